"""First passage through a barrier, above a floor of hazard: the model of `fair-spread`."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.base import EquityModel
from jaxcredit.models.fields import FirmFields
from jaxcredit.models.hazard_floor import with_floor
from jaxcredit.numerics.checks import Condition, as_array, not_negative_fields
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.special import normal_cdf
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class FairSpread(FirmFields, EquityModel):
    """A firm that defaults when its assets first touch a barrier, or suddenly at a hazard rate.

    The assets per share and their volatility are those of `CreditGrades`. Here the barrier is known
    and the logarithm of the assets has no drift. Those two changes remove CreditGrades' hump: at
    any volatility and horizon, default grows likelier as the debt rises or the share falls.

    Attributes:
        share_price: The price of one share, in any money unit.
        debt_per_share: The debt for each share, in that unit; zero or more.
        equity_vol: The share's volatility, per sqrt(year).
        hazard: The rate of sudden default while the share is at `floor_price`, per year.
        floor_price: The share price at which the floor is `hazard`; usually today's.
        floor_elasticity: The percentage by which the floor rises as the share falls by 1%.
        vol_scale: The factor from `equity_vol` to the volatility that the credit market prices.
        barrier_fraction: The barrier, as a fraction of the debt.
    """

    share_price: Real
    debt_per_share: Real
    equity_vol: Real
    hazard: Real
    floor_price: Real
    floor_elasticity: Real = 0.0
    vol_scale: Real = 1.0
    barrier_fraction: Real = 0.5

    underlying: ClassVar[str] = "share_price"
    volatility: ClassVar[str] = "equity_vol"
    credit_shock: ClassVar[str] = "hazard"

    @property
    def assets(self) -> jax.Array:
        """The assets per share, which are the share price plus the barrier."""
        return jnp.asarray(self.share_price + self.barrier_fraction * self.debt_per_share, float)

    @property
    def asset_vol(self) -> jax.Array:
        """The volatility of the assets, per sqrt(year), with `vol_scale` applied."""
        return jnp.asarray(self.vol_scale * self.equity_vol * self.share_price) / self.assets

    def conditions(self) -> list[Condition]:
        """Prices are positive, and all else is zero or more."""
        sizes = "debt_per_share", "equity_vol", "hazard", "vol_scale", "barrier_fraction"
        conditions = not_negative_fields(self, *sizes, "floor_elasticity")
        for name in ("share_price", "floor_price"):
            price, complaint = as_array(getattr(self, name)), name + " must be positive, not {}"
            conditions.append(Condition(~(price <= 0), complaint, (price,)))
        return conditions

    def default_probability(self, t: Real, discount: Discount = 0.0) -> jax.Array:
        """Probability of default by either cause within `t` years."""
        barrier, variance = self.barrier_fraction * self.debt_per_share, self.asset_vol**2 * t
        is_safe = (barrier <= 0) | (variance <= 0)  # where the formula's slopes would be NaN
        cover = jnp.log1p(self.share_price / jnp.where(barrier <= 0, 1.0, barrier))
        touched = 2 * normal_cdf(-cover / jnp.sqrt(jnp.where(is_safe, 1.0, variance)))
        floor = self.hazard * (self.floor_price / self.share_price) ** self.floor_elasticity
        return with_floor(jnp.where(is_safe, 0.0, touched), floor, t)

    def equity_value(self, discount: Discount = 0.0) -> jax.Array:
        """The price of one share."""
        return jnp.asarray(self.share_price, float)
