"""Senior and junior debt of one firm."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.black_cox import BlackCox
from jaxcredit.models.firm_value.covenant import between
from jaxcredit.models.firm_value.structural import zero_coupon_spread
from jaxcredit.numerics.types import Real


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class SeniorJunior(BlackCox):
    """A Black-Cox firm whose debt is in two classes, paid in strict priority.

    Both are due at the horizon and default together. At the barrier the senior claim is its face
    discounted at the barrier's growth. With `barrier_fraction=0` the firm is Merton's.
    """

    senior_fraction: Real  # of the debt's face, from zero to one

    def senior_value(self, discount: Discount) -> jax.Array:
        """Value of the senior class."""
        return self._classes(discount)[0][0]

    def junior_value(self, discount: Discount) -> jax.Array:
        """Value of the junior class."""
        return self._classes(discount)[1][0]

    def senior_spread(self, discount: Discount) -> jax.Array:
        """Zero-coupon spread of the senior class, per year; zero if the class is empty."""
        return zero_coupon_spread(*self._classes(discount)[0], self.horizon)

    def junior_spread(self, discount: Discount) -> jax.Array:
        """Zero-coupon spread of the junior class, per year; zero if the class is empty."""
        return zero_coupon_spread(*self._classes(discount)[1], self.horizon)

    def _classes(self, discount: Discount) -> tuple[tuple[jax.Array, jax.Array], ...]:
        """Value and expected loss of the senior class, then of the junior."""
        frame, share = self._frame(discount), self.senior_fraction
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
