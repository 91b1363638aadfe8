"""The days of a market, fitted in batches that have the same markets and size of chain."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import jax
import numpy as np

from calibrate.recipes.base import Choices, Values
from calibrate.recipes.jump_to_default.chains import VOL_POINT, Chains, padded_lines
from calibrate.recipes.jump_to_default.matching import ALONE, JointMatching
from calibrate.recipes.jump_to_default.search import Search
from calibrate.recipes.panel import Panel, panel_optimum
from calibrate.recipes.panel_batches import Batch, Panels
from calibrate.runtime.batches import run_batch
from calibrate.tables.grouping import group_rows

_LOOSE = "the quotes do not pin that down"


@dataclass(frozen=True)
class JointPanels(Panels):
    """A panel is one day, or all the dates of a curve if they share a parameter."""

    matching: JointMatching

    @cached_property
    def chains(self) -> Chains:
        """The options."""
        return Chains(self.market)

    def total(self, numbers: np.ndarray) -> np.ndarray:
        """For each day, the sum over the days of its panel that are ok."""
        return np.bincount(self.labels, numbers * self.market.curves.status.ok)[self.labels]

    def fit(self, choices: Choices, insisted: Collection[str], reasons: Values) -> None:
        """Write the fitted values and the options' `model`; `reasons` to hold gain any new ones."""
        table, fits = self.market.curves, []
        list_holds(table.columns, reasons, len(table))
        static = (
            self.matching,
            self.plan,
            self.matching.method._replace(optimizer=choices.optimizer),
        )
        solve = partial(run_batch, panel_optimum, static=static, cost=ALONE)
        for batch in self._batches(table.status.ok):
            panels, days = self._gather(batch), batch.days[batch.is_real]
            if self.plan.free:
                optimum = Search(self.matching, solve, panels).run(choices.starts, insisted)
                fits.append((batch, optimum))
                is_held = ~np.isnan(panels.quotes.held[batch.is_real])
                for (name, *_), holds in zip(self.plan.free, is_held.T, strict=True):
                    reasons[name][days[holds & (reasons[name][days] == "")]] = _LOOSE
                errors = np.asarray(optimum.residuals)
            elif panels.quotes.surface is not None:
                only_options = panels._replace(quotes=panels.quotes._replace(cds=None))
                errors = run_batch(_errors, only_options, static=(self.matching,), cost=ALONE)
            if panels.quotes.surface is not None:
                quoted = panels.quotes.surface.market[batch.is_real].reshape(len(days), -1)
                self._fill_vols(days, quoted + errors[batch.is_real, : quoted.shape[1]] * VOL_POINT)

        list_holds(table.columns, reasons, len(table))
        cause = "the model has no value for some quote where the fit starts; "
        cause += self.matching.recipe.why_no_value
        for batch, optimum in fits:
            lost = batch.days[~np.isfinite(optimum.objective)].ravel()
            table.status.fail(lost, "no_solution", cause)
        self.record(fits, np.ones(len(table), bool))

    def _batches(self, chosen: np.ndarray) -> Iterator[Batch]:
        most = np.zeros(len(chosen), int)
        np.maximum.at(most, self.labels[chosen], self.chains.line_counts[chosen])
        with_cds = self.total(self.market.quote_counts) > 0
        kind = group_rows(padded_lines(most[self.labels]), with_cds)[0]
        for each in np.unique(kind[chosen]):
            yield from super()._batches(chosen & (kind == each))

    def _fill_vols(self, days: np.ndarray, vols: np.ndarray) -> None:
        options, chains = self.market.options, self.chains
        line_of_day = np.full(len(self.market.curves), -1)
        line_of_day[days] = np.arange(len(days))
        lines = line_of_day[options["day"][chains.rows]]
        inside = lines >= 0
        options.fill("model", chains.rows[inside], vols[lines[inside], chains.slots[inside]])


def list_holds(columns: Values, reasons: Values, size: int) -> None:
    """Write the column `held`: the parameters that each day has a reason to hold."""
    listed = [" ".join(name for name in reasons if reasons[name][day]) for day in range(size)]
    columns["held"] = np.array(listed, object)


def _errors(matching: JointMatching, panel: Panel) -> jax.Array:
    def on_day(day: Panel) -> jax.Array:
        discount = day.rates.discount()
        prepared = matching.prepare(day.values, day.quotes, discount)
        return matching.errors(day.values, prepared, discount)

    return jax.vmap(on_day)(panel)
