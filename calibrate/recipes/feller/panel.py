"""The least squares of a Feller fit, over one date or a name's panel of dates.

CDS are fitted first, on interpolated legs. A panel is then fitted again on the legs themselves if
it has options, or if the interpolation has moved a quote noticeably.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.engine.batches import run_batch, take_rows
from calibrate.engine.least_squares import Optimum, known_optimum, least_squares
from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Plan, Values
from calibrate.recipes.feller.legs import LegWeights, leg_weights
from calibrate.recipes.feller.shares import (
    Surface,
    credit_of,
    firm_of,
    has_options,
    implied_vols,
    surfaces,
)
from calibrate.recipes.panel import parameters_and_penalty, retry_from
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows, padded_members
from jaxcredit.instruments.cds import grid_for
from jaxcredit.instruments.cds_legs import legs_on_grid
from jaxcredit.market.discount import discount_factor

CREDIT = ("time_to_default", "growth_rate", "recovery")

_VOL_POINT = 0.01
_PANEL_SIZES = (1, 8, 32, 128, 256)  # then multiples of the last
_DAYS_AT_ONCE = 8192
_OPTIONS_COST = 128  # so that one day with options is a chunk of its own
# Further starts, as time to default and growth rate. Bonds have a twin of each sign of the latter.
_RETRIES = np.array([[2.0, 0.5], [8.0, 0.1], [4.0, -0.2], [30.0, -0.1]])


class Panel(NamedTuple):
    """One name's dates."""

    values: Values
    quotes: Quotes | None
    rates: RateCurve
    is_real: Any  # and not padding
    surface: Surface | None
    weights: LegWeights | None


class Batch(NamedTuple):
    """Panels of one padded length, as lines of days."""

    days: np.ndarray
    is_real: np.ndarray

    def on_days(self, result: np.ndarray) -> np.ndarray:
        """A result of each panel, or of each of its days, for the real days."""
        return np.broadcast_to(result.reshape(len(result), -1), self.days.shape)[self.is_real]


@dataclass(frozen=True)
class Panels:
    """The days that are ok, grouped by what they share, and the values from which fits start."""

    market: Market
    plan: Plan
    values: Values  # for all days
    periods: np.ndarray | None = None  # a label for each day; nothing is shared across labels

    @cached_property
    def labels(self) -> np.ndarray:
        """Each day's panel."""
        if not any(free.shared for free in self.plan.free):
            return np.arange(len(self.market.days))
        periods = () if self.periods is None else (self.periods,)
        return group_rows(*self.market.days.keys.values(), *periods)[0]

    def holding(self, chosen: np.ndarray) -> np.ndarray:
        """Whether each day is ok and in a panel with any of the `chosen` that are ok."""
        ok = self.market.days.verdicts.ok
        return ok & (np.bincount(self.labels, chosen & ok) > 0)[self.labels]

    def batches(self, chosen: np.ndarray) -> Iterator[Batch]:
        """The `chosen` days, which must be whole panels."""
        days = np.flatnonzero(chosen)
        lengths, longest = np.bincount(self.labels[days])[self.labels[days]], _PANEL_SIZES[-1]
        fits = [lengths <= size for size in _PANEL_SIZES]
        sizes = np.select(fits, _PANEL_SIZES, -(-lengths // longest) * longest)
        for size in np.unique(sizes):
            alike = days[sizes == size]
            members, is_real = padded_members(self.labels[alike], size)
            step = max(_DAYS_AT_ONCE // size // 2, 1) * 2
            for start in range(0, len(members), step):
                yield Batch(alike[members[start : start + step]], is_real[start : start + step])

    def gather(self, batch: Batch, *, with_options: bool) -> tuple[Plan, Panel]:
        """The arrays of a batch, and the part of the plan that they can identify."""
        market, days = self.market, batch.days
        names = self.values if with_options else CREDIT
        plan = Plan(free=tuple(free for free in self.plan.free if free.name in names))
        return plan, Panel(
            {name: self.values[name][days] for name in names},
            market.quotes_of(days) if market.quote_counts[days].any() else None,
            market.rates_of(days),
            batch.is_real,
            surfaces(market, days)[0] if with_options else None,
            None,
        )

    def solve(
        self,
        chosen: np.ndarray,
        optimizer: Any,
        starts: int | None,
        *,
        interpolated: bool = False,
        with_options: bool = False,
    ) -> Iterator[tuple[Batch, Optimum]]:
        """Fit the `chosen` days, leaving the results in `values`."""
        if interpolated and chosen.any():
            table, which = leg_weights(self.market, np.flatnonzero(chosen))
        for batch in self.batches(chosen):
            plan, panel = self.gather(batch, with_options=with_options)
            if not plan.free:
                return
            if interpolated:
                lines = which[np.cumsum(chosen)[batch.days] - 1]
                panel = panel._replace(weights=take_rows(table, lines))
            cost = batch.days.shape[1] * (_OPTIONS_COST if with_options else 1)
            static = (plan, optimizer, starts or 1)
            optimum = run_batch(_optimum, panel, static=static, cost=cost)
            if starts is None:
                _retry(static, cost, panel, optimum)
            for name, fitted in optimum.values.items():
                self.values[name][batch.days[batch.is_real]] = batch.on_days(fitted)
            yield batch, optimum

    def slopes(self, days: np.ndarray) -> Values:
        """`Recipe.slopes` of the parameters that move default."""
        market, line_of_day = self.market, np.full(len(self.market.days), -1)
        line_of_day[days] = np.arange(len(days))
        shape = len(days), market.quote_rows.shape[1] + 2
        slopes = {free.name: np.zeros(shape) for free in self.plan.free if free.name in CREDIT}
        wanted, joint = self.holding(line_of_day >= 0), self.holding(has_options(market))
        for with_options in (False, True) if slopes else ():
            for batch in self.batches(wanted & (joint == with_options)):
                plan, panel = self.gather(batch, with_options=with_options)
                lines = np.where(batch.is_real, line_of_day[batch.days], -1)
                cost = batch.days.shape[1] * (_OPTIONS_COST if with_options else 4)
                today, static = lines.argmax(axis=1), (plan, shape[1])
                found = run_batch(_slopes, panel, today, static=static, cost=cost)
                for name, slope in slopes.items():
                    slope[lines.max(axis=1)] = found[name]
        return slopes


def _retry(static: tuple, cost: int, panel: Panel, optimum: Optimum) -> None:
    """Try further starts for each fit that ended on a bound, on a plain or nowhere."""
    names = [name for name in CREDIT[:2] if name in optimum.values]
    doubtful = ~np.asarray(optimum.converged)
    for name in names:
        flagged = optimum.on_bound[name] | ~optimum.identified[name]
        doubtful |= (flagged.reshape(len(doubtful), -1) & panel.is_real).any(axis=1)
    rows = np.flatnonzero(doubtful)
    if not rows.size or not names:
        return
    starts = {name: _RETRIES[:, CREDIT.index(name)] for name in names}
    retry_from(partial(run_batch, _optimum, static=static, cost=cost), panel, optimum, rows, starts)


def _optimum(plan: Plan, optimizer: Any, starts: int, panel: Panel) -> Optimum:
    return least_squares(**_problem(plan, panel, None), optimizer=optimizer, starts=starts)


def _slopes(plan: Plan, directions: int, panel: Panel, today: jax.Array) -> Values:
    is_today = jnp.arange(len(panel.is_real)) == today

    def fitted_today(shifts: jax.Array) -> Values:
        moved = panel._replace(
            values=panel.values | {"recovery": panel.values["recovery"] + shifts[-1]},
            quotes=panel.quotes and panel.quotes.shifted(is_today[:, None] * shifts[:-2]),
        )
        values = known_optimum(**_problem(plan, moved, shifts[-2]))
        return {name: value[today] if value.ndim else value for name, value in values.items()}

    return jax.jacfwd(fitted_today)(jnp.zeros(directions))


def _problem(plan: Plan, panel: Panel, rate_shift: Any) -> dict[str, Any]:
    """The arguments that pose a panel to the engine."""

    def prepare(day: Panel) -> tuple:
        # All that does not depend on the free parameters stays outside the solver's loop.
        discount, terms = day.rates.discount(rate_shift), None
        if day.quotes is not None:
            cds, upfronts = day.quotes.contracts(day.values["recovery"], discount)
            settled = discount_factor(discount, cds.strip.settlement)
            grid = day.weights or grid_for(cds, credit_of(day.values), discount)
            terms = grid, cds.coupon, upfronts * settled, cds.accrued_fraction * settled
        return day.values, discount, terms, day.surface

    def errors(free: Values, day: tuple) -> jax.Array:
        """Model less market: spreads in bp, as `panel` has them, then volatility points."""
        given, discount, terms, surface = day
        values, parts = given | free, []
        if panel.quotes is not None:
            (grid, coupon, paid, rebate), credit = terms, credit_of(values)
            if isinstance(grid, LegWeights):
                legs = grid.legs(credit, discount)
            else:
                legs = legs_on_grid(grid, credit, discount)
            spread = ((1 - values["recovery"]) * legs.protection - paid) / (legs.annuity - rebate)
            parts.append((spread - coupon) / BASIS_POINT)
        if surface is not None:
            vols = implied_vols(firm_of(values, discount), surface, discount).value
            parts.append(jnp.ravel(vols - surface.market) / _VOL_POINT)
        return jnp.concatenate(parts)

    quoted = [part for part in (panel.quotes, panel.surface) if part is not None]
    weights = jnp.hstack([jnp.reshape(part.weight, (len(panel.is_real), -1)) for part in quoted])
    return {
        "residuals": jax.jit(errors),  # the engine traces it several times
        "data": jax.vmap(prepare)(panel),
        "weights": weights * panel.is_real[:, None],
        **parameters_and_penalty(plan, panel.values),
    }
