"""The result of a fit, which nothing changes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from calibrate.fitting.bootstrap import HAZARD
from calibrate.fitting.cds_bootstrap import fit_cds_curves
from calibrate.fitting.misfit import forget_misfits
from calibrate.fitting.parameters import Plan
from calibrate.fitting.presolve import jacobian_at_roots, panel_mates, presolve, unknowns_of
from calibrate.fitting.recipe import Problem, Recipe
from calibrate.market.factors import MarketTape
from calibrate.market.market import Market, no_rows
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift
from calibrate.quotes.base import Builder, Params
from calibrate.runtime.batches import run_batch, take_rows
from jaxcredit import CreditModel, HazardCurve


@dataclass(frozen=True)
class Calibration:
    """A recipe fitted to a market. Methods take `curves`, rows of `market.curves` that are ok.

    Attributes:
        recipe: The model.
        plan: Which of its parameters were given and which were fitted.
        market: The quotes, with each row's results and status. Its arrays are read-only.
        solved: What the fit found of `Recipe.presolve`, for every curve. A fit that is read from a
            file has none, and searches again.
    """

    recipe: Recipe
    plan: Plan
    market: Market
    solved: Params | None = None

    def __post_init__(self) -> None:
        self.market.freeze()

    @property
    def builder(self) -> Builder:
        """What turns one curve of `params` into a model."""
        return self._problem.builder

    @property
    def has_risk(self) -> bool:
        """Whether the fit has derivatives."""
        return self.recipe.method.has_risk

    @cached_property
    def model_type(self) -> type[CreditModel]:
        """The class of every curve's model."""
        first = np.flatnonzero(self.market.curves.status.ok)[:1]
        if not first.size:
            return CreditModel
        if self.recipe is HAZARD:  # asking JAX would add a fiftieth to the time of a book
            return HazardCurve
        known = dict.fromkeys(unknowns_of(self._problem), np.ones(1))  # which spares the search
        inputs = self.params(first) | known, self.market.rates_of(first)
        return type(_traced_model.eval_shape(self.builder, *take_rows(inputs, 0)))

    def params(self, curves: np.ndarray) -> Params:
        """All that `builder` reads, `recovery` included, as arrays with a first axis of curves."""
        return self._problem.params(curves)

    def models(self, curves: np.ndarray) -> Any:
        """The model of each of `curves`."""
        inputs = self.params(curves) | self._roots(curves), self.market.rates_of(curves)
        return run_batch(_model, *inputs, static=(self.builder,), cost=self.recipe.cost)

    def given_and_fitted(self, curves: np.ndarray) -> tuple[Params, Params]:
        """`params` in two parts, of which the second moves with the quotes.

        The second also has the fields that `builder` would search for, so that it makes no search.
        Those fields then do not follow the other parameters or the rates; `jacobian` says how they
        move.
        """
        given = self.params(curves)
        fitted = {name: given.pop(name) for name in self.recipe.method.fitted(self._problem)}
        return given, fitted | self._roots(curves)

    def jacobian(self, curves: np.ndarray) -> dict[str, MarketShift]:
        """The derivatives of all that is fitted in its curve's CDS quotes, rates and recovery.

        All other quotes stay as they are. `curves` must have one label of `groups`.
        """
        if self.recipe.presolve is None:
            return self.recipe.method.jacobian(self._problem, curves)
        mates = panel_mates(self._problem, curves)
        return jacobian_at_roots(self._problem, curves, mates, self._roots(mates))

    def trace(self, tape: MarketTape, curves: np.ndarray) -> Params:
        """Record the fit of `curves`, which have one label of `groups`, on a tape.

        Returns:
            The places of all those of `params` that move with the quotes.
        """
        fitted = self.recipe.method.trace(self._problem, tape, curves)
        if "recovery" in fitted:
            tape.use_recoveries(curves, fitted["recovery"])
        return self._problem.quoted_params(tape, curves) | fitted

    def groups(self, curves: np.ndarray) -> np.ndarray:
        """A label for each of `curves`. Only those with the same label are valued together."""
        return self.recipe.method.groups(self.market, curves)

    def is_cds_bootstrap(self, curves: np.ndarray) -> np.ndarray:
        """Whether each is a hazard curve with one node for each of its CDS quotes."""
        return (self.recipe is HAZARD) & (self.market.quote_counts[curves] > 0)

    def has_share(self, curves: np.ndarray) -> np.ndarray:
        """Whether the market gave the share price of each, if the model has one."""
        if self.recipe.has_share is None:
            return np.ones(len(curves), bool)
        return self.recipe.has_share(self.market, curves)

    def implied_yields(self, curves: np.ndarray, years: np.ndarray) -> np.ndarray:
        """The `dividend_yield` that gives the options' forward in `years`; NaN without options."""
        if self.recipe.implied_yields is None:
            return np.full(len(curves), np.nan)
        return self.recipe.implied_yields(self.market, curves, years)

    def bootstrapped(self) -> "Calibration":
        """The hazard curves that reprice the same CDS quotes, on the same rows."""
        return self if self.recipe is HAZARD else self._on_hazards

    def _roots(self, curves: np.ndarray) -> Params:
        problem = self._problem
        found = presolve(problem, curves) if self.solved is None else take_rows(self.solved, curves)
        return {name: found[name] for name in unknowns_of(problem)}

    @cached_property
    def _on_hazards(self) -> "Calibration":
        market = replace(self.market.copy(), bonds=no_rows())
        forget_misfits(market.curves.status)
        fit_cds_curves(market)
        return Calibration(HAZARD, Plan(), market)

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.recipe, self.plan, self.market)


def _model(builder: Builder, params: Params, rates: RateCurve) -> Any:
    return builder.model(params, rates.discount())


_traced_model = jax.jit(_model, static_argnums=0)  # so that later fits need no new trace
