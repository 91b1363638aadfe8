"""The search for each panel's parameters: further starts, then holding what stays loose."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from calibrate.engine.batches import run_batch, take_rows
from calibrate.engine.least_squares import Optimum
from calibrate.engine.parameters import even_points
from calibrate.recipes.jump_to_default.panels import ALONE, Batch
from calibrate.recipes.jump_to_default.problem import Panel, Problem, find_optimum
from calibrate.recipes.panel import retry_from

# A parameter is held only if that adds less than this many variances of a quote to the squared
# errors: the likelihood-ratio test, at two standard errors.
_TOLERATED = 4.0
# Of a weighted quote, where the errors cannot show it: without spare quotes, and in an exact fit.
_ASSUMED_NOISE, _LEAST_NOISE = 0.1, 1e-3


@dataclass(frozen=True, kw_only=True)
class Search:
    """Fits a batch. `panel.held` gains the parameters that turn out to be loose."""

    problem: Problem
    batch: Batch
    panel: Panel
    optimizer: Any

    def run(self, starts: int | None, insisted: Collection[str]) -> Optimum:
        """The best fit of each panel."""
        optimum = self._solve(self.panel)
        if starts is None:
            rows, further = np.flatnonzero(~optimum.converged), self._further_starts()
        else:
            rows, further = np.arange(len(self.batch.days)), self._spread_starts(starts - 1)
        retry_from(self._solve, self.panel, optimum, rows, further)

        recipe = self.problem.recipe
        order = recipe.credit_order if self.panel.surface is None else tuple(recipe.settings)
        names = [name for name in reversed(order) if name in self.panel.held]
        for name in (name for name in names if name not in insisted):
            self._try_holding(name, optimum)
        return optimum

    def _solve(self, panel: Panel) -> Optimum:
        return run_batch(find_optimum, panel, static=(self.problem, self.optimizer), cost=ALONE)

    def _further_starts(self) -> dict[str, Any]:
        further = self.problem.recipe.further_starts
        return {name: values for name, values in further.items() if name in self.panel.held}

    def _spread_starts(self, count: int) -> dict[str, Any]:
        """Over the part of the bounds that lies near the usual starts."""
        free, further = self.problem.plan.free, self._further_starts()
        starts = {}
        for (name, lower, upper, *_), points in zip(
            free, even_points(count, len(free)).T, strict=True
        ):
            if name in further:
                low, high = np.clip([min(further[name]), max(further[name])], lower, upper)
                lower, upper = (low, high) if low < high else (lower, upper)
                starts[name] = lower + (upper - lower) * points
        return starts if count else {}

    def _try_holding(self, name: str, optimum: Optimum) -> None:
        """Fit again without `name` wherever it is loose or the fit failed, and keep what is sound."""
        panel, is_real = self.panel, self.batch.is_real
        is_free = {each: np.isnan(held) & is_real for each, held in panel.held.items()}
        pinned = (self.batch.on_dates(optimum.identified[name]) & is_free[name]).any(axis=1)
        others = sum(free.any(axis=1) for each, free in is_free.items() if each != name) > 0
        rows = np.flatnonzero(is_free[name].any(axis=1) & others & ~(pinned & optimum.converged))
        if not rows.size:
            return
        again, failed = take_rows(panel, rows), ~optimum.converged[rows]
        again.held[name][:] = again.values[name]
        for each in panel.held.keys() - {name}:
            again.values[each][~failed] = self.batch.on_dates(optimum.values[each])[rows[~failed]]
        tried = self._solve(again)

        added = 2 * (tried.objective - optimum.objective[rows])
        harmless = tried.converged & (added <= _TOLERATED * self._variances(optimum)[rows])
        kept = harmless | (failed & np.isfinite(tried.objective))
        panel.held[name][rows[kept]] = again.held[name][kept]
        for whole, part in zip(jax.tree.leaves(optimum), jax.tree.leaves(tried), strict=True):
            whole[rows[kept]] = part[kept]

    def _variances(self, optimum: Optimum) -> np.ndarray:
        """Of a weighted quote in each panel."""
        panel, is_real = self.panel, self.batch.is_real
        spare = np.zeros(len(is_real), int)
        for part in (panel.surface, panel.quotes):
            if part is not None:
                quoted = np.reshape(part.weight, (*is_real.shape, -1)) > 0
                spare += (quoted.sum(axis=2) * is_real).sum(axis=1)
        for free in self.problem.plan.free:
            is_free = np.isnan(panel.held[free.name]) & is_real
            spare -= is_free[:, 0] if free.shared else is_free.sum(axis=1)
        measured = np.maximum(2 * optimum.objective / np.maximum(spare, 1), _LEAST_NOISE**2)
        return np.where(spare > 0, measured, np.maximum(measured, _ASSUMED_NOISE**2))
