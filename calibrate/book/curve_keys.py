"""The tier, currency and clause of the curve that values each trade."""

import numpy as np

from calibrate.book.context import Context
from calibrate.market.matching import known_curves
from calibrate.runtime.batches import take_rows
from calibrate.tables.grouping import group_rows
from calibrate.tables.status import RowStatus, repeated
from calibrate.tables.table import KEY_COLUMNS


def curve_keys(context: Context) -> tuple[dict[str, np.ndarray], RowStatus]:
    """Label each trade by its curve. Where that does not say, it keeps what it states.

    A trade on several curves takes only their currency, if they share one.

    Returns:
        Those of the three columns that the trades or the curves have, and a status in which a
        trade fails if it states another currency than that of its curves.
    """
    trades, curves = context.trades, context.market.curves
    keys = {name: trades[name] for name in KEY_COLUMNS if name in trades.columns}
    status = RowStatus.all_ok(len(trades))
    if not (known := [name for name in KEY_COLUMNS if name in curves.columns]):
        return keys, status
    rows, of_rows = _curves_at_risk(context)
    is_single = np.bincount(rows, minlength=len(trades))[rows] == 1
    for name in known:
        cells, found = curves[name][of_rows], repeated("", len(trades))
        found[rows] = cells
        found[rows[~is_single & ((found[rows] != cells) | (name != "currency"))]] = ""
        if name == "currency":
            _share_among_legs(context, found)
            _fail_other_currencies(context, found, status)
        keys[name] = np.where(found != "", found, keys.get(name, found))
    if "currency" in known:  # the name of a trade that has ended may no longer be quoted
        has_ended = context.has_defaulted | (trades["maturity"] <= context.today)
        for row in np.flatnonzero(has_ended & (keys["currency"] == "")):
            keys["currency"][row] = context.currency_of(trades["name"][row])
    return {name: keys[name] for name in KEY_COLUMNS if name in keys}, status


def _curves_at_risk(context: Context) -> np.ndarray:
    """A row of trades above a row of the curves that they are known to depend on."""
    trades, book, own = context.trades, context.book, context.curves.copy()
    is_unsure = book.where(lambda each: each.needs_curve) & ((own < 0) | ~trades.status.ok)
    if is_unsure.any():
        keys = take_rows(trades.keys, is_unsure)
        own[is_unsure] = known_curves(keys, context.market.curves, context.today)
    pairs = [np.stack([np.arange(len(trades)), own])]
    for trade_type, rows in book.rows_by_type.items():
        if not trade_type.needs_curve:
            pairs.append(trade_type.names_at_risk(context, rows))
    joined = np.hstack(pairs)
    return joined[:, joined[1] >= 0]


def _share_among_legs(context: Context, currencies: np.ndarray) -> None:
    """The legs of one trade have one currency, even those whose names are not in the fit."""
    legs = np.flatnonzero(context.book.where(lambda each: each.leg_terms))
    trade_of, first = group_rows(context.trades["id"][legs])
    for trade in range(len(first)):
        rows = legs[trade_of == trade]
        named = set(currencies[rows]) - {""}
        currencies[rows] = named.pop() if len(named) == 1 else ""


def _fail_other_currencies(context: Context, found: np.ndarray, status: RowStatus) -> None:
    """Only a trade on a pool can get this far, as any other would match no curve."""
    if "currency" not in (trades := context.trades).columns:
        return
    stated = trades["currency"]

    def describe(row: int) -> str:
        cause = f"{stated[row]} conflicts with {found[row]}, the currency of the trade's curves"
        return f"{trades.place(row, 'currency')}: {cause}"

    status.fail((stated != "") & (found != "") & (stated != found), "conflict", describe)
