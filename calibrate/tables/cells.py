"""Numbers and dates as people write them. Each parser raises ValueError with the cause."""

import datetime
import math
import numbers
import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([, '\u2019\xa0\u202f]\d{3})+(\.\d*)?", re.ASCII)
_WITH_UNIT = re.compile(r"(.*?)\s*(%|bps?)")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SWAP_MARKS = str.maketrans(".,", ",.")

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_TIME_OF_DAY = re.compile(r"[T ]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([AP]M|Z|UTC|[+-]\d\d:?\d\d)?$")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
_NAMED_MONTHS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%d%b%Y")
_YEARS = range(1900, 2200)


def is_blank(cell: object) -> bool:
    """Whether a cell that should hold a number or a date holds nothing."""
    return isinstance(cell, str) and cell.strip().lower() in _BLANKS


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells are sure to use; `1,234` tells nothing."""
    marks: set[str] = set()
    for cell in cells:
        digits = cell.strip().rstrip("%bps ")
        if not _EITHER_MARK.fullmatch(digits):
            readings = {".": digits.lower(), ",": digits.lower().translate(_SWAP_MARKS)}
            fits = [
                m
                for m, text in readings.items()
                if _PLAIN.fullmatch(text) or _GROUPED.fullmatch(text)
            ]
            marks.update(fits if len(fits) == 1 else ())
    return marks


def parse_number(cell: object, decimal_mark: str | None = ".", unit: str | None = None) -> float:
    """A finite number. If `unit` is `bp` or `decimal`, the cell may be in `%` or `bp` instead.

    `decimal_mark` is None where the table does not show which it uses.
    """
    if isinstance(cell, str):
        number = _parse_text(cell.strip().lower().replace("\u2212", "-"), decimal_mark, unit)
    elif isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        number = float(cell)
    else:
        raise ValueError("is not a number")
    if not math.isfinite(number):
        raise ValueError("is not a finite number")
    return number


def _parse_text(text: str, decimal_mark: str | None, unit: str | None) -> float:
    power = 0
    if unit and (match := _WITH_UNIT.fullmatch(text)):
        text = match[1]
        power = (-2 if match[2] == "%" else -4) + (4 if unit == "bp" else 0)
    if decimal_mark is None:
        if _EITHER_MARK.fullmatch(text):
            raise ValueError("may have a decimal mark or a thousands separator; write it plainly")
        decimal_mark = "," if decimal_marks([text]) == {","} else "."
    if decimal_mark == ",":
        text = text.translate(_SWAP_MARKS)
    if not _PLAIN.fullmatch(text):
        if not _GROUPED.fullmatch(text):
            raise ValueError("is not a number")
        text = re.sub(r"[^\d.+-]", "", text)
    return float(Decimal(text).scaleb(power)) if power else float(text)


def is_day_first(cells: Iterable[object]) -> bool | None:
    """Whether dates such as 03/04/2024 start with the day; None unless the cells settle it."""
    matches = [_YEAR_LAST.match(cell.strip()) for cell in cells if isinstance(cell, str)]
    day_first = any(int(match[1]) > 12 for match in matches if match)
    month_first = any(int(match[2]) > 12 for match in matches if match)
    return day_first if day_first != month_first else None


def parse_date(cell: object, day_first: bool | None = None) -> np.datetime64:
    """The calendar day of a date, a timestamp or text; a time of day is ignored."""
    if isinstance(cell, np.datetime64):
        cell = str(cell)
    if isinstance(cell, str) and _ISO_DATE.fullmatch(cell):  # nearly all, so spare them the rest
        year, month, day = int(cell[:4]), int(cell[5:7]), int(cell[8:])
    elif isinstance(cell, datetime.date):
        year, month, day = cell.year, cell.month, cell.day
    else:
        year, month, day = _date_parts(_TIME_OF_DAY.sub("", str(cell).strip()), day_first)
    try:
        date = datetime.date(year, month, day)
    except ValueError:
        raise ValueError("is not a day of the calendar") from None
    if year not in _YEARS:
        raise ValueError(f"is outside the years {_YEARS[0]} to {_YEARS[-1]}")
    return np.datetime64(date, "D")


def _date_parts(text: str, day_first: bool | None) -> tuple[int, int, int]:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in match.groups() if part)
        return year, month, day
    if match := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, match.groups())
        if day_first is None and first != second:
            raise ValueError("may start with the day or the month; write dates as YYYY-MM-DD")
        return (year, second, first) if day_first else (year, first, second)
    for layout in _NAMED_MONTHS:
        try:
            date = datetime.datetime.strptime(re.sub(r"[-/,. ]+", " ", text), layout)
        except ValueError:
            continue
        return date.year, date.month, date.day
    raise ValueError("is not a date such as 2026-06-15")
