"""A bond's dates as padded arrays of years. All of it runs before tracing."""

from typing import Any, NamedTuple

import numpy as np

from jaxcredit.instruments.stacking import padded
from jaxcredit.market.bond_dates import (
    BondCoupons,
    CouponTerms,
    accrued_years,
    bond_coupons,
    settlement_dates,
)
from jaxcredit.market.dates import (
    DAYS_PER_YEAR,
    ONE_DAY,
    Dates,
    Roll,
    adjust,
    as_dates,
    year_fraction,
)
from jaxcredit.numerics.limits import MAX_NODES, check_count
from jaxcredit.numerics.types import Real

PAR = 100.0  # prices are quoted on this much face

# 5, 10, 20 and 30 years of semi-annual coupons and a little more, so that books share shapes.
_SCHEDULE_SIZES = (12, 24, 44, 64)
# A grid in time has a multiple of this many dates, at most half of them set by the contract.
_GRID_DATES = 1024


class FloatingCoupons(NamedTuple):
    """How each coupon of a floating-rate note is set. Payments run along the last axis.

    Attributes:
        starts: Years from the valuation date to the start of the period.
        ends: Years to its end. Padding ends where it starts.
        margins: Added to the index, as a decimal per year.
        is_set: One for a coupon that pays the bond's `coupon`, and zero for one yet to be set.
    """

    starts: Real
    ends: Real
    margins: Real
    is_set: Real

    def padded(self, size: int) -> "FloatingCoupons":
        """With empty periods up to this length."""
        ends = padded(self.ends, size)
        starts = padded(self.starts, size, ends[..., -1:])  # type: ignore[index]
        return FloatingCoupons(
            starts, ends, padded(self.margins, size), padded(self.is_set, size, 0)
        )


class ExerciseDates(NamedTuple):
    """The dates on which a bond's calls and puts are weighed, along the last axis.

    They include every payment date, and padding repeats the last.

    Attributes:
        times: Years from the valuation date, increasing.
        yield_times: Years from settlement, by the bond's day count.
        paid: Years of coupon paid on the date.
        owed: Years of coupon earned by then and not paid, which exercise pays too.
        call_prices: Clean, per 100 of face; zero where the issuer cannot call.
        put_prices: Likewise, for the holder.
    """

    times: Real
    yield_times: Real
    paid: Real
    owed: Real
    call_prices: Real
    put_prices: Real

    def padded(self, size: int) -> "ExerciseDates":
        """With the last date repeated up to this length."""
        dates = (padded(times, size) for times in self[:2])
        return ExerciseDates(*dates, *(padded(amounts, size, 0.0) for amounts in self[2:]))


class Schedule(NamedTuple):
    """The coupons of a book of bonds, which is flat until its arrays are padded.

    Attributes:
        shape: Of the book.
        size: The padded length of each bond's payments.
        terms: Of each bond.
        today: Each bond's valuation date.
        settlement: Each bond's settlement date.
        coupons: Those due after settlement.
        paid: The date on which each coupon is paid.
    """

    shape: tuple[int, ...]
    size: int
    terms: CouponTerms
    today: np.ndarray
    settlement: np.ndarray
    coupons: BondCoupons
    paid: np.ndarray

    def bond_fields(self) -> dict[str, np.ndarray]:
        """The fields of `Bond` that follow from dates."""
        accruals, accrued = self._padded(self.coupons.accruals), self.coupons.accrued
        return {
            "payment_times": self._times(self.paid),
            "accruals": accruals,
            "yield_times": accruals.cumsum(axis=-1) - accrued.reshape(*self.shape, 1),
            "accrued_fraction": accrued.reshape(self.shape),
            "settlement": year_fraction(self.today, self.settlement).reshape(self.shape),
            "frequency": self.terms.frequency.astype(float).reshape(self.shape),
        }

    def period_times(self) -> tuple[np.ndarray, np.ndarray]:
        """Years from the valuation date to the start and to the end of each period."""
        ends, is_real = self._times(self.coupons.ends), self._is_real()
        starts = ends.copy()
        starts[is_real] = self._years_to(self.coupons.starts)
        return starts, ends

    def _is_real(self) -> np.ndarray:
        return np.arange(self.size) < self.coupons.counts.reshape(*self.shape, 1)

    def _years_to(self, dates: np.ndarray) -> np.ndarray:
        return year_fraction(np.repeat(self.today, self.coupons.counts), dates)

    def _padded(self, values: np.ndarray) -> np.ndarray:
        padded = np.zeros((*self.shape, self.size))
        padded[self._is_real()] = values
        return padded

    def _times(self, dates: np.ndarray) -> np.ndarray:
        return np.maximum.accumulate(self._padded(self._years_to(dates)), axis=-1)


def schedule_size(payments: int) -> int:
    """The padded length of a schedule that must hold `payments`."""
    return next((size for size in _SCHEDULE_SIZES if size >= payments), -(-payments // 128) * 128)


def build_schedule(
    valuation_date: Dates,
    terms: CouponTerms,
    numbers: tuple[Any, ...],
    *,
    settlement_days: Any,
    payment_roll: Roll | None,
    holidays: Dates,
    payments: int | None,
    rolls_accrual: bool = False,
) -> Schedule:
    """Broadcast the terms of a book of bonds and list its coupons.

    Args:
        valuation_date: Of each bond.
        terms: Those that fix the coupon dates.
        numbers: Other terms, of which only the shapes count.
        settlement_days: Business days to settlement, which is never before issue.
        payment_roll: How payments move off weekends and `holidays`; None leaves them.
        holidays: Of all the bonds.
        payments: The padded length, or None for the least usual one that is long enough.
        rolls_accrual: Whether the accrual dates move with the payments.

    Returns:
        The schedule.

    Raises:
        ValueError: A term is impossible.
    """
    dated = (as_dates(valuation_date), np.asarray(settlement_days), *terms)
    shape = np.broadcast_shapes(*map(np.shape, (*dated, *numbers)))
    today, lag, *flat = (np.broadcast_to(term, shape).ravel() for term in dated)
    terms = CouponTerms(*flat)
    settlement = np.fmax(settlement_dates(today, lag, holidays), terms.issue)
    coupons = bond_coupons(settlement, terms, payment_roll if rolls_accrual else None, holidays)

    longest = int(coupons.counts.max(initial=1))
    size = schedule_size(longest) if payments is None else payments
    check_count("payments", size, MAX_NODES)
    if size < longest:
        raise ValueError(f"payments={size} cannot hold a schedule of {longest}")
    paid = coupons.ends
    if payment_roll is not None and not rolls_accrual:
        paid = adjust(paid, payment_roll, holidays)
    return Schedule(shape, size, terms, today, settlement, coupons, paid)


def exercise_dates(schedule: Schedule, calls: np.ndarray, puts: np.ndarray) -> ExerciseDates:
    """Lay one bond's rights on a grid of whole days. A right on or before settlement has lapsed.

    Args:
        schedule: Of one bond that has not matured.
        calls: A row for each call: years to its first day and to its last, and its price.
        puts: Likewise for each put.

    Returns:
        The grid, whose length is a multiple of 1,024.
    """
    today, coupons = schedule.today[0], schedule.coupons

    def days_to(dates: np.ndarray) -> np.ndarray:
        return (dates - today) // ONE_DAY

    ends, paid, first = days_to(coupons.ends), days_to(schedule.paid), days_to(schedule.settlement)
    first, last = first[0] + 1, ends[-1] - 1  # the days on which a right may be used
    calls, puts = (
        np.column_stack([np.rint(rights[:, :2] * DAYS_PER_YEAR), rights[:, 2]])
        for rights in (calls, puts)
    )
    rights = np.concatenate([calls, puts])
    edges = np.clip(rights[rights[:, 1] >= first, :2].ravel(), first, max(first, last)).astype(int)
    needed = np.unique(np.concatenate([paid, ends, edges]))
    size = -(-2 * len(needed) // _GRID_DATES) * _GRID_DATES
    # Within a period of calls the issuer can act only on the grid, and mostly acts early on.
    free, opening = size - len(needed), edges.min(initial=paid[-1])
    even = np.linspace(0, paid[-1], free // 4 + 1)[1:]
    graded = opening + (paid[-1] - opening) * np.linspace(0, 1, free - free // 4) ** 2
    days = np.union1d(needed, np.ceil(np.concatenate([even, graded])).astype(int))

    def prices(rights: np.ndarray) -> np.ndarray:
        """The lowest, where one period of calls ends on the day that the next begins."""
        starts, stops, price = rights.T[..., None]
        in_force = (days >= np.maximum(starts, first)) & (days <= np.minimum(stops, last))
        lowest = np.where(in_force, price, np.inf).min(axis=0, initial=np.inf)
        return np.where(np.isinf(lowest), 0.0, lowest)

    # Years of coupon, counted from the start of the running period.
    whole = np.concatenate([[0.0], coupons.accruals.cumsum()])
    period = np.searchsorted(ends, days, side="right")
    starts = np.append(coupons.starts, coupons.ends[-1])[period]
    dates = np.clip(today + days * ONE_DAY, starts, coupons.ends[-1])
    earned = whole[period] + accrued_years(starts, dates, schedule.terms)
    settled = whole[np.searchsorted(paid, days, side="right")]
    spare = (0, size - len(days))
    return ExerciseDates(
        times=np.pad(days / DAYS_PER_YEAR, spare, "edge"),
        yield_times=np.pad(earned - coupons.accrued, spare, "edge"),
        paid=np.pad(np.diff(settled, prepend=0.0), spare),
        owed=np.pad(earned - settled, spare),
        call_prices=np.pad(prices(calls), spare),
        put_prices=np.pad(prices(puts), spare),
    )
