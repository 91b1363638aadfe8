"""Rows of trades, with their schedules and dividends, as the library's convertibles."""

from functools import partial
from typing import Any

import numpy as np

from calibrate.market.dividends import due_to
from calibrate.market.rights import built_with_rights, rows_by_id, stated_terms
from calibrate.market.rights import id_as_text as id_as_text
from calibrate.market.rights import join_schedules as join_schedules
from calibrate.tables.bond_terms import FIRST_PERIOD, NON_EOM
from calibrate.tables.convertibles import OWN_TERMS
from calibrate.tables.rows import Row, rows_in
from calibrate.tables.table import Table
from jaxcredit import Convertible, Dividend
from jaxcredit.instruments.convertible.methods import refusals

# Where a trade states each term that a model may refuse, if it has one column for it.
_COLUMN_OF_REFUSAL = {
    "conversion before maturity": "conversion_start",
    "conversion that ends before maturity": "conversion_end",
    "conversion_ratio without dilution": "dilution",
    "dilution without conversion_ratio": "conversion_ratio",
}


def convertibles_of(
    trades: Table,
    rows: np.ndarray,
    dates: np.ndarray,
    schedules: Table | None = None,
    dividends: Table | None = None,
) -> Convertible:
    """100 of face of each of `rows`, as seen on the date at its place, as one book.

    A trade whose terms contradict each other is failed, and a plain bond holds its place. Call
    `join_schedules` first.
    """
    scheduled = rows_by_id(schedules)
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
        bond = built_with_rights(trade, scheduled, partial(_built, trade, today, paid))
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


def _built(
    trade: Row, today: np.datetime64, dividends: list[Dividend], **rights: Any
) -> Convertible:
    return Convertible.from_dates(
        today,
        trade["maturity"],
        coupon=trade["coupon"],
        frequency=int(trade["frequency"]),
        day_count=trade["day_count"],
        dividends=dividends,
        **rights,
        **stated_terms(trade, (*OWN_TERMS, *FIRST_PERIOD)),
    )
