"""CDS legs as fixed sums of a smooth default curve's values at a few times.

The legs are linear in the default probability. Interpolating that between Chebyshev nodes leaves
weights that depend on neither the name nor the model, and far less work in each step of a fit.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.engine.batches import run_batch
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.tables.grouping import group_rows
from jaxcredit.instruments.cds_legs import Legs, leg_grid, legs_on_grid
from jaxcredit.instruments.cds_schedule import CouponStrip, FinalPeriod
from jaxcredit.instruments.default_leg import model_cuts
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.types import Real

_NODES = 32
_SHIFT = 0.15  # years; the nodes are Chebyshev points in ln(t + _SHIFT)
_POSITIONS = (1 - np.cos(np.pi * np.arange(_NODES + 1) / _NODES)) / 2
_BARYCENTRIC = (-1.0) ** np.arange(_NODES + 1) * np.array([0.5, *[1.0] * (_NODES - 1), 0.5])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LegWeights:
    """One day's contracts. Protection comes first along the axis of quotes, then the annuity."""

    riskless: Real  # (2 * quotes,)
    slopes: Real  # (2 * quotes, nodes)
    span: float = field(metadata={"static": True})  # of the nodes, in log time

    def legs(self, model: CreditModel, discount: Discount) -> Legs:
        """The legs under a model that cannot default at once."""
        times = _SHIFT * np.expm1(self.span * _POSITIONS[1:])
        defaulted = model.default_probability(times, discount)
        return Legs(*jnp.split(jnp.dot(self.slopes, defaulted) + self.riskless, 2))


def leg_weights(market: Market, days: np.ndarray) -> tuple[LegWeights, np.ndarray]:
    """The weights of each distinct calendar and curve among `days`, and which each day has."""
    maturities = market.quotes["maturity"][market.quote_rows[days]]
    which, first = group_rows(
        market.days["date"][days], market.days["rate_curve"][days], *maturities.T
    )
    quotes = market.quotes_of(days[first])
    weights = run_batch(_weights, quotes.strip, quotes.final, market.rates_of(days[first]), cost=16)
    return weights, which


@dataclass(frozen=True)
class _Cardinal(CreditModel):
    """Not a probability, but priced as one: the interpolant that is zero at all nodes but one."""

    node: Real
    weight: Real
    span: float

    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        position = jnp.log1p(jnp.asarray(t) / _SHIFT) / self.span

        def pole(gap: jax.Array) -> jax.Array:
            return 1 / jnp.where(gap == 0, 1e-100, gap)

        total = (pole(position[..., None] - _POSITIONS) * _BARYCENTRIC).sum(axis=-1)
        return pole(position - self.node) / total * self.weight


def _weights(strip: CouponStrip, final: FinalPeriod, rates: RateCurve) -> LegWeights:
    discount, span = rates.discount(), float(np.log1p(jnp.size(strip.dates) / 4 / _SHIFT))

    def legs(node: Real, weight: Real) -> jax.Array:
        curve = _Cardinal(node, weight, span)
        grid = leg_grid(strip, final, discount, model_cuts(curve))
        return jnp.concatenate(legs_on_grid(grid, curve, discount))

    # Nothing defaults at the first node, today, so its place serves for the riskless legs.
    each = jax.vmap(legs, out_axes=1)(_POSITIONS, np.append(0.0, _BARYCENTRIC[1:]))
    return LegWeights(each[:, 0], each[:, 1:] - each[:, :1], span)
