"""Mella-Barral and Perraudin's model: owners pay creditors no more than bankruptcy would."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.perpetual import CouponModel
from jaxcredit.numerics.first_passage import headroom
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class MellaBarralPerraudin(CouponModel):
    """Perpetual debt with strategic debt service (Mella-Barral and Perraudin, 1997).

    `assets` is the value of all future revenue, so the output price is `payout_rate * assets`
    and drifts at the risk-free rate less `payout_rate`. Creditors would run the firm worse than
    its owners, who therefore cut the coupon in bad times without losing control. Default means
    the first such cut.

    The risk-free rate is the yield of a riskless perpetuity on the discount curve, whose last
    forward rate must be positive.

    Attributes:
        assets: The present value of all future revenue, in money.
        asset_vol: The volatility of the assets, per sqrt(year).
        debt: The face value of the debt, in money; zero or more.
        coupon_rate: The fraction of face paid per year, continuously.
        payout_rate: The revenue per year, as a fraction of `assets`.
        operating_cost: The cost of running the firm, in money per year.
        scrap_value: What is received on closing the firm, in money.
        creditor_revenue: The fraction of the revenue that creditors would earn if they ran the
            firm; above zero.
        creditor_cost: The multiple of the operating cost that they would pay; one or more.
    """

    operating_cost: Real = 0.0
    scrap_value: Real = 0.0
    creditor_revenue: Real = 1.0
    creditor_cost: Real = 1.0

    def default_barrier(self, discount: Discount) -> jax.Array:
        """The level of the assets below which the coupon is cut; zero if scrap covers the debt."""
        rate = self._rate(discount)
        burden = (self.creditor_cost * self.operating_cost + self._coupon) / rate
        barrier = self._abandonment(burden, discount) / self.creditor_revenue
        return jnp.where(self._coupon <= rate * self.scrap_value, 0.0, barrier)

    def liquidation_barrier(self, discount: Discount) -> jax.Array:
        """The level of the assets at which the owners close the firm.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The level, in the money unit of the model's fields.
        """
        burden = self.operating_cost / self._rate(discount) + self.scrap_value
        return self._abandonment(burden, discount)

    def firm_value(self, discount: Discount) -> jax.Array:
        """The value of equity plus debt, which the debt does not change as bankruptcy never comes.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The present value, in the money unit of the model's fields.
        """
        return self._going_concern(self.assets, self.operating_cost, discount)

    def equity_value(self, discount: Discount) -> jax.Array:
        """Value of the firm less that of its debt."""
        return self.firm_value(discount) - self.debt_value(discount)

    def debt_value(self, discount: Discount) -> jax.Array:
        """Value of the coupons, which below the barrier is what a takeover would be worth."""
        return self._coupon / self._rate(discount) - self._debt_loss(discount)

    def _debt_loss(self, discount: Discount) -> jax.Array:
        barrier = self.default_barrier(discount)
        takeover = self._going_concern(
            self.creditor_revenue * self._at_most_assets(barrier),
            self.creditor_cost * self.operating_cost,
            discount,
        )
        return (self._coupon / self._rate(discount) - takeover) * self._unit_at(barrier, discount)

    def _going_concern(self, revenue: Real, cost: Real, discount: Discount) -> jax.Array:
        """Value of a firm without debt that is closed at the best moment."""
        burden = cost / self._rate(discount) + self.scrap_value
        closure = self._abandonment(burden, discount)
        option = (burden - closure) * jnp.exp(
            -self._exponent(discount) * headroom(revenue, closure)
        )
        return jnp.where(revenue <= closure, 0.0, revenue - burden + option) + self.scrap_value
