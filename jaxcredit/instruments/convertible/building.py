"""From stated terms to a `Contract`'s arrays, with every check. All of it runs before tracing."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypedDict

import numpy as np

from jaxcredit.instruments.bond import PAR, schedule_size
from jaxcredit.instruments.convertible.contract import MOMENT, PAST, Calls, Count, Dividends, Puts
from jaxcredit.instruments.convertible.conversion_terms import conversion_fields
from jaxcredit.instruments.convertible.reading import (
    Clock,
    multiple,
    number,
    room_for,
    whole_number,
    years_to,
)
from jaxcredit.instruments.convertible.soft_call import (
    CLOSES_PER_YEAR,
    SHORT_PERIOD,
    margin_and_wait,
)
from jaxcredit.instruments.convertible.terms import (
    Dividend,
    HolderPut,
    IssuerCall,
    MakeWhole,
    TermsError,
    When,
)
from jaxcredit.market.dates import DAYS_PER_YEAR
from jaxcredit.numerics.types import Real

# Room for most five-year bonds, so that they share one compiled function; then it doubles.
_ROOM = {"calls": 8, "puts": 4, "dividends": 24}
_LONGEST_WINDOW = 120  # closes; no more than half as many days again are counted singly
_ROUNDING = 1.01  # by which a ratio may pass that of a price which is rounded to a cent
_FINEST = 4096  # cells or steps; a finer grid can only be a mistake


class StatedTerms(TypedDict, total=False):
    """The keywords that both of `Convertible`'s constructors take."""

    conversion_ratio: float | None
    conversion_price: float | None
    face: float
    dilution: float
    conversion_start: When | None
    conversion_end: When | None
    keeps_final_coupon: bool
    conversion_trigger: float | None
    conversion_trigger_end: When | None
    mandatory_lower: float | None
    mandatory_upper: float | None
    make_whole: MakeWhole | None
    dividend_threshold: float | None
    borrow_cost: float | None
    redemption: float
    calls: Sequence[IssuerCall]
    puts: Sequence[HolderPut]
    dividends: Sequence[Dividend]
    recovery: float
    recovery_at_maturity: bool
    notional: float
    cells: int
    steps: int


class _Call(NamedTuple):
    start: float
    end: float
    clause: IssuerCall


def coupon_fields(
    coupon: Real, times: np.ndarray, periods: np.ndarray, accrued: float
) -> dict[str, Any]:
    """The fields of coupons at the annual rate `coupon`, which may be traced.

    `times` end at maturity. Each coupon is for one of `periods`, in years by its day count, and
    `accrued` of the first has passed.
    """
    to_accrue = periods - accrued * (np.arange(len(times)) == 0)
    spare = (0, schedule_size(len(times)) - len(times))
    return {
        "maturity": np.asarray(times[-1], float),
        "coupon_times": np.pad(times, spare, "edge"),
        "coupons": PAR * coupon * np.pad(periods, spare),
        "accrual_rates": PAR * coupon * np.pad(to_accrue / np.diff(times, prepend=0.0), spare),
    }


def other_fields(maturity: float, clock: Clock, terms: StatedTerms) -> dict[str, Any]:
    """Every field but those of the coupons."""
    if unknown := sorted(terms.keys() - StatedTerms.__annotations__.keys()):
        known = ", ".join(StatedTerms.__annotations__)
        raise TypeError(f"{unknown[0]!r} is not a term of a convertible; the terms are {known}")
    further = conversion_fields(maturity, clock, terms)
    is_mandatory = "mandatory" in further
    ratio = _shares_per_hundred(terms)
    if is_mandatory and ratio > further["mandatory"].most * _ROUNDING:
        stated = "conversion_ratio" if terms.get("conversion_ratio") else "conversion_price"
        raise TermsError(stated, "gives more shares than the mandatory does at mandatory_lower")
    dilution = number("dilution", terms.get("dilution", 0.0), least=0.0, below=1.0)
    calls = _calls(_clauses("calls", terms, IssuerCall), maturity, clock, ratio + dilution > 0)
    if further and ratio + dilution == 0 and (term := _term_of_shares(terms)):
        raise TermsError(term, "needs a bond that converts")
    redemption = number("redemption", terms.get("redemption", PAR), above=0.0)
    recovery = terms.get("recovery", 0.0 if is_mandatory else 0.4)
    scalars = {
        "redemption": 0.0 if is_mandatory else redemption,
        "conversion_ratio": ratio,
        "dilution": dilution,
        **_conversion_window(terms, maturity, clock),
        "keeps_final_coupon": bool(terms.get("keeps_final_coupon", False)),
        "recovery": number("recovery", recovery, least=0.0, most=1.0),
        "recovery_at_maturity": bool(terms.get("recovery_at_maturity", False)),
        "notional": number("notional", terms.get("notional", PAR)),
    }
    puts = _puts(_clauses("puts", terms, HolderPut), maturity, clock, calls)
    dividends = _dividends(_clauses("dividends", terms, Dividend), maturity, clock)
    return {
        **{name: np.asarray(value, float) for name, value in scalars.items()},
        **further,
        **_notices_and_count(calls),
        "calls": Calls(*_padded("calls", list(map(_call_row, calls)), (PAST, PAST, 0, 0, 0, 0))),
        "puts": Puts(*_padded("puts", puts, (PAST, 0))),
        "dividends": Dividends(*_padded("dividends", dividends, (PAST, 0, 0))),
        "cells": whole_number("cells", terms.get("cells", 256), least=32, most=_FINEST),
        "steps": whole_number("steps", terms.get("steps", 100), least=4, most=_FINEST),
    }


def _clauses(name: str, terms: Any, kind: type) -> list:
    given = terms.get(name, ())
    clauses = list(given) if np.iterable(given) else [given]
    for clause in clauses:
        if not isinstance(clause, kind):
            raise TypeError(f"{name} must be a list of {kind.__name__}, not hold {clause!r}")
    return clauses


def _term_of_shares(terms: Any) -> str | None:
    stated = ("make_whole", "conversion_trigger", "dividend_threshold")
    return next((term for term in stated if terms.get(term) is not None), None)


def _shares_per_hundred(terms: StatedTerms) -> float:
    face = number("face", terms.get("face", PAR), above=0.0)
    ratio, price = terms.get("conversion_ratio"), terms.get("conversion_price")
    if ratio is None and price is None:
        price = terms.get("mandatory_upper")
    if ratio is None and price is None and "dilution" not in terms:
        cause = "is missing: give it, conversion_price or dilution (0 for a straight bond)"
        raise TermsError("conversion_ratio", cause)
    if price is not None:
        implied = face / number("conversion_price", price, above=0.0)
        # Prospectuses round the price to a cent, and it is the ratio that binds.
        if ratio is not None and abs(number("conversion_ratio", ratio) / implied - 1) > (
            1e-3 + 0.005 / price
        ):
            cause = f"{price:g} times the conversion_ratio {ratio:g} is not the face, {face:g}"
            raise TermsError("conversion_price", cause)
        ratio = implied if ratio is None else ratio
    return PAR / face * number("conversion_ratio", 0.0 if ratio is None else ratio, least=0.0)


def _conversion_window(terms: StatedTerms, maturity: float, clock: Clock) -> dict[str, float]:
    first, last = terms.get("conversion_start"), terms.get("conversion_end")
    end = maturity if last is None else years_to("conversion_end", last, clock)
    start = min(0.0, end) if first is None else years_to("conversion_start", first, clock)
    for term, when, t in (("conversion_start", first, start), ("conversion_end", last, end)):
        if t > maturity + MOMENT:
            raise TermsError(term, f"{when} is after maturity")
    if start > end + MOMENT:
        raise TermsError("conversion_end", f"{last} is before conversion_start, {first}")
    return {"conversion_start": start, "conversion_end": end}


def _calls(clauses: list[IssuerCall], maturity: float, clock: Clock, converts: bool) -> list[_Call]:
    """Those that have not expired, the earliest first."""
    calls = [_dated_call(clause, maturity, clock) for clause in clauses]
    for call in calls:
        _check_trigger(call, converts)
        _check_counted(call)
        number("notice_days", call.clause.notice_days, call.clause, least=0.0, most=DAYS_PER_YEAR)
    calls = sorted((call for call in calls if call.end > -MOMENT), key=lambda call: call[:2])
    dates = [call for call in calls if call.clause.date is not None]
    for earlier, later in pairwise(dates):
        if later.start - earlier.start < MOMENT:
            raise TermsError("date", "is that of another call", later.clause)
    for earlier, later in pairwise(call for call in calls if call.clause.date is None):
        if max(later.start, 0.0) < earlier.end - MOMENT:
            cause = f"falls within the call that ends at {earlier.clause.end or 'maturity'}"
            raise TermsError("start", cause, later.clause)
    return calls


def _dated_call(clause: IssuerCall, maturity: float, clock: Clock) -> _Call:
    number("price", clause.price, clause, above=0.0)
    if clause.date is not None:
        if clause.start is not None or clause.end is not None:
            raise TermsError("date", "stands beside a start or an end; give one form", clause)
        start = end = years_to("date", clause.date, clock, clause)
    else:
        end = maturity if clause.end is None else years_to("end", clause.end, clock, clause)
        start = -np.inf if clause.start is None else years_to("start", clause.start, clock, clause)
    if start > maturity - MOMENT:
        raise TermsError(
            "start" if clause.date is None else "date", "is not before maturity", clause
        )
    if end > maturity + MOMENT:
        raise TermsError("end", "is after maturity", clause)
    if clause.date is None and end < start + MOMENT:
        raise TermsError("end", "is not after the start; for one day, give a date", clause)
    return _Call(start, end, clause)


def _check_trigger(call: _Call, converts: bool) -> None:
    clause = call.clause
    if clause.trigger is not None:
        multiple("trigger", clause.trigger, clause)
        if not converts:
            raise TermsError("trigger", "needs a bond that converts", clause)
    if clause.closes is None:
        if clause.out_of is not None:
            raise TermsError("out_of", "needs closes", clause)
        return
    closes = whole_number("closes", clause.closes, clause, least=1, most=CLOSES_PER_YEAR)
    if clause.trigger is None:
        raise TermsError("closes", "needs a trigger", clause)
    if clause.out_of is not None and whole_number("out_of", clause.out_of, clause) < closes:
        raise TermsError("out_of", f"is fewer than the {closes} closes needed", clause)
    if closes > 1 and (call.end - call.start) * CLOSES_PER_YEAR < closes:
        raise TermsError("closes", "cannot be counted within so short a call period", clause)


def _check_counted(call: _Call) -> None:
    clause = call.clause
    if not (counted := whole_number("counted", clause.counted, clause, least=0)):
        return
    if clause.closes is None or clause.closes < 2:
        raise TermsError("counted", "needs a call that counts two or more closes", clause)
    if counted > (out_of := clause.out_of or clause.closes):
        raise TermsError("counted", f"is more than the {out_of:g} closes that count", clause)
    if call.start > MOMENT:
        raise TermsError("counted", "needs a call period that has begun", clause)


def _notices_and_count(calls: list[_Call]) -> dict[str, Any]:
    """Those of the two fields that the calls need."""
    fields: dict[str, Any] = {}
    notices = [(call.clause.notice_days / DAYS_PER_YEAR,) for call in calls]
    if np.any(notices):
        fields["notices"] = _padded("calls", notices, (0,))[0]
    if counting := [call for call in calls if (call.clause.closes or 0) > 1]:
        # A period that ends today has no close left to count.
        start, end, clause = next((call for call in counting if call.end > MOMENT), counting[0])
        closes, out_of = int(clause.closes or 0), int(clause.out_of or clause.closes or 0)
        rule = {"start": max(start, PAST), "end": end, "trigger": PAR * (clause.trigger or 0.0)}
        rule |= {"closes": closes, "out_of": out_of, "counted": clause.counted}
        days = 3 * room_for(min(out_of, _LONGEST_WINDOW), 30) // 2
        is_short = (end - max(start, 0.0) + MOMENT) * CLOSES_PER_YEAR < SHORT_PERIOD + 1
        fields["count"] = Count(
            **{name: np.asarray(value, float) for name, value in rule.items()},
            most_closes=20 if closes <= 20 else room_for(closes, 30),
            most_days=max(days, SHORT_PERIOD) if is_short else days,
        )
    return fields


def _call_row(call: _Call) -> tuple[float, ...]:
    clause = call.clause
    # One close on one date is the price on that date.
    counting = margin_and_wait(clause.closes if clause.date is None else None, clause.out_of)
    trigger = PAR * (clause.trigger or 0.0)
    return max(call.start, PAST), call.end, clause.price, trigger, *counting


def _puts(
    clauses: list[HolderPut], maturity: float, clock: Clock, calls: list[_Call]
) -> list[tuple[float, ...]]:
    rows: list[tuple[float, ...]] = []
    for clause in clauses:
        t = years_to("date", clause.date, clock, clause)
        price = number("price", clause.price, clause, above=0.0)
        if t > maturity - MOMENT:
            raise TermsError("date", "is not before maturity, when the redemption applies", clause)
        if t < -MOMENT:
            continue
        if any(abs(t - other) < MOMENT for other, _ in rows):
            raise TermsError("date", "is that of another put", clause)
        for start, end, call in calls:
            in_force = abs(t - start) < MOMENT or start < t < end - MOMENT
            if in_force and call.trigger is None and call.price < price:
                cause = f"is above the {call.price:g} at which the issuer may call that day"
                raise TermsError("price", cause, clause)
        rows.append((t, price))
    return rows


def _dividends(clauses: list[Dividend], maturity: float, clock: Clock) -> list[tuple[float, ...]]:
    """Those after today and no later than maturity; the rest cannot touch the bond."""
    rows = [
        (
            years_to("date", clause.date, clock, clause),
            number("cash", clause.cash, clause, least=0.0),
            number("fraction", clause.fraction, clause, least=0.0, below=1.0),
        )
        for clause in clauses
    ]
    return [row for row in rows if MOMENT < row[0] < maturity + MOMENT]


def _padded(name: str, rows: Sequence[tuple[float, ...]], blank: tuple[float, ...]) -> np.ndarray:
    """The columns of `rows`."""
    size = room_for(len(rows), _ROOM[name])
    return np.array([*rows, *[blank] * (size - len(rows))], float).T
