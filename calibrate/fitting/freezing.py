"""Parameters that stay at their starts, because the quotes cannot fit them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from calibrate.fitting.objective import Panel, PanelObjective, Solve
from calibrate.fitting.panels import Panels
from calibrate.fitting.recipe import Problem
from calibrate.fitting.search import by_date, is_poor
from calibrate.quotes.chains import fitted_options
from calibrate.runtime.batches import put_rows, take_rows
from calibrate.solver.least_squares import RobustOptimum
from calibrate.tables.status import repeated
from calibrate.tables.table import Table
from jaxcredit.market.dates import year_fraction

_MIN_OVERLAP = 0.25  # of the time at which a parameter begins, by which a quote must outlast it
# A parameter is frozen only if that adds less than this many variances of a quote to the squared
# residuals: the likelihood-ratio test, at two standard errors.
_TOLERATED = 4.0
# The variance of a poor fit would excuse any loss, so the squares may never grow by more than the
# larger of this amount and this share.
_MAX_LOSS, _MAX_RELATIVE_LOSS = 1.0, 0.05
# Of a weighted quote, where residuals cannot show it: without spare quotes, and in an exact fit.
_ASSUMED_NOISE, _MIN_NOISE = 0.1, 1e-3
_VERY_POOR_FIT = 0.1  # the errors over the size of the quotes


@dataclass(frozen=True)
class Freezing:
    """The rule for a model with more parameters than its quotes may identify.

    A recipe lists its parameters in order of need, so the last are frozen first. One that the user
    has freed, shared or penalised is frozen only for the lack of a whole market.

    Attributes:
        credit_order: The same order for CDS alone, which fit no other parameters.
        has_cheap_starts: If false, only a fit that is unconverged or very poor is tried again.
        own_reasons: A recipe's further rule. It gives parameters, the curves on which to freeze
            each, and the reason.
    """

    credit_order: tuple[str, ...]
    has_cheap_starts: bool = True
    own_reasons: Callable[[Problem], Iterable[tuple[str, np.ndarray, str]]] | None = None

    def reasons(self, panels: Panels) -> dict[str, np.ndarray]:
        """For each free parameter and curve, why no fit can tell of it; blank if one may."""
        problem, insisted = panels.problem, _insisted(panels.problem)
        market, specs = problem.market, problem.recipe.parameters
        shared = {free.name: free.shared for free in problem.plan.free}
        reasons = {name: repeated("", len(market.curves)) for name in shared}

        def freeze(name: str, lacking: np.ndarray, reason: str) -> None:
            lacking = panels.total(~lacking) == 0 if shared[name] else lacking
            reasons[name][lacking & (reasons[name] == "")] = reason

        cds_years = _longest(market.curves, market.cds, np.flatnonzero(market.cds.status.ok))
        option_years = _longest(market.curves, market.options, fitted_options(market))
        for name in shared:
            if needs_cds := specs[name].needs == "cds":
                freeze(name, cds_years == 0, "there are no cds quotes")
                is_short = market.quote_counts <= specs[name].after_quotes
                freeze(name, is_short, "there are too few quotes")
            elif name not in (*self.credit_order, *insisted):
                freeze(name, option_years == 0, "there are no options")
            if name not in insisted:
                needed = specs[name].begins_at * (1 + _MIN_OVERLAP)
                years = cds_years if needs_cds else option_years
                freeze(name, years < needed, "no quote is so long")
        for own in self.own_reasons(problem) if self.own_reasons else ():
            freeze(*own)

        spare = panels.counts()
        spare_in_panel, has_options = panels.total(spare), panels.total(option_years) > 0
        for curves, order in ((has_options, specs), (~has_options, self.credit_order)):
            for name in dict.fromkeys(name for name in (*insisted, *order) if name in shared):
                if name not in insisted:
                    lacking = (spare_in_panel <= 0) | ((spare <= 0) & (not shared[name]))
                    freeze(name, curves & lacking, "there are too few quotes")
                used = curves & (reasons[name] == "")
                spare_in_panel = spare_in_panel - (used if shared[name] else panels.total(used))
                spare = spare - (used & (not shared[name]))
        return reasons

    def doubtful_rows(
        self, objective: PanelObjective, panels: Panel, found: RobustOptimum, misfits: np.ndarray
    ) -> np.ndarray:
        """The fits to try again from other starts, before anything more is frozen.

        A false minimum of these models usually gives all the risk to one of two intensities, or
        lies on a plain where some parameter has no effect.
        """
        is_doubtful = ~np.asarray(found.converged)
        if not self.has_cheap_starts:
            return np.flatnonzero(is_doubtful | (misfits > _VERY_POOR_FIT))
        is_inexact = np.asarray(found.objective) > _MIN_NOISE**2
        names = [free.name for free in objective.free]
        for position, name in enumerate(names):
            flagged = by_date(found.on_bound[name] | ~found.identified[name])
            is_doubtful |= is_inexact & (flagged & _is_free(panels)[..., position]).any(axis=1)
        return np.flatnonzero(is_doubtful | is_poor(panels, misfits, names))

    def freeze_loose(
        self,
        problem: Problem,
        objective: PanelObjective,
        solve: Solve,
        panels: Panel,
        found: RobustOptimum,
    ) -> None:
        """Fit again without each parameter that proves loose, and add it to `panels.frozen`."""
        has_options = any(kind.table == "options" for kind in objective.kinds)
        names = [free.name for free in objective.free]
        order = tuple(problem.recipe.parameters) if has_options else self.credit_order
        for name in reversed(order):
            if name in names and name not in _insisted(problem):
                _try_freezing(objective, solve, panels, found, names.index(name))


def explain_freezing(curves: Table, reasons: dict[str, np.ndarray]) -> None:
    """Give the reasons in each curve's message."""
    for curve in np.flatnonzero(np.any([reason != "" for reason in reasons.values()], axis=0)):
        own = {name: reason[curve] for name, reason in reasons.items() if reason[curve]}
        for reason in dict.fromkeys(own.values()):
            names = ", ".join(name for name in own if own[name] == reason)
            curves.status.warn(np.array([curve]), f"{names} held, as {reason}")


def _insisted(problem: Problem) -> tuple[str, ...]:
    return (*problem.choices.free, *problem.choices.shared, *problem.choices.penalty)


def _is_free(panels: Panel) -> np.ndarray:
    return np.isnan(panels.frozen) & panels.is_real[..., None]


def _try_freezing(
    objective: PanelObjective, solve: Solve, panels: Panel, found: RobustOptimum, position: int
) -> None:
    """Fit without one parameter where it is loose or the fit failed, and keep what is valid."""
    name, is_free = objective.free[position].name, _is_free(panels)
    converged, squares = np.asarray(found.converged), 2 * np.asarray(found.objective)
    is_pinned = converged & (by_date(found.identified[name]) & is_free[..., position]).any(axis=1)
    is_fitted = np.asarray(is_free.any(axis=1))
    rows = np.flatnonzero(is_fitted[:, position] & (is_fitted.sum(axis=1) > 1) & ~is_pinned)
    if not rows.size:
        return
    again, failed = take_rows(panels, rows), ~converged[rows]
    again.frozen[..., position] = again.params[name]
    for other in found.values.keys() - {name}:
        again.params[other][~failed] = by_date(found.values[other])[rows[~failed]]
    tried = solve(again)

    quotes = sum(np.count_nonzero(weights, axis=(1, 2)) for weights in panels.quote_weights)
    spare = quotes - (is_free & objective.owned(is_free.shape[1])).sum(axis=(1, 2))
    min_variance = np.where(spare > 0, _MIN_NOISE, _ASSUMED_NOISE) ** 2
    variance = np.maximum(squares / np.maximum(spare, 1), min_variance)[rows]
    most = np.maximum(_MAX_LOSS, _MAX_RELATIVE_LOSS * squares[rows])
    is_harmless = 2 * tried.objective - squares[rows] <= np.minimum(_TOLERATED * variance, most)
    kept = (tried.converged & is_harmless) | (failed & np.isfinite(tried.objective))
    panels.frozen[rows[kept]] = again.frozen[kept]
    put_rows(found, rows[kept], take_rows(tried, kept))


def _longest(curves: Table, quotes: Table, rows: np.ndarray) -> np.ndarray:
    """The years to the last maturity among `rows` on each curve; zero without any."""
    years = np.zeros(len(curves))
    if rows.size:
        own = year_fraction(quotes["date"][rows], quotes["maturity"][rows])
        np.maximum.at(years, quotes["day"][rows], own)
    return years
