"""When each trade starts and ends."""

import numpy as np

from calibrate.book.context import Book
from calibrate.book.terms import BEFORE_ANY_TRADE, LONGEST_ROLL
from calibrate.tables.cds import TOO_LONG, is_too_long, resolve_maturities
from calibrate.tables.reader import Reader
from calibrate.tables.table import NO_DATE
from jaxcredit.market.dates import ONE_DAY, add_months

# Systems use these headers in several senses, so they are checked and never taken for a term.
_STARTS = ("start_date", "eff_date", "accrual_start_date", "protection_start_date")
_ENDS = ("termination_date", "early_termination_date", "unwind_date")
OTHER_DATES = (*_STARTS, *_ENDS)


def read_maturity(reader: Reader, today: np.datetime64, book: Book) -> np.ndarray:
    """Read each trade's maturity, and fail those with a start or an end that is not honoured.

    A tenor counts from the `trade_date`, or without one from `today`.
    """
    dates, months = _dates_or_tenors(reader, book)
    by_calendar = book.where(lambda each: each.tenor == "calendar") & (months >= 0)
    has_maturity = book.where(lambda each: each.tenor)

    def counted_from(start: np.ndarray) -> np.ndarray:
        ends = dates.copy()
        ends[by_calendar] = add_months(start[by_calendar], months[by_calendar])
        return np.where(has_maturity, resolve_maturities(start, ends, months), NO_DATE)

    dealt = reader.table.columns.get("trade_date", np.full(len(dates), NO_DATE))
    start = np.where(np.isnat(dealt), today, dealt)
    if today == BEFORE_ANY_TRADE:
        for column in filter(reader.has, ("effective_date", "first_coupon_date", *_STARTS)):
            start = np.fmax(start, reader.dates(column, required=False))
    maturity = counted_from(start)
    column = "expiry" if reader.has("expiry") and not reader.has("maturity") else "maturity"
    reader.reject(np.isnat(maturity) & has_maturity, column, "has no tenor or date")
    reader.reject(is_too_long(np.fmax(start, today), maturity), column, TOO_LONG)
    reader.reject(dealt > maturity, "trade_date", "is after the maturity")
    if today == BEFORE_ANY_TRADE:
        return maturity

    _refuse_later_starts(reader, np.fmax(start, today) + ONE_DAY, book)
    for column in filter(reader.has, _ENDS):
        end = reader.dates(column, required=False)
        is_other = ~np.isnat(end) & ~((end >= maturity) & (end <= maturity + LONGEST_ROLL))
        cause = "is not the maturity; to end a trade early, add the opposite trade and its price"
        reader.reject(is_other, column, cause, code="unsupported")
    for column in filter(reader.has, ("effective_date", *_STARTS)):
        effective = reader.dates(column, required=False)
        other = counted_from(np.where(np.isnat(effective), start, effective))
        cause = "gives the tenor another end; give the trade_date or a maturity date"
        reader.reject(np.isnat(dealt) & (other < maturity), column, cause, code="unsupported")
        cause = "does not move the tenor, which counts from the trade"
        reader.doubt((other > maturity) & (effective > start + ONE_DAY), column, cause)
    return maturity


def _dates_or_tenors(reader: Reader, book: Book) -> tuple[np.ndarray, np.ndarray]:
    """The column `maturity`, or `expiry` for a type that does not tell the two apart."""
    dates, months = reader.dates_or_tenors("maturity", book.where(lambda each: each.tenor == "cds"))
    if reader.has("expiry"):
        is_same = book.where(lambda each: each.expires_at_maturity)
        expiry, expiry_months = reader.dates_or_tenors("expiry")
        blank = is_same & np.isnat(dates) & (months < 0)
        stated = is_same & (~np.isnat(expiry) | (expiry_months >= 0))
        other = (expiry.view(int) != dates.view(int)) | (expiry_months != months)
        reader.reject(stated & ~blank & other, "expiry", "differs from the maturity")
        dates[blank], months[blank] = expiry[blank], expiry_months[blank]
    return dates, months


def _refuse_later_starts(reader: Reader, step_in: np.ndarray, book: Book) -> None:
    """A trade may start after the next day only by an `effective_date` that its type honours."""
    if not any(map(reader.has, ("effective_date", "issue_date", *_STARTS))):
        return
    effective = reader.dates("effective_date", required=False)
    is_able = book.where(lambda each: "effective_date" in each.terms)
    cause = "makes it a forward start, which is not supported for this type of trade"
    reader.reject((effective > step_in) & ~is_able, "effective_date", cause, code="unsupported")
    cause = "is in the future; a cds or an index that starts then needs it as its effective_date"
    for column in filter(reader.has, (*_STARTS, "issue_date")):
        is_later = reader.dates(column, required=False) > np.fmax(step_in, effective)
        if column == "issue_date":  # which a bond honours, and `accrual_start` is read as
            is_later &= is_able
        reader.reject(is_later, column, cause, code="unsupported")
