"""Black and Cox's model: default when the assets first touch a barrier."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount, zero_rate
from jaxcredit.models.firm_value.covenant import CovenantModel, Frame
from jaxcredit.models.firm_value.structural import starts_alive
from jaxcredit.numerics.first_passage import headroom, hit_probability
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class BlackCox(CovenantModel):
    """Merton's firm with a safety covenant (Black and Cox, 1976).

    The firm defaults when its assets first touch a barrier, or at the horizon if they fall short of
    the debt. The barrier reaches `barrier_fraction * debt` at the horizon. The risk-free rate is
    the zero rate to the horizon throughout. Money may be in any one unit.

    Attributes:
        assets: The market value of the assets today, in money.
        asset_vol: The volatility of the assets, per sqrt(year).
        debt: The face value of the debt, in money; zero or more.
        horizon: Years until the debt is due.
        barrier_fraction: The barrier at the horizon, as a fraction of `debt`.
        barrier_recovery: The fraction of the assets that creditors get at the barrier.
        horizon_recovery: The fraction of the assets that creditors get on a shortfall at the
            horizon.
        payout_rate: The fraction of the assets paid out per year, to neither equity nor debt; zero
            or more.
        barrier_growth: The continuous rate at which the barrier grows, per year; zero keeps it
            constant.
        discounted_barrier: Whether the barrier grows at the risk-free rate on top of
            `barrier_growth`.
    """

    payout_rate: Real = 0.0
    barrier_growth: Real = 0.0
    discounted_barrier: bool = field(default=False, metadata={"static": True})

    @starts_alive
    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """Probability of touching the barrier within `t` years, which may be past the horizon.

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
