"""A table's columns as their distinct cells, so that each of those is parsed once."""

from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from calibrate.tables.cells import is_bare_number, parse_plain_numbers, plain_text
from calibrate.tables.date_cells import parse_plain_dates
from calibrate.tables.headers import IN_YEARS, PERIODS
from calibrate.tables.layouts import Layout
from calibrate.tables.output import FORMULA_STARTS
from calibrate.tables.status import InputError
from calibrate.tables.table import NO_DATE


class DistinctCells:
    """The columns of a layout. One that is absent has no cells."""

    def __init__(self, layout: Layout, source: str) -> None:
        self._columns, self._units, self._source = layout.cells, layout.units, source
        self._size = len(layout.rows)
        self._factorized: dict[str, tuple[np.ndarray, Any]] = {}
        self._listed: dict[str, list[Any]] = {}

    def given(self, column: str) -> Any:
        """A column that is present, as the array of pandas or NumPy that holds it."""
        cells = self._columns[column]
        return cells.array if isinstance(cells, pd.Series) else cells

    def codes(self, column: str) -> np.ndarray:
        """As `of`, without making objects of the cells."""
        if column not in self._columns:
            return np.full(self._size, -1)
        if column not in self._factorized:
            try:
                codes, distinct = pd.factorize(self.given(column))
            except TypeError as error:
                raise InputError(f"{self._source}, column {column}: {error}") from error
            self._factorized[column] = codes.astype(np.int32), distinct
        return self._factorized[column][0]

    def of(self, column: str) -> tuple[np.ndarray, list[Any]]:
        """Each row's position among the distinct cells, or -1 for a missing one; and the cells."""
        codes = self.codes(column)
        if column not in self._columns:
            return codes, []
        if column not in self._listed:
            distinct = self._factorized[column][1]
            cells = _widened(distinct).tolist() if distinct.dtype.kind == "f" else distinct.tolist()
            if column not in IN_YEARS and (period := PERIODS.get(self._units[column] or "")):
                cells = [
                    f"{_as_text(c)}{period}".replace(",", ".") if is_bare_number(c) else c
                    for c in cells
                ]
            self._listed[column] = cells
        return codes, self._listed[column]

    def where(self, column: str, test: Callable[[Any], bool]) -> np.ndarray:
        """The rows whose cell passes `test`, which no missing cell does."""
        codes, distinct = self.of(column)
        return np.array([*map(test, distinct), False]).take(codes)

    def texts(self, column: str) -> tuple[np.ndarray, list[str]]:
        """As `of`, in text. The last is empty, for the missing cells."""
        codes, distinct = self.of(column)
        texts = [cell.strip() if isinstance(cell, str) else _as_text(cell) for cell in distinct]
        if "'" in (joined := "".join(texts)):  # as our own files keep a name from being a formula
            texts = [
                t[1:] if t[:1] == "'" and t[1:].startswith(FORMULA_STARTS) else t for t in texts
            ]
        if not joined.isascii():
            texts = list(map(plain_text, texts))
        return codes, [*texts, ""]

    def all_text(self, skipped: Collection[str]) -> Iterator[str]:
        """The distinct cells that are text, column by column."""
        for name, cells in self._columns.items():
            if name not in skipped and getattr(cells.dtype, "kind", "O") == "O":
                yield from (cell for cell in self.of(name)[1] if isinstance(cell, str))

    def stored_numbers(self, column: str) -> np.ndarray | None:
        """The whole column at once, if it is held as numbers."""
        if column not in self._columns:
            return np.full(self._size, np.nan)
        cells = self.given(column)
        return _widened(cells) if getattr(cells.dtype, "kind", "O") in "iuf" else None

    def plain_numbers(self, column: str) -> np.ndarray | None:
        """Likewise, if it is text as a program would write it."""
        codes, distinct = self.of(column)
        numbers = parse_plain_numbers(distinct)
        return None if numbers is None else np.append(numbers, np.nan).take(codes)

    def plain_dates(self, column: str) -> np.ndarray | None:
        """Likewise, if it is held as dates or written as YYYY-MM-DD."""
        kind = getattr(self._columns.get(column), "dtype", None)
        if isinstance(kind, np.dtype) and kind.kind == "M":  # and so without a time zone
            return parse_plain_dates(np.asarray(self._columns[column]))
        codes, distinct = self.of(column)
        dates = parse_plain_dates(distinct)
        return None if dates is None else np.append(dates, NO_DATE).take(codes)


def _widened(numbers: Any) -> np.ndarray:
    """As float64. A float32 0.4 is meant as 0.4, not as 0.4000000059."""
    values = (
        numbers if isinstance(numbers, np.ndarray) else numbers.to_numpy(float, na_value=np.nan)
    )
    is_narrow = numbers.dtype.kind == "f" and numbers.dtype.itemsize == 4
    return (values.astype(np.float32).astype(str) if is_narrow else values).astype(float)


def _as_text(cell: object) -> str:
    """pandas turns a column of numeric codes into floats as soon as one is missing."""
    return f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell)
