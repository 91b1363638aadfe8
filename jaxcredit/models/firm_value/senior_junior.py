"""Senior and junior debt of one firm."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.black_cox import BlackCox
from jaxcredit.models.firm_value.covenant import between
from jaxcredit.models.firm_value.structural import zero_coupon_spread
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class SeniorJunior(BlackCox):
    """A Black-Cox firm whose debt is in two classes, paid in strict priority.

    Both are due at the horizon and default together. At the barrier the senior claim is its face
    discounted at the barrier's growth. With `barrier_fraction=0` the firm is Merton's.

    Attributes:
        assets: The market value of the assets today, in money.
        asset_vol: The volatility of the assets, per sqrt(year).
        debt: The face value of both classes together, in money; zero or more.
        horizon: Years until the debt is due.
        barrier_fraction: The barrier at the horizon, as a fraction of `debt`.
        barrier_recovery: The fraction of the assets that creditors get at the barrier.
        horizon_recovery: The fraction of the assets that creditors get on a shortfall at the
            horizon.
        payout_rate: The fraction of the assets paid out per year, to neither equity nor debt.
        barrier_growth: The continuous rate at which the barrier grows, per year; zero keeps it
            constant.
        discounted_barrier: Whether the barrier grows at the risk-free rate on top of
            `barrier_growth`.
        senior_fraction: The senior class's share of that face value, from zero to one.
    """

    senior_fraction: Real

    def senior_value(self, discount: Discount) -> jax.Array:
        """The value of the senior class of debt.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The present value, in the money unit of the model's fields.
        """
        return self._classes(discount)[0][0]

    def junior_value(self, discount: Discount) -> jax.Array:
        """The value of the junior class of debt.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The present value, in the money unit of the model's fields.
        """
        return self._classes(discount)[1][0]

    def senior_spread(self, discount: Discount) -> jax.Array:
        """The zero-coupon spread of the senior class, which is zero if the class is empty.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The continuously compounded spread over the risk-free rate, as a decimal per year.
        """
        return zero_coupon_spread(*self._classes(discount)[0], self.horizon)

    def junior_spread(self, discount: Discount) -> jax.Array:
        """The zero-coupon spread of the junior class, which is zero if the class is empty.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The continuously compounded spread over the risk-free rate, as a decimal per year.
        """
        return zero_coupon_spread(*self._classes(discount)[1], self.horizon)

    def _classes(self, discount: Discount) -> tuple[tuple[jax.Array, jax.Array], ...]:
        """Value and expected loss of the senior class, then of the junior."""
        frame, share = self._claims_frame(discount), self.senior_fraction
        assets, face = self._present_values(frame)
        # Above this level, what a shortfall at the horizon leaves covers the senior class.
        never = share >= self.horizon_recovery
        level = jnp.where(never, 1.0, share / jnp.where(never, 1.0, self.horizon_recovery))
        alive, covered, repaid = (self._odds(frame, at) for at in (0.0, level, 1.0))
        taken, per_unit = self._at_barrier(frame)
        left = self.barrier_recovery * taken
        # An empty junior class leaves everything to the senior one.
        senior_part = jnp.where(share >= 1, left, jnp.minimum(left, share * frame.face))

        salvage, partly = self.horizon_recovery * assets, between(covered, repaid)
        senior = salvage * between(alive, covered)[1] + senior_part * per_unit
        junior = salvage * partly[1] - share * face * partly[0] + (left - senior_part) * per_unit
        return tuple(
            (owed * odds.passes[0] + recovered, owed * odds.fails[0] - recovered)
            for owed, odds, recovered in (
                (share * face, covered, senior),
                ((1 - share) * face, repaid, junior),
            )
        )
