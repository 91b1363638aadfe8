"""CDS quotes in each of the ways in which the market states them."""

import datetime
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from calibrate.api.arguments import as_number
from calibrate.api.choices import market_terms
from calibrate.fitting.bootstrap import HAZARD
from calibrate.fitting.cds_bootstrap import cds_curves
from calibrate.fitting.driver import calibrate
from calibrate.fitting.parameters import Choices
from calibrate.market.assembly import assemble_market
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.market.selection import Selection
from calibrate.runtime.batches import run_batch
from calibrate.tables.cds import BASIS_POINT, read_cds_to_convert
from calibrate.tables.reader import Source
from calibrate.tables.status import InputError
from calibrate.tables.table import KEY_COLUMNS, Table
from jaxcredit import CDS, HazardCurve, quoted_spread_from_upfront, upfront_from_quoted_spread
from jaxcredit.instruments.bond import PAR

_KEY = ("date", "name", *KEY_COLUMNS, "tenor", "maturity", "quote_type")
# A curve that fails in these ways has sound rates and quotes, of which no one hazard curve is made.
_WITHOUT_A_CURVE = ("negative_hazard", "no_solution")


def convert_quotes(
    cds: Source,
    *,
    rates: Source | Sequence[Source] | None = None,
    rate: float | None = None,
    holidays: Source | Sequence[str | datetime.date] | None = None,
    recovery: float = 0.4,
    max_age: int = 7,
    coupon_bp: float | None = None,
) -> pd.DataFrame:
    """State each CDS quote as a par spread, a quoted spread, an upfront and a price.

    Quoted spreads, upfronts and prices convert into each other on one flat hazard, as in the ISDA
    standard model. A par spread, and a change of coupon, go through the name's whole hazard curve.

    Args:
        cds: Quotes of any of those kinds, as for `calibrate.fit`.
        rates: Zero or swap rates, in one table or several. Give this or `rate`.
        rate: One flat rate, continuously compounded on ACT/365F.
        holidays: A table with a `date` column, or a list of dates.
        recovery: For curves that give none.
        max_age: The days after which a row of rates is stale.
        coupon_bp: The running coupon of every result, and of quoted spreads in a table that has
            no coupons. By default it is each row's own, or 100.

    Returns:
        One row for each quote, in order. `upfront`, `accrued` and `cash_settlement` are fractions
        of notional, and the buyer pays the first and the last. `price` is clean and per 100.

    Raises:
        InputError: If an argument, or a table as a whole, cannot be used.
    """
    if coupon_bp is not None and (coupon_bp := as_number("coupon_bp", coupon_bp)) < 0:
        raise InputError(f"coupon_bp: {coupon_bp:g} is negative")
    notes: list[str] = []
    terms = market_terms(rates, rate, holidays, recovery, max_age, notes)
    tables = {"cds": read_cds_to_convert(cds, coupon_bp)}
    market = assemble_market(tables, selection=Selection(), with_history=False, **terms)
    market = calibrate(HAZARD, market, Choices()).market
    quotes, coupons = market.cds, market.cds["new_coupon_bp"]
    key = {name: quotes[name] for name in _KEY if name in quotes.columns}
    result = Table(key, quotes.status.take(np.arange(len(quotes))))

    is_direct = (quotes["quote_type"] != "par") & (coupons == quotes["coupon_bp"])
    status = result.status
    is_spared = is_direct & np.isin(status.code, _WITHOUT_A_CURVE)
    status.ok[is_spared], status.code[is_spared] = True, "ok"
    status.message[is_spared] = "no par spread, as the curve fails: " + status.message[is_spared]

    result.columns |= {"coupon_bp": coupons, "recovery": market.curves["recovery"][quotes["day"]]}
    result.add_blank("par_spread_bp", "quoted_spread_bp", "upfront", "price", "accrued")
    if (rows := np.flatnonzero(status.ok)).size:
        for name, values in _convert(market, rows, coupons[rows], is_direct[rows]).items():
            result.fill(name, rows, values)
    result.columns["price"] = PAR * (1 - result["upfront"])
    result.columns["cash_settlement"] = result["upfront"] - result["accrued"]
    status.fail(
        np.isnan(result["upfront"] + result["quoted_spread_bp"]),
        "no_solution",
        lambda row: f"{quotes.place(row)}: no flat hazard of zero or more gives this quote",
    )
    frame = result.to_frame(_KEY)
    frame.attrs["notes"] = (*market.notes, *notes)
    return frame


def _convert(
    market: Market, rows: np.ndarray, coupons_bp: np.ndarray, is_direct: np.ndarray
) -> dict[str, np.ndarray]:
    quotes, curves = market.cds, market.cds["day"][rows]
    strip, final = market.schedules_of(curves, quotes["maturity"][rows, None])
    contracts = CDS(
        strip=strip,
        final=jax.tree.map(lambda times: times[:, 0], final),
        coupon=coupons_bp * BASIS_POINT,
        recovery=market.curves["recovery"][curves],
        notional=np.ones(len(rows)),
    )
    nodes = cds_curves(market, curves)
    nodes["hazards"] = np.where(market.curves.status.ok[curves, None], nodes["hazards"], np.nan)
    spreads, upfronts = (
        np.where(is_direct & (quotes["quote_type"][rows] == kind), quotes["market"][rows], np.nan)
        for kind in ("quoted", "upfront")
    )
    inputs = contracts, HazardCurve(**nodes), market.rates_of(curves)
    return run_batch(_in_every_way, *inputs, spreads * BASIS_POINT, upfronts * BASIS_POINT)


def _in_every_way(
    cds: CDS, curve: HazardCurve, rates: RateCurve, spread: jax.Array, upfront: jax.Array
) -> dict[str, jax.Array]:
    """The quoted `spread` or the `upfront` is used where it is not NaN, and else the curve."""
    discount, is_quoted = rates.discount(), ~jnp.isnan(spread)
    on_curve = cds.valuation(curve, discount)
    of_spread, has_upfront = upfront_from_quoted_spread(cds, jnp.nan_to_num(spread), discount)
    upfront = jnp.where(jnp.isnan(upfront), on_curve.clean_upfront, upfront)
    upfront = jnp.where(is_quoted, jnp.where(has_upfront, of_spread, jnp.nan), upfront)
    of_upfront, has_spread = quoted_spread_from_upfront(cds, jnp.nan_to_num(upfront), discount)
    spread = jnp.where(is_quoted, spread, jnp.where(has_spread, of_upfront, jnp.nan))
    return {
        "par_spread_bp": on_curve.par_spread / BASIS_POINT,
        "quoted_spread_bp": spread / BASIS_POINT,
        "upfront": upfront,
        "accrued": on_curve.accrued,
    }
