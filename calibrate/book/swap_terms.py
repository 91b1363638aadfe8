"""The terms by which a CDS or an index departs from the standard contract."""

from typing import Any, get_args

import numpy as np

from calibrate.book.terms import BEFORE_ANY_TRADE, LONGEST_ROLL
from calibrate.tables.headers import squeezed
from calibrate.tables.percent import reject_percent
from calibrate.tables.reader import Reader
from calibrate.tables.rows import Row
from calibrate.tables.table import NO_DATE, Table
from calibrate.tables.terms import states_term
from jaxcredit.instruments.cds.bespoke import (
    STANDARD_DAY_COUNT,
    STANDARD_FREQUENCY,
    CouponTerms,
    contradictions,
)
from jaxcredit.market.cds_dates import coupon_dates
from jaxcredit.market.dates import ONE_DAY, DayCount, add_business_days, adjust, day_of_month

_ACCRUAL_FLAGS = ("accrual_on_default", "accrued_on_default", "pay_accrued", "pays_accrued")
SWAP_TERMS = (*CouponTerms._fields, "fixed_recovery", "factor", *_ACCRUAL_FLAGS)

_FREQUENCIES = {
    word: float(per_year)
    for per_year, words in {
        1: "a annual annually yearly 1y 12m",
        2: "s semi semiannual semiannually 6m",
        3: "4m",
        4: "q quarterly 3m",
        6: "2m",
        12: "m monthly 1m",
    }.items()
    for word in (*words.split(), str(per_year))
}
_DAY_COUNTS = {squeezed(name): name for name in get_args(DayCount)} | {"act365": "ACT/365F"}


def read_swap_terms(
    reader: Reader, rows: np.ndarray, today: np.datetime64
) -> dict[str, np.ndarray]:
    """Read and check `SWAP_TERMS`. A table that has none of them gets no columns.

    Args:
        reader: Its table holds the maturities already, and any trade dates.
        rows: A mask of the swaps.
        today: The valuation date.

    Returns:
        The columns. A blank `fixed_recovery` or `factor` is NaN, and a date that leaves the
        contract a standard one is NaT.
    """
    for column in filter(reader.has, _ACCRUAL_FLAGS):
        is_denied = rows & (reader.text(column) != "") & ~states_term(reader, column)
        cause = "is not supported, as every contract pays its accrued coupon on default"
        reader.reject(is_denied, column, cause, code="unsupported")
    terms = {}
    for column in filter(reader.has, ("fixed_recovery", "factor")):
        terms[column] = values = reader.numbers(column, unit="decimal")
        is_outside = rows & ((values < 0) | (values > 1))
        reject_percent(reader, column, values, is_outside, "is outside [0, 1]; 40% is 0.4")
    if not any(map(reader.has, CouponTerms._fields)):
        return terms

    table = reader.table
    stated = CouponTerms(
        reader.dates("effective_date", required=False),
        reader.dates("first_coupon_date", required=False),
        reader.parsed("frequency", _frequency, STANDARD_FREQUENCY, float),
        reader.parsed("day_count", _day_count, STANDARD_DAY_COUNT, object),
    )
    # A trade that is dealt during a period of `explain` is first seen on its trade date.
    dealt = table.columns.get("trade_date", np.full(len(rows), NO_DATE))
    seen = np.fmax(today, dealt)
    if today == BEFORE_ANY_TRADE:
        seen = np.fmax(seen, stated.first_coupon_date)
    spot = np.where(np.isnat(dealt), seen + ONE_DAY, add_business_days(np.fmin(dealt, seen), 1))
    is_standard = _are_standard(stated, table, seen, spot)
    # Some systems move the effective date on each day, which a forward start's eve looks like.
    is_eve = is_standard & (stated.effective_date > spot)
    cause = (
        "is taken for the step-in date of a standard contract, which pays a whole first coupon; "
        "if it is a forward start, its pv is higher for the buyer by the accrued"
    )
    reader.doubt(rows & is_eve, "effective_date", cause)
    own = stated._replace(
        effective_date=np.where(is_standard, NO_DATE, stated.effective_date),
        first_coupon_date=np.where(is_standard, NO_DATE, stated.first_coupon_date),
    )
    for is_wrong, column, cause in contradictions(seen, table["maturity"], stated):
        reader.reject(rows & is_wrong, column, cause)
    return terms | own._asdict()


def coupon_terms(trades: Table, rows: np.ndarray) -> CouponTerms:
    """The terms of these swaps, which are the standard ones where the table has no column."""
    if "effective_date" not in trades.columns:
        usual = NO_DATE, NO_DATE, STANDARD_FREQUENCY, STANDARD_DAY_COUNT
        return CouponTerms(*(np.full(len(rows), term) for term in usual))
    return CouponTerms(*(trades[name][rows] for name in CouponTerms._fields))


def are_bespoke(trades: Table, rows: np.ndarray) -> np.ndarray:
    """Which of these swaps have dates, a frequency or a day count of their own."""
    if "effective_date" not in trades.columns:
        return np.zeros(len(rows), bool)
    terms = coupon_terms(trades, rows)
    has_dates = ~np.isnat(terms.effective_date) | ~np.isnat(terms.first_coupon_date)
    return has_dates | ~_have_standard_coupons(terms)


def outstanding_notionals(trades: Table, rows: np.ndarray) -> np.ndarray:
    """The signed notional of each of `rows`, an array of any shape, times its `factor`."""
    if "factor" not in trades.columns:
        return trades["size"][rows]
    return trades["size"][rows] * np.nan_to_num(trades["factor"][rows], nan=1.0)


def contract_keywords(swap: Row) -> dict[str, Any]:
    """The keywords of `CDS.standard` for one swap's terms, but for its factor and its coupon."""
    keywords: dict[str, Any] = {}
    if are_bespoke(swap.table, np.array([swap.index])).item():
        keywords = {"frequency": int(swap["frequency"]), "day_count": swap["day_count"]}
        dates = {name: swap[name] for name in ("effective_date", "first_coupon_date")}
        keywords |= {name: date for name, date in dates.items() if not np.isnat(date)}
    if "fixed_recovery" in swap.table.columns and not np.isnan(swap["fixed_recovery"]):
        keywords["fixed_recovery"] = swap["fixed_recovery"]
    return keywords


def _have_standard_coupons(terms: CouponTerms) -> np.ndarray:
    return (terms.frequency == STANDARD_FREQUENCY) & (terms.day_count == STANDARD_DAY_COUNT)


def _are_standard(
    terms: CouponTerms, table: Table, today: np.ndarray, spot: np.ndarray
) -> np.ndarray:
    """Whether the dates are those that systems record for a standard contract.

    That contract pays a whole first coupon and gets the accrued back, whenever it took effect.
    `spot` is the last day on which it may have.
    """
    effective, first = terms.effective_date, terms.first_coupon_date
    step_in = today + ONE_DAY
    is_forward = (effective > spot) & (effective != step_in)
    if "default_date" in table.columns:
        is_forward |= effective > table["default_date"] + ONE_DAY

    first = np.where(np.isnat(first), coupon_dates(today, 1)[..., 0], first)
    paid = coupon_dates(first + LONGEST_ROLL, 1)[..., 0]
    due = paid - (day_of_month(paid) - 20) * ONE_DAY
    # The reader does not know the holidays, which move only a contract on the standard dates.
    is_moved = (day_of_month(table["maturity"]) == 20) & (first <= due + LONGEST_ROLL)
    is_usual = (first >= due) & ((first <= adjust(due)) | is_moved)
    is_usual &= paid <= coupon_dates(step_in, 2)[..., 1]
    return _have_standard_coupons(terms) & ~is_forward & is_usual


def _frequency(cell: object) -> float:
    """A cell that names none may be another type's, so it is refused only in a swap's row."""
    return _FREQUENCIES.get(squeezed(str(cell).removesuffix(".0")), 0.0)


def _day_count(cell: object) -> str:
    return _DAY_COUNTS.get(squeezed(cell).replace("actual", "act").replace("fixed", "f"), "")
