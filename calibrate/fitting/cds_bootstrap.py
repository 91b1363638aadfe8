"""Hazard curves bootstrapped from CDS quotes, which gain the `hazard` up to their maturity."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift, no_shift
from calibrate.quotes.base import Params
from calibrate.runtime.batches import in_slabs, run_batch, take_rows
from calibrate.runtime.tuning import for_throughput
from jaxcredit.instruments.cds.bootstrap import hazard_curve_at, is_sound, search_hazards
from jaxcredit.market.dates import year_fraction
from jaxcredit.models.hazard import HazardCurve


class _Bootstrap(NamedTuple):
    hazards: jax.Array
    survival: jax.Array
    model_bp: jax.Array  # with each negative hazard raised to zero
    is_valid: jax.Array


def fit_cds_curves(market: Market) -> None:
    """Bootstrap each curve that has quotes. It fails as a whole if one of them has no hazard."""
    curves = np.flatnonzero(market.curves.status.ok & (market.quote_counts > 0))
    market.cds.add_blank("model", "survival", "hazard")
    if not curves.size:
        return
    result = in_slabs(lambda some: run_batch(_bootstrap, *_inputs(market, some)), curves)
    hazards = np.maximum(result.hazards, 0.0)  # where valid, this removes only rounding
    columns = {"model": result.model_bp, "survival": result.survival, "hazard": hazards}
    market.fill_quotes(curves, columns)
    for position in np.flatnonzero(~result.is_valid.all(axis=1)):
        _explain(market, curves[position], take_rows(result, position))


def cds_curves(market: Market, curves: np.ndarray) -> Params:
    """The `times` and `hazards` of each of `curves`."""
    rows = market.quote_rows[curves]
    times = year_fraction(market.curves["date"][curves, None], market.cds["maturity"][rows])
    return {"times": times, "hazards": market.cds["hazard"][rows]}


def cds_curve_jacobian(market: Market, curves: np.ndarray) -> MarketShift:
    """The derivatives of the hazards of each of `curves`."""
    return run_batch(_jacobian, cds_curves(market, curves)["hazards"], *_inputs(market, curves))


def _inputs(market: Market, curves: np.ndarray) -> tuple[Quotes, np.ndarray, RateCurve]:
    return market.quotes_of(curves), market.curves["recovery"][curves], market.rates_of(curves)


def _jacobian(
    hazards: jax.Array, quotes: Quotes, recovery: jax.Array, rates: RateCurve
) -> MarketShift:
    def solved(shift: MarketShift) -> jax.Array:
        discount = rates.discount(shift.rates)
        cds, upfronts = quotes.shifted(shift.cds).contracts(recovery + shift.recovery, discount)
        return jnp.asarray(hazard_curve_at(hazards, cds, discount, upfronts).hazards)

    return jax.jacfwd(solved)(no_shift(len(hazards)))


@for_throughput
def _bootstrap(quotes: Quotes, recovery: jax.Array, rates: RateCurve) -> _Bootstrap:
    discount = rates.discount()
    cds, upfronts = quotes.contracts(recovery, discount)
    hazards = search_hazards(cds, discount, upfronts)
    curve = HazardCurve(times=cds.maturity, hazards=jnp.maximum(hazards, 0.0))
    valuation = cds.valuation(curve, discount)
    return _Bootstrap(
        hazards,
        curve.survival(cds.maturity),
        quotes.model_bp(cds, valuation, discount),
        is_sound(hazards, valuation.clean_upfront - upfronts),
    )


def _explain(market: Market, curve: int, result: _Bootstrap) -> None:
    """Fail a curve for its first quote that no hazard of zero or more reprices."""
    index = int(np.argmin(result.is_valid))
    row, quotes = market.quote_rows[curve, index], market.cds
    quoted, limit, hazard = quotes["market"][row], result.model_bp[index], result.hazards[index]
    column = "upfront" if quotes["quote_type"][row] == "upfront" else "spread_bp"
    quote = f"the {market.quote_name(row)} quote of {market.curves.label(curve)}"
    subject = f"{quotes.place(row, column)}: {quote}, {quoted:.10g} bp,"
    if hazard < 0:
        status = "negative_hazard"
        cause = f"needs a negative hazard ({hazard:.6f}); the lowest feasible is {limit:.2f} bp"
    else:
        status = "no_solution"
        recovery = market.curves["recovery"][curve]
        cause = f"is beyond the reach of any hazard at a recovery of {recovery:g}"
        if limit < quoted:
            cause += f"; the highest feasible is {limit:.2f} bp"
    market.curves.status.fail(np.array([curve]), status, f"{subject} {cause}")
