"""The dates of a CDS that departs from the standard: a start of its own, or other coupons.

All of it runs before tracing, with an element of each array for each contract.
"""

from typing import NamedTuple, get_args

import numpy as np

from jaxcredit.instruments.cds.schedule import (
    SETTLEMENT_DAYS,
    CouponStrip,
    FinalPeriod,
    strip_size,
)
from jaxcredit.market.dates import (
    ONE_DAY,
    Dates,
    DayCount,
    add_business_days,
    add_months,
    adjust,
    month_number,
    year_fraction,
)

FREQUENCIES = (1, 2, 3, 4, 6, 12)
STANDARD_FREQUENCY = 4
STANDARD_DAY_COUNT: DayCount = "ACT/360"

_A_STANDARD_COUPON_DATE = np.datetime64("2000-03-20")


class CouponTerms(NamedTuple):
    """When some contracts start and how they pay.

    Attributes:
        effective_date: The first day of protection and of accrual. NaT leaves the running period
            a whole one, as it is in a standard contract.
        first_coupon_date: The end of the first period, from which the later dates count. With NaT,
            quarterly coupons fall on the standard dates and others count back from maturity.
        frequency: Coupons a year.
        day_count: Of the coupons.
    """

    effective_date: np.ndarray
    first_coupon_date: np.ndarray
    frequency: np.ndarray
    day_count: np.ndarray


class Contradiction(NamedTuple):
    """A mask of the contracts whose `term` cannot hold, and the cause, to follow its value."""

    contracts: np.ndarray
    term: str
    cause: str


def contradictions(
    today: np.ndarray | np.datetime64, maturities: np.ndarray, terms: CouponTerms
) -> list[Contradiction]:
    """Every way in which the terms may fail to make a schedule, as seen on one date or many."""
    effective, first, frequency, day_count = terms
    is_known, day_counts = np.isin(frequency, FREQUENCIES), get_args(DayCount)
    usable = terms._replace(frequency=np.where(is_known, frequency, STANDARD_FREQUENCY))
    stated = np.flatnonzero(np.isnat(effective) & ~np.isnat(first) & ~np.isnat(maturities))
    cycle = _cycle(maturities[stated], CouponTerms(*(term[stated] for term in usable)), ())
    lacks_start = np.zeros(len(maturities), bool)
    step_in = np.broadcast_to(today + ONE_DAY, maturities.shape)[stated]
    lacks_start[stated] = cycle.latest_due(first[stated]) > cycle.latest_paid(step_in) + 1
    return [
        Contradiction(~is_known, "frequency", "is not 1, 2, 3, 4, 6 or 12 coupons a year"),
        Contradiction(
            ~np.isin(day_count, day_counts), "day_count", f"is not one of {', '.join(day_counts)}"
        ),
        Contradiction(effective >= maturities, "effective_date", "is not before the maturity"),
        Contradiction(first <= effective, "first_coupon_date", "is not after the effective date"),
        Contradiction(
            first > adjust(maturities), "first_coupon_date", "is later than the maturity"
        ),
        Contradiction(
            lacks_start,
            "first_coupon_date",
            "is more than a period away, so the first period needs an effective_date",
        ),
    ]


def period_dates(
    today: np.datetime64, maturities: np.ndarray, terms: CouponTerms, holidays: Dates = ()
) -> np.ndarray:
    """The start of each contract's running or first period, then the end of every period.

    The last period ends on the day after maturity, and padding repeats that date.
    """
    last_day = np.maximum(maturities, today + ONE_DAY)  # what has matured needs some schedule
    cycle, starts = _cycle(maturities, terms, holidays), ~np.isnat(terms.effective_date)
    running = cycle.latest_paid(np.minimum(today + ONE_DAY, last_day - ONE_DAY))
    # The number of the regular period that ends when the first one does.
    has_first = ~np.isnat(terms.first_coupon_date)
    known = np.where(has_first, terms.first_coupon_date, terms.effective_date)
    opening = cycle.latest_due(np.where(starts, known, today)) - has_first
    is_in_first = starts & (running <= opening)
    # There is room for every quarter, which the legs use to cut longer periods.
    months = month_number(last_day) - month_number(np.asarray(today))
    size = strip_size(int((months // np.minimum(cycle.spacing, 3)).max()) + 3)
    numbers = np.where(is_in_first, opening, running) + np.arange(size + 1)[:, None]
    dates = cycle.paid(numbers)
    dates[0] = np.where(is_in_first, terms.effective_date, dates[0])
    return np.where(dates < last_day, dates, last_day + ONE_DAY).T


def bespoke_schedules(
    today: np.datetime64, maturities: np.ndarray, terms: CouponTerms, holidays: Dates = ()
) -> tuple[CouponStrip, FinalPeriod]:
    """A strip and a final period for each contract, whose terms must hold no contradiction."""
    dates = period_dates(today, maturities, terms, holidays)
    accruals, accrued = np.zeros(dates[:, 1:].shape), np.zeros(len(dates))
    for day_count in np.unique(terms.day_count):
        own = terms.day_count == day_count
        accruals[own] = year_fraction(dates[own, :-1], dates[own, 1:], day_count)
        step_in = np.maximum(today + ONE_DAY, dates[own, 0])
        accrued[own] = year_fraction(dates[own, 0], step_in, day_count)
    settlement = add_business_days(np.full(len(dates), today), SETTLEMENT_DAYS, holidays)
    strip = CouponStrip(
        dates=year_fraction(today, dates),
        settlement=year_fraction(today, settlement),
        accruals=accruals,
        accrued=accrued,
    )
    final_start = np.where(dates < dates[:, -1:], dates, dates[:, :1]).max(axis=1)
    return strip, FinalPeriod(
        start=year_fraction(today, final_start),
        maturity=year_fraction(today, maturities),
        payment=year_fraction(today, adjust(maturities, holidays=holidays)),
    )


class _Cycle(NamedTuple):
    """Regular coupon dates, numbered from an anchor."""

    anchor: np.ndarray
    spacing: np.ndarray  # months
    holidays: Dates

    def due(self, numbers: np.ndarray) -> np.ndarray:
        return add_months(self.anchor, numbers * self.spacing)

    def paid(self, numbers: np.ndarray) -> np.ndarray:
        return adjust(self.due(numbers), holidays=self.holidays)

    def latest_due(self, dates: np.ndarray | np.datetime64) -> np.ndarray:
        numbers = (month_number(np.asarray(dates)) - month_number(self.anchor)) // self.spacing
        return numbers - (self.due(numbers) > dates)

    def latest_paid(self, dates: np.ndarray | np.datetime64) -> np.ndarray:
        numbers = self.latest_due(dates)
        return numbers - (self.paid(numbers) > dates)


def _cycle(maturities: np.ndarray, terms: CouponTerms, holidays: Dates) -> _Cycle:
    anchor = np.where(terms.frequency == STANDARD_FREQUENCY, _A_STANDARD_COUPON_DATE, maturities)
    usual = _Cycle(anchor, 12 // terms.frequency.astype(int), holidays)
    first = np.where(np.isnat(terms.first_coupon_date), anchor, terms.first_coupon_date)
    # A first coupon date that is a usual one moved to a business day starts no cycle of its own.
    is_usual = first <= usual.paid(usual.latest_due(first))
    return usual._replace(anchor=np.where(is_usual, anchor, first))
