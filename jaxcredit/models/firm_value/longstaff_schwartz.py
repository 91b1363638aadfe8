"""Longstaff and Schwartz's model: a constant barrier under random interest rates."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount, discount_factor, integrated_rate, is_flat
from jaxcredit.models.base import CreditModel
from jaxcredit.models.fields import FirmFields
from jaxcredit.models.firm_value.structural import starts_alive, zero_coupon_spread
from jaxcredit.models.firm_value.two_factor_passage import (
    DefaultCurves,
    Passages,
    two_factor_passages,
)
from jaxcredit.models.firm_value.vasicek import rate_loadings
from jaxcredit.numerics.checks import Condition, correlation_in_range, not_negative_fields
from jaxcredit.numerics.first_passage import headroom, positive
from jaxcredit.numerics.limits import check_count
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.special import normal_cdf
from jaxcredit.numerics.types import Real

_MAX_STEPS = 10_000  # the recursion holds a matrix of so many squared


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class LongstaffSchwartz(FirmFields, CreditModel):
    """Default at a constant barrier under Vasicek interest rates (Longstaff and Schwartz, 1995).

    The short rate moves around today's `discount` curve; `vasicek_discount` gives the curve of a
    constant long-run rate. CDS and bonds are valued on the joint law of the default time and the
    rate, and do not depend on `horizon`. The model does not value equity.

    Attributes:
        assets: The market value of the assets today, in money.
        asset_vol: Their volatility, per sqrt(year).
        barrier: The constant level of the assets at which the firm defaults, in money.
        mean_reversion: The speed at which the short rate reverts, per year.
        rate_vol: The absolute volatility of the short rate, per sqrt(year).
        correlation: The correlation between the assets and the short rate, in [-1, 1].
        horizon: Years until the bond is due.
        recovery: The fraction of face paid at the horizon after default; one less the paper's
            writedown.
        payout_rate: The fraction of the assets paid out per year.
    """

    assets: Real
    asset_vol: Real
    barrier: Real
    mean_reversion: Real
    rate_vol: Real
    correlation: Real = 0.0
    horizon: Real = 1.0
    recovery: Real = 0.4
    payout_rate: Real = 0.0

    credit_shock: ClassVar[str] = "assets"

    def conditions(self) -> list[Condition]:
        """Sizes and volatilities are zero or more, and the correlation is in [-1, 1]."""
        return [
            *not_negative_fields(self, "assets", "asset_vol", "barrier", "rate_vol", "horizon"),
            correlation_in_range(self.correlation),
        ]

    @starts_alive
    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """Probability of touching the barrier within `t` years, with both factors tracked.

        Its numeraire is the riskless bond that is due at `t`, so it values a payment on that date.
        """
        return jnp.where(self.assets <= self.barrier, 1.0, self._passages(discount).probability(t))

    @jax.jit
    def _default_curves(self, t: jax.Array, discount: Discount) -> DefaultCurves:
        """What the legs of a CDS or a bond need, as default is correlated with discounting."""
        forward, at_default = self._passages(discount).curves(jnp.where(t <= 0, 1.0, t))
        curves = jnp.stack([jnp.where(forward > 1, 1.0, forward), at_default])
        curves = jnp.where(self.assets <= self.barrier, 1.0, curves)
        return DefaultCurves(*jnp.where(t <= 0, 0.0, curves))

    def _passages(self, discount: Discount) -> Passages:
        def log_forward(t: Real) -> jax.Array:
            growth = integrated_rate(discount, t) - self.payout_rate * t
            return headroom(self.assets, self.barrier) + growth

        dynamics = self.asset_vol, self.rate_vol, self.correlation, self.mean_reversion
        return two_factor_passages(log_forward, *dynamics, has_kinks=not is_flat(discount))

    def bond_value(self, discount: Discount) -> jax.Array:
        """The value of the firm's zero-coupon bond, which is due at the horizon.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The present value per unit of face.
        """
        loss = (1 - self.recovery) * self.default_probability(self.horizon, discount)
        return discount_factor(discount, self.horizon) * (1 - loss)

    def credit_spread(self, discount: Discount) -> jax.Array:
        """The zero-coupon spread of the firm's bond, which is due at the horizon.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The continuously compounded spread over the risk-free rate, as a decimal per year.
        """
        loss = (1 - self.recovery) * self.default_probability(self.horizon, discount)
        return zero_coupon_spread(1 - loss, loss, self.horizon)

    @partial(jax.jit, static_argnames="steps")
    def published_bond_value(self, discount: Discount, *, steps: int = 200) -> jax.Array:
        """The bond's value by the paper's recursion, for comparison with published figures.

        The recursion ignores the short rate at the moment of default, which is a bias that more
        steps do not remove. `bond_value` has no such bias.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
            steps: The number of equal steps to the horizon, at most 10,000.

        Returns:
            The present value per unit of face.

        Raises:
            ValueError: `steps` is out of range.
        """
        check_count("steps", steps, _MAX_STEPS)
        times = self.horizon * jnp.arange(1, steps + 1) / steps
        loadings = rate_loadings(self.mean_reversion, times)
        variance = loadings.variance(times, self.asset_vol, self.rate_vol, self.correlation)
        mean = self._mean_distance(times, discount)
        below = normal_cdf(-mean / jnp.sqrt(positive(variance)))

        # A loop, as a batch of LAPACK's triangular solves can hang; see `numerics.tridiagonal`.
        def first_crossing(step: jax.Array, earlier: jax.Array) -> jax.Array:
            elapsed = positive(variance[step] - variance)
            still_below = normal_cdf((mean - mean[step]) / jnp.sqrt(elapsed))
            return earlier.at[step].set(below[step] - still_below @ earlier)

        masses = jax.lax.fori_loop(0, steps, first_crossing, jnp.zeros(steps))
        probability = jnp.where(self.assets <= self.barrier, 1.0, masses.sum())
        return discount_factor(discount, self.horizon) * (1 - (1 - self.recovery) * probability)

    def aged(self, years: Real) -> Self:
        """The firm `years` later, with the bond's horizon that much nearer."""
        return replace(self, horizon=self.horizon - years)

    def _mean_distance(self, t: Real, discount: Discount) -> jax.Array:
        """Mean of ln(assets / barrier) up to the horizon, with the bond to it as numeraire."""
        bond, summed, squared = rate_loadings(self.mean_reversion, jnp.stack([t, self.horizon - t]))
        cross, rate_variance = self.correlation * self.asset_vol * self.rate_vol, self.rate_vol**2
        # The change of measure takes off the covariance with the rate summed to the horizon.
        covariance = cross * summed[0] + rate_variance * squared[0]
        covariance += bond[1] * bond[0] * (rate_variance * bond[0] / 2 + cross)
        growth = integrated_rate(discount, t) + rate_variance * squared[0] / 2
        drag = (self.payout_rate + self.asset_vol**2 / 2) * t
        return headroom(self.assets, self.barrier) + growth - drag - covariance
