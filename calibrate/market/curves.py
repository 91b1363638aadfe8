"""CDS quotes gathered into curves: one for each date, name, tier, currency and clause."""

import numpy as np
import pandas as pd

from calibrate.tables.cds import MAY_LACK_A_QUOTE
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.grouping import group_rows, is_among, rank_within
from calibrate.tables.rows import rows_in
from calibrate.tables.status import RowStatus
from calibrate.tables.table import Table

MAX_QUOTES = 128  # in one curve


def gather_curves(quotes: Table, default_recovery: float) -> Table:
    """Return one row for each curve, which fails if any of its quotes is faulty.

    Each quote gains its curve's row as `day`, and its rank by maturity as `slot`. That is -1
    for a quote that is set aside, as its contract is also quoted at a coupon nearer par.
    """
    curve_rows, first = group_rows(quotes["date"], *quotes.keys.values())
    columns = {name: quotes[name][first] for name in ("date", *quotes.keys)}
    curves = Table(columns, RowStatus.all_ok(len(first)))
    quotes.columns["day"] = curve_rows

    every_quote = np.arange(len(quotes))
    compared = {"spread_bp or upfront": quotes["market"]}
    compared |= {name: quotes[name] for name in ("quote_type", "coupon_bp", "half_width_bp")}
    is_spare = _at_other_coupons(quotes)
    key = [curve_rows, quotes["maturity"]]
    if is_spare.any():
        key.append(np.where(is_spare, quotes["coupon_bp"], -1.0))
    ends = np.where(np.isnat(quotes["maturity"]), 2**30, quotes["maturity"].view(np.int64))
    contracts = curve_rows * 2**32 + ends
    order, original = np.argsort(contracts, kind="stable"), every_quote
    if not np.diff(contracts[order]).all():  # the order shows this far sooner than a grouping does
        original = check_duplicates(quotes, key, "curve and maturity", compared)
    distinct = order[((original == every_quote) & ~is_spare)[order]]
    slot = np.full(len(quotes), -1)
    slot[distinct] = rank_within(curve_rows[distinct])
    quotes.columns["slot"] = slot[original]
    for row in rows_in(quotes, slot == MAX_QUOTES):
        row.fail("bad_input", None, f"the curve has over {MAX_QUOTES} quotes")

    curves.columns["recovery"] = _recoveries(quotes, len(curves), default_recovery)
    curves.status.inherit(curve_rows, quotes.status, every_quote)
    curves.status.inherit_warnings(curve_rows, quotes.status, every_quote)
    if (undated := np.isnat(curves["date"])).any():
        cause = f"a quote of this name has no readable date, and {MAY_LACK_A_QUOTE}"
        curves.status.warn(pd.Index(curves["name"]).isin(curves["name"][undated]), cause)
    if (unnamed := quotes["name"] == "").any():
        cause = f"a quote of this date has no name, and {MAY_LACK_A_QUOTE}"
        curves.status.warn(_lacks_a_maturity_of(quotes, unnamed, distinct, first), cause)
    return curves


def _lacks_a_maturity_of(
    quotes: Table, stray: np.ndarray, distinct: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """Find the curves that have room for one of the `stray` quotes of their date."""
    date = group_rows(quotes["date"])[0]
    contract, leaders = group_rows(date, quotes["maturity"])
    lost = np.unique(contract[stray])
    held = distinct[np.isin(contract[distinct], lost)]
    lost_on_date = np.bincount(date[leaders[lost]], minlength=len(quotes))
    return np.bincount(quotes["day"][held], minlength=len(first)) < lost_on_date[date[first]]


def _at_other_coupons(quotes: Table) -> np.ndarray:
    """Find and warn of the quotes whose contract has another, at a coupon that is nearer par."""
    is_spare = np.zeros(len(quotes), bool)
    kind, market, coupon = (quotes[name] for name in ("quote_type", "market", "coupon_bp"))
    rows = np.flatnonzero(~is_among(kind, ["par"]) & quotes.status.ok)
    if rows.size:
        from_par = np.abs(np.where(kind == "upfront", market, market - coupon))
        rows = rows[np.lexsort((coupon[rows], from_par[rows]))]
        same, first = group_rows(quotes["day"][rows], quotes["maturity"][rows], kind[rows])
        is_spare[rows] = coupon[rows] != coupon[rows[first[same]]]
        cause = "of a maturity's quotes at several coupons, only the one nearest par is fitted"
        quotes.status.warn(is_spare, cause)
    return is_spare


def _recoveries(quotes: Table, count: int, default: float) -> np.ndarray:
    curve_rows, given = quotes["day"], quotes.columns.pop("recovery")
    stated = np.flatnonzero(~np.isnan(given))
    source = np.full(count, -1)
    source[curve_rows[stated[::-1]]] = stated[::-1]
    recovery = np.where(source >= 0, given[source], default)
    for row in rows_in(quotes, ~np.isnan(given) & (given != recovery[curve_rows])):
        other = f"{recovery[row['day']]} at {quotes.place(source[row['day']])}"
        cause = f"{given[row.index]} conflicts with {other}; a curve has one recovery"
        row.fail("conflict", "recovery", cause)
    borrowed = np.isnan(given) & (source[curve_rows] >= 0)
    quotes.status.warn(borrowed, "a quote without a recovery takes that of its curve")
    return recovery


def weigh_quotes(quotes: Table, curves: Table) -> None:
    """Give each quote a `weight`: one over half its bid-ask width in bp, or one without widths.

    A name's quotes are fitted together, so one without a width is given the name's widest.
    """
    half_width, is_fitted = quotes.columns.pop("half_width_bp"), quotes["slot"] >= 0
    has_width = half_width > 0
    if not has_width.any():
        quotes.columns["weight"] = is_fitted.astype(float)
        return
    name = group_rows(*curves.keys.values())[0][quotes["day"]]
    widest = np.zeros(len(curves))
    np.maximum.at(widest, name[has_width], half_width[has_width])
    borrowed = ~has_width & (widest[name] > 0)
    quotes.status.warn(borrowed, "no bid-ask width: weighted as the name's widest quote")
    widths = np.select([has_width, borrowed], [half_width, widest[name]], 1.0)
    quotes.columns["weight"] = np.where(is_fitted, 1 / widths, 0.0)
