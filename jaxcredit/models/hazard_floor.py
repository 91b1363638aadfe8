"""A constant hazard of default, added to any model."""

from dataclasses import dataclass, replace
from typing import Self

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel, conditions_of, kinks_of
from jaxcredit.models.hazard import HazardCurve
from jaxcredit.numerics.checks import Condition, not_negative_fields
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class HazardFloor(CreditModel):
    """Any model, with a further cause of default that is independent of it.

    Firm-value models give a safe firm almost no spread. The floor stands for what they leave out,
    such as fraud, sudden losses and the price of liquidity. It prices CDS and bonds, but no shares.

    Attributes:
        model: The model of the other cause of default.
        hazard: The rate of the further cause, per year; zero or more.
    """

    model: CreditModel
    hazard: Real

    @property
    def kinks(self) -> jax.Array:
        """The years at which the inner model's default curve has steps or corners."""
        nodes = self.model.times if isinstance(self.model, HazardCurve) else kinks_of(self.model)
        return jnp.asarray(nodes, float)

    def conditions(self) -> list[Condition]:
        """Those of the inner model, and a hazard of zero or more."""
        return [*conditions_of(self.model), *not_negative_fields(self, "hazard")]

    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """Probability of default by either cause within `t` years."""
        return with_floor(self.model.default_probability(t, discount), self.hazard, t)

    def aged(self, years: Real) -> Self:
        """The same floor under the inner model a moment later."""
        return replace(self, model=self.model.aged(years))


def with_floor(probability: Real, hazard: Real, t: Real) -> jax.Array:
    """The chance of default within `t` years, by a cause of this `probability` or at `hazard`."""
    by_floor = -jnp.expm1(-hazard * jnp.where(t < 0, 0.0, t))
    return by_floor * (1 - probability) + probability
