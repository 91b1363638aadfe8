"""Coupon schedules of fixed-rate bonds, built for a whole book at once."""

from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from jaxcredit.market.dates import (
    ONE_DAY,
    DayCount,
    day_of_month,
    month_number,
    year_fraction,
)

BondDayCount: TypeAlias = DayCount | Literal["ACT/ACT ICMA"]

BOND_DAY_COUNTS: tuple[str, ...] = ("ACT/ACT ICMA", *get_args(DayCount))
COUPON_FREQUENCIES = (1, 2, 3, 4, 6, 12)


class BondCoupons(NamedTuple):
    """The coupons due after settlement. Those of each bond follow those of the one before."""

    counts: np.ndarray  # of each bond; zero once it has matured
    accrued: np.ndarray  # of each bond: years from the start of its running period to settlement
    ends: np.ndarray  # of each coupon: its unadjusted date
    accruals: np.ndarray  # of each coupon: its length in years


class _Cycle(NamedTuple):
    """Regular coupon dates, counted back from maturity."""

    month: np.ndarray  # of maturity, as a `month_number`
    day: np.ndarray  # of the month; a shorter month uses its last
    spacing: np.ndarray  # months

    def take(self, which: np.ndarray) -> "_Cycle":
        return _Cycle(*(field[which] for field in self))

    def date(self, periods_left: np.ndarray) -> np.ndarray:
        months = self.month - periods_left * self.spacing
        # NumPy converts months to days slowly, so each month is converted once.
        earliest = months.min(initial=0)
        table = np.arange(earliest, months.max(initial=0) + 2).astype("datetime64[M]")
        eves = table.astype("datetime64[D]") - ONE_DAY
        return np.minimum(eves[months - earliest] + self.day, eves[months - earliest + 1])

    def dates_after(self, dates: np.ndarray) -> np.ndarray:
        whole = (self.month - month_number(dates)) // self.spacing
        return whole + (self.date(whole) > dates)

    def years_left(self, dates: np.ndarray) -> np.ndarray:
        """By ACT/ACT ICMA, under which every regular period has the same length."""
        left = self.dates_after(dates)
        start, end = self.date(left), self.date(left - 1)
        return (left - (dates - start) / (end - start)) * self.spacing / 12


def bond_coupons(
    settlement: np.ndarray,
    maturity: np.ndarray,
    frequency: np.ndarray,
    day_count: np.ndarray,
    issue: np.ndarray,
    first_coupon: np.ndarray,
    end_of_month: np.ndarray,
) -> BondCoupons:
    """Every argument has one element for each bond; `issue` and `first_coupon` may be NaT."""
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

    on_month_end = end_of_month & (day_of_month(maturity + ONE_DAY) == 1)
    day = np.where(on_month_end, 31, day_of_month(maturity))
    cycle = _Cycle(month_number(maturity), day, 12 // frequency.astype(int))

    # A bond without an issue date is taken to be in a regular period.
    regular = np.maximum(cycle.dates_after(settlement), 0)
    _refuse(
        np.isnat(issue) & ~np.isnat(first_coupon), first_coupon, "is a first coupon without issue"
    )
    issue = np.where(np.isnat(issue), cycle.date(regular), issue)
    stated = ~np.isnat(first_coupon)
    in_all = cycle.dates_after(np.where(stated, first_coupon - ONE_DAY, issue))
    _refuse(
        stated
        & ((cycle.date(in_all - 1) != first_coupon) | (in_all < 1) | (first_coupon <= issue)),
        first_coupon,
        "is not a coupon date after issue, counting back from maturity",
    )
    counts = np.minimum(regular, in_all)
    running_start = np.where(counts == in_all, issue, cycle.date(counts))

    bond = np.repeat(np.arange(len(counts)), counts)
    left = np.cumsum(counts)[bond] - np.arange(len(bond))
    each = cycle.take(bond)
    starts = np.where(left == counts[bond], running_start[bond], each.date(left))
    ends = each.date(left - 1)

    accrued, accruals = np.zeros(len(counts)), np.zeros(len(bond))
    for name in np.unique(day_count):
        bonds = (day_count == name) & (counts > 0)
        rows = bonds[bond]
        accrued[bonds] = _years(running_start[bonds], settlement[bonds], name, cycle.take(bonds))
        accruals[rows] = _years(starts[rows], ends[rows], name, each.take(rows))
    return BondCoupons(counts, accrued, ends, accruals)


def _years(start: np.ndarray, end: np.ndarray, day_count: Any, cycle: _Cycle) -> np.ndarray:
    if day_count == "ACT/ACT ICMA":
        return cycle.years_left(start) - cycle.years_left(end)
    return year_fraction(start, end, day_count)


def _refuse(wrong: np.ndarray, values: np.ndarray, reason: str) -> None:
    if wrong.any():
        position = int(np.argmax(wrong))
        where = f" (bond {position})" if len(values) > 1 else ""
        raise ValueError(f"'{values[position]}'{where} {reason}")
