"""A fit as a book sees it: for each day, a state of the world in which to value."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Plan, Recipe, Values
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.grouping import group_rows
from jaxcredit import CreditModel, DiscountCurve, EquityModel, FirmValueModel


class State(NamedTuple):
    """All that a trade's value depends on, beside its own terms."""

    model: Any
    discount: DiscountCurve
    recovery: Any
    shares: Any  # that the model's equity stands for: one, or all of the firm's

    def share_price(self) -> jax.Array:
        """For a model with equity; traceable."""
        return self.model.equity_value(self.discount) / self.shares


@dataclass(frozen=True)
class Fitted:
    """A recipe, its plan, and the market that it has filled in."""

    recipe: Recipe
    plan: Plan
    market: Market

    @cached_property
    def model_type(self) -> type[CreditModel]:
        """The class of every day's model."""
        first = np.flatnonzero(self.market.curves.status.ok)[:1]
        if not first.size:
            return CreditModel
        inputs = self.recipe.values(self.market, self.plan, first), self.market.rates_of(first)
        return type(_traced_model.eval_shape(self.recipe, *take_rows(inputs, 0)))

    @property
    def has_equity(self) -> bool:
        """Whether the model values shares."""
        return issubclass(self.model_type, EquityModel)

    def shares(self, days: np.ndarray) -> np.ndarray:
        """`State.shares` on each of `days`."""
        table = self.market.curves  # a user's model may be fitted without the table of firms
        is_whole_firm = issubclass(self.model_type, FirmValueModel) and "shares" in table.columns
        return table["shares"][days] if is_whole_firm else np.ones(len(days))

    def models(self, days: np.ndarray) -> Any:
        """The model of each of `days`, which must be ok."""
        inputs = self.recipe.values(self.market, self.plan, days), self.market.rates_of(days)
        return run_batch(_model, *inputs, static=(self.recipe,), cost=self.recipe.cost)

    def states(self, days: np.ndarray) -> State:
        """The fitted state on each of `days`, which must be ok."""
        same, first = group_rows(days)
        distinct = days[first]
        discount, recovery = (
            self.market.rates_of(days).discount(),
            self.market.curves["recovery"][days],
        )
        return State(take_rows(self.models(distinct), same), discount, recovery, self.shares(days))


def _model(recipe: Recipe, values: Values, rates: RateCurve) -> Any:
    return recipe.model(values, rates.discount())


_traced_model = jax.jit(_model, static_argnums=0)  # so that later fits need no new trace
