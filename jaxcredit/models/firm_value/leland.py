"""Leland's model: perpetual debt, taxes, bankruptcy costs and a barrier that owners choose."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.perpetual import CouponModel
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@dataclass(frozen=True, kw_only=True)
class TradeOffModel(CouponModel):
    """Debt saves tax while the firm lives and wastes part of the assets when it defaults.

    Attributes:
        tax_rate: The fraction of the coupon that is saved in tax; below one.
        barrier_recovery: The fraction of the assets that creditors get at the barrier.
    """

    tax_rate: Real = 0.0
    barrier_recovery: Real = 1.0

    def tax_benefit(self, discount: Discount) -> jax.Array:
        """The value of the tax that the coupons save until default.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The present value, in the money unit of the model's fields.
        """
        alive = 1 - self._unit_at(self.default_barrier(discount), discount)
        return alive * self.tax_rate * self._coupon / self._rate(discount)

    def bankruptcy_cost(self, discount: Discount) -> jax.Array:
        """The value of the assets that are lost at default.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The present value, in the money unit of the model's fields.
        """
        barrier = self.default_barrier(discount)
        lost = (1 - self.barrier_recovery) * self._at_most_assets(barrier)
        return lost * self._unit_at(barrier, discount)

    def firm_value(self, discount: Discount) -> jax.Array:
        """The value of equity plus debt: assets plus tax benefit, less bankruptcy cost.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The present value, in the money unit of the model's fields.
        """
        return self.assets + self.tax_benefit(discount) - self.bankruptcy_cost(discount)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Leland(TradeOffModel):
    """Perpetual debt, with default where it is best for the shareholders (Leland, 1994).

    Face and coupon rate matter only through their product. The risk-free rate is the yield of a
    riskless perpetuity on the discount curve, whose last forward rate must be positive.

    Attributes:
        assets: The value that the firm would have without debt, in money.
        asset_vol: The volatility of the assets, per sqrt(year).
        debt: The face value of the debt, in money; zero or more.
        coupon_rate: The fraction of face paid per year, continuously.
        payout_rate: The fraction of the assets paid out per year, which goes to the shareholders.
        tax_rate: The fraction of the coupon that is saved in tax; below one.
        barrier_recovery: The fraction of the assets that creditors get at the barrier.
    """

    def default_barrier(self, discount: Discount) -> jax.Array:
        """The level of the assets at which equity and its slope both vanish."""
        return self._abandonment(self._burden(discount), discount)

    def equity_value(self, discount: Discount) -> jax.Array:
        """The assets, less the coupons after tax, plus the option to default."""
        burden, barrier = self._burden(discount), self.default_barrier(discount)
        value = self.assets - burden + (burden - barrier) * self._unit_at(barrier, discount)
        return jnp.where(self.assets <= barrier, 0.0, value)

    def debt_value(self, discount: Discount) -> jax.Array:
        """Value of the coupons until default and of the recovery then."""
        return self._coupon / self._rate(discount) - self._debt_loss(discount)

    def optimal_coupon(self, discount: Discount) -> jax.Array:
        """The coupon that maximises `firm_value`, whatever the firm's debt is now.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The coupon in money per year, which is zero without tax.
        """
        exponent, untaxed = self._exponent(discount), self.tax_rate <= 0
        tax = jnp.where(untaxed, 0.5, self.tax_rate)
        waste = (1 - self.barrier_recovery) * (1 - tax) / tax
        barrier = self.assets * jnp.exp(-jnp.log1p(exponent * (1 + waste)) / exponent)
        coupon = barrier * (1 + 1 / exponent) * self._rate(discount) / (1 - tax)
        return jnp.where(untaxed, 0.0, coupon)

    def _burden(self, discount: Discount) -> jax.Array:
        return (1 - self.tax_rate) * self._coupon / self._rate(discount)

    def _debt_loss(self, discount: Discount) -> jax.Array:
        barrier = self.default_barrier(discount)
        recovered = self.barrier_recovery * self._at_most_assets(barrier)
        return (self._coupon / self._rate(discount) - recovered) * self._unit_at(barrier, discount)
