"""Maturities and coupon dates of the standard CDS."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from jaxcredit.market.dates import (
    ONE_DAY,
    Date,
    Dates,
    adjust,
    as_dates,
    date_in_month,
    day_of_month,
    month_number,
    parse_tenor,
)

MaturityRoll: TypeAlias = Literal["standard", "semiannual", "quarterly"]

_SEMIANNUAL_ROLL_BEGINS = np.datetime64("2015-12-20")
_COUPON_DAY = 20
_MARCH = 2  # as a `month_number`, modulo 3, 6 or 12


class CouponPeriods(NamedTuple):
    """A contract's remaining coupons. Each accrues from `start` to the day before `end`.

    Attributes:
        start: The date of each period's first day.
        end: The date of the day after its last.
        payment: The date on which its coupon is paid.
    """

    start: np.ndarray
    end: np.ndarray
    payment: np.ndarray


def cds_coupon_periods(trade_date: Date, maturity: Date, *, holidays: Dates = ()) -> CouponPeriods:
    """The coupon periods that a buyer on `trade_date` pays for, the running one first.

    Args:
        trade_date: The valuation date.
        maturity: The date on which protection ends.
        holidays: They move coupon dates, as weekends do.

    Returns:
        The dates of each period of the standard contract.
    """
    today, last_day = as_dates(trade_date), as_dates(maturity)
    latest_start = np.minimum(today + ONE_DAY, last_day - ONE_DAY)
    dates = coupon_dates(latest_start, periods_needed(today, last_day) + 1, holidays)
    start = dates[dates < last_day]
    end = np.append(start[1:], last_day + ONE_DAY)
    payment = np.append(start[1:], adjust(last_day, holidays=holidays))
    remaining = end > today + ONE_DAY
    return CouponPeriods(start[remaining], end[remaining], payment[remaining])


def cds_maturity(trade_date: Dates, tenor: str, *, roll: MaturityRoll = "standard") -> np.ndarray:
    """Maturity date of the standard CDS with a tenor such as `"5Y"`.

    Args:
        trade_date: One date or several, from which the tenor counts.
        tenor: A whole number of quarters.
        roll: Maturities step forward every quarter under `"quarterly"`, and each March and
            September under `"semiannual"`. `"standard"` takes the latter from 2015-12-20 on.

    Returns:
        The unadjusted maturity for each trade date.

    Raises:
        ValueError: The tenor is no whole number of quarters, or the roll is unknown.

    Example:
        >>> import jaxcredit as jc
        >>> print(jc.cds_maturity(["2026-09-19", "2026-09-20"], "5Y"))
        ['2031-06-20' '2031-12-20']
    """
    return maturity_after_months(as_dates(trade_date), cds_tenor_months(tenor), roll)


def cds_tenor_months(tenor: str) -> int:
    """Months in a CDS tenor; raises ValueError unless they make whole quarters."""
    months, days = parse_tenor(tenor)
    if days or months % 3:
        raise ValueError(f"{tenor!r} is not a whole number of quarters, as a CDS tenor must be")
    return months


def maturity_after_months(
    trade_dates: np.ndarray, months: np.ndarray | int, roll: MaturityRoll = "standard"
) -> np.ndarray:
    """`cds_maturity` for arrays of tenors in months."""
    if roll not in ("standard", "semiannual", "quarterly"):
        raise ValueError(f"roll {roll!r} is not one of standard, semiannual and quarterly")
    semiannual = (roll == "semiannual") | (
        (roll == "standard") & (trade_dates >= _SEMIANNUAL_ROLL_BEGINS)
    )
    last_roll = _latest_twentieth(trade_dates, np.where(semiannual, 6, 3))
    return date_in_month(last_roll + 3 + months, _COUPON_DAY)


def coupon_dates(latest: np.ndarray, count: int, holidays: Dates = ()) -> np.ndarray:
    """`count` adjusted coupon dates on a new last axis, the first on or before `latest`."""
    # Many days fall in one quarter, so the calendar is consulted for the distinct quarters alone.
    quarters, places = np.unique(_latest_twentieth(latest, 3), return_inverse=True)
    months = quarters[:, None] + 3 * np.arange(-1, count)
    dates = adjust(date_in_month(months, _COUPON_DAY), holidays=holidays)
    places = places.reshape(np.shape(latest))
    is_paid = ~(dates[places, 1] > latest)
    return np.stack([dates[:, :-1], dates[:, 1:]])[is_paid.astype(int), places]


def periods_needed(trade_dates: np.ndarray, maturities: np.ndarray) -> int:
    """A number of coupon periods that covers every maturity."""
    return int(np.max(month_number(maturities) - month_number(trade_dates), initial=0)) // 3 + 2


def _latest_twentieth(dates: np.ndarray, spacing: np.ndarray | int) -> np.ndarray:
    """Month of the latest 20th, on or before each date, in a cycle that includes March."""
    months = month_number(dates) - (day_of_month(dates) < _COUPON_DAY)
    return months - (months - _MARCH) % spacing
