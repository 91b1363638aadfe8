"""Recipes for a model that a user has written."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeAlias

import jax.numpy as jnp
import numpy as np

from calibrate.market.market import Market
from calibrate.recipes.base import Choices, Plan, Recipe, Values
from calibrate.recipes.comparison import compare_cds
from calibrate.recipes.firm import FirmRecipe
from calibrate.recipes.panel_batches import Panels
from calibrate.recipes.par_spreads import ParSpreads
from calibrate.recipes.planning import Setting, fill_columns, make_plan
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.types import Real, Solution

Maker: TypeAlias = Callable[[Values, Discount], CreditModel]


class OwnCurveRecipe(Recipe):
    """A model of the CDS alone."""

    tables: ClassVar[tuple[str, ...]] = ("cds",)

    def __init__(self, name: str, make: Maker, settings: Mapping[str, Setting]) -> None:
        self.name, self._make, self._settings = name, make, settings

    def fit(self, market: Market, choices: Choices) -> Plan:
        """Fit the free parameters, and compare each day with its quotes."""
        plan, days = make_plan(self.name, self._settings, choices, has_quotes=True), market.curves
        fill_columns(days, self._settings, choices.fix)
        for free in plan.free:
            days.columns[f"{free.name}_std_error"] = np.full(len(days), np.nan)
        panels = self._panels(market, plan)
        quoted = panels.holding(market.quote_counts > 0)
        panels.record(panels.solve(quoted, choices), quoted)
        compare_cds(market, self, plan)
        return plan

    def values(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """The parameters and the recovery."""
        return {name: market.curves[name][days] for name in self._settings}

    def model(self, values: Values, discount: Discount) -> CreditModel:
        """The user's."""
        return self._make(values, discount)

    def slopes(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """Derivatives of the free parameters."""
        panels = self._panels(market, plan)
        return panels.slopes(days, panels.holding(market.quote_counts > 0))

    def _build(self, values: Values, discount: Discount) -> Solution[Any]:
        return Solution(self._make(values, discount), jnp.array(True))

    def _panels(self, market: Market, plan: Plan) -> Panels:
        values = self.values(market, plan, np.arange(len(market.curves)))
        return Panels(market, ParSpreads(self._build), plan, values)


class OwnFirmRecipe(FirmRecipe):
    """A model that reads the table of firms, and so serves the screen and the backtest too."""

    inputs: ClassVar[tuple[str, ...]] = (*FirmRecipe.inputs, "dividend_yield")

    def __init__(self, name: str, make: Maker, settings: Mapping[str, Setting]) -> None:
        self.name, self._make = name, make
        self.settings = settings

    def build(self, values: Values, discount: Discount) -> Solution[Any]:
        """The user's."""
        return Solution(self._make(values, discount), jnp.array(True))

    def describe(self, model: CreditModel, values: Values, discount: Discount) -> Values:
        """At the firm's horizon."""
        return {"default_probability": model.default_probability(values["horizon"], discount)}

    def equity_value(self, model: CreditModel, values: Values, discount: Discount) -> Real:
        """The equity is an input, in a unit that only the model knows, and is not checked."""
        return values["price"] * values["shares"]
