"""Numbers and tenors as people write them. Each parser raises ValueError with the cause."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np

_BLANKS = {"", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "nan", "null", "none", "nd", ".", "-", "--"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([, '\u2019\xa0\u202f])\d{3}(\1\d{3})*(\.\d*)?", re.ASCII)
_ALL_PLAIN = re.compile(r"[\d.eE+,-]*", re.ASCII)
_LONG_EXPONENT = re.compile(r"e[+-]?\d{4}")
_UNIT_SIGNS = {"%": "percent", "bps": "bp", "bp": "bp"}
_POWERS = {"decimal": 0, "percent": -2, "bp": -4}
_MONEY = "$\u20ac\xa3\xa5"
_SIZE = re.compile(r"(.*[\d.,]) ?(k|mm?|ml?n|mio|mill?|million|bn?|billion)(\)?)")
_SIZE_POWERS = {"k": 3, "m": 6, "b": 9}  # by first letter
_YEARS_AND_MONTHS = re.compile(r"(\d{1,3}) ?y(?:rs?|ears?)? ?(\d\d?) ?m(?:os?|ths?|onths?)?")
_PART_OF_A_MONTH = re.compile(r"(\d\.\d*[1-9]\d*)[ -]?m(?:os?|ths?|onths?)?")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SWAP_MARKS = str.maketrans(".,", ",.")
_LONGEST = 400  # characters
OVERNIGHT = ("on", "o/n", "overnight")


def is_blank(cell: object) -> bool:
    """Whether a cell that should hold a number or a date holds nothing."""
    return isinstance(cell, str) and cell.strip().lower() in _BLANKS


def plain_text(text: str) -> str:
    """Text without the differences that cannot be seen: no-break spaces, and accents apart."""
    return unicodedata.normalize("NFC", text.replace("\xa0", " "))


def has_unit(cell: object) -> bool:
    """Whether a cell ends in `%` or `bp`."""
    return isinstance(cell, str) and cell.strip().lower().endswith(tuple(_UNIT_SIGNS))


def is_bare_number(cell: object) -> bool:
    """Whether a cell is only figures, with one decimal mark at most."""
    return str(cell).strip().replace(",", ".").replace(".", "", 1).isdigit()


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells are sure to use; `1,234` tells nothing."""
    return set(filter(None, (_proven_mark(_without_signs(cell)[0]) for cell in cells)))


def parse_number(
    cell: object, decimal_mark: str | None = ".", unit: str | None = None, plain_unit: str = ""
) -> float:
    """A finite number in `unit`, which is `bp`, `decimal`, or None for an amount.

    A cell may be in `%` or `bp`, and otherwise is in `plain_unit` if there is one. `decimal_mark`
    is None where the table does not show which it uses.
    """
    if isinstance(cell, str):
        digits, own_unit = _without_signs(cell)
        if own_unit and not unit:
            raise ValueError("is not a number")
        digits, plain_unit = _plain_digits(digits, decimal_mark), own_unit or plain_unit
    elif isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        digits = str(cell)
    else:
        raise ValueError("is not a number")
    power = _POWERS[plain_unit] - _POWERS[unit] if unit and plain_unit else 0
    # In decimal, so that 0.92% is the very number that 92 is.
    number = float(Decimal(digits).scaleb(power)) if power else float(digits)
    if not math.isfinite(number):
        raise ValueError("is not a finite number")
    return number


def parse_amount(cell: object, decimal_mark: str | None = ".") -> float:
    """A number that may end in a size, as `500k`, `5m`, `10mm` and `1.5bn` do."""
    if not (size := _SIZE.fullmatch(str(cell).strip().lower())):
        return parse_number(cell, decimal_mark)
    number = parse_number(size[1] + size[3], decimal_mark)
    return float(Decimal(str(number)).scaleb(_SIZE_POWERS[size[2][0]]))


def plain_tenor(cell: object) -> str:
    """Spell `ON`, `1Y6M` or `1.5 Month` in whole days or months; other cells stay as they are."""
    text = str(cell).strip().lower()
    if match := _YEARS_AND_MONTHS.fullmatch(text):
        return f"{12 * int(match[1]) + int(match[2])}M"
    if match := _PART_OF_A_MONTH.fullmatch(text):
        return f"{float(match[1]) * 365.25 / 12:.0f}D"
    return "1D" if text in OVERNIGHT else text


def parse_plain_numbers(cells: Sequence[Any]) -> np.ndarray | None:
    """All at once, if each is empty or as a program would write it; else None.

    It accepts no cell that `parse_number` cannot read, or a row would depend on its neighbours.
    """
    with suppress(TypeError, ValueError):
        joined = ",".join(cells)
        is_plain = _ALL_PLAIN.fullmatch(joined) and not _LONG_EXPONENT.search(joined.lower())
        if is_plain and max(map(len, cells), default=0) <= _LONGEST:
            return np.array([cell or "nan" for cell in cells], float)
    return None


def _without_signs(cell: str) -> tuple[str, str]:
    """The digits and the unit. A currency's sign is dropped, and brackets mean minus."""
    if len(text := cell.strip().lower().replace("\u2212", "-")) > _LONGEST:
        return "", ""
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    for sign, unit in _UNIT_SIGNS.items():
        if text.endswith(sign):
            return text.removesuffix(sign).rstrip(), unit
    minus = "-" if text[:1] == "-" and text[1:2] in tuple(_MONEY) else ""
    return minus + text.removeprefix(minus).strip(_MONEY).strip(), ""


def _proven_mark(digits: str) -> str:
    with_point, with_comma = (
        bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))
        for text in (digits, digits.translate(_SWAP_MARKS))
    )
    return "" if with_point == with_comma else "." if with_point else ","


def _plain_digits(text: str, decimal_mark: str | None) -> str:
    if decimal_mark is None:
        if _EITHER_MARK.fullmatch(text):
            raise ValueError(
                "may have a decimal mark or a thousands separator; say which with --decimal-mark"
            )
        decimal_mark = _proven_mark(text)
    if decimal_mark == ",":
        text = text.translate(_SWAP_MARKS)
    if _PLAIN.fullmatch(text):
        return text
    if not _GROUPED.fullmatch(text):
        raise ValueError("is not a number")
    return re.sub(r"[^\d.+-]", "", text)
