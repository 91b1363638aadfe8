"""Rows of trades, with their schedules and dividends, as the library's convertibles."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from calibrate.market.dividends import due_to
from calibrate.tables.convertibles import CALL_FIELDS, CLAUSE_FLAGS, OWN_TERMS, PUT_FIELDS, is_given
from calibrate.tables.rows import Row, rows_in
from calibrate.tables.table import Table
from jaxcredit import Convertible, Dividend, HolderPut, IssuerCall
from jaxcredit.instruments.convertible.methods import refusals
from jaxcredit.instruments.convertible.terms import Clause, TermsError

_CLAUSES = {"call": (IssuerCall, CALL_FIELDS), "put": (HolderPut, PUT_FIELDS)}
# Where a trade states each term that a model may refuse, if it has one column for it.
_COLUMN_OF_REFUSAL = {
    "conversion before maturity": "conversion_start",
    "conversion that ends before maturity": "conversion_end",
    "conversion_ratio without dilution": "dilution",
    "dilution without conversion_ratio": "conversion_ratio",
}


def join_schedules(trades: Table, schedules: Table) -> None:
    """Fail each trade whose schedule has a faulty row, or that is no convertible and has one.

    A row for no trade may be a misspelt id, so the convertibles without a schedule tell of it.
    """
    ids, own = list(map(id_as_text, trades["id"])), _rows_by_id(schedules)
    is_convertible = trades["type"] == "convertible"
    for row, name in enumerate(ids):
        found = np.array([at.index for at in own.get(name, [])], int)
        trades.status.inherit(np.full(len(found), row), schedules.status, found)
        if len(found) and not is_convertible[row]:
            cause = f"{name!r} is a {trades['type'][row]}, and only a convertible has a schedule"
            message = f"{schedules.place(found[0], 'id')}: {cause}"
            trades.status.fail(np.array([row]), "bad_input", message)
    if stray := min(own.keys() - set(ids), default=None):
        bare = is_convertible & ~np.isin(ids, list(own))
        place = schedules.place(own[stray][0].index, "id")
        trades.status.warn(bare, f"has no schedule, while {place} names {stray!r}, no trade")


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
    scheduled = {} if schedules is None else _rows_by_id(schedules)
    filler = Convertible.from_years(1.0, conversion_ratio=0.0)
    bonds = []
    for row, today in zip(rows.tolist(), dates, strict=True):
        trade, paid = Row(trades, row), []
        sources = [(trade, kind, f"{kind}_") for kind in _CLAUSES]
        sources += [(at, at["type"], "") for at in scheduled.get(id_as_text(trade["id"]), [])]
        if dividends is not None:
            due = due_to(trades, row, dividends, today, trade["maturity"])
            paid = [Dividend(date=dividends["date"][k], cash=dividends["size"][k]) for k in due]
        bond = _built(trade, today, sources, paid) if trades.status.ok[row] else None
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
    trade: Row, today: np.datetime64, sources: list[tuple[Row, str, str]], dividends: list[Dividend]
) -> Convertible | None:
    """`sources` are where a clause may stand: a row, the clause's kind and its columns' prefix."""
    clauses: list[Clause] = []
    origins: dict[int, tuple[Row, str]] = {}
    try:
        for row, kind, prefix in sources:
            build, fields = _CLAUSES[kind]
            if stated := _stated(row, fields, prefix):
                if kind == "put" and "date" not in stated:
                    raise TermsError("put_date", "is missing, and a put_price needs it")
                clauses.append(build(**stated))
                origins[id(clauses[-1])] = row, prefix
        _require_flagged_clauses(trade, clauses)
        return Convertible.from_dates(
            today,
            trade["maturity"],
            coupon=trade["coupon"],
            frequency=int(trade["frequency"]),
            day_count=trade["day_count"],
            calls=[clause for clause in clauses if isinstance(clause, IssuerCall)],
            puts=[clause for clause in clauses if isinstance(clause, HolderPut)],
            dividends=dividends,
            **_stated(trade, OWN_TERMS, ""),
        )
    except TermsError as error:
        row, prefix = origins.get(id(error.clause), (trade, ""))
        message = f"{row.table.place(row.index, prefix + error.term)}: {error.term} {error.cause}"
        trade.table.status.fail(np.array([trade.index]), "bad_input", message)
        return None


def _require_flagged_clauses(trade: Row, clauses: list[Clause]) -> None:
    for kind, (build, _) in _CLAUSES.items():
        flags = [flag for flag in CLAUSE_FLAGS[kind] if flag in trade.table.columns and trade[flag]]
        if flags and not any(isinstance(clause, build) for clause in clauses):
            cause = f"the bond has a {kind} without its terms; give its {kind}_price and its dates"
            trade.fail("unsupported", flags[0], cause)


def _stated(row: Row, fields: Sequence[str], prefix: str) -> dict[str, Any]:
    return {field: cell for field in fields if is_given(cell := row[prefix + field])}


def _rows_by_id(schedules: Table) -> dict[str, list[Row]]:
    rows: dict[str, list[Row]] = {}
    for index, key in enumerate(schedules["id"]):
        rows.setdefault(key, []).append(Row(schedules, index))
    return rows


def id_as_text(trade_id: object) -> str:
    """The ids of a DataFrame keep their type, and those of a schedule are read as text."""
    is_whole = isinstance(trade_id, float) and trade_id.is_integer()
    return f"{trade_id:.0f}" if is_whole else str(trade_id).strip()
