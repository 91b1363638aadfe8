"""The method of most recipes: bounded least squares on each panel of curves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import jax
import numpy as np

from calibrate.fitting import columns, search
from calibrate.fitting.diagnostics import BatchFit, record_fit
from calibrate.fitting.freezing import Freezing, explain_freezing
from calibrate.fitting.misfit import panel_misfits, report_misfits
from calibrate.fitting.objective import (
    Panel,
    PanelObjective,
    Solve,
    directions,
    panel_jacobian,
    panel_optimum,
)
from calibrate.fitting.panels import Batch, Panels
from calibrate.fitting.parameters import FreeParameter
from calibrate.fitting.recipe import Method, Problem
from calibrate.fitting.traced_panels import trace_panels
from calibrate.market.factors import MarketTape
from calibrate.market.shift import MarketShift
from calibrate.quotes.base import Models, Params, QuoteSet
from calibrate.quotes.cds import curves_to_compare, record_comparison, reprice
from calibrate.runtime.batches import put_rows, run_batch, take_rows
from calibrate.runtime.padding import PANEL_DATES
from calibrate.solver.descent import SolverSettings
from calibrate.solver.least_squares import RobustOptimum

SURROGATE_SETTINGS = SolverSettings(tolerance=1e-6)  # far within the error of a surrogate
_RESUMPTIONS = 3


@dataclass(frozen=True, kw_only=True)
class LeastSquares(Method):
    """Fit the free parameters to every kind of quote that the recipe lists.

    Attributes:
        starts: Better starts than the defaults for any free parameters, on all curves.
        retries: Further starts for a fit in doubt, equally many for each parameter. By default
            they spread between the bounds.
        credit_retries: With `freezing`, yet more for CDS alone, which options would only slow down.
        survey: Makes the first fit itself, from a map of `surveyed` that covers their bounds.
        surveyed: Parameters whose fit is never in doubt, for that or any other reason.
        surrogate: A cheaper stand-in for the CDS quotes. A panel is fitted again on the quotes
            themselves if it has others, or if the stand-in has moved a residual by more than
            `surrogate_tolerance`, in bp.
        surrogate_settings: Of the solver on the stand-in.
        freezing: The rule by which parameters that the quotes cannot fit stay at their starts.
        settings: Of the solver.
        linear: Parameters that the solver must not move in their logarithm.
        warm_started: Fields of the model that each step solves for from their last values.
        roughness: From a curve's parameters, residuals that keep them smooth.
        panel_sizes: The numbers of dates to which panels are padded.
        cost: The work of fitting one curve, if it is not `Recipe.cost`.
    """

    starts: Callable[[Panels], Params] | None = None
    retries: Mapping[str, Sequence[float]] = field(default_factory=dict)
    credit_retries: Mapping[str, Sequence[float]] = field(default_factory=dict)
    survey: Callable[[Solve, Sequence[FreeParameter], Panel], RobustOptimum] | None = None
    surveyed: tuple[str, ...] = ()
    surrogate: QuoteSet | None = None
    surrogate_tolerance: float = 0.002
    surrogate_settings: SolverSettings = SURROGATE_SETTINGS
    freezing: Freezing | None = None
    settings: SolverSettings = field(default_factory=SolverSettings)
    linear: tuple[str, ...] = ()
    warm_started: tuple[str, ...] = ()
    roughness: Callable[[Params], jax.Array] | None = None
    panel_sizes: tuple[int, ...] = PANEL_DATES
    cost: int | None = None

    def solve(self, problem: Problem) -> dict[str, np.ndarray]:
        """Start, search, freeze what stays loose, and record."""
        table, panels = problem.market.curves, self.panels(problem)
        repriced = {kind.table: np.zeros(len(table), bool) for kind in panels.kinds}
        self.start(panels)
        reasons = {} if self.freezing is None else self.freezing.reasons(panels)
        is_fitted = remaining = panels.containing(panels.counts() > 0)
        if self.surrogate is not None:
            repriced["cds"] = self._fit_surrogate(replace(panels, kinds=(self.surrogate,)), panels)
            remaining = is_fitted & ~repriced["cds"]
        fits = self.fit(panels, remaining, self.settings, reasons)

        informed = self._informed(panels, reasons)
        for fit in fits:
            curves, residuals = fit.batch.real_curves, fit.optimum.residuals[fit.batch.is_real]
            for kind, offset in zip(fit.batch.kinds, fit.offsets, strict=False):
                own = np.asarray(residuals[:, offset:])
                repriced[kind.table][curves] = kind.keep_residuals(problem.market, curves, own)
            record_fit(table, fit, remaining, informed, problem.recipe.why_no_value)
        if self.freezing is None:
            _report_unfitted(problem, {name: is_fitted & x for name, x in informed.items()})
        else:
            columns.write_frozen(table, {name: why != "" for name, why in reasons.items()})
            explain_freezing(table, reasons)
        return repriced

    def review(self, problem: Problem) -> None:
        """Say how far each fit is from its quotes. Where nothing is free they are only compared."""
        if problem.plan.free:
            report_misfits(problem.market, problem.recipe.quotes)

    def jacobian(self, problem: Problem, curves: np.ndarray) -> dict[str, MarketShift]:
        """By the optimum's first-order condition. It is zero on a curve that was not fitted."""
        market, count = problem.market, len(problem.market.curves)
        width = market.quote_rows.shape[1]
        quoted = (kind for kind in problem.recipe.quotes if kind.counts(market).any())
        at_rest = directions(quoted, width)
        jacobian = {
            free.name: jax.tree.map(lambda x: np.zeros((count, *x.shape)), at_rest)
            for free in problem.plan.free
        }
        if not jacobian:
            return {}
        panels, is_wanted = self.panels(problem), np.isin(np.arange(count), curves)
        frozen = {} if self.freezing is None else columns.read_frozen(market.curves, jacobian)
        for batch in panels.batches(panels.containing(is_wanted)):
            if (objective := self._objective(problem, batch)).free:
                rows, today = np.nonzero(is_wanted[batch.curves] & batch.is_real)
                inputs = take_rows(_gather(panels, batch, frozen), rows), today
                cost = 4 * self._cost(problem, batch)
                found = run_batch(panel_jacobian, *inputs, static=(objective, width), cost=cost)
                for name, slopes in found.items():
                    for whole, part in zip(jacobian[name], slopes, strict=True):
                        if part is not None:  # a batch without bonds has no risk to them
                            whole[batch.curves[rows, today]] = part
        return take_rows(jacobian, curves)

    def trace(self, problem: Problem, tape: MarketTape, curves: np.ndarray) -> Params:
        """Each panel is fitted again from today's optimum, and what was frozen stays so."""
        if not problem.plan.free:
            return {}
        table, panels = problem.market.curves, self.panels(problem)
        places = {p.name: np.full(len(table), -1) for p in problem.plan.free}
        for name, own in places.items():
            own[curves] = tape.numbers(panels.params[name][curves])
        is_wanted = np.isin(np.arange(len(table)), curves)
        frozen = {} if self.freezing is None else columns.read_frozen(table, places)
        for batch in panels.batches(panels.containing(is_wanted)):
            if (objective := self._objective(problem, batch)).free:
                rows, today = np.nonzero(is_wanted[batch.curves] & batch.is_real)
                arrays = take_rows(_gather(panels, batch, frozen), rows)
                code, cost = (objective, self.settings), 4 * self._cost(problem, batch)
                found = trace_panels(problem, tape, code, arrays, batch.curves[rows], today, cost)
                put_rows({name: places[name] for name in found}, batch.curves[rows, today], found)
        return take_rows(places, curves)

    def panels(self, problem: Problem) -> Panels:
        """The problem's curves by panel, with the parameters that its columns now hold."""
        params = problem.params(np.arange(len(problem.market.curves)))
        return Panels(problem, problem.recipe.quotes, params, self.panel_sizes)

    def start(self, panels: Panels) -> None:
        """Put each free parameter at its start."""
        problem, table = panels.problem, panels.problem.market.curves
        for name, *_ in problem.plan.free:
            usual = problem.recipe.parameters[name].start
            panels.params[name] = np.nan_to_num(panels.params[name], nan=usual)
            for error in ("std_error", "robust_error"):
                table.columns[f"{name}_{error}"] = np.full(len(table), np.nan)
        guesses = self.starts(panels) if self.starts and problem.plan.free else {}
        for name, *_ in problem.plan.free:
            panels.params[name] = np.array(guesses.get(name, panels.params[name]))
            if self.freezing is not None:
                table.columns[name] = panels.params[name].copy()

    def fit(
        self, panels: Panels, chosen: np.ndarray, settings: SolverSettings, reasons: Params
    ) -> list[BatchFit]:
        """Fit the `chosen` curves, leaving the results in `panels.params`.

        `reasons` say why each parameter is frozen on each curve, and gain any new ones.
        """
        problem, choices, fits = panels.problem, panels.problem.choices, []
        settings = settings._replace(optimizer=choices.optimizer)
        if choices.starts is not None and self.freezing is None:
            settings = settings._replace(starts=choices.starts, is_near=False)
        frozen = {name: why != "" for name, why in reasons.items()}
        for batch in panels.batches(chosen) if problem.plan.free else ():
            if not (objective := self._objective(problem, batch)).free:
                continue
            cost, curves = self._cost(problem, batch), batch.real_curves
            solve = partial(run_batch, panel_optimum, static=(objective, settings), cost=cost)
            arrays = _gather(panels, batch, frozen)
            optimum = self._search(problem, batch, objective, solve, arrays)
            if self.roughness is not None:  # which sets whatever the quotes leave loose
                optimum = optimum._replace(
                    identified=jax.tree.map(np.ones_like, optimum.identified)
                )
            for name, values in optimum.values.items():
                panels.params[name][curves] = batch.on_curves(values)
            for position, why in enumerate(reasons.values()):
                is_new = ~np.isnan(arrays.frozen[batch.is_real, position]) & (why[curves] == "")
                why[curves[is_new]] = "the quotes do not pin that down"
            widths = [quotes.weight[0, 0].size for quotes in arrays.quotes]
            fits.append(BatchFit(batch, objective.free, optimum, np.cumsum([0, *widths])))
        return fits

    def _search(
        self, problem: Problem, batch: Batch, objective: PanelObjective, solve: Solve, panels: Panel
    ) -> RobustOptimum:
        """The best fit of each panel."""
        free, count = objective.free, problem.choices.starts
        names = [p.name for p in free]
        misfits = partial(panel_misfits, problem.market, batch, panels)
        starts: Params = {name: x for name, x in self.retries.items() if name in names}
        if self.freezing is None:
            if count is not None:  # the solver has been told to try them all
                return solve(panels)
            if self.survey is not None and set(self.surveyed) & set(names):
                optimum = self.survey(solve, free, panels)
            else:
                optimum = solve(panels)
            starts = starts if self.retries else search.even_starts(free)
            unsurveyed = starts.keys() - set(self.surveyed)
            # A fit that starts where the surrogate's ended has had its valleys searched.
            is_refit = self.surrogate is not None and any(
                kind.table == "cds" and kind != self.surrogate for kind in batch.kinds
            )
            searched = np.zeros(len(panels.is_real)) if is_refit else misfits(optimum)
            rows = search.doubtful_rows(panels, optimum, searched, unsurveyed)
            search.retry_from(solve, panels, optimum, rows, starts)
            return optimum

        optimum = solve(panels)
        if is_credit := all(kind.table == "cds" for kind in objective.kinds):
            for _ in range(_RESUMPTIONS):
                search.resume(solve, panels, optimum)
        rows = self.freezing.doubtful_rows(objective, panels, optimum, misfits(optimum))
        if count is not None:
            rows = np.arange(len(panels.is_real) if count > 1 else 0)
            bounds = {p.name: (p.lower, p.upper) for p in free}
            starts = search.starts_between(starts or bounds, count - 1)
        search.retry_from(solve, panels, optimum, rows, starts)
        if is_credit and count is None:
            further = {name: x for name, x in self.credit_retries.items() if name in names}
            search.retry_from(solve, panels, optimum, rows, further)
        self.freezing.freeze_loose(problem, objective, solve, panels, optimum)
        return optimum

    def _fit_surrogate(self, cheap: Panels, panels: Panels) -> np.ndarray:
        """Fit the CDS on the surrogate. Records and returns the curves for which that will do."""
        problem, market = panels.problem, panels.problem.market
        is_quoted = market.curves.status.ok & (market.quote_counts > 0)
        # A date without any quotes takes the parameters that it shares with the others.
        chosen = is_quoted | (panels.containing(is_quoted) & (panels.counts() == 0))
        fits = self.fit(cheap, chosen, self.surrogate_settings, {})
        has_others = panels.containing(panels.counts() > market.quote_counts)
        curves = curves_to_compare(market, has_others)
        if not fits or not curves.size:
            return np.zeros(len(is_quoted), bool)
        models = Models(problem.builder, partial(take_rows, panels.params), problem.recipe.cost)
        exact = np.zeros(market.quote_rows.shape)
        quotes, compared, exact[curves] = reprice(market, models, curves)
        is_rough = has_others.copy()
        for fit in fits:
            own, residuals = fit.batch.real_curves, fit.optimum.residuals[fit.batch.is_real]
            gaps = np.abs(residuals - exact[own, : residuals.shape[1]]).max(axis=1)
            is_rough[own] |= is_quoted[own] & ~(gaps <= self.surrogate_tolerance)
        is_final = chosen & ~panels.containing(is_rough)
        for fit in fits:
            record_fit(market.curves, fit, is_final, self._informed(panels, {}), "")
        if not is_final[curves].all():  # which is rare, and the quotes are large to copy
            curves, quotes, compared = take_rows((curves, quotes, compared), is_final[curves])
        record_comparison(market, curves, quotes, compared)
        return is_final

    def _objective(self, problem: Problem, batch: Batch) -> PanelObjective:
        free, specs = problem.plan.free, problem.recipe.parameters
        if self.freezing is None:
            tables = (None, *(kind.table for kind in batch.kinds))
            free = tuple(p for p in free if specs[p.name].needs in tables)
        terms = self.linear, self.warm_started, self.roughness
        return PanelObjective(problem.builder, batch.kinds, free, *terms, has_robust_errors=True)

    def _cost(self, problem: Problem, batch: Batch) -> int:
        costs = (self.cost or problem.recipe.cost, *(kind.cost for kind in batch.kinds))
        return batch.curves.shape[1] * max(costs)

    def _informed(self, panels: Panels, reasons: Params) -> dict[str, np.ndarray]:
        """For each free parameter, the curves on which a fit of their panel tells of it."""
        informed = {}
        for name, _, _, is_shared, *_ in panels.problem.plan.free:
            needs = panels.problem.recipe.parameters[name].needs
            has_quotes = panels.counts(needs) > 0
            if self.freezing is not None:
                informed[name] = reasons[name] == ""
            elif is_shared and needs != "options":  # which alone give a date its share
                informed[name] = panels.containing(has_quotes)
            else:
                informed[name] = has_quotes
        return informed


def _gather(panels: Panels, batch: Batch, frozen: Mapping[str, np.ndarray]) -> Panel:
    arrays = panels.gather(batch)
    values = [np.where(x[batch.curves], arrays.params[name], np.nan) for name, x in frozen.items()]
    return arrays._replace(frozen=np.stack(values, axis=-1)) if frozen else arrays


def _report_unfitted(problem: Problem, is_fitted: Mapping[str, np.ndarray]) -> None:
    """A parameter without quotes keeps its default, or its curve fails if it has none."""
    table = problem.market.curves
    for name, reached in is_fitted.items():
        if problem.recipe.parameters[name].needs != "options":
            cause = f"no cds quote to fit {name} to"
            table.status.fail(np.isnan(table[name]), "no_match", cause)
            table.status.warn(~reached, f"{cause}, so it keeps its default")
