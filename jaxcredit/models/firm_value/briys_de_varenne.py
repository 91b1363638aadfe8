"""Briys and de Varenne's model: a barrier tied to the riskless bond, under random rates."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.firm_value.covenant import CovenantModel, Frame
from jaxcredit.models.firm_value.structural import starts_alive
from jaxcredit.models.firm_value.vasicek import rate_loadings
from jaxcredit.numerics.black import safe_sqrt
from jaxcredit.numerics.checks import Condition, correlation_in_range, not_negative_fields
from jaxcredit.numerics.first_passage import headroom, hit_probability
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class BriysDeVarenne(CovenantModel):
    """Default at a fraction of the debt's riskless value (Briys and de Varenne, 1997).

    The short rate has Vasicek's dynamics around today's `discount` curve; `vasicek_discount`
    gives the curve of a constant long-run rate. Probabilities are under the measure whose
    numeraire is the riskless bond to the horizon, and the bank account after it.

    Attributes:
        assets: The market value of the assets today, in money.
        asset_vol: Their volatility, per sqrt(year).
        debt: The face value of the debt, in money; zero or more.
        horizon: Years until the debt is due.
        barrier_fraction: The barrier at the horizon, as a fraction of `debt`.
        barrier_recovery: The fraction of the assets that creditors get at the barrier.
        horizon_recovery: The fraction of the assets that they get on a shortfall at the horizon.
        mean_reversion: The speed at which the short rate reverts, per year.
        rate_vol: The absolute volatility of the short rate, per sqrt(year).
        correlation: The correlation between the assets and the short rate, in [-1, 1].
    """

    mean_reversion: Real
    rate_vol: Real
    correlation: Real = 0.0

    def conditions(self) -> list[Condition]:
        """Sizes, volatilities and the horizon are zero or more; the correlation is in [-1, 1]."""
        return [
            *super().conditions(),
            *not_negative_fields(self, "rate_vol"),
            correlation_in_range(self.correlation),
        ]

    @starts_alive
    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """Probability of touching the barrier within `t` years.

        Past the horizon the barrier earns the short rate. A shortfall at the horizon is not
        counted; `terminal_default_probability` counts it.
        """
        early = t < self.horizon
        left = self._variance(jnp.where(early, self.horizon - t, 0.0))
        later = self.asset_vol**2 * jnp.where(early, 0.0, t - self.horizon)
        variance = self._variance(self.horizon) - left + later
        distance = headroom(self.assets, self.default_barrier(discount))
        return hit_probability(distance, -variance / 2, variance)

    def _variance(self, years: Real) -> Real:
        """Of log assets over the riskless bond, during the bond's last `years`."""
        loadings = rate_loadings(self.mean_reversion, years)
        return loadings.variance(years, self.asset_vol, self.rate_vol, self.correlation)

    def _frame(self, discount: Discount) -> Frame:
        face = self.debt * discount_factor(discount, self.horizon)
        return Frame(face=face, interest=0.0, payout=0.0, variance=self._variance(self.horizon))

    def _levered_vol(self, elasticity: jax.Array) -> jax.Array:
        """Equity is long the assets and short the riskless bond, so it carries rate risk too."""
        bond_vol = self.rate_vol * rate_loadings(self.mean_reversion, self.horizon).bond
        long, short = elasticity * self.asset_vol, (elasticity - 1) * bond_vol
        return safe_sqrt(long * long + 2 * self.correlation * long * short + short * short)
