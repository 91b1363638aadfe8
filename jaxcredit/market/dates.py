"""Calendar arithmetic on NumPy dates. All of it runs before tracing and takes whole arrays."""

import datetime
import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

Date: TypeAlias = str | datetime.date | np.datetime64
Dates: TypeAlias = Date | Sequence[Date] | np.ndarray
Roll: TypeAlias = Literal["following", "modifiedfollowing"]
DayCount: TypeAlias = Literal[
    "ACT/360", "ACT/365F", "ACT/ACT ISDA", "30/360", "30E/360", "30/360 US"
]

DAYS_PER_YEAR = 365.0
ONE_DAY = np.timedelta64(1, "D")
_TABULATED_DAYS = 47_482  # from 1970 to 2100

_TENOR = re.compile(
    r"(\d{1,5}(?:\.\d+)?)[ -]?(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)",
    re.IGNORECASE,
)


class Tenor(NamedTuple):
    """A length of time in whole months or whole days."""

    months: int = 0
    days: int = 0

    def __str__(self) -> str:
        if self.days:
            return f"{self.days // 7}W" if self.days % 7 == 0 else f"{self.days}D"
        return f"{self.months // 12}Y" if self.months % 12 == 0 else f"{self.months}M"


def parse_tenor(text: str) -> Tenor:
    """Read `5Y`, `60m`, `5 Yr`, `0.5Y`, `2W` or `30D`; raises ValueError otherwise."""
    match = _TENOR.fullmatch(text.strip())
    if match is None:
        raise ValueError(f"{text!r} is not a tenor such as 6M or 5Y")
    unit = match[2][0].lower()
    count = float(match[1]) * {"d": 1, "w": 7, "m": 1, "y": 12}[unit]
    if not count.is_integer():
        raise ValueError(f"{text!r} is not a whole number of months or days")
    return Tenor(days=int(count)) if unit in "dw" else Tenor(months=int(count))


def is_tenor(value: object) -> bool:
    """Whether `value` is text in the form of a tenor."""
    return isinstance(value, str) and _TENOR.fullmatch(value.strip()) is not None


def as_dates(dates: Dates) -> np.ndarray:
    """ISO strings, `datetime.date` objects or NumPy dates as an array of days."""
    if np.size(dates) and np.asarray(dates).dtype.kind in "iuf":  # type: ignore[arg-type]
        raise TypeError(f"expected dates such as '2026-06-15', not the number {dates!r}")
    return np.asarray(dates, dtype="datetime64[D]")


def days_between(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Calendar days from `start` to `end`."""
    return (end - start) / ONE_DAY


def year_fraction(start: Dates, end: Dates, day_count: DayCount = "ACT/365F") -> np.ndarray:
    """Years from `start` to `end`. The default, ACT/365F, is the time axis of every model.

    Args:
        start: One date or several.
        end: One date or several, which broadcast against `start`.
        day_count: `"ACT/360"`, `"ACT/365F"`, `"ACT/ACT ISDA"`, `"30/360"` (bond basis),
            `"30/360 US"` or `"30E/360"`.

    Returns:
        The years, which are negative where `end` is the earlier.

    Raises:
        ValueError: The day count is unknown.
    """
    first, last = as_dates(start), as_dates(end)
    if day_count == "ACT/365F":
        return days_between(first, last) / DAYS_PER_YEAR
    if day_count == "ACT/360":
        return days_between(first, last) / 360
    if day_count in ("30/360", "30E/360", "30/360 US"):
        first_day, last_day = np.minimum(day_of_month(first), 30), day_of_month(last)
        if day_count == "30/360 US":
            from_february = _ends_february(first)
            first_day = np.where(from_february, 30, first_day)
            last_day = np.where(from_february & _ends_february(last), 30, last_day)
        capped = (first_day == 30) | (day_count == "30E/360")
        last_day = np.where(capped, np.minimum(last_day, 30), last_day)
        return (30 * (month_number(last) - month_number(first)) + last_day - first_day) / 360
    if day_count == "ACT/ACT ISDA":

        def calendar_years(dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            year = month_number(dates) // 12
            begins, ends = date_in_month(12 * year, 1), date_in_month(12 * year + 12, 1)
            return year, (dates - begins) / (ends - begins)

        (first_year, first_part), (last_year, last_part) = map(calendar_years, (first, last))
        return (last_year - first_year) + (last_part - first_part)
    raise ValueError(f"day count {day_count!r} is not one of {', '.join(get_args(DayCount))}")


def month_number(dates: np.ndarray) -> np.ndarray:
    """Months since January 1970."""
    return _in_bulk(_month_number, dates)


def day_of_month(dates: np.ndarray) -> np.ndarray:
    """1 to 31."""
    return _in_bulk(_day_of_month, dates)


def date_in_month(months: np.ndarray, day: np.ndarray | int) -> np.ndarray:
    """The given day of each month, counted as by `month_number`."""
    first = np.asarray(months).astype("datetime64[M]").astype("datetime64[D]")
    return first + (day - 1) * ONE_DAY


def add_months(dates: np.ndarray, months: np.ndarray | int) -> np.ndarray:
    """The same day of a later month, or that month's last day if it is shorter."""
    target = month_number(dates) + months
    return np.minimum(date_in_month(target, day_of_month(dates)), date_in_month(target + 1, 0))


def adjust(dates: np.ndarray, roll: Roll = "following", holidays: Dates = ()) -> np.ndarray:
    """Move each date that falls on a weekend or a holiday to a business day."""
    return np.busday_offset(dates, 0, roll=roll, holidays=as_dates(holidays).ravel())


def add_business_days(
    dates: np.ndarray, days: np.ndarray | int, holidays: Dates = ()
) -> np.ndarray:
    """The `days`-th business day after each date; for zero, the date itself, whatever it is."""
    later = np.busday_offset(dates, days, roll="backward", holidays=as_dates(holidays).ravel())
    return np.where(days == 0, dates, later)


def _ends_february(dates: np.ndarray) -> np.ndarray:
    return (month_number(dates) % 12 == 1) & (day_of_month(dates + ONE_DAY) == 1)


def _month_number(dates: np.ndarray) -> np.ndarray:
    return dates.astype("datetime64[M]").astype(np.int64)


def _day_of_month(dates: np.ndarray) -> np.ndarray:
    return (dates - dates.astype("datetime64[M]")).astype(np.int64) + 1


def _in_bulk(convert: Callable[[np.ndarray], np.ndarray], dates: np.ndarray) -> np.ndarray:
    """NumPy's calendar is many times slower than looking its answers up."""
    if np.size(dates) > 1000:
        days = dates.astype("datetime64[D]", copy=False).view(np.int64)
        if days.min() >= 0 and days.max() < _TABULATED_DAYS:
            return _tabulated(convert)[days]
    return convert(dates)


@cache
def _tabulated(convert: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    return convert(np.arange(_TABULATED_DAYS).astype("datetime64[D]"))
