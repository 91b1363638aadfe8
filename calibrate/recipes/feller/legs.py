"""The CDS of a Feller fit on leg weights, which makes each step several times as fast."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.quotes.base import Gather, Params
from calibrate.quotes.cds import CdsQuotes, spread_residuals
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.runtime.tuning import for_throughput
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows
from jaxcredit import CDS, Feller
from jaxcredit.instruments.cds.leg_weights import Basis, LegWeights, leg_weights
from jaxcredit.instruments.cds.schedule import CouponStrip, FinalPeriod
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real

BASIS = Basis(nodes=32, log_shift=0.15)


@register_dataclass
@dataclass(frozen=True)
class WeightedQuotes:
    """One curve's quotes, without the padding that no curve uses.

    Attributes:
        coupon: Of each contract, as a decimal.
        paid: The value today of its clean upfront.
        weight: Of its residual.
        legs: The weights of its legs, without their times.
        times: Those of every curve. As constants, they cost nothing in each step of a fit.
    """

    coupon: Any
    paid: Any
    weight: Any
    legs: LegWeights
    times: tuple[float, ...] = field(metadata={"static": True})


@dataclass(frozen=True)
class SharedLegs(CdsQuotes):
    """Names share their dates, so weights are worked out only for distinct calendars and rates."""

    def gather(self, market: Market) -> Gather:
        """For any curves that are ok and have quotes."""
        curves = np.flatnonzero(market.curves.status.ok & (market.quote_counts > 0))
        table, count = market.cds, market.quote_counts[curves].max()
        rows, calendar = market.quote_rows[:, :count], np.zeros(len(market.curves), int)
        keys = (market.curves[column][curves] for column in ("date", "rate_curve"))
        calendar[curves], first = group_rows(*keys, *table["maturity"][rows[curves]].T)
        leaders, rates = market.quotes_of(curves[first]), market.rates_of(curves[first])
        finals = take_rows(leaders.final, (slice(None), slice(count)))
        legs, settlement_factors = run_batch(_weights, leaders.strip, finals, rates, cost=16)

        is_par, quoted = (table["quote_type"] == "par")[rows], table["market"][rows] * BASIS_POINT
        coupons = np.where(is_par, quoted, table["coupon_bp"][rows] * BASIS_POINT)
        upfronts = np.where(is_par, 0.0, quoted)
        converted = curves[(table["quote_type"] == "quoted")[rows[curves]].any(axis=1)]
        if converted.size:
            recoveries, rates = market.curves["recovery"][converted], market.rates_of(converted)
            found = run_batch(_upfronts, market.quotes_of(converted), recoveries, rates)
            upfronts[converted] = found[:, :count]
        paid = upfronts * settlement_factors[calendar, None]
        is_real = np.arange(count) < market.quote_counts[:, None]
        weight = np.where(is_real, table["weight"][rows], 0.0)
        times, legs = tuple(legs.times[0].tolist()), legs._replace(times=None)
        return lambda wanted: WeightedQuotes(
            coupons[wanted], paid[wanted], weight[wanted], take_rows(legs, calendar[wanted]), times
        )

    def prepare(self, quotes: Any, model: Any, params: Params, discount: Discount) -> Any:
        """The quotes hold it all."""
        return quotes

    def residuals(self, prepared: Any, model: Any, params: Params, discount: Discount) -> jax.Array:
        """Model less market spread in bp, differentiable in the parameters alone."""
        weights = prepared.legs._replace(times=np.array(prepared.times))
        legs = _legs(jnp.array([model.time_to_default, model.growth_rate]), weights)
        return spread_residuals(legs, prepared.coupon, prepared.paid, params["recovery"])


@for_throughput
def _weights(strip: CouponStrip, final: FinalPeriod, rates: RateCurve) -> tuple[LegWeights, Any]:
    cds, discount = CDS(strip=strip, final=final, coupon=0.0), rates.discount()
    weights = leg_weights(cds, discount, BASIS, jnp.size(strip.dates) / 4)
    return weights, discount.factor(strip.settlement)


def _upfronts(quotes: Quotes, recovery: jax.Array, rates: RateCurve) -> jax.Array:
    return quotes.contracts(recovery, rates.discount())[1]


def _defaulted(times: Real, parameters: jax.Array) -> jax.Array:
    credit = Feller(time_to_default=parameters[0], growth_rate=parameters[1])
    return credit.default_probability(times)


@jax.custom_jvp
def _legs(parameters: jax.Array, weights: LegWeights) -> jax.Array:
    return weights.legs(_defaulted(weights.times, parameters))


@_legs.defjvp
def _legs_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    # Reading the weights is most of the work, so the value and both derivatives share one pass.
    (parameters, weights), (by_time, by_growth) = primals, tangents[0]
    curve = partial(_defaulted, weights.times)
    curves = jnp.vstack([curve(parameters), jax.jacfwd(curve)(parameters).T])
    legs = jnp.tensordot(curves, weights.weights, 1)
    return weights.riskless + legs[0], by_time * legs[1] + by_growth * legs[2]
