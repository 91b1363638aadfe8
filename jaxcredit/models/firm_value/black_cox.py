"""Black and Cox's model: default when the assets first touch a barrier."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount, zero_rate
from jaxcredit.models.firm_value.covenant import CovenantModel, Frame
from jaxcredit.models.firm_value.structural import starts_alive
from jaxcredit.numerics.first_passage import headroom, hit_probability
from jaxcredit.numerics.types import Real


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class BlackCox(CovenantModel):
    """Merton's firm with a safety covenant (Black and Cox, 1976).

    The barrier reaches `barrier_fraction * debt` at the horizon. It is constant, or grows at
    `barrier_growth`, to which `discounted_barrier` adds the risk-free rate. That rate is the zero
    rate to the horizon throughout.
    """

    payout_rate: Real = 0.0  # per year, of assets, zero or more; belongs to neither claim
    barrier_growth: Real = 0.0  # per year
    discounted_barrier: bool = field(default=False, metadata={"static": True})

    @starts_alive
    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """Probability of touching the barrier within `t` years, also past the horizon.

        A shortfall at the horizon is not counted; `terminal_default_probability` counts it.
        """
        rate, growth = self._rates(discount)
        drift = rate - growth - self.payout_rate - self.asset_vol**2 / 2
        distance = headroom(self.assets, self.default_barrier(discount))
        return hit_probability(distance, drift * t, self.asset_vol**2 * t)

    def _rates(self, discount: Discount) -> tuple[jax.Array, Real]:
        """The risk-free rate and the barrier's growth."""
        rate = zero_rate(discount, self.horizon)
        return rate, self.barrier_growth + rate if self.discounted_barrier else self.barrier_growth

    def _frame(self, discount: Discount) -> Frame:
        rate, growth = self._rates(discount)
        return Frame(
            face=self.debt * jnp.exp(-growth * self.horizon),
            interest=(rate - growth) * self.horizon,
            payout=self.payout_rate * self.horizon,
            variance=self.asset_vol**2 * self.horizon,
        )
