"""CDS legs as fixed sums of a smooth default curve's values at a few times.

The legs are linear in the default probability. Interpolating that between Chebyshev nodes leaves
weights that depend on neither the name nor the model, and far less work in each step of a fit.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.cds.default_leg import model_cuts
from jaxcredit.instruments.cds.legs import leg_grid, legs_on_grid
from jaxcredit.instruments.cds.schedule import CouponStrip, FinalPeriod
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.models.feller.credit import Feller
from jaxcredit.numerics.types import Real

_NODES = 32
_SHIFT = 0.15  # years; the nodes are Chebyshev points in ln(t + _SHIFT)
_POSITIONS = (1 - np.cos(np.pi * np.arange(_NODES + 1) / _NODES)) / 2
_BARYCENTRIC = (-1.0) ** np.arange(_NODES + 1) * np.array([0.5, *[1.0] * (_NODES - 1), 0.5])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LegWeights:
    """One day's contracts. Protection comes first along the axis of quotes, then the annuity."""

    riskless: Real  # (2 * quotes,); the annuity is net of the accrued coupon
    slopes: Real  # (nodes, 2 * quotes), the order in which the product is fastest
    settlement_factor: Real
    span: float = field(metadata={"static": True})  # of the nodes, in log time

    def values(self, credit: Feller) -> list[jax.Array]:
        """Protection and risky annuity, differentiable in the model alone."""
        parameters = jnp.array([credit.time_to_default, credit.growth_rate])
        return jnp.split(self.riskless + _risky_part(self.span, parameters, self.slopes), 2)


class InterpolatedQuotes(NamedTuple):
    """One day's quotes, without the slots that no day uses."""

    coupon: Any
    upfront: Any
    weight: Any
    legs: LegWeights


def interpolated_quotes(
    market: Market, days: np.ndarray
) -> Callable[[np.ndarray], InterpolatedQuotes]:
    """A function that gathers any of `days`, which must have quotes, into an array of any shape."""
    table, count = market.cds, market.quote_counts[days].max()
    rows = market.quote_rows[:, :count]
    # Names share their dates, so weights are worked out only for distinct calendars and curves.
    calendar = np.zeros(len(market.curves), int)
    calendar[days], first = group_rows(
        market.curves["date"][days],
        market.curves["rate_curve"][days],
        *table["maturity"][rows[days]].T,
    )
    leaders = market.quotes_of(days[first])
    finals = take_rows(leaders.final, (slice(None), slice(count)))
    weights = run_batch(_weights, leaders.strip, finals, market.rates_of(days[first]), cost=16)

    is_par, quoted = (table["quote_type"] == "par")[rows], table["market"][rows] * BASIS_POINT
    coupons = np.where(is_par, quoted, table["coupon_bp"][rows] * BASIS_POINT)
    upfronts = np.where(is_par, 0.0, quoted)
    converted = days[(table["quote_type"] == "quoted")[rows[days]].any(axis=1)]
    if converted.size:
        recoveries, rates = market.curves["recovery"][converted], market.rates_of(converted)
        found = run_batch(_upfronts, market.quotes_of(converted), recoveries, rates)
        upfronts[converted] = found[:, :count]
    weight = np.where(np.arange(count) < market.quote_counts[:, None], table["weight"][rows], 0.0)
    return lambda wanted: InterpolatedQuotes(
        coupons[wanted], upfronts[wanted], weight[wanted], take_rows(weights, calendar[wanted])
    )


def _upfronts(quotes: Quotes, recovery: jax.Array, rates: RateCurve) -> jax.Array:
    return quotes.contracts(recovery, rates.discount())[1]


def _at_nodes(span: float, parameters: jax.Array) -> jax.Array:
    credit = Feller(time_to_default=parameters[0], growth_rate=parameters[1])
    return credit.default_probability(_SHIFT * np.expm1(span * _POSITIONS[1:]))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _risky_part(span: float, parameters: jax.Array, slopes: jax.Array) -> jax.Array:
    return _at_nodes(span, parameters) @ slopes


@_risky_part.defjvp
def _risky_part_jvp(span: float, primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    # Reading the weights is most of the work, so the value and both derivatives share one pass.
    (parameters, slopes), curve = primals, partial(_at_nodes, span)
    legs = jnp.vstack([curve(parameters), jax.jacfwd(curve)(parameters).T]) @ slopes
    return legs[0], tangents[0][0] * legs[1] + tangents[0][1] * legs[2]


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
    each = jax.vmap(legs)(_POSITIONS, np.append(0.0, _BARYCENTRIC[1:]))
    factor = discount.factor(strip.settlement)
    rebate = CDS(strip=strip, final=final, coupon=0.0).accrued_fraction * factor
    return LegWeights(each[0] - jnp.append(0 * rebate, rebate), each[1:] - each[0], factor, span)
