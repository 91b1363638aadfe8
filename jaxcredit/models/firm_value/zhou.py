"""Zhou's model: first passage of assets that can jump."""

from dataclasses import dataclass, replace
from typing import Self

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount, discount_factor, zero_rate
from jaxcredit.models.firm_value.jump_passage import (
    JumpMotion,
    jump_hit_probability,
    jump_outcomes,
)
from jaxcredit.models.firm_value.structural import StructuralModel, starts_alive, zero_coupon_spread
from jaxcredit.numerics.checks import Condition, not_negative_fields
from jaxcredit.numerics.first_passage import headroom, positive
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.special import normal_cdf
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Zhou(StructuralModel):
    """A Black-Cox firm with a constant barrier and lognormal jumps in its assets (Zhou, 2001).

    A jump can carry the assets past the barrier, so short spreads do not vanish and recovery is
    random. `asset_vol` and `equity_vol` are the volatilities between jumps. The risk-free rate is
    the zero rate to the horizon.

    Attributes:
        assets: The market value of the assets today, in money.
        asset_vol: Their volatility, per sqrt(year).
        debt: The face value of the debt, in money; zero or more.
        jump_rate: The mean number of jumps per year.
        jump_mean: The mean of the change in log assets at a jump.
        jump_vol: The standard deviation of that change.
        horizon: Years until the debt is due.
        barrier_fraction: The barrier, as a fraction of `debt`; above zero.
        barrier_recovery: The fraction of the assets that creditors get on a passage of the barrier.
        horizon_recovery: The fraction of the assets that they get on a shortfall at the horizon.
        payout_rate: The fraction of the assets paid out per year, to neither equity nor debt; zero
            or more.
    """

    debt: Real
    jump_rate: Real
    jump_mean: Real
    jump_vol: Real
    horizon: Real = 1.0
    barrier_fraction: Real = 1.0
    barrier_recovery: Real = 1.0
    horizon_recovery: Real = 1.0
    payout_rate: Real = 0.0

    def conditions(self) -> list[Condition]:
        """The debt, its horizon, the barrier, the jump rate and volatility are zero or more."""
        return [
            *super().conditions(),
            *not_negative_fields(
                self, "debt", "horizon", "barrier_fraction", "jump_rate", "jump_vol"
            ),
        ]

    def default_barrier(self, discount: Discount = 0.0) -> jax.Array:
        """The constant level of the assets that forces default.

        Args:
            discount: Ignored, since this barrier does not depend on rates.

        Returns:
            The level, in the money unit of the model's fields.
        """
        return jnp.asarray(self.barrier_fraction * self.debt, float)

    @starts_alive
    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """Probability of touching or crossing the barrier within `t` years.

        A shortfall at the horizon is not counted; `terminal_default_probability` counts it.
        """
        barrier, probability = (
            self.default_barrier(),
            jump_hit_probability(self._motion(discount), t),
        )
        return jnp.where(barrier <= 0, 0.0, jnp.where(self.assets <= barrier, 1.0, probability))

    def terminal_default_probability(self, discount: Discount) -> jax.Array:
        """The risk-neutral probability that the debt is not repaid in full.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The probability that the assets reach the barrier before the horizon or fall short of
            the debt at it.
        """
        return self._claims(discount)[2]

    def default_intensity(self, discount: Discount = 0.0) -> jax.Array:
        """Today's hazard rate, which is the rate of jumps that would cross the barrier.

        Args:
            discount: Ignored, since this rate does not depend on interest rates.

        Returns:
            The rate of default per year.
        """
        margin = headroom(self.assets, self.default_barrier()) + self.jump_mean
        return normal_cdf(-margin / jnp.sqrt(positive(self.jump_vol**2))) * self.jump_rate

    def equity_value(self, discount: Discount) -> jax.Array:
        """Value of what is left at the horizon if the barrier is never reached."""
        return self._claims(discount)[0]

    def debt_value(self, discount: Discount) -> jax.Array:
        """Value of the face if it is paid, and of the recoveries if it is not."""
        return self._riskless(discount) - self._claims(discount)[1]

    def credit_spread(self, discount: Discount) -> jax.Array:
        """Zero-coupon yield of the debt above the risk-free rate, per year; zero without debt."""
        loss = self._claims(discount)[1]
        return zero_coupon_spread(self._riskless(discount) - loss, loss, self.horizon)

    def debt_duration(self, discount: Discount) -> jax.Array:
        """The duration of the debt, which is its horizon since it promises one payment."""
        return jnp.asarray(self.horizon, float)

    def aged(self, years: Real) -> Self:
        """The firm `years` later, with the debt's horizon that much nearer."""
        return replace(self, horizon=self.horizon - years)

    def _riskless(self, discount: Discount) -> jax.Array:
        return discount_factor(discount, self.horizon) * self.debt

    def _motion(self, discount: Discount) -> JumpMotion:
        compensation = self.jump_rate * jnp.expm1(self.jump_mean + self.jump_vol**2 / 2)
        growth = zero_rate(discount, self.horizon) - self.payout_rate
        return JumpMotion(
            headroom(self.assets, self.default_barrier()),
            growth - compensation - self.asset_vol**2 / 2,
            self.asset_vol,
            self.jump_rate,
            self.jump_mean,
            self.jump_vol,
        )

    @jax.jit
    def _claims(self, discount: Discount) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Equity, the value of the creditors' loss, and the probability that they have one."""
        rate, barrier = zero_rate(discount, self.horizon), self.default_barrier()
        level = -jnp.log(jnp.where(self.barrier_fraction >= 1, 1.0, self.barrier_fraction))
        rates = jnp.stack([rate, rate - self.payout_rate])
        hit, taken, short = jump_outcomes(self._motion(discount), self.horizon, level, rates)
        face, kept = self._riskless(discount), jnp.exp(-self.payout_rate * self.horizon)
        unpaid = hit + short[0]
        salvage = barrier * jnp.exp(-rate * self.horizon) * short[1]
        equity = kept * (self.assets - barrier * taken[1]) - salvage - face * (1 - unpaid)
        recovered = self.barrier_recovery * barrier * taken[0] + self.horizon_recovery * salvage
        failed = self.assets <= barrier
        return (
            jnp.where(failed, 0.0, equity),
            jnp.where(
                failed, face - self.barrier_recovery * self.assets, face * unpaid - recovered
            ),
            jnp.where(failed, 1.0, jnp.where(self.debt <= 0, 0.0, unpaid)),
        )
