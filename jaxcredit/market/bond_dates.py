"""Coupon schedules of bonds, built for a whole book at once."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self, TypeAlias, get_args

import numpy as np

from jaxcredit.market.dates import (
    ONE_DAY,
    Dates,
    DayCount,
    Roll,
    add_business_days,
    adjust,
    as_dates,
    day_of_month,
    month_number,
    year_fraction,
)

BondDayCount: TypeAlias = DayCount | Literal["ACT/ACT ICMA"]

BOND_DAY_COUNTS: tuple[str, ...] = ("ACT/ACT ICMA", *get_args(DayCount))
COUPON_FREQUENCIES = (1, 2, 3, 4, 6, 12)


class CouponTerms(NamedTuple):
    """What fixes the coupon dates. Each field has one element for each bond.

    Attributes:
        maturity: The last coupon date.
        frequency: Coupons a year.
        day_count: One of `BOND_DAY_COUNTS`.
        issue: Where the first period begins, or NaT for a bond in a regular period.
        first_coupon: Where it ends, or NaT for the first coupon date after `issue`.
        end_of_month: Whether a bond that matures on a month's last day pays on last days.
    """

    maturity: np.ndarray
    frequency: np.ndarray
    day_count: np.ndarray
    issue: np.ndarray
    first_coupon: np.ndarray
    end_of_month: np.ndarray


class BondCoupons(NamedTuple):
    """The coupons due after settlement. Those of each bond follow those of the one before.

    Attributes:
        counts: The coupons of each bond; zero once it has matured.
        accrued: For each bond, years from the start of its running period to settlement.
        starts: For each coupon, the date from which it accrues.
        ends: For each coupon, the date to which it accrues.
        accruals: For each coupon, its length in years.
    """

    counts: np.ndarray
    accrued: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    accruals: np.ndarray


@dataclass(frozen=True)
class CouponCycle:
    """Regular coupon dates, counted back from maturity.

    Attributes:
        month: Of each bond's maturity, as a `month_number`.
        day: Of the month; a shorter month uses its last.
        spacing: Months between coupons.
        roll: How the dates move off weekends and `holidays`; None leaves them.
        holidays: Of all the bonds.
    """

    month: np.ndarray
    day: np.ndarray
    spacing: np.ndarray
    roll: Roll | None = None
    holidays: Dates = ()

    @classmethod
    def of(cls, terms: CouponTerms, roll: Roll | None = None, holidays: Dates = ()) -> Self:
        """The cycle that ends at each bond's maturity."""
        on_month_end = terms.end_of_month & (day_of_month(terms.maturity + ONE_DAY) == 1)
        day = np.where(on_month_end, 31, day_of_month(terms.maturity))
        spacing = 12 // terms.frequency.astype(int)
        return cls(month_number(terms.maturity), day, spacing, roll, holidays)

    def take(self, which: np.ndarray) -> Self:
        """The cycles of some of the bonds."""
        return replace(
            self, month=self.month[which], day=self.day[which], spacing=self.spacing[which]
        )

    def rolled(self, dates: np.ndarray) -> np.ndarray:
        """Any dates, moved as the coupon dates are."""
        return dates if self.roll is None else adjust(dates, self.roll, self.holidays)

    def date(self, periods_left: np.ndarray) -> np.ndarray:
        """The coupon date that is so many periods before maturity."""
        months = self.month - periods_left * self.spacing
        # NumPy converts months to days slowly, so each month is converted once.
        earliest = months.min(initial=0)
        table = np.arange(earliest, months.max(initial=0) + 2).astype("datetime64[M]")
        eves = table.astype("datetime64[D]") - ONE_DAY
        dates = np.minimum(
            eves[months - earliest] + self.day * ONE_DAY, eves[months - earliest + 1]
        )
        return self.rolled(dates)

    def dates_after(self, dates: np.ndarray) -> np.ndarray:
        """How many coupon dates follow each of `dates`."""
        whole = (self.month - month_number(dates)) // self.spacing
        count = whole + (self.date(whole) > dates)
        if self.roll == "following":  # which may carry a date into the next month
            count += self.date(whole + 1) > dates
        return count

    def years_left(self, dates: np.ndarray) -> np.ndarray:
        """Years to maturity by ACT/ACT ICMA, under which all regular periods are equally long."""
        left = self.dates_after(dates)
        start, end = self.date(left), self.date(left - 1)
        return (left - (dates - start) / (end - start)) * self.spacing / 12


def settlement_dates(today: np.ndarray, lag: np.ndarray, holidays: Dates = ()) -> np.ndarray:
    """The date `lag` business days after each of `today`; raises ValueError for an unsound lag."""
    wrong = ~(lag >= 0) | (lag != np.floor(lag))
    if wrong.any():
        raise ValueError(f"settlement_days must be whole and not negative, not {lag[wrong][0]}")
    return add_business_days(today, lag.astype(int), holidays)


def coupon_terms(
    maturity: Dates,
    frequency: Any,
    day_count: Any,
    issue_date: Dates | None,
    first_coupon_date: Dates | None,
    end_of_month: Any,
) -> CouponTerms:
    """The terms that `Bond.fixed` takes, as arrays that have yet to be broadcast."""
    return CouponTerms(
        maturity=as_dates(maturity),
        frequency=np.asarray(frequency),
        day_count=np.asarray(day_count, str),
        issue=as_dates("NaT" if issue_date is None else issue_date),
        first_coupon=as_dates("NaT" if first_coupon_date is None else first_coupon_date),
        end_of_month=np.asarray(end_of_month, bool),
    )


def bond_coupons(
    settlement: np.ndarray, terms: CouponTerms, roll: Roll | None = None, holidays: Dates = ()
) -> BondCoupons:
    """List the coupons that a buyer receives.

    Args:
        settlement: One date for each bond.
        terms: Likewise.
        roll: How accrual dates move off weekends and `holidays`; None leaves them.
        holidays: Of all the bonds.

    Returns:
        The coupons due after settlement.

    Raises:
        ValueError: A term is impossible. The message names it and the bond's position.
    """
    _check_terms(settlement, terms)
    cycle = CouponCycle.of(terms, roll, holidays)
    issue, first_coupon = cycle.rolled(terms.issue), cycle.rolled(terms.first_coupon)

    # A bond without an issue date is taken to be in a regular period.
    regular = np.maximum(cycle.dates_after(settlement), 0)
    issue = np.where(np.isnat(issue), cycle.date(regular), issue)
    stated = ~np.isnat(first_coupon)
    in_all = cycle.dates_after(np.where(stated, first_coupon - ONE_DAY, issue))
    is_off_cycle = (cycle.date(in_all - 1) != first_coupon) | (in_all < 1)
    _refuse(
        stated & (is_off_cycle | (terms.first_coupon <= terms.issue)),
        terms.first_coupon,
        "is not a coupon date after issue, counting back from maturity",
    )
    counts = np.minimum(regular, in_all)
    running_start = np.where(counts == in_all, issue, cycle.date(counts))

    bond = np.repeat(np.arange(len(counts)), counts)
    left = np.cumsum(counts)[bond] - np.arange(len(bond))
    each = cycle.take(bond)
    ends = each.date(left - 1)
    starts = np.where(left == counts[bond], running_start[bond], np.roll(ends, 1))

    accrued, accruals = np.zeros(len(counts)), np.zeros(len(bond))
    for name in np.unique(terms.day_count):
        bonds = (terms.day_count == name) & (counts > 0)
        rows = bonds[bond]
        # February's last day stands for the 30th only under the end-of-month rule.
        rules = (terms.end_of_month[bonds], terms.end_of_month[bond[rows]])
        since = running_start[bonds], np.maximum(settlement, running_start)[bonds]
        accrued[bonds] = _years(*since, name, cycle.take(bonds), rules[0])
        accruals[rows] = _years(starts[rows], ends[rows], name, each.take(rows), rules[1])
        if name == "30/360 US" and roll is None:
            # Regular coupons are equal, although the count from August to February falls short.
            is_regular = rows & (starts == each.date(left))
            accruals[is_regular] = each.spacing[is_regular] / 12
    return BondCoupons(counts, accrued, starts, ends, accruals)


def accrued_years(starts: np.ndarray, dates: np.ndarray, terms: CouponTerms) -> np.ndarray:
    """Years by one bond's day count from `starts` of its periods to `dates` within them."""
    return _years(starts, dates, terms.day_count.item(), CouponCycle.of(terms), terms.end_of_month)


def _years(
    start: np.ndarray, end: np.ndarray, day_count: Any, cycle: CouponCycle, end_of_month: np.ndarray
) -> np.ndarray:
    if day_count == "ACT/ACT ICMA":
        return cycle.years_left(start) - cycle.years_left(end)
    years = year_fraction(start, end, day_count)
    if day_count == "30/360 US":
        return np.where(end_of_month, years, year_fraction(start, end, "30/360"))
    return years


def _check_terms(settlement: np.ndarray, terms: CouponTerms) -> None:
    maturity, frequency, day_count, issue, first_coupon, _ = terms
    _refuse(np.isnat(maturity), maturity, "is not a maturity date")
    _refuse(np.isnat(settlement), settlement, "is not a valuation date")
    _refuse(
        ~np.isin(frequency, COUPON_FREQUENCIES),
        frequency,
        "is not 1, 2, 3, 4, 6 or 12 coupons a year (for a zero-coupon bond, set the coupon to 0)",
    )
    known = ", ".join(BOND_DAY_COUNTS)
    _refuse(~np.isin(day_count, BOND_DAY_COUNTS), day_count, f"is not a day count: use {known}")
    _refuse(issue >= maturity, issue, "is an issue date on or after maturity")
    _refuse(
        np.isnat(issue) & ~np.isnat(first_coupon), first_coupon, "is a first coupon without issue"
    )


def _refuse(wrong: np.ndarray, values: np.ndarray, reason: str) -> None:
    if wrong.any():
        position = int(np.argmax(wrong))
        where = f" (bond {position})" if len(values) > 1 else ""
        raise ValueError(f"'{values[position]}'{where} {reason}")
