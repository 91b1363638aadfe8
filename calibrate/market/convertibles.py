"""Rows of trades, with their schedules and dividends, as the library's convertibles."""

from functools import partial
from typing import Any

import numpy as np

from calibrate.market.dividends import due_to
from calibrate.market.rights import built_with_rights, join_by_id, rows_by_id, stated_terms
from calibrate.market.rights import id_as_text as id_as_text
from calibrate.market.rights import join_schedules as join_schedules
from calibrate.tables.bond_terms import FIRST_PERIOD, NON_EOM
from calibrate.tables.convertibles import FURTHER_TERMS, OWN_TERMS
from calibrate.tables.rows import Row, rows_in
from calibrate.tables.table import Table
from jaxcredit import Convertible, Dividend, MakeWhole
from jaxcredit.instruments.convertible.conversion_terms import LARGEST_TABLE
from jaxcredit.instruments.convertible.methods import refusals

# Where a trade states each term that a model may refuse, if it has one column for it.
_COLUMN_OF_REFUSAL = {
    "conversion before maturity": "conversion_start",
    "conversion that ends before maturity": "conversion_end",
    "conversion_ratio without dilution": "dilution",
    "dilution without conversion_ratio": "conversion_ratio",
    "mandatory conversion": "mandatory_lower",
    "dividend_threshold": "dividend_threshold",
    "borrow_cost": "borrow_cost",
}


def join_make_whole(trades: Table, make_whole: Table | None) -> None:
    """Fail each trade whose make-whole table is faulty, or that says it has one and has none."""
    has_table = np.zeros(len(trades), bool)
    if make_whole is not None:
        has_table = join_by_id(trades, make_whole, "make-whole table", ("convertible",))
    if "make_whole" in trades.columns:
        for trade in rows_in(trades, trades["make_whole"] & ~has_table):
            cause = "the bond has a make-whole without its table; give it in the table make_whole"
            trade.fail("unsupported", "make_whole", cause)


def convertibles_of(
    trades: Table,
    rows: np.ndarray,
    dates: np.ndarray,
    schedules: Table | None = None,
    dividends: Table | None = None,
    make_whole: Table | None = None,
) -> Convertible:
    """100 of face of each of `rows`, as seen on the date at its place, as one book.

    A trade whose terms contradict each other is failed, and a plain bond holds its place. Call
    `join_schedules` first.
    """
    scheduled, entries = rows_by_id(schedules), rows_by_id(make_whole)
    filler = Convertible.from_years(1.0, conversion_ratio=0.0)
    bonds = []
    for row, today in zip(rows.tolist(), dates, strict=True):
        trade, paid = Row(trades, row), []
        if trades.status.ok[row] and trade["day_count"].endswith(NON_EOM):
            cause = "a convertible's coupon dates must follow the end-of-month rule"
            trade.fail("unsupported", "day_count", cause)
        if dividends is not None:
            due = due_to(trades, row, dividends, today, trade["maturity"])
            paid = [Dividend(date=dividends["date"][k], cash=dividends["size"][k]) for k in due]
        table = _make_whole(trade, entries.get(id_as_text(trade["id"]), []))
        bond = built_with_rights(trade, scheduled, partial(_built, trade, today, paid, table))
        bonds.append(filler if bond is None else bond)
    cause = "settlement_days is not used: a convertible is valued for settlement today"
    trades.status.warn(rows[trades["settlement_days"][rows] > 0], cause)
    return Convertible.stack(bonds)


def fail_refused_terms(
    trades: Table, rows: np.ndarray, bonds: Convertible, models: Any, model_name: str
) -> None:
    """Fail each of `rows` that has a term which its model cannot honour; both are batched."""
    for term, (used, reason) in refusals(bonds, models).items():
        for trade in rows_in(trades, rows[np.broadcast_to(used, rows.shape)]):
            cause = f"{model_name} cannot honour {term} ({reason})"
            trade.fail("unsupported", _COLUMN_OF_REFUSAL.get(term), cause)


def _make_whole(trade: Row, entries: list[Row]) -> MakeWhole | None:
    """The trade's table, which needs every price on every date. Otherwise the trade fails."""
    if not entries or not trade.table.status.ok[trade.index]:
        return None
    table, rows = entries[0].table, np.array([entry.index for entry in entries])
    dates, by_date = np.unique(table["date"][rows], return_inverse=True)
    prices, by_price = np.unique(table["share_price"][rows], return_inverse=True)
    place, cause = table.place(rows[0], "id"), ""
    if min(len(dates), len(prices)) < 2 or max(len(dates), len(prices)) > LARGEST_TABLE:
        cause = f"needs from 2 to {LARGEST_TABLE} dates, and as many share prices"
    else:
        shares = np.full((len(dates), len(prices)), np.nan)
        shares[by_date, by_price] = table["ratio_increase"][rows]
        if not len(gaps := np.argwhere(np.isnan(shares))):
            return MakeWhole(
                dates=list(dates), share_prices=prices.tolist(), shares=shares.tolist()
            )
        cause = f"has no entry on {dates[gaps[0, 0]]} at a share_price of {prices[gaps[0, 1]]:g}"
    message = f"{place}: this trade's table {cause}"
    trade.table.status.fail(np.array([trade.index]), "bad_input", message)
    return None


def _built(
    trade: Row,
    today: np.datetime64,
    dividends: list[Dividend],
    make_whole: MakeWhole | None,
    **rights: Any,
) -> Convertible:
    if make_whole is not None and not rights["calls"]:
        trade.warn("the make-whole adds nothing without a call, as takeovers are not modelled")
    return Convertible.from_dates(
        today,
        trade["maturity"],
        coupon=trade["coupon"],
        frequency=int(trade["frequency"]),
        day_count=trade["day_count"],
        dividends=dividends,
        make_whole=make_whole,
        **rights,
        **stated_terms(trade, (*OWN_TERMS, *FURTHER_TERMS, *FIRST_PERIOD)),
    )
