"""The calls and puts of bonds and convertibles, from a trade's own row and from its schedule."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from calibrate.tables.convertibles import (
    CALL_FIELDS,
    CLAUSE_FLAGS,
    PUT_FIELDS,
    SHARED_FIELDS,
    is_given,
)
from calibrate.tables.rows import Row
from calibrate.tables.table import Table
from jaxcredit import HolderPut, IssuerCall
from jaxcredit.instruments.convertible.terms import TermsError

T = TypeVar("T")
Scheduled: TypeAlias = dict[str, list[Row]]

_CLAUSES = {"call": (IssuerCall, CALL_FIELDS), "put": (HolderPut, PUT_FIELDS)}


def join_schedules(trades: Table, schedules: Table) -> None:
    """Fail each trade whose schedule has a faulty row, or that has one and can have no rights."""
    join_by_id(trades, schedules, "schedule", ("bond", "convertible"))


def join_by_id(trades: Table, schedules: Table, noun: str, types: Sequence[str]) -> np.ndarray:
    """Pass on the faults of a table whose rows belong to trades of these types, by their id.

    A row for no trade may be a misspelt id, so the trades that could have rows and have none tell
    of it. The result is a mask of the trades that have rows.
    """
    ids, own = list(map(id_as_text, trades["id"])), rows_by_id(schedules)
    has_schedule = np.array([name in own for name in ids], bool)
    may_have = np.isin(trades["type"], types)
    for row in np.flatnonzero(has_schedule):
        found = np.array([at.index for at in own[ids[row]]])
        trades.status.inherit(np.full(len(found), row), schedules.status, found)
        trades.status.inherit_warnings(np.full(len(found), row), schedules.status, found)
        if not may_have[row]:
            kind = f"{ids[row]!r} is a {trades['type'][row]}"
            cause = f"{kind}, and only a {' or a '.join(types)} has a {noun}"
            message = f"{schedules.place(found[0], 'id')}: {cause}"
            trades.status.fail(np.array([row]), "bad_input", message)
    if stray := min(own.keys() - set(ids), default=None):
        place = schedules.place(own[stray][0].index, "id")
        message = f"has no {noun}, while {place} names {stray!r}, no trade"
        trades.status.warn(may_have & ~has_schedule, message)
    return has_schedule


def rows_by_id(schedules: Table | None) -> Scheduled:
    """The rows of the schedules that belong to each trade."""
    rows: Scheduled = {}
    if schedules is not None:
        for index, key in enumerate(schedules["id"]):
            rows.setdefault(key, []).append(Row(schedules, index))
    return rows


def built_with_rights(trade: Row, scheduled: Scheduled, build: Callable[..., T]) -> T | None:
    """Gather a trade's rights and build its instrument.

    Args:
        trade: Its row, which is failed at the cell at fault if its terms contradict each other.
        scheduled: As `rows_by_id` gives it.
        build: Takes the keywords `calls` and `puts`, and may raise `TermsError`.

    Returns:
        The instrument, or None if the trade has failed.
    """
    if not trade.table.status.ok[trade.index]:
        return None
    sources = [(trade, kind, f"{kind}_") for kind in _CLAUSES]
    sources += [(at, at["type"], "") for at in scheduled.get(id_as_text(trade["id"]), [])]
    clauses: dict[str, list] = {kind: [] for kind in _CLAUSES}
    origins: dict[int, tuple[Row, str]] = {}
    try:
        for row, kind, prefix in sources:
            clause_type, fields = _CLAUSES[kind]
            stated = stated_terms(row, fields, prefix)
            if stated.keys() - set(SHARED_FIELDS):
                if kind == "put" and "date" not in stated:
                    raise TermsError("put_date", "is missing, and a put_price needs it")
                clauses[kind].append(clause := clause_type(**stated))
                origins[id(clause)] = row, prefix
        _require_flagged_clauses(trade, clauses)
        clauses["call"] = _with_shared_terms(trade, clauses["call"], origins)
        return build(calls=clauses["call"], puts=clauses["put"])
    except TermsError as error:
        row, prefix = origins.get(id(error.clause), (trade, ""))
        if error.term in SHARED_FIELDS and not stated_terms(row, [error.term], prefix):
            row, prefix = trade, "call_"
        message = f"{row.table.place(row.index, prefix + error.term)}: {error.term} {error.cause}"
        trade.table.status.fail(np.array([trade.index]), "bad_input", message)
        return None


def stated_terms(row: Row, fields: Sequence[str], prefix: str = "") -> dict[str, Any]:
    """Those of `fields` that the row fills, in columns whose names begin with `prefix`."""
    present = (field for field in fields if prefix + field in row.table.columns)
    return {field: cell for field in present if is_given(cell := row[prefix + field])}


def id_as_text(trade_id: object) -> str:
    """The ids of a DataFrame keep their type, and those of a schedule are read as text."""
    is_whole = isinstance(trade_id, float) and trade_id.is_integer()
    return f"{trade_id:.0f}" if is_whole else str(trade_id).strip()


def _with_shared_terms(
    trade: Row, calls: list[IssuerCall], origins: dict[int, tuple[Row, str]]
) -> list[IssuerCall]:
    """The row's notice for each call without its own, and its count for the call that counts."""
    shared, result = stated_terms(trade, SHARED_FIELDS, "call_"), []
    counting = [call for call in calls if call.closes is not None]
    if shared and not calls:
        raise TermsError(min(shared), "needs a call")
    if "counted" in shared and not counting:
        raise TermsError("counted", "needs a call that counts two or more closes")
    if "counted" in shared and len(counting) > 1:
        raise TermsError("counted", "could be of several calls; give it in the schedules")
    for call in calls:
        own = {name: x for name, x in shared.items() if not getattr(call, name)}
        if call.closes is None:
            own.pop("counted", None)
        result.append(completed := replace(call, **own) if own else call)
        origins[id(completed)] = origins[id(call)]
    return result


def _require_flagged_clauses(trade: Row, clauses: dict[str, list]) -> None:
    flagged = {
        kind: [flag for flag in flags if flag in trade.table.columns and trade[flag]]
        for kind, flags in CLAUSE_FLAGS.items()
    }
    if "maturity_type" in trade.table.columns:
        for kind in trade["maturity_type"].split():
            flagged[kind].append("maturity_type")
    for kind, flags in flagged.items():
        if flags and not clauses[kind]:
            cause = f"the bond has a {kind} without its terms; give its {kind}_price and its dates"
            trade.fail("unsupported", flags[0], cause)
    if trade["type"] == "bond" and any(call.notice_days for call in clauses["call"]):
        trade.fail("unsupported", "id", "its schedule has notice_days, which a bond cannot honour")
    is_undated = any(call.date is None and call.start is None for call in clauses["call"])
    if "next_call_date" in flagged["call"] and is_undated:
        cause = "the call has no date, and so would run from today; give a call_date or call_start"
        trade.fail("unsupported", "next_call_date", cause)
