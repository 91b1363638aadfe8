"""How far a capital structure lies from the bond, CDS and option markets, as least squares."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.capital_structure import CapitalStructure, period_rates
from jaxcredit.models.hazard import HazardCurve
from jaxcredit.numerics.black import safe_sqrt
from jaxcredit.numerics.special import decay_moment
from jaxcredit.numerics.steps import step_starts
from jaxcredit.numerics.types import Real


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class CapitalStructureQuotes:
    """The three markets on a model's periods. NaN marks a quote that is missing."""

    default_probabilities: Real  # from bonds: within each period, given survival to its start
    spreads: Real  # from CDS: the forward par spread of each period, per year
    option_expiries: Real  # years
    atm_vols: Real  # Black-Scholes, at each expiry
    recovery: Real = 0.4  # of the CDS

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
        """The quotes implied by hazard curves fitted to the bonds and to the CDS, where given."""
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


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class CapitalStructureWeights:
    """What multiplies each squared error: one number for a market, or one for each quote.

    The first three are the paper's, and let the CDS dominate the bonds. With bid and ask prices,
    use the inverse square of their distance.
    """

    bond: Real = 1.0
    cds: Real = 100.0
    vol: Real = 1.0
    anchor: Real = 1e-5  # on the log of each leverage over the anchor
    smooth: Real = 1e-4  # on each step in log leverage and in log volatility


class CapitalStructureResiduals(NamedTuple):
    """Model less market, each times the root of its weight; zero where there is no quote."""

    bond: jax.Array
    cds: jax.Array
    vol: jax.Array
    anchor: jax.Array
    smooth: jax.Array  # the steps in leverage, then those in volatility

    @property
    def vector(self) -> jax.Array:
        """All of them in a row, for a least-squares solver."""
        return jnp.concatenate(self, axis=-1)

    @property
    def misfit(self) -> jax.Array:
        """The sum of squares over the three markets: the paper's objective (2.6)."""
        return jnp.square(jnp.concatenate([self.bond, self.cds, self.vol], axis=-1)).sum(axis=-1)

    @property
    def objective(self) -> jax.Array:
        """The misfit and the penalties together."""
        return jnp.square(self.vector).sum(axis=-1)


@jax.jit
def capital_structure_residuals(
    model: CapitalStructure,
    quotes: CapitalStructureQuotes,
    discount: Discount,
    *,
    anchor_leverage: Real,
    weights: CapitalStructureWeights | None = None,
) -> CapitalStructureResiduals:
    """The residuals to minimise over the logs of the model's volatilities and leverages.

    The markets alone barely fix the leverage, so penalties draw it towards `anchor_leverage` (the
    balance sheet's: positive, one number or one for each period) and smooth both curves. Pad a
    batch by repeating the last period's end: such a period has no quotes and no anchor, and the
    smoothing ties it to the one before.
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
    logs = jnp.log(jnp.stack([jnp.asarray(model.leverages), jnp.asarray(model.equity_vols)]))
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
