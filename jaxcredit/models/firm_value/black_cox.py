"""Black and Cox's model: default when the assets first touch a barrier."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount, is_flat, zero_rate
from jaxcredit.models.firm_value.covenant import CovenantModel, Frame
from jaxcredit.models.firm_value.curve_passage import curve_bend, curve_hit_probability
from jaxcredit.models.firm_value.structural import starts_alive
from jaxcredit.numerics.first_passage import headroom, hit_probability
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class BlackCox(CovenantModel):
    """Merton's firm with a safety covenant (Black and Cox, 1976).

    The firm defaults when its assets first touch a barrier, or at the horizon if they fall short of
    the debt. The barrier reaches `barrier_fraction * debt` at the horizon. The assets earn the
    forward rates of the discount curve. A flat rate or a discounted barrier leaves closed forms,
    and otherwise an integral equation corrects them. Money may be in any one unit.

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
        if self._has_one_drift(discount):
            return hit_probability(distance, drift * t, self.asset_vol**2 * t)
        return curve_hit_probability(
            distance[..., None], jnp.ones(1), drift - rate, self.asset_vol, t, discount
        )

    def _has_one_drift(self, discount: Discount) -> bool:
        return self.discounted_barrier or is_flat(discount)

    def _claims_frame(self, discount: Discount) -> Frame:
        frame = self._frame(discount)
        if self._has_one_drift(discount):
            return frame
        distance = headroom(self.assets, self.barrier_fraction * frame.face)
        motion = distance, self.barrier_growth, self.payout_rate, self.asset_vol
        return frame._replace(bend=curve_bend(*motion, self.horizon, discount))

    def _rates(self, discount: Discount) -> tuple[jax.Array, Real]:
        """The zero rate to the horizon, and the barrier's mean growth until then."""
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
