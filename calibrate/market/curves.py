"""CDS quotes gathered into curves: one for each date, name, tier, currency and clause."""

import numpy as np
import pandas as pd

from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.grouping import group_rows, rank_within
from calibrate.tables.rows import rows_in
from calibrate.tables.status import RowStatus
from calibrate.tables.table import Table

MAX_QUOTES = 128  # in one curve


def gather_curves(quotes: Table, default_recovery: float) -> Table:
    """Return one row for each curve, which fails if any of its quotes is faulty.

    Each quote gains its curve's row as `day`, and its rank by maturity as `slot`.
    """
    curve_rows, first = group_rows(quotes["date"], *quotes.keys.values())
    columns = {name: quotes[name][first] for name in ("date", *quotes.keys)}
    curves = Table(columns, RowStatus.all_ok(len(first)))
    quotes.columns["day"] = curve_rows

    every_quote = np.arange(len(quotes))
    compared = {"spread_bp or upfront": quotes["market"]}
    compared |= {name: quotes[name] for name in ("quote_type", "coupon_bp", "half_width_bp")}
    key = [curve_rows, quotes["maturity"]]
    original = check_duplicates(quotes, key, "curve and maturity", compared)
    distinct = np.flatnonzero(original == every_quote)
    ordered = distinct[np.lexsort((quotes["maturity"][distinct], curve_rows[distinct]))]
    slot = np.zeros(len(quotes), int)
    slot[ordered] = rank_within(curve_rows[ordered])
    quotes.columns["slot"] = slot[original]
    for row in rows_in(quotes, slot == MAX_QUOTES):
        row.fail("bad_input", None, f"the curve has over {MAX_QUOTES} quotes")

    curves.columns["recovery"] = _recoveries(quotes, len(curves), default_recovery)
    curves.status.inherit(curve_rows, quotes.status, every_quote)
    curves.status.inherit_warnings(curve_rows, quotes.status, every_quote)
    if (undated := np.isnat(curves["date"])).any():
        cause = "a quote of this name has no readable date, and may belong to this curve"
        curves.status.warn(pd.Index(curves["name"]).isin(curves["name"][undated]), cause)
    return curves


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
    half_width = quotes.columns.pop("half_width_bp")
    has_width = half_width > 0
    if not has_width.any():
        quotes.columns["weight"] = np.ones(len(quotes))
        return
    name = group_rows(*curves.keys.values())[0][quotes["day"]]
    widest = np.zeros(len(curves))
    np.maximum.at(widest, name[has_width], half_width[has_width])
    borrowed = ~has_width & (widest[name] > 0)
    quotes.status.warn(borrowed, "no bid-ask width: weighted as the name's widest quote")
    quotes.columns["weight"] = 1 / np.select([has_width, borrowed], [half_width, widest[name]], 1.0)
