"""CDS quotes on leg weights that names share, which makes each step of a fit far quicker."""

from dataclasses import dataclass, field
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
from calibrate.runtime.memory import aligned_rows
from calibrate.tables.cds import BASIS_POINT
from jaxcredit import CDS
from jaxcredit.instruments.cds.leg_weights import Basis, LegWeights, leg_weights
from jaxcredit.instruments.cds.schedule import CouponStrip, FinalPeriod
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import given_survival
from jaxcredit.numerics.pytrees import register_dataclass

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
    """A `LeastSquares.surrogate` for a model whose default curve is smooth.

    Names share their dates, so weights are worked out only for distinct calendars and rates.
    """

    def gather(self, market: Market) -> Gather:
        """For any curves that are ok, of which some have quotes."""
        curves = np.flatnonzero(market.curves.status.ok & (market.quote_counts > 0))
        count, calendar = market.quote_counts[curves].max(), np.zeros(len(market.curves), int)
        calendar[curves], first = market.same_contracts(curves)
        strips, finals = market.quoted_schedules(curves[first])
        rates = market.rates_of(curves[first])
        finals = take_rows(finals, (slice(None), slice(count)))
        legs, settlement_factors = run_batch(_weights, strips, finals, rates, cost=4)

        terms = market.quoted_terms(np.arange(len(calendar)))
        terms = take_rows(terms, (slice(None), slice(count)))
        coupons = np.where(terms.is_par, terms.market_bp, terms.coupon_bp) * BASIS_POINT
        upfronts = np.where(terms.is_par, 0.0, terms.market_bp * BASIS_POINT)
        if (converted := curves[terms.is_quoted[curves].any(axis=1)]).size:
            recoveries, rates = market.curves["recovery"][converted], market.rates_of(converted)
            found = run_batch(_upfronts, market.quotes_of(converted), recoveries, rates)
            upfronts[converted] = found[:, :count]
        paid, weight = upfronts * settlement_factors[calendar, None], np.asarray(terms.weight)
        times, legs = tuple(legs.times[0].tolist()), legs._replace(times=None)
        return lambda wanted: WeightedQuotes(
            coupons[wanted], paid[wanted], weight[wanted], _of_panels(legs, calendar[wanted]), times
        )

    def prepare(self, quotes: Any, model: Any, params: Params, discount: Discount) -> Any:
        """The quotes hold it all."""
        return quotes

    def at_recovery(self, prepared: Any, recovery: jax.Array, discount: Discount) -> Any:
        """Upfronts stay as they are. If that moves a residual, the full legs are fitted next."""
        return prepared

    def residuals(self, prepared: Any, model: Any, params: Params, discount: Discount) -> jax.Array:
        """Model less market spread in bp, differentiable in the parameters alone."""
        defaulted = model.default_probability(np.array([*prepared.times, 0.0]), discount)
        legs = prepared.legs.legs(given_survival(defaulted[:-1], defaulted[-1]))
        return spread_residuals(legs, prepared.coupon, prepared.paid, params["recovery"])


def _of_panels(legs: LegWeights, calendars: np.ndarray) -> LegWeights:
    """The weights on each date of each panel. Panels with the same dates share one copy."""
    distinct = calendars if (calendars != calendars[:1]).any() else calendars[:1]

    def laid_out(table: np.ndarray) -> np.ndarray:
        return np.broadcast_to(aligned_rows(table, distinct), calendars.shape + table.shape[1:])

    return jax.tree.map(laid_out, legs)


def _weights(strip: CouponStrip, final: FinalPeriod, rates: RateCurve) -> tuple[LegWeights, Any]:
    cds, discount = CDS(strip=strip, final=final, coupon=0.0), rates.discount()
    weights = leg_weights(cds, discount, BASIS, jnp.size(strip.dates) / 4)
    return weights, discount.factor(strip.settlement)


def _upfronts(quotes: Quotes, recovery: jax.Array, rates: RateCurve) -> jax.Array:
    return quotes.contracts(recovery, rates.discount())[1]
