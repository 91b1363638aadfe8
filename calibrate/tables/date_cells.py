"""Dates as people write them. Each parser raises ValueError with the cause."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

AMBIGUOUS = "may start with the day or the month; add --date-order dmy or mdy, or write YYYY-MM-DD"

_ISO = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_ALL_ISO = re.compile(rf"({_ISO.pattern},)++", re.ASCII)
_TIME_OF_DAY = re.compile(
    r"(t|,? (at )?)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt|[+-]\d\d(:?\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)", re.ASCII)
_IN_FIGURES = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)", re.ASCII)
_WORDS = re.compile(r"[a-z]+|\d+", re.ASCII)
_SERIAL = re.compile(r"[2-7]\d{4}(\.\d+)?", re.ASCII)  # the years 1954 to 2119
_SERIAL_ZERO = np.datetime64("1899-12-30", "D")
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_MONTH_NUMBERS = {m[:k]: n for n, m in enumerate(_MONTHS.split(), 1) for k in (3, 4, 9)}
_FILLERS = {day[:k] for day in _WEEKDAYS.split() for k in (3, 9)} | {"st", "nd", "rd", "th", "of"}
_YEARS = range(1900, 2200)
_LAST_SHORT_YEAR = 69  # of this century
_LONGEST = 60  # characters


def date_orders(cells: Iterable[str]) -> set[str]:
    """Of `dmy` and `mdy`, those that some cell can only be in."""
    matches = filter(None, (_IN_FIGURES.fullmatch(_bare(cell)) for cell in cells))
    figures = {(int(match[1]), int(match[2])) for match in matches}
    proofs = {(first > 12, second > 12) for first, second in figures}
    return {
        order for order, x in {"dmy": (True, False), "mdy": (False, True)}.items() if x in proofs
    }


def is_in_figures(cell: object) -> bool:
    """Whether it is of the form 03/04/2024."""
    return _IN_FIGURES.fullmatch(_bare(str(cell))) is not None


def has_short_year(cell: str) -> bool:
    """Whether it is a date in figures with two for the year, so that the year might be first."""
    match = _IN_FIGURES.fullmatch(_bare(cell))
    return match is not None and len(match[3]) == 2


def swapped_dates(cells: list[Any]) -> list[int]:
    """The positions of dates that a spreadsheet seems to have read in the wrong order.

    It converts 03/04 as it would, and leaves 13/04 as text since there is no such month.
    """
    dates = [k for k, cell in enumerate(cells) if isinstance(cell, datetime.date)]
    if len(dates) < 2 or any(cells[k].day > 12 for k in dates):
        return []
    texts = [cell for cell in cells if isinstance(cell, str) and is_in_figures(cell)]
    is_so = bool(texts) and all(date_orders([text]) for text in texts)
    return [k for k in dates if is_so and cells[k].day != cells[k].month]


def looks_like_date(cell: object) -> bool:
    """Whether it is a date in some order of day and month."""
    try:
        parse_date(cell)
    except ValueError as error:
        return str(error) == AMBIGUOUS
    return True


def parse_plain_dates(cells: np.ndarray | list[Any]) -> np.ndarray | None:
    """Parse all at once if they are timestamps or valid dates as YYYY-MM-DD; else return None."""
    if isinstance(cells, list) and not (
        set(map(type, cells)) == {str} and _ALL_ISO.fullmatch(",".join(cells) + ",")
    ):
        return None
    try:
        dates = np.array(cells, "datetime64[D]")
    except ValueError:
        return None
    first, last = (np.datetime64(f"{year}-01-01") for year in (_YEARS.start, _YEARS.stop))
    return dates if ((dates >= first) & (dates < last)).all() else None


def parse_cell_date(cell: object, order: str | None) -> np.datetime64:
    """As `parse_date`, and the serial numbers that a spreadsheet shows for unformatted dates."""
    text = f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else cell
    if isinstance(text, str | int | float) and _SERIAL.fullmatch(str(text).strip()):
        return _SERIAL_ZERO + np.timedelta64(int(float(text)), "D")
    return parse_date(text, order)


def parse_date(cell: object, order: str | None = None) -> np.datetime64:
    """The calendar day of a date, a timestamp or text; a time of day is ignored."""
    if isinstance(cell, str) and _ISO.fullmatch(cell):  # nearly all, so spare them the rest
        year, month, day = int(cell[:4]), int(cell[5:7]), int(cell[8:])
    elif isinstance(cell, datetime.date):
        year, month, day = cell.year, cell.month, cell.day
    else:
        year, month, day = _parts(_bare(str(cell)), order)
    try:
        date = datetime.date(year, month, day)
    except (ValueError, TypeError):
        raise ValueError("is not a day of the calendar") from None
    if year not in _YEARS:
        raise ValueError(f"is outside the years {_YEARS[0]} to {_YEARS[-1]}")
    return np.datetime64(date, "D")


def _bare(text: str) -> str:
    return _TIME_OF_DAY.sub("", " ".join(text[: _LONGEST + 1].lower().split()))


def _parts(text: str, order: str | None) -> tuple[int, int, int]:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in match.groups() if part)
        return year, month, day
    if match := _IN_FIGURES.fullmatch(text):
        first, second, last = match.groups()
        if order == "ymd" and len(last) == 2:
            return _year(first.zfill(2)), int(second), int(last)
        if order not in ("dmy", "mdy") and int(first) != int(second):
            raise ValueError(AMBIGUOUS)
        day_text, month_text = (first, second) if order == "dmy" else (second, first)
        return _year(last), int(month_text), int(day_text)
    words = [word for word in _WORDS.findall(text) if word not in _FILLERS]
    months, figures = [w for w in words if w in _MONTH_NUMBERS], [w for w in words if w.isdigit()]
    if (len(months), len(figures), len(words)) == (1, 2, 3) and len(text) <= _LONGEST:
        is_year_first = len(figures[0]) == 4 or (order == "ymd" and len(figures[1]) < 4)
        day_text, year_text = figures[::-1] if is_year_first else figures
        if len(day_text) <= 2 and len(year_text) in (2, 4):
            return _year(year_text), _MONTH_NUMBERS[months[0]], int(day_text)
    raise ValueError("is not a date such as 2026-06-15")


def _year(text: str) -> int:
    year = int(text)
    return year if len(text) == 4 else year + (2000 if year <= _LAST_SHORT_YEAR else 1900)
