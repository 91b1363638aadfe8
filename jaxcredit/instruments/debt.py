"""Zero-coupon claims on a firm."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import Instrument
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.base import CreditModel, FirmValueModel, default_probability_if_alive
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class FirmDebt(Instrument):
    """All the debt of a firm-value model, with the terms and recovery that the model defines."""

    needs: ClassVar[type[CreditModel]] = FirmValueModel

    def value(self, model: FirmValueModel, discount: Discount) -> jax.Array:
        """The value of all the firm's debt, which is the model's `debt_value`."""
        return model.debt_value(discount)

    def spread(self, model: FirmValueModel, discount: Discount) -> jax.Array:
        """The yield of the firm's debt above the risk-free rate.

        Args:
            model: A model of the firm's assets and debt, such as `Merton`.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The model's `credit_spread`, continuously compounded, as a decimal per year.
        """
        return model.credit_spread(discount)

    def discounting_slope(self, model: FirmValueModel, discount: Discount) -> jax.Array:
        """The change in value per unit of added spread, which is minus duration times value."""
        return -model.debt_duration(discount) * model.debt_value(discount)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class ZeroCouponBond(Instrument):
    """Pays one at maturity, or `recovery` at maturity if the firm has defaulted by then.

    Any credit model values it, for a firm that is known to be alive today.

    Attributes:
        maturity: Years until the bond is due.
        recovery: The fraction of face that is paid at maturity after a default.

    Example:
        >>> import jaxcredit as jc
        >>> bond = jc.ZeroCouponBond(maturity=5.0, recovery=0.4)
        >>> round(float(jc.price(bond, jc.HazardCurve.flat(0.02), 0.03)), 6)
        0.811564
    """

    maturity: Real
    recovery: Real = 0.4

    def value(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The present value per unit of face."""
        return discount_factor(discount, self.maturity) * (1 - self._expected_loss(model, discount))

    def spread(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The yield of the bond above the risk-free rate.

        Args:
            model: Any credit model of the issuer.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The continuously compounded spread over the risk-free rate, as a decimal per year.
        """
        return -jnp.log1p(-self._expected_loss(model, discount)) / self.maturity

    def value_on_default(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The value after default, which is the recovery discounted from maturity."""
        return discount_factor(discount, self.maturity) * self.recovery

    def aged(self, years: Real) -> Self:
        """The bond `years` later, with its maturity that much nearer."""
        return replace(self, maturity=self.maturity - years)

    def discounting_slope(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The change in value per unit of added spread, which is minus maturity times value."""
        return -self.value(model, discount) * self.maturity

    def _expected_loss(self, model: CreditModel, discount: Discount) -> jax.Array:
        return (1 - self.recovery) * default_probability_if_alive(model, self.maturity, discount)
