"""Zero-coupon claims on a firm."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import Instrument
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.base import CreditModel, FirmValueModel, default_probability_if_alive
from jaxcredit.numerics.types import Real


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class FirmDebt(Instrument):
    """All the debt of a firm-value model, with the terms and recovery that the model defines."""

    needs: ClassVar[type[CreditModel]] = FirmValueModel

    def value(self, model: FirmValueModel, discount: Discount) -> jax.Array:
        """The model's debt value."""
        return model.debt_value(discount)

    def spread(self, model: FirmValueModel, discount: Discount) -> jax.Array:
        """Yield above the risk-free rate, per year."""
        return model.credit_spread(discount)

    def discounting_slope(self, model: FirmValueModel, discount: Discount) -> jax.Array:
        """Minus duration times value."""
        return -model.debt_duration(discount) * model.debt_value(discount)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class ZeroCouponBond(Instrument):
    """Pays one at maturity, or `recovery` at maturity if the firm has defaulted by then."""

    maturity: Real  # years
    recovery: Real = 0.4  # fraction of face

    def value(self, model: CreditModel, discount: Discount) -> jax.Array:
        """Value per unit of face."""
        return discount_factor(discount, self.maturity) * (1 - self._expected_loss(model, discount))

    def spread(self, model: CreditModel, discount: Discount) -> jax.Array:
        """Continuously compounded yield above the risk-free rate, per year."""
        return -jnp.log1p(-self._expected_loss(model, discount)) / self.maturity

    def value_on_default(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The recovery, at maturity."""
        return discount_factor(discount, self.maturity) * self.recovery

    def aged(self, years: Real) -> Self:
        """The maturity draws nearer."""
        return replace(self, maturity=self.maturity - years)

    def discounting_slope(self, model: CreditModel, discount: Discount) -> jax.Array:
        """Minus maturity times value."""
        return -self.value(model, discount) * self.maturity

    def _expected_loss(self, model: CreditModel, discount: Discount) -> jax.Array:
        return (1 - self.recovery) * default_probability_if_alive(model, self.maturity, discount)
