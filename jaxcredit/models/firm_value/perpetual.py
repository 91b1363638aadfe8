"""What the models of perpetual debt share."""

from abc import abstractmethod
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount, DiscountCurve
from jaxcredit.models.firm_value.structural import StructuralModel, starts_alive
from jaxcredit.numerics.checks import Condition, not_negative_fields
from jaxcredit.numerics.first_passage import headroom, hit_probability, passage_exponent
from jaxcredit.numerics.special import decay_moment
from jaxcredit.numerics.steps import step_starts
from jaxcredit.numerics.types import Real


@jax.jit
def perpetuity_rate(discount: Discount) -> jax.Array:
    """Yield of a riskless perpetuity; NaN unless the last forward rate is positive."""
    if not isinstance(discount, DiscountCurve):
        return jnp.where(discount > 0, discount, jnp.nan)
    ends, rates = jnp.asarray(discount.times, float), jnp.asarray(discount.forward_rates, float)
    if len(ends) == 1:
        return perpetuity_rate(rates[0])
    lengths = ends - step_starts(ends)
    factors = jnp.exp(-jnp.tri(len(ends), k=-1) @ (rates * lengths))
    annuity = factors[:-1] @ (lengths * decay_moment(0, rates * lengths))[:-1]
    return jnp.where(rates[-1] > 0, rates[-1] / (annuity * rates[-1] + factors[-1]), jnp.nan)


@dataclass(frozen=True, kw_only=True)
class CouponModel(StructuralModel):
    """A firm that pays a coupon for ever, until its owners choose to stop at a flat barrier.

    The risk-free rate is one positive number: unless a model says otherwise, the yield of a
    riskless perpetuity on the curve.

    Attributes:
        assets: The market value of the assets today, in money.
        asset_vol: Their volatility, per sqrt(year).
        debt: The face value of the debt, in money; zero or more.
        coupon_rate: The fraction of face paid per year, continuously.
        payout_rate: The fraction of the assets paid out per year.
    """

    debt: Real
    coupon_rate: Real
    payout_rate: Real = 0.0

    @property
    def _coupon(self) -> jax.Array:
        """Money per year."""
        return jnp.asarray(self.coupon_rate * self.debt, float)

    def conditions(self) -> list[Condition]:
        """The assets, their volatility and the debt are zero or more."""
        return [*super().conditions(), *not_negative_fields(self, "debt")]

    @abstractmethod
    def default_barrier(self, discount: Discount) -> jax.Array:
        """The level of the assets at which the owners stop paying in full.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal. The
                rate that the model takes from it must be positive, or the result is NaN.

        Returns:
            The level, in the money unit of the model's fields.
        """

    @abstractmethod
    def _debt_loss(self, discount: Discount) -> jax.Array:
        """Value of the promised payments less that of the debt."""

    def credit_spread(self, discount: Discount) -> jax.Array:
        """The coupon over the debt's value, less the risk-free rate; zero without debt."""
        value = jnp.where(self._coupon <= 0, 1.0, self.debt_value(discount))
        return self._rate(discount) * self._debt_loss(discount) / value

    def debt_duration(self, discount: Discount) -> jax.Array:
        """The duration of the promised coupons in years, which is one over the debt's yield."""
        return 1 / (self._rate(discount) + self.credit_spread(discount))

    @starts_alive
    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """Probability that the assets touch `default_barrier` within `t` years."""
        distance = headroom(self.assets, self.default_barrier(discount))
        return hit_probability(distance, self._drift(discount) * t, self.asset_vol**2 * t)

    def _rate(self, discount: Discount) -> jax.Array:
        return perpetuity_rate(discount)

    def _drift(self, discount: Discount) -> jax.Array:
        """Of log assets, per year."""
        return self._rate(discount) - self.payout_rate - self.asset_vol**2 / 2

    def _exponent(self, discount: Discount) -> jax.Array:
        return passage_exponent(self._drift(discount), self.asset_vol**2, self._rate(discount))

    def _unit_at(self, level: Real, discount: Discount) -> jax.Array:
        """Value of one unit paid when the assets first fall to `level`."""
        value = jnp.exp(-self._exponent(discount) * headroom(self.assets, level))
        return jnp.where(level <= 0, 0.0, value)

    def _abandonment(self, burden: Real, discount: Discount) -> jax.Array:
        """The best level at which to give up the assets and so shed a liability of `burden`."""
        return jnp.divide(burden, 1 + 1 / self._exponent(discount))

    def _at_most_assets(self, level: Real) -> jax.Array:
        """The assets on first being at or below `level`."""
        return jnp.where(self.assets <= level, self.assets, level)
