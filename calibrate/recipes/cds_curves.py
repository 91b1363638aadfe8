"""Hazard curves bootstrapped from CDS quotes, which gain the `hazard` up to their maturity."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Values
from calibrate.runtime.batches import in_slabs, run_batch, take_rows
from jaxcredit.instruments.cds.bootstrap import hazard_curve_at, is_sound, search_hazards
from jaxcredit.market.dates import year_fraction
from jaxcredit.models.hazard import HazardCurve


class _Bootstrap(NamedTuple):
    hazards: jax.Array
    survival: jax.Array
    model_bp: jax.Array  # with each negative hazard raised to zero
    sound: jax.Array


def fit_cds_curves(market: Market) -> None:
    """Bootstrap each day that has quotes. It fails as a whole if one of them has no hazard."""
    days = np.flatnonzero(market.curves.status.ok & (market.quote_counts > 0))
    for column in ("model", "survival", "hazard"):
        market.cds.fill(column, days[:0], np.zeros(0))
    if not days.size:
        return
    result = in_slabs(lambda some: run_batch(_bootstrap, *_inputs(market, some)), days)
    hazards = np.maximum(result.hazards, 0.0)  # where sound, this removes only rounding
    columns = {"model": result.model_bp, "survival": result.survival, "hazard": hazards}
    market.fill_quotes(days, columns)
    for line in np.flatnonzero(~result.sound.all(axis=1)):
        _explain(market, days[line], take_rows(result, line))


def cds_curves(market: Market, days: np.ndarray) -> Values:
    """The `times` and `hazards` of each of `days`."""
    rows = market.quote_rows[days]
    times = year_fraction(market.curves["date"][days, None], market.cds["maturity"][rows])
    return {"times": times, "hazards": market.cds["hazard"][rows]}


def cds_curve_slopes(market: Market, days: np.ndarray) -> np.ndarray:
    """`Recipe.slopes` of the hazards."""
    return run_batch(_slopes, cds_curves(market, days)["hazards"], *_inputs(market, days))


def _inputs(market: Market, days: np.ndarray) -> tuple[Quotes, np.ndarray, RateCurve]:
    return market.quotes_of(days), market.curves["recovery"][days], market.rates_of(days)


def _slopes(hazards: jax.Array, quotes: Quotes, recovery: jax.Array, rates: RateCurve) -> jax.Array:
    def solved(shifts: jax.Array) -> jax.Array:
        discount = rates.discount(shifts[-2])
        cds, upfronts = quotes.shifted(shifts[:-2]).contracts(recovery + shifts[-1], discount)
        return jnp.asarray(hazard_curve_at(hazards, cds, discount, upfronts).hazards)

    return jax.jacfwd(solved)(jnp.zeros(len(hazards) + 2))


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


def _explain(market: Market, day: int, result: _Bootstrap) -> None:
    """Fail a day for its first quote that no hazard of zero or more reprices."""
    slot = int(np.argmin(result.sound))
    row, quotes = market.quote_rows[day, slot], market.cds
    quoted, limit, hazard = quotes["market"][row], result.model_bp[slot], result.hazards[slot]
    column = "upfront" if quotes["quote_type"][row] == "upfront" else "spread_bp"
    subject = (
        f"{quotes.place(row, column)}: the {market.quote_name(row)} quote of "
        f"{market.curves.label(day)}, {quoted:.10g} bp,"
    )
    if hazard < 0:
        status = "negative_hazard"
        cause = f"needs a negative hazard ({hazard:.6f}); the lowest feasible is {limit:.2f} bp"
    else:
        status = "no_solution"
        cause = (
            f"is beyond the reach of any hazard at a recovery of {market.curves['recovery'][day]:g}"
        )
        if limit < quoted:
            cause += f"; the highest feasible is {limit:.2f} bp"
    market.curves.status.fail(np.array([day]), status, f"{subject} {cause}")
