"""The cells of a delimited text file, whatever its encoding, separator and title rows."""

import codecs
import csv
import io
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calibrate.tables.verdicts import InputError

_SEPARATORS = ",;\t|"
_LINES_TO_SEARCH = 50  # for the header


class TextCells(NamedTuple):
    """A file's header and the rows below it that are not empty."""

    header: list[str]
    cells: np.ndarray  # one column for each name in the header
    lines: np.ndarray  # where each row begins, counted from one
    overfull: np.ndarray  # rows with more cells than the header
    separator: str


def column_name(text: object) -> str:
    """`Spread (bp)` as `spread_bp`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", str(text))
    return "_".join(re.findall(r"[^\W_]+|%", spaced.lower()))


def read_cells(path: Path, expected: Collection[str]) -> TextCells:
    """Read `path`, taking for its header the early line that has most of the `expected` names."""
    lines = io.StringIO(_read_text(path), newline=None).readlines()
    if not any(line.strip() for line in lines):
        raise InputError(f"{path}: the file is empty")
    try:
        start, separator = _find_header(lines, expected)
        reader = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True)
        header = [column_name(cell) for cell in next(reader)]
        rows, numbers, next_line = [], [], start + reader.line_num + 1
        for row in reader:
            if "".join(row).strip():
                rows.append(row)
                numbers.append(next_line)
            next_line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}: not a table of text ({error})") from error
    if rows and next_line - numbers[-1] > 1 and sum(line.count('"') for line in lines[start:]) % 2:
        raise InputError(f"{path}, row {numbers[-1]}: a quotation mark is never closed")

    width = len(header)
    overfull = np.array([len(row) > width and bool("".join(row[width:]).strip()) for row in rows])
    even = [row if len(row) == width else (row + [""] * width)[:width] for row in rows]
    cells = np.array(even, object).reshape(len(rows), width)
    return TextCells(header, cells, np.array(numbers, int), overfull.astype(bool), separator)


def _read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if is_utf16 or b"\0" not in data:
        for encoding in ["utf-16"] if is_utf16 else ["utf-8-sig", "cp1252"]:
            try:
                return data.decode(encoding).rstrip("\x1a")
            except UnicodeDecodeError:
                continue
    raise InputError(f"{path}: not a text file in UTF-8, UTF-16 or Windows-1252; save it as CSV")


def _find_header(lines: list[str], expected: Collection[str]) -> tuple[int, str]:
    def merit(candidate: tuple[int, str]) -> tuple[int, int]:
        line, separator = candidate
        cells = next(csv.reader([lines[line]], delimiter=separator, skipinitialspace=True), [])
        known = len({column_name(cell) for cell in cells}.intersection(expected))
        return known, len(cells) if known else 0

    searched = [n for n, line in enumerate(lines[:_LINES_TO_SEARCH]) if line.strip()] or [0]
    return max(((line, separator) for line in searched for separator in _SEPARATORS), key=merit)
