"""CDS quotes gathered into curves: one for each date, name, tier, currency and clause."""

import numpy as np
import pandas as pd

from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.grouping import group_rows, rank_within
from calibrate.tables.status import RowStatus
from calibrate.tables.table import Table

MAX_QUOTES = 128  # in one curve


def gather_curves(quotes: Table, default_recovery: float) -> Table:
    """One row for each curve, failed if any of its quotes is faulty.

    Each quote gains its curve's row as `day`, and its rank by maturity as `slot`.
    """
    day, first = group_rows(quotes["date"], *quotes.keys.values())
    columns = {name: quotes[name][first] for name in ("date", *quotes.keys)}
    days = Table(columns, RowStatus.all_ok(len(first)))
    quotes.columns["day"] = day

    every_quote = np.arange(len(quotes))
    compared = {"spread_bp or upfront": quotes["market"]}
    compared |= {name: quotes[name] for name in ("quote_type", "coupon_bp", "half_width_bp")}
    original = check_duplicates(quotes, [day, quotes["maturity"]], "curve and maturity", compared)
    distinct = np.flatnonzero(original == every_quote)
    ordered = distinct[np.lexsort((quotes["maturity"][distinct], day[distinct]))]
    slot = np.zeros(len(quotes), int)
    slot[ordered] = rank_within(day[ordered])
    quotes.columns["slot"] = slot[original]
    quotes.status.fail(
        slot == MAX_QUOTES,
        "bad_input",
        lambda row: f"{quotes.place(row)}: the curve has over {MAX_QUOTES} quotes",
    )

    days.columns["recovery"] = _recoveries(quotes, len(days), default_recovery)
    days.status.inherit(day, quotes.status, every_quote)
    days.status.inherit_warnings(day, quotes.status, every_quote)
    if (undated := np.isnat(days["date"])).any():
        cause = "a quote of this name has no readable date, and may belong to this curve"
        days.status.warn(pd.Index(days["name"]).isin(days["name"][undated]), cause)
    return days


def _recoveries(quotes: Table, curves: int, default: float) -> np.ndarray:
    day, given = quotes["day"], quotes.columns.pop("recovery")
    stated = np.flatnonzero(~np.isnan(given))
    source = np.full(curves, -1)
    source[day[stated[::-1]]] = stated[::-1]
    recovery = np.where(source >= 0, given[source], default)
    quotes.status.fail(
        ~np.isnan(given) & (given != recovery[day]),
        "conflict",
        lambda row: (
            f"{quotes.place(row, 'recovery')}: {given[row]} conflicts with {recovery[day[row]]} "
            f"at {quotes.place(source[day[row]])}; a curve has one recovery"
        ),
    )
    borrowed = np.isnan(given) & (source[day] >= 0)
    quotes.status.warn(borrowed, "a quote without a recovery takes that of its curve")
    return recovery


def weigh_quotes(quotes: Table, days: Table) -> None:
    """Give each quote a `weight`: one over half its bid-ask width in bp, or one without widths.

    A name's quotes are fitted together, so one without a width is given the name's widest.
    """
    half_width = quotes.columns.pop("half_width_bp")
    has_width = half_width > 0
    if not has_width.any():
        quotes.columns["weight"] = np.ones(len(quotes))
        return
    name = group_rows(*days.keys.values())[0][quotes["day"]]
    widest = np.zeros(len(days))
    np.maximum.at(widest, name[has_width], half_width[has_width])
    borrowed = ~has_width & (widest[name] > 0)
    quotes.status.warn(borrowed, "no bid-ask width: weighted as the name's widest quote")
    quotes.columns["weight"] = 1 / np.select([has_width, borrowed], [half_width, widest[name]], 1.0)
