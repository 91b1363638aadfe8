"""How far a capital structure lies from the bond, CDS and option markets, as least squares."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.capital_structure import CapitalStructure, period_rates
from jaxcredit.models.hazard import HazardCurve
from jaxcredit.numerics.black import safe_sqrt
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.special import decay_moment
from jaxcredit.numerics.steps import step_starts
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class CapitalStructureQuotes:
    """A firm's bond, CDS and option quotes, on the periods of a `CapitalStructure`.

    NaN marks a quote that is missing.

    Attributes:
        default_probabilities: The probability of default within each period, given survival to its
            start, as the bonds imply it.
        spreads: The forward CDS par spread of each period, as a decimal per year.
        option_expiries: Years until the expiry of each option.
        atm_vols: The at-the-money Black-Scholes volatility at each expiry, per sqrt(year).
        recovery: The recovery of the CDS, as a fraction of notional.
    """

    default_probabilities: Real
    spreads: Real
    option_expiries: Real
    atm_vols: Real
    recovery: Real = 0.4

    @classmethod
    def from_curves(
        cls,
        period_ends: Real,
        discount: Discount,
        *,
        bond_curve: HazardCurve | None = None,
        cds_curve: HazardCurve | None = None,
        option_expiries: Real,
        atm_vols: Real,
        recovery: Real = 0.4,
    ) -> Self:
        """Build the quotes from hazard curves that were fitted to the bonds and to the CDS.

        Args:
            period_ends: Years until the end of each period, increasing.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
            bond_curve: The hazard curve of the bonds. Without it the default probabilities are NaN.
            cds_curve: The hazard curve of the CDS. Without it the spreads are NaN.
            option_expiries: Years until the expiry of each option.
            atm_vols: The at-the-money Black-Scholes volatility at each expiry, per sqrt(year).
            recovery: The recovery of the CDS, as a fraction of notional.

        Returns:
            The quotes, with one default probability and one spread for each period.
        """
        ends = jnp.asarray(period_ends, float)
        probabilities = spreads = jnp.full(ends.shape, jnp.nan)
        if bond_curve is not None:
            cumulative = bond_curve.cumulative_hazard(ends)
            probabilities = -jnp.expm1(step_starts(cumulative) - cumulative)
        if cds_curve is not None:
            spreads = _mean_hazards(cds_curve, ends, discount) * (1 - recovery)
        return cls(
            default_probabilities=probabilities,
            spreads=spreads,
            option_expiries=option_expiries,
            atm_vols=atm_vols,
            recovery=recovery,
        )


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class CapitalStructureWeights:
    """The weights on the squared errors in `capital_structure_residuals`.

    A market's weight is one number, or one for each quote. The defaults of the first three are the
    paper's, and let the CDS dominate the bonds. With bid and ask prices, use the inverse square of
    their distance.

    Attributes:
        bond: The weight on the error in each period's default probability.
        cds: The weight on the error in each period's spread, as a decimal.
        vol: The weight on the error in each at-the-money volatility, as a decimal.
        anchor: The weight on the logarithm of each leverage over the anchor leverage.
        smooth: The weight on each step between periods in log leverage and in log volatility.
    """

    bond: Real = 1.0
    cds: Real = 100.0
    vol: Real = 1.0
    anchor: Real = 1e-5
    smooth: Real = 1e-4


class CapitalStructureResiduals(NamedTuple):
    """The residuals of a `CapitalStructure`, each times the square root of its weight.

    A market's residual is the model less the quote, and zero where there is no quote.

    Attributes:
        bond: The residual in each period's default probability.
        cds: The residual in each period's forward spread.
        vol: The residual in the at-the-money volatility at each expiry.
        anchor: The logarithm of each period's leverage over the anchor leverage.
        smooth: The steps between periods in log leverage, followed by those in log volatility.
    """

    bond: jax.Array
    cds: jax.Array
    vol: jax.Array
    anchor: jax.Array
    smooth: jax.Array

    @property
    def vector(self) -> jax.Array:
        """All the residuals in one vector, in the order of the fields, for a solver."""
        return jnp.concatenate(self, axis=-1)

    @property
    def misfit(self) -> jax.Array:
        """The sum of squares over the three markets: the paper's objective (2.6)."""
        return jnp.square(jnp.concatenate([self.bond, self.cds, self.vol], axis=-1)).sum(axis=-1)

    @property
    def objective(self) -> jax.Array:
        """The sum of squares of all the residuals: the misfit plus the penalties."""
        return jnp.square(self.vector).sum(axis=-1)


@jax.jit
def capital_structure_residuals(
    model: CapitalStructure,
    quotes: CapitalStructureQuotes,
    discount: Discount,
    *,
    anchor_leverage: Real,
    weights: CapitalStructureWeights | None = None,
    outstanding: Real = 1.0,
) -> CapitalStructureResiduals:
    """The residuals to minimise over the logs of the model's volatilities and leverages.

    The markets alone barely fix the leverage, so penalties draw it towards `anchor_leverage` (the
    balance sheet's: positive, one number or one for each period) and smooth both curves. Pad a
    batch by repeating the last period's end: such a period has no quotes and no anchor, and the
    smoothing ties it to the one before.

    Args:
        model: The capital structure of one firm.
        quotes: The market's quotes on the model's periods.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        anchor_leverage: Debt over the market value of equity, as the balance sheet gives it.
        weights: The weight on each squared error; by default `CapitalStructureWeights()`.
        outstanding: The fraction of today's debt that is still owed in each period; positive. Both
            penalties act on the leverage over it, and so let the leverage fall as debt is repaid.

    Returns:
        The weighted residuals of each market and of both penalties.
    """
    weights = CapitalStructureWeights() if weights is None else weights
    ends = jnp.asarray(model.period_ends, float)
    real = ends > step_starts(ends)

    def weighted(weight: Real, value: Real, target: Real, used: Real | bool = True) -> jax.Array:
        quoted = ~jnp.isnan(target) & used
        return jnp.where(quoted, safe_sqrt(weight) * (value - jnp.where(quoted, target, 0.0)), 0.0)

    probabilities = model.period_default_probabilities()
    spreads = model.period_spreads(quotes.recovery, discount)
    expiries = jnp.atleast_1d(jnp.where(jnp.isnan(quotes.atm_vols), 1.0, quotes.option_expiries))
    logs = jnp.log(
        jnp.stack([jnp.asarray(model.leverages) / outstanding, jnp.asarray(model.equity_vols)])
    )
    return CapitalStructureResiduals(
        bond=weighted(weights.bond, probabilities, quotes.default_probabilities, real),
        cds=weighted(weights.cds, spreads, quotes.spreads, real),
        vol=weighted(weights.vol, model.atm_vol(expiries), quotes.atm_vols),
        anchor=weighted(weights.anchor, logs[0] - jnp.log(anchor_leverage), 0.0, real),
        smooth=weighted(weights.smooth, jnp.diff(logs), 0.0).ravel(),
    )


def _mean_hazards(curve: HazardCurve, ends: jax.Array, discount: Discount) -> jax.Array:
    """The hazard rate within each period, weighted as a continuous premium weights time."""
    starts = step_starts(ends)
    rates = period_rates(discount, ends) / jnp.where(ends > starts, ends - starts, 1.0)
    # Each stretch of flat hazard (rows), cut down to each period (columns).
    nodes = jnp.asarray(curve.times, float)[:-1, None]
    inner = jnp.where(nodes <= starts, starts, jnp.where(nodes >= ends, ends, nodes))
    edges = jnp.concatenate([starts[None], inner, ends[None]])
    cumulative = curve.cumulative_hazard(edges)
    decay = cumulative - cumulative[0] + rates * (edges - starts)
    annuities = jnp.diff(edges, axis=0) * jnp.exp(-decay[:-1])
    annuities *= decay_moment(0, jnp.diff(decay, axis=0))
    total = annuities.sum(axis=0)
    return jnp.asarray(curve.hazards) @ annuities / jnp.where(total > 0, total, 1.0)
