"""Every table, from a file or a DataFrame, is read through here."""

import os
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from calibrate.tables.cells import decimal_marks, is_blank, is_day_first, parse_date, parse_number
from calibrate.tables.table import KEY_COLUMNS, NO_DATE, Table
from calibrate.tables.text_file import column_name, read_cells
from calibrate.tables.verdicts import InputError, Verdicts, repeated
from jaxcredit.market.cds_dates import cds_tenor_months
from jaxcredit.market.dates import is_tenor

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str]


class Reader:
    """Turns columns into arrays. A cell that will not turn fails its row and comes back blank.

    `required` names the columns that must exist; `"a or b"` needs either. Any other column reads
    as blank if it is absent. Each distinct cell is parsed once.
    """

    def __init__(
        self, source: Source, kind: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> None:
        known = {name for names in required for name in names.split(" or ")}.union(optional)
        self._columns: dict[str, Any]
        self._separator = ","
        if isinstance(source, pd.DataFrame):
            named_levels = [n for n in source.index.names if n and n not in source.columns]
            frame = source.reset_index(named_levels) if named_levels else source
            header = [column_name(name) for name in frame.columns]
            self._columns = dict(zip(header, (cells for _, cells in frame.items()), strict=True))
            verdicts = Verdicts.all_ok(len(frame))
            self.table = Table({}, verdicts, f"{kind} table", frame.index.to_numpy())
        elif isinstance(source, str | os.PathLike):
            header, cells, lines, overfull, self._separator = read_cells(Path(source), known)
            self._columns = dict(zip(header, cells.T, strict=True))
            self.table = Table({}, Verdicts.all_ok(len(lines)), str(source), lines)
            cause = "has more cells than the header; quote any cell that holds the separator"
            self.table.verdicts.fail(
                overfull, "bad_input", lambda row: f"{self.table.place(row)}: {cause}"
            )
        else:
            raise InputError(f"{kind} must be a DataFrame or a path, not {type(source).__name__}")
        self._columns = {name: cells for name, cells in self._columns.items() if name in known}
        self._header = header
        self.require(*required)
        self._check_header()

    def require(self, *required: str) -> None:
        """Refuse the table if it lacks any of these columns."""
        missing = [names for names in required if not any(map(self.has, names.split(" or ")))]
        if missing:
            found = ", ".join(filter(None, self._header))[:300]
            lacks = "; no column ".join(missing)
            raise InputError(f"{self.table.source}: no column {lacks} (found: {found})")

    def has(self, column: str) -> bool:
        """Whether the table has the column."""
        return column in self._columns

    def raw(self, column: str) -> np.ndarray:
        """The cells as they were given."""
        return np.asarray(self._columns[column])

    def reject(self, rows: np.ndarray, column: str, cause: str | Callable[[int], str]) -> None:
        """Fail rows for a fault in `column`. The cause continues a sentence about the cell."""
        if not rows.any():
            return
        cells = self.raw(column) if self.has(column) else repeated("", len(self.table))

        def describe(row: int) -> str:
            cell = cells[row]
            shown = "the cell" if pd.isna(cell) or not str(cell).strip() else repr(str(cell)[:60])
            reason = cause(row) if callable(cause) else cause
            return f"{self.table.place(row, column)}: {shown} {reason}"

        self.table.verdicts.fail(rows, "bad_input", describe)

    def text(self, column: str, *, required: bool = False, upper: bool = False) -> np.ndarray:
        """Text without the space around it. `NA` is text like any other."""
        codes, texts = self._texts(column, required)
        return np.array([text.upper() for text in texts] if upper else texts, object)[codes]

    def names(self) -> np.ndarray:
        """The column `name`. Two spellings are two names, so each warns of its near twin."""
        codes, names = self._texts("name", required=True)
        plain = [unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names]
        if len(set(plain)) < len(set(names)):
            spellings: dict[str, set[str]] = {}
            for key, name in zip(plain, names, strict=True):
                spellings.setdefault(key, set()).add(name)
            twins = [" and ".join(sorted(spellings[key])) for key in plain]
            has_twin = np.array([len(spellings[key]) > 1 for key in plain])[codes]
            self.table.verdicts.warn(
                has_twin, lambda r: f"{twins[codes[r]]} count as different names"
            )
        return np.array(names, object)[codes]

    def keys(self) -> dict[str, np.ndarray]:
        """The name, and whichever of tier, currency and doc_clause the table has."""
        further = {name: self.text(name, upper=True) for name in KEY_COLUMNS if self.has(name)}
        return {"name": self.names()} | further

    def choice(self, column: str, meanings: Mapping[str, Any], default: Any) -> np.ndarray:
        """The meaning of each cell, in any letter case."""

        def parse(cell: object) -> Any:
            if (word := str(cell).strip().lower()) not in meanings:
                raise ValueError(f"is not one of {', '.join(meanings)}")
            return meanings[word]

        return self.parsed(column, parse, default, object if isinstance(default, str) else float)

    def numbers(
        self, column: str, *, required: bool = False, unit: str | None = None
    ) -> np.ndarray:
        """Finite numbers; `unit` is that of `parse_number`."""
        if self.has(column) and getattr(self._columns[column].dtype, "kind", "O") in "iuf":
            values = self._columns[column].to_numpy(float, na_value=np.nan, copy=True)
            self.reject(np.isinf(values), column, "is not a finite number")
            values[np.isinf(values)] = np.nan
        else:
            values = self.parsed(
                column, lambda cell: parse_number(cell, self._decimal_mark, unit), np.nan, float
            )
        if required:
            self.reject(np.isnan(values), column, "has no number")
        return values

    def dates(self, column: str) -> np.ndarray:
        """Calendar days, none of them blank."""
        dates = self.parsed(column, self._date, NO_DATE, "datetime64[D]")
        self.reject(np.isnat(dates), column, "has no date")
        return dates

    def dates_or_tenors(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """For cells that hold either: the dates, and the CDS tenors in months (else -1)."""

        def parse(cell: Any) -> tuple[np.datetime64, int]:
            if not is_tenor(cell):
                try:
                    return self._date(cell), -1
                except ValueError as error:
                    unreadable = "such as" in str(error)
                    raise ValueError(f"{error}{' or a tenor such as 5Y' * unreadable}") from None
            try:
                return NO_DATE, cds_tenor_months(cell)
            except ValueError:
                raise ValueError("is not a whole number of quarters, as CDS tenors are") from None

        both = self.parsed(column, parse, (NO_DATE, -1), [("date", "M8[D]"), ("months", int)])
        return both["date"].copy(), both["months"].copy()

    def parsed(
        self, column: str, parse: Callable[[Any], Any], blank: Any, dtype: Any
    ) -> np.ndarray:
        """`parse` applied to each cell that is not blank; its ValueError gives the cause."""
        codes, distinct = self._distinct(column)
        values, causes = [blank] * (len(distinct) + 1), {}
        for code, cell in enumerate(distinct):
            try:
                values[code] = blank if is_blank(cell) else parse(cell)
            except ValueError as error:
                causes[code] = str(error)
        if causes:
            self.reject(np.isin(codes, list(causes)), column, lambda row: causes[codes[row]])
        return np.array(values, dtype)[codes]

    def refuse_any_failure(self) -> None:
        """For a table whose faulty rows so far cannot be pinned on any one result."""
        for row in np.flatnonzero(~self.table.verdicts.ok)[:1]:
            raise InputError(self.table.verdicts.message[row])

    def _texts(self, column: str, required: bool) -> tuple[np.ndarray, list[str]]:
        codes, distinct = self._distinct(column)
        texts = [cell.strip() if isinstance(cell, str) else _as_text(cell) for cell in distinct]
        if not "".join(texts).isascii():  # macOS saves an accent apart from its letter
            texts = [unicodedata.normalize("NFC", text) for text in texts]
        texts.append("")
        if required:
            self.reject((np.array(texts, object) == "")[codes], column, "is empty")
        return codes, texts

    def _distinct(self, column: str) -> tuple[np.ndarray, list[Any]]:
        """Each cell's position among the distinct ones; a missing cell has -1."""
        if not self.has(column):
            return np.full(len(self.table), -1), []
        try:
            codes, distinct = pd.factorize(self._columns[column])
        except TypeError as error:
            raise InputError(f"{self.table.source}, column {column}: {error}") from error
        return codes, distinct.tolist()

    def _date(self, cell: object) -> np.datetime64:
        needs_order = isinstance(cell, str) and not cell[:4].isdigit()
        return parse_date(cell, self._day_first if needs_order else None)

    @cached_property
    def _day_first(self) -> bool | None:
        return is_day_first(self._all_text())

    @cached_property
    def _decimal_mark(self) -> str | None:
        if self._separator == ",":
            return "."
        cells = self._all_text()
        if self._separator != ";" and not any("," in cell for cell in cells):
            return "."
        marks = decimal_marks(cells)
        return marks.pop() if len(marks) == 1 else None

    def _all_text(self) -> set[str]:
        columns = [name for name in self._columns if name not in ("id", "name")]
        return {c for name in columns for c in self._distinct(name)[1] if isinstance(c, str)}

    def _check_header(self) -> None:
        source, header = self.table.source, self._header
        for name in self._columns:
            if header.count(name) > 1:
                raise InputError(f"{source}: the column {name} appears {header.count(name)} times")
        if not len(self.table):
            raise InputError(f"{source}: there are no rows below the header")


def _as_text(cell: object) -> str:
    """pandas turns a column of numeric codes into floats as soon as one is missing."""
    return f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell)
