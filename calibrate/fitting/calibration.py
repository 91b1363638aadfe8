"""The result of a fit, which nothing changes."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from calibrate.fitting.parameters import Params
from calibrate.market.market import Market, no_rows
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift
from calibrate.recipes import recipe_named
from calibrate.recipes.base import Choices, Plan, Recipe
from calibrate.runtime.batches import run_batch, take_rows
from jaxcredit import CreditModel
from jaxcredit.market.discount import Discount


class Builder(NamedTuple):
    """One curve's model from its parameters. It is hashable, to be a kernel's static argument."""

    recipe: Recipe

    def model(self, params: Params, discount: Discount) -> Any:
        """The model; traceable."""
        return self.recipe.model(params, discount)


@dataclass(frozen=True)
class Calibration:
    """A recipe fitted to a market. Methods take `rows` of `market.curves`, which must be ok."""

    recipe: Recipe
    plan: Plan
    market: Market

    @property
    def builder(self) -> Builder:
        """What turns one row of `params` into a model."""
        return Builder(self.recipe)

    @property
    def has_risk(self) -> bool:
        """Whether the fit has derivatives."""
        return self.recipe.has_risk

    @cached_property
    def model_type(self) -> type[CreditModel]:
        """The class of every curve's model."""
        first = np.flatnonzero(self.market.curves.status.ok)[:1]
        if not first.size:
            return CreditModel
        inputs = self.params(first), self.market.rates_of(first)
        return type(_traced_model.eval_shape(self.builder, *take_rows(inputs, 0)))

    def params(self, rows: np.ndarray) -> Params:
        """All that `builder` reads, `recovery` included, with a first axis for `rows`."""
        return self.recipe.values(self.market, self.plan, rows)

    def models(self, rows: np.ndarray) -> Any:
        """The model of each of `rows`."""
        inputs = self.params(rows), self.market.rates_of(rows)
        return run_batch(_model, *inputs, static=(self.builder,), cost=self.recipe.cost)

    def jacobian(self, rows: np.ndarray) -> dict[str, MarketShift]:
        """Derivatives of each fitted parameter in the market. `rows` are of one of `groups`."""
        return {
            name: MarketShift(cds=x[..., :-2], rates=x[..., -2], recovery=x[..., -1])
            for name, x in self.recipe.slopes(self.market, self.plan, rows).items()
        }

    def groups(self, rows: np.ndarray) -> np.ndarray:
        """A label for each of `rows`. Only those with the same label are valued together."""
        return self.recipe.batches(self.market, rows)

    def is_cds_bootstrap(self, rows: np.ndarray) -> np.ndarray:
        """Whether each of `rows` is a hazard curve with one node for each of its CDS quotes."""
        return (self.recipe.name == "hazard") & (self.market.quote_counts[rows] > 0)

    def bootstrapped(self) -> "Calibration":
        """The hazard curves that reprice the same CDS quotes, with the same row numbers."""
        if self.recipe.name == "hazard":
            return self
        market, recipe = copy.deepcopy(self.market), recipe_named("hazard")
        market = replace(market, bonds=no_rows(), options=no_rows())
        return Calibration(recipe, recipe.fit(market, Choices()), market)

    def has_share(self, rows: np.ndarray) -> np.ndarray:
        """Whether the market gave the share price of each of `rows`, if the model has one."""
        return self.recipe.has_share(self.market, rows)

    def implied_yields(self, rows: np.ndarray, years: np.ndarray) -> np.ndarray:
        """The `dividend_yield` that gives the options' forward in `years`; NaN without options."""
        return self.recipe.implied_yields(self.market, rows, years)


def _model(builder: Builder, params: Params, rates: RateCurve) -> Any:
    return builder.model(params, rates.discount())


_traced_model = jax.jit(_model, static_argnums=0)  # so that later fits need no new trace
