"""One model across many names, trained on any number of samples of their quotes at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibrate.pooling.quotes import Pricer, Spreads
from calibrate.pooling.regression import Link, Regression
from calibrate.pooling.scores import FLOOR_BP, log_gap
from calibrate.quotes.base import Params
from calibrate.solver.parameters import even_points
from calibrate.tables.status import RowStatus

_ROWS_AT_ONCE = 250_000
_STEPS, _STEPS_OF_OTHER_OPTIMISERS = 200, 5000
_STARTS = 8


@dataclass(frozen=True, kw_only=True)
class Pool:
    """A model, the quotes of a universe, and the links from each name to its parameters.

    The compiled program values one quote and its slopes in the few parameters. The chain rule
    carries those to the coefficients, so no number of names, drivers or folds compiles again.

    Attributes:
        pricer: The model.
        links: One for each parameter that is pooled.
        given: The other parameters and inputs, on all of the market's curves.
        spreads: The quotes.
        names: The number of the name of each of the market's curves.
        scanned: Parameters whose start is chosen from points between their bounds.
        optimizer: Any optax optimiser; by default Levenberg-Marquardt.
    """

    pricer: Pricer
    links: Sequence[Link]
    given: Params
    spreads: Spreads
    names: np.ndarray
    scanned: Sequence[str] = ()
    optimizer: Any = None

    def train(self, samples: Sequence[np.ndarray]) -> list[Regression]:
        """A regression on each sample of rows of `spreads`. No sample affects another's result."""
        starts, gaps = self._scan()
        trained: list[Regression] = []
        turns = np.cumsum([len(rows) for rows in samples]) // _ROWS_AT_ONCE
        for turn in np.unique(turns):
            regressions = [
                self._regression(samples[k]) for k in np.flatnonzero(turns == turn).tolist()
            ]
            for each in regressions if starts else ():
                best = np.argmin([each.squares(own[each.rows]) for own in gaps])
                each.start_at({name: values[best] for name, values in starts.items()})
            self._descend(regressions)
            trained += regressions
        return trained

    def spreads_bp(self, rows: np.ndarray, parameters: Params) -> np.ndarray:
        """The model's spread on each of `rows`, at its own `parameters`; NaN if it has none."""
        pooled = {link.name: parameters[link.name] for link in self.links}
        return self.pricer.spreads_bp(self.spreads, rows, self.given, pooled)[0]

    def predict(
        self, regressions: Sequence[Regression], choices: np.ndarray, curves: np.ndarray
    ) -> tuple[Params, RowStatus]:
        """The parameters of each of `curves` by its choice among `regressions`, and its status."""
        status = RowStatus.all_ok(len(curves))
        parameters = {link.name: np.full(len(curves), np.nan) for link in self.links}
        order = np.argsort(choices, kind="stable")
        bounds = np.searchsorted(choices[order], np.arange(len(regressions) + 1))
        for regression, first, end in zip(regressions, bounds, bounds[1:], strict=False):
            places = order[first:end]
            for name, values in regression.parameters(curves[places]).items():
                parameters[name][places] = values
            if regression.is_at_edge:
                cause = "the fit across names stopped at an edge, past which a name has no spread"
                status.warn(places, cause)
            elif not regression.converged:
                status.fail(places, "not_converged", "the fit across names did not converge")
            for design in regression.designs:
                design.warn_of_unseen(status, places, curves[places])
        for name, _, lower, upper, *_ in self.links:
            for side, bound in (("lower", lower), ("upper", upper)):
                is_on_it = np.isclose(parameters[name], bound, rtol=1e-9, atol=2e-12)
                status.warn(is_on_it, f"the pooled {name} is on its {side} bound, {bound:g}")
        return parameters, status

    def _regression(self, rows: np.ndarray) -> Regression:
        curves = self.spreads.curve[rows]
        names = self.names[curves]
        return Regression(self.links, rows, curves, 1 / np.bincount(names)[names])

    def _gaps(self, rows: np.ndarray, pooled: Params) -> tuple[np.ndarray, Params]:
        """The model's log spread less the market's, and its slope in each parameter."""
        model_bp, slopes = self.pricer.spreads_bp(self.spreads, rows, self.given, pooled)
        gaps = -log_gap(self.spreads.market_bp[rows], model_bp)
        return gaps, {name: slope / (model_bp + FLOOR_BP) for name, slope in slopes.items()}

    def _descend(self, regressions: list[Regression]) -> None:
        for _ in range(_STEPS if self.optimizer is None else _STEPS_OF_OTHER_OPTIMISERS):
            if not (active := [each for each in regressions if not each.is_done]):
                break
            trials = [each.trial() for each in active]
            pooled = {name: np.concatenate([trial[name] for trial in trials]) for name in trials[0]}
            gaps, slopes = self._gaps(np.concatenate([each.rows for each in active]), pooled)
            end = 0
            for each in active:
                own = slice(end, end := end + len(each.rows))
                each.advance(gaps[own], {k: x[own] for k, x in slopes.items()}, self.optimizer)
        for each in regressions:
            each.finish()

    def _scan(self) -> tuple[Params, list[np.ndarray]]:
        """Some starts, with every quote's gap at each.

        At its usual parameters a firm-value model gives safe firms no spread and so no slope, and
        no search finds its way off that plain.
        """
        links = [link for link in self.links if link.name in self.scanned]
        if not links:
            return {}, []
        starts = {}
        for link, fractions in zip(links, even_points(_STARTS, len(links)).T, strict=True):
            lower, upper = link.lower, link.upper
            points = lower + (upper - lower) * fractions
            if lower > 0:
                points = lower * (upper / lower) ** fractions
            starts[link.name] = np.append(link.start, points)
        rows = np.arange(len(self.spreads.curve))
        gaps = []
        for number in range(_STARTS + 1):
            values = {link.name: link.start for link in self.links}
            values |= {name: points[number] for name, points in starts.items()}
            gaps.append(self._gaps(rows, {k: np.full(len(rows), x) for k, x in values.items()})[0])
        return starts, gaps
