"""What the standard CDS model assumes in each currency: its swap convention and its holidays."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxcredit.market.dates import ONE_DAY, Date, adjust, as_dates, date_in_month

_YEARS = np.arange(2000, 2100)
_MONDAY, _SUNDAY = "Mon", "Sun"


class Standard(NamedTuple):
    """The standard curves of one currency.

    Attributes:
        overnight: The convention of its overnight swaps.
        overnight_from: The first date on which swap rates are taken to be those.
        ibor: The convention before that date, or blank if none is established.
        calendar: The name of its holidays, or blank if it has none but weekends.
        calendar_from: The first trade date that observes them.
    """

    overnight: str
    overnight_from: str
    ibor: str = ""
    calendar: str = ""
    calendar_from: str = "1900-01-01"


# Sterling, yen and Australian swaps count as overnight from the date of ISDA's test grids for
# them. That is some months before those curves became the only standard ones.
STANDARDS = {
    "USD": Standard("sofr", "2022-04-04", "usd-ibor", calendar="NYM", calendar_from="2022-06-20"),
    "EUR": Standard("estr", "2022-04-04", "eur-ibor"),
    "CHF": Standard("saron", "2021-12-20", "eur-ibor"),
    "GBP": Standard("sonia", "2021-04-26", "gbp-ibor"),
    "JPY": Standard("tona", "2021-04-26", "jpy-ibor", calendar="TYO"),
    "AUD": Standard("aonia", "2021-04-26"),
}


def standard_convention(currency: str, trade_date: Date) -> str:
    """Name the convention of the swaps from which the standard model builds its discount curve.

    Args:
        currency: USD, EUR, GBP, JPY, CHF or AUD.
        trade_date: The date of the curve.

    Returns:
        A name that `bootstrap_discount` takes as its `convention`.

    Raises:
        ValueError: If the currency has no standard curve, or none that is known on that date.
    """
    if (standard := STANDARDS.get(currency.upper())) is None:
        raise ValueError(f"{currency} swaps need a convention; only {', '.join(STANDARDS)} do not")
    if as_dates(trade_date) >= as_dates(standard.overnight_from):
        return standard.overnight
    if not standard.ibor:
        raise ValueError(f"{currency} swaps before {standard.overnight_from} need a convention")
    return standard.ibor


def standard_calendar(currency: str, trade_date: Date) -> str:
    """Name the standard model's holidays in a currency: NYM, TYO, or blank for none."""
    standard = STANDARDS.get(currency.upper())
    if standard is None or as_dates(trade_date) < as_dates(standard.calendar_from):
        return ""
    return standard.calendar


def standard_holidays(currency: str, trade_date: Date) -> np.ndarray:
    """List the weekdays on which the standard model makes no payment.

    These are not bank calendars. They hold only the holidays that delay a standard coupon:
    Juneteenth in dollars, for trades from 2022-06-20, and the days around the equinoxes in yen.

    Args:
        currency: Its three letters. Any but USD and JPY has no holidays.
        trade_date: The date of the valuation.

    Returns:
        The days up to 2099, for the `holidays` of `CDS.standard` and `bootstrap_discount`.
    """
    return calendar_days(standard_calendar(currency, trade_date)).copy()


@cache
def calendar_days(calendar: str) -> np.ndarray:
    """The days of a calendar that `standard_calendar` names."""
    if not calendar:
        return as_dates([])
    holidays = _HOLIDAYS[calendar]()
    due = adjust(np.concatenate([_day_in(month, 20) for month in (3, 6, 9, 12)]))
    paid = adjust(due, holidays=holidays)
    delays = (due[:, None] <= holidays) & (holidays < paid[:, None])
    return np.unique(holidays[delays.any(axis=0) & np.is_busday(holidays)])


def _juneteenth() -> np.ndarray:
    days = _observed(_day_in(6, 19))
    return days[_YEARS >= 2022]


def _tokyo_equinoxes() -> np.ndarray:
    """The two equinoxes, Respect for the Aged Day, and a day that lies between two of those."""
    since = _YEARS - 1980
    drift = 0.242194 * since - since // 4  # of the tropical year against the calendar, in days
    spring = _day_in(3, (20.8431 + drift).astype(int))
    autumn = _day_in(9, (23.2488 + drift).astype(int))
    aged = np.busday_offset(_day_in(9, 1), 2, roll="forward", weekmask=_MONDAY)
    between = aged[autumn - aged == 2 * ONE_DAY] + ONE_DAY
    return np.concatenate([_observed(spring), _observed(autumn), aged[_YEARS >= 2003], between])


def _day_in(month: int, day: np.ndarray | int) -> np.ndarray:
    """That day of the month in each year."""
    return date_in_month(12 * (_YEARS - 1970) + month - 1, day)


def _observed(days: np.ndarray) -> np.ndarray:
    """A holiday on a Sunday is kept on the Monday."""
    return days + np.is_busday(days, weekmask=_SUNDAY) * ONE_DAY


_HOLIDAYS: dict[str, Callable[[], np.ndarray]] = {"NYM": _juneteenth, "TYO": _tokyo_equinoxes}
