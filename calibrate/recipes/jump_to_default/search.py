"""The search for each panel's parameters: further starts, then holding what stays loose."""

from collections.abc import Collection
from dataclasses import dataclass

import jax
import numpy as np

from calibrate.recipes.base import Values
from calibrate.recipes.jump_to_default.matching import JointMatching
from calibrate.recipes.panel import Panel, Solve, retry_from
from calibrate.runtime.batches import take_rows
from calibrate.solver.least_squares import Optimum
from calibrate.solver.parameters import even_points

# A parameter is held only if that adds less than this many variances of a quote to the squared
# errors: the likelihood-ratio test, at two standard errors.
_TOLERATED = 4.0
# Of a weighted quote, where the errors cannot show it: without spare quotes, and in an exact fit.
_ASSUMED_NOISE, _MIN_NOISE = 0.1, 1e-3
_RESUMPTIONS = 3


@dataclass(frozen=True)
class Search:
    """Fits a batch of panels, whose `quotes.held` gains the parameters that prove loose."""

    matching: JointMatching
    solve: Solve
    panels: Panel

    def run(self, starts: int | None, insisted: Collection[str]) -> Optimum:
        """The best fit of each panel. What the user has `insisted` on is never held."""
        optimum, recipe = self.solve(self.panels), self.matching.recipe
        for _ in range(_RESUMPTIONS if self.panels.quotes.surface is None else 0):
            self._resume(optimum)
        names = [free.name for free in self.matching.free]
        further = {name: values for name, values in recipe.further_starts.items() if name in names}
        rows = np.flatnonzero(self._is_doubtful(optimum))
        if starts is not None:
            rows = np.arange(len(self.panels.is_real) if starts > 1 else 0)
            bounds = {free.name: (free.lower, free.upper) for free in self.matching.free}
            further = _between(further or bounds, starts - 1)
        retry_from(self.solve, self.panels, optimum, rows, further)

        order = recipe.credit_order if self.panels.quotes.surface is None else recipe.settings
        for name in reversed(tuple(order)):
            if name in names and name not in insisted:
                self._try_holding(names.index(name), optimum)
        return optimum

    def _resume(self, optimum: Optimum) -> None:
        """Go on from where fits ran out of steps, as they do in the long valleys of CDS alone."""
        rows = np.flatnonzero(~np.asarray(optimum.converged) & np.isfinite(optimum.objective))
        if rows.size:
            again = take_rows(self.panels, rows)
            for name, values in optimum.values.items():
                again.values[name][:] = _by_date(values)[rows]
            _overwrite(optimum, rows, self.solve(again))

    def _is_doubtful(self, optimum: Optimum) -> np.ndarray:
        """A false minimum of these models usually gives all the risk to one of two intensities."""
        doubtful = ~np.asarray(optimum.converged)
        if not self.matching.recipe.has_cheap_starts:
            return doubtful
        is_free = np.isnan(self.panels.quotes.held) & self.panels.is_real[..., None]
        is_inexact = np.asarray(optimum.objective) > _MIN_NOISE**2
        for k, free in enumerate(self.matching.free):
            on_bound = _by_date(optimum.on_bound[free.name]) & is_free[..., k]
            doubtful |= is_inexact & on_bound.any(axis=1)
        return doubtful

    def _try_holding(self, position: int, optimum: Optimum) -> None:
        """Fit again without a parameter where it is loose or the fit failed; keep what is sound."""
        panels, name = self.panels, self.matching.free[position].name
        converged, objective = np.asarray(optimum.converged), np.asarray(optimum.objective)
        is_free = np.isnan(panels.quotes.held) & panels.is_real[..., None]
        pinned = converged & (_by_date(optimum.identified[name]) & is_free[..., position]).any(1)
        is_fitted = is_free.any(axis=1)
        rows = np.flatnonzero(is_fitted[:, position] & (is_fitted.sum(axis=1) > 1) & ~pinned)
        if not rows.size:
            return
        again, failed = take_rows(panels, rows), ~converged[rows]
        again.quotes.held[..., position] = again.values[name]
        for other in optimum.values.keys() - {name}:
            again.values[other][~failed] = _by_date(optimum.values[other])[rows[~failed]]
        tried = self.solve(again)

        spare = self._quote_counts() - (is_free & panels.quotes.owned).sum(axis=(1, 2))
        least = np.where(spare > 0, _MIN_NOISE, _ASSUMED_NOISE) ** 2
        variance = np.maximum(2 * objective / np.maximum(spare, 1), least)[rows]
        harmless = 2 * (tried.objective - objective[rows]) <= _TOLERATED * variance
        kept = (tried.converged & harmless) | (failed & np.isfinite(tried.objective))
        panels.quotes.held[rows[kept]] = again.quotes.held[kept]
        _overwrite(optimum, rows[kept], take_rows(tried, kept))

    def _quote_counts(self) -> np.ndarray:
        is_real, quotes = self.panels.is_real, self.panels.quotes
        weights = (part.weight for part in (quotes.surface, quotes.cds) if part is not None)
        by_date = sum(np.count_nonzero(w.reshape(*is_real.shape, -1), axis=2) for w in weights)
        return (by_date * is_real).sum(axis=1)


def _overwrite(optimum: Optimum, rows: np.ndarray, others: Optimum) -> None:
    for whole, part in zip(jax.tree.leaves(optimum), jax.tree.leaves(others), strict=True):
        whole[rows] = part


def _between(extremes: Values, count: int) -> Values:
    """So many starts for each parameter, spread over the range of its `extremes`."""
    points = even_points(count, len(extremes)).T
    return {
        name: min(values) + np.ptp(values) * fractions
        for (name, values), fractions in zip(extremes.items(), points, strict=True)
    }


def _by_date(result: jax.Array) -> np.ndarray:
    """A column for a shared parameter, so that it broadcasts over the dates."""
    return np.reshape(result, (len(result), -1))
