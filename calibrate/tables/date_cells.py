"""Dates as people write them. Each parser raises ValueError with the cause."""

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

AMBIGUOUS = "may start with the day or the month; add --date-order dmy or mdy, or write YYYY-MM-DD"
EXCEL_EPOCH = np.datetime64("1899-12-30", "D")

_ALL_ISO = re.compile(r"(\d{4}-\d\d-\d\d,)++", re.ASCII)
_TIME_OF_DAY = re.compile(
    r"(t|,? (at )?)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt|[+-]\d\d(:?\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)", re.ASCII)
_IN_FIGURES = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)", re.ASCII)
_MONTH_AND_YEAR = re.compile(r"([a-z]+)[-/ ]?'?(\d\d|20\d\d)", re.ASCII)
_WORDS = re.compile(r"[a-z]+|\d+", re.ASCII)
_SERIAL = re.compile(r"[2-7]\d{4}(\.\d+)?", re.ASCII)  # the years 1954 to 2119
_FIGURE_FORMATS = {
    "dmy": ["%d %m %Y", "%d %m %y"],
    "mdy": ["%m %d %Y", "%m %d %y"],
    "ymd": ["%y %m %d"],
}
# Python's own names of months and days follow the locale.
_ENGLISH = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_MONTHS = {name[:k]: n for n, name in enumerate(_ENGLISH.split(), 1) for k in (3, 4, 9)}
_FILLERS = {day[:k] for day in _WEEKDAYS.split() for k in (3, 9)} | {"st", "nd", "rd", "th", "of"}
_YEARS = range(1900, 2200)
_LONGEST = 60  # characters


class ShownAsMonth(datetime.datetime):
    """The first of a month in a cell that hides the day, as a spreadsheet stores a typed Jun-31."""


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


def parse_cell_date(
    cell: object, order: str | None, epoch: np.datetime64 = EXCEL_EPOCH
) -> np.datetime64:
    """As `parse_date`, and the days since `epoch` that a spreadsheet shows for a bare date."""
    text = f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else cell
    if isinstance(text, str | int | float) and _SERIAL.fullmatch(str(text).strip()):
        return epoch + np.timedelta64(int(float(text)), "D")
    return parse_date(text, order)


def parse_date(cell: object, order: str | None = None) -> np.datetime64:
    """The calendar day of a date, a timestamp or text; a time of day is ignored."""
    date = cell if isinstance(cell, datetime.date) else _parse_text(_bare(str(cell)), order)
    if date.year not in _YEARS:
        raise ValueError(f"is outside the years {_YEARS[0]} to {_YEARS[-1]}")
    return np.datetime64(datetime.date(date.year, date.month, date.day))


def roll_date(cell: object) -> np.datetime64 | None:
    """The standard CDS date, the 20th, of a roll month such as `Jun-31`; otherwise None."""
    text = (
        f"{_ENGLISH.split()[cell.month - 1]} {cell.year}"
        if isinstance(cell, ShownAsMonth)
        else str(cell)
    )
    match = _MONTH_AND_YEAR.fullmatch(text.strip().lower())
    if match and _MONTHS.get(match[1]) in (3, 6, 9, 12):
        return parse_date(f"20 {match[1]} {match[2]}")
    return None


def _bare(text: str) -> str:
    return _TIME_OF_DAY.sub("", " ".join(text[: _LONGEST + 1].lower().split()))


def _parse_text(text: str, order: str | None) -> datetime.date:
    words = sorted((word for word in _WORDS.findall(text) if word not in _FILLERS), key=str.isdigit)
    if match := _YEAR_FIRST.fullmatch(text):
        words, formats = [part for part in match.groups() if part], ["%Y %m %d"]
    elif match := _IN_FIGURES.fullmatch(text):
        if order == "ymd" and len(match[3]) == 2:
            words[0] = words[0].zfill(2)
        elif order not in ("dmy", "mdy"):
            if int(match[1]) != int(match[2]):
                raise ValueError(AMBIGUOUS)
            order = "mdy"
        formats = _FIGURE_FORMATS[order]
    elif len(words) == 3 and words[0] in _MONTHS and len(text) <= _LONGEST:
        words[0] = str(_MONTHS[words[0]])  # wherever the month stood
        formats = ["%m %d %Y", "%m %Y %d", "%m %y %d" if order == "ymd" else "%m %d %y"]
    else:
        raise ValueError("is not a date such as 2026-06-15")
    for layout in formats:
        with suppress(ValueError):
            date = datetime.datetime.strptime(" ".join(words), layout)
            # strptime puts 69 in the last century, where no bond matures.
            return date.replace(year=2069) if date.year == 1969 and "%y" in layout else date
    raise ValueError("is not a day of the calendar")
