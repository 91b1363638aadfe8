"""A market's days grouped into panels, fitted in batches, and the results written back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from calibrate.market.market import Market
from calibrate.recipes.base import Choices, Plan, Values
from calibrate.recipes.panel import Panel, PanelMatching, panel_optimum, panel_slopes
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.solver.least_squares import Optimum
from calibrate.tables.grouping import group_rows, padded_members

_DAYS_AT_ONCE = 16384


class Batch(NamedTuple):
    """Panels of one padded length, as lines of days."""

    days: np.ndarray
    is_real: np.ndarray

    def on_days(self, result: Any) -> np.ndarray:
        """A result of each panel, or of each of its days, for the real days."""
        return np.broadcast_to(result.reshape(len(result), -1), self.days.shape)[self.is_real]


@dataclass(frozen=True)
class Panels:
    """The days that are ok, grouped by what they share, and the values from which fits start."""

    market: Market
    matching: PanelMatching
    plan: Plan
    values: Values  # all that the matching reads, for all days
    periods: np.ndarray | None = None  # a label for each day; nothing is shared across labels

    @cached_property
    def labels(self) -> np.ndarray:
        """Each day's panel."""
        if not any(free.shared for free in self.plan.free):
            return np.arange(len(self.market.curves))
        periods = () if self.periods is None else (self.periods,)
        return group_rows(*self.market.curves.keys.values(), *periods)[0]

    def holding(self, chosen: np.ndarray) -> np.ndarray:
        """Whether each day is ok and in a panel with any of the `chosen` that are ok."""
        ok = self.market.curves.status.ok
        return ok & (np.bincount(self.labels, chosen & ok) > 0)[self.labels]

    def solve(
        self,
        chosen: np.ndarray,
        choices: Choices,
        quotes_of: Callable[[np.ndarray], Any] | None = None,
    ) -> list[tuple[Batch, Optimum]]:
        """Fit the `chosen` days, leaving the results in `values`.

        `quotes_of` stands in for the matching's own, where the batches can share some work.
        """
        if not self.plan.free:
            return []
        method, fits = self.matching.method._replace(optimizer=choices.optimizer), []
        if choices.starts is not None:
            method = method._replace(starts=choices.starts, is_near=False)
        for batch in self._batches(chosen):
            static, cost = (self.matching, self.plan, method), self._cost(batch)
            solve = partial(run_batch, panel_optimum, static=static, cost=cost)
            panels = self._gather(batch, quotes_of)
            if choices.starts is None:
                optimum = self.matching.search(solve, self.plan, panels)
            else:
                optimum = solve(panels)
            for name, fitted in optimum.values.items():
                self.values[name][batch.days[batch.is_real]] = batch.on_days(fitted)
            fits.append((batch, optimum))
        return fits

    def record(self, fits: list[tuple[Batch, Optimum]], kept: np.ndarray) -> None:
        """Write the `kept` days' values over their columns, with standard errors and warnings."""
        table = self.market.curves
        for batch, optimum in fits:
            days = batch.days[batch.is_real]
            for free in self.plan.free:
                reached = (kept & self.matching.informed(self.market, free))[days]
                parts = optimum.values, optimum.std_errors, optimum.on_bound
                value, error, on_bound, identified = (
                    batch.on_days(part[free.name])[reached] for part in (*parts, optimum.identified)
                )
                (name, lower, upper, *_), rows = free, days[reached]
                table.fill(name, rows, value)
                table.fill(f"{name}_std_error", rows, error)
                nearer_lower, lacks_error = value - lower < upper - value, np.isnan(error)
                warnings = {
                    f"{name} is on its lower bound, {lower:g}": on_bound & nearer_lower,
                    f"{name} is on its upper bound, {upper:g}": on_bound & ~nearer_lower,
                    f"the quotes do not identify {name}": ~identified,
                    "too few quotes for a standard error": lacks_error & ~on_bound & identified,
                }
                for message, flagged in warnings.items():
                    table.status.warn(rows[flagged], message)
            self._record_covariances(batch, optimum, kept[days])
            names = ", ".join(free.name for free in self.plan.free)
            table.status.fail(
                days[kept[days] & ~batch.on_days(optimum.converged)],
                "not_converged",
                f"the fit of {names} to the quotes did not converge; "
                "try more starts or other bounds",
            )

    def slopes(self, days: np.ndarray, fitted: np.ndarray) -> Values:
        """`Recipe.slopes` on `days`; zero except on the days that were `fitted` in these panels."""
        count, directions = len(self.market.curves), self.market.quote_rows.shape[1] + 2
        slopes = {free.name: np.zeros((count, directions)) for free in self.plan.free}
        wanted = np.isin(np.arange(count), days) & fitted
        for batch in self._batches(self.holding(wanted)) if slopes else ():
            lines, today = np.nonzero(wanted[batch.days] & batch.is_real)
            panels, cost = take_rows(self._gather(batch), lines), 4 * self._cost(batch)
            static = (self.matching, self.plan, directions)
            found = run_batch(panel_slopes, panels, today, static=static, cost=cost)
            for name, slope in slopes.items():
                slope[batch.days[lines, today]] = found[name]
        return {name: slope[days] for name, slope in slopes.items()}

    def _batches(self, chosen: np.ndarray) -> Iterator[Batch]:
        days, usual = np.flatnonzero(chosen), self.matching.panel_sizes
        lengths = np.bincount(self.labels[days])[self.labels[days]]
        longer = -(-lengths // usual[-1]) * usual[-1]
        sizes = np.select([lengths <= size for size in usual], usual, longer)
        for size in np.unique(sizes):
            alike = days[sizes == size]
            members, is_real = padded_members(self.labels[alike], size)
            step = max(_DAYS_AT_ONCE // size // 2, 1) * 2
            for start in range(0, len(members), step):
                yield Batch(alike[members[start : start + step]], is_real[start : start + step])

    def _cost(self, batch: Batch) -> int:
        return batch.days.shape[1] * self.matching.cost

    def _gather(self, batch: Batch, quotes_of: Callable[[np.ndarray], Any] | None = None) -> Panel:
        market, days = self.market, batch.days
        quotes = quotes_of(days) if quotes_of else self.matching.quotes_of(market, days)
        return Panel(take_rows(self.values, days), quotes, market.rates_of(days), batch.is_real)

    def _record_covariances(self, batch: Batch, optimum: Optimum, kept: np.ndarray) -> None:
        days = batch.days[batch.is_real][kept]
        for (first, second), covariance in optimum.covariances.items():
            product = optimum.std_errors[first] * optimum.std_errors[second]
            correlation = covariance / np.where(product > 0, product, np.nan)
            for label, figure in (("covariance", covariance), ("correlation", correlation)):
                column = f"{first}_{second}_{label}"
                self.market.curves.fill(column, days, batch.on_days(figure)[kept])
