"""Every table, from a file or a DataFrame, is read through here."""

import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calibrate.tables import cells as numeric
from calibrate.tables.cells import is_blank, parse_number
from calibrate.tables.date_cells import (
    AMBIGUOUS,
    date_orders,
    has_short_year,
    is_in_figures,
    parse_cell_date,
    parse_plain_dates,
)
from calibrate.tables.files.opening import open_grid
from calibrate.tables.layouts import Schema, lay_out, missing
from calibrate.tables.output import FORMULA_STARTS
from calibrate.tables.sources import Findings, Inspected, Source, TableSource
from calibrate.tables.table import KEY_COLUMNS, NO_DATE, Table
from calibrate.tables.vendors import VENDOR_COLUMNS, apply_conventions, vendor_unit
from calibrate.tables.verdicts import InputError, Verdicts, repeated
from jaxcredit.market.cds_dates import cds_tenor_months
from jaxcredit.market.dates import is_tenor

__all__ = ["Reader", "Source"]

_PERIODS = {"years": "Y", "months": "M"}
_ALREADY_SO = {("price", "percent"), ("horizon", "years")}  # a bond's price is in percent of par


class Reader:
    """Turns columns into arrays. A cell that will not turn fails its row and comes back blank.

    `required` names the columns that must exist; `"a or b"` needs either. Any other column reads
    as blank if it is absent. Each distinct cell is parsed once.
    """

    def __init__(
        self, source: Source, kind: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> None:
        options = source if isinstance(source, TableSource) else TableSource(source)
        known = {name for names in required for name in names.split(" or ")}
        schema = Schema(
            kind, required, known.union(optional, VENDOR_COLUMNS.get(kind, ())), options
        )
        sheet = None if options.sheet is None else str(options.sheet)
        grid = open_grid(
            options.source, kind, schema.merit, sheet, getattr(source, "most_rows", None)
        )
        layout = lay_out(grid, schema)
        apply_conventions(grid, layout, options)
        for column, value in options.set.items():
            layout.fill(column, value)
            layout.headers[column] = f"{column} (from --set)"

        self.is_frame = isinstance(options.source, pd.DataFrame)
        self._kind, self._options, self._separator = kind, options, grid.separator
        self._columns, self._units, self._header = layout.cells, layout.units, grid.header
        self._coded: dict[str, tuple[np.ndarray, list[Any]]] = {}
        self._unreadable: set[str] = set()
        self._is_inspected = isinstance(source, Inspected)
        self.findings: Findings = getattr(source, "findings", Findings())
        self.findings.facts |= {"form": grid.form} | layout.facts()
        self.findings.known_columns = len(layout.cells)

        verdicts, labels = Verdicts.all_ok(len(layout.rows)), grid.rows[layout.rows]
        self.table = Table({}, verdicts, grid.source, labels, layout.headers, layout.notes)
        cause = "has more cells than the header; quote any cell that holds the separator"
        overfull = np.isin(layout.rows, grid.overfull)
        self._fail(overfull, lambda row: f"{self.table.place(row)}: {cause}")
        self.require(*required)
        if not len(self.table):
            raise InputError(f"{grid.source}: there are no rows below the header")

    def require(self, *required: str) -> None:
        """Refuse the table if it lacks any of these columns."""
        if absent := missing(required, self._columns):
            self.findings.missing += absent
            self._unreadable.update(name for names in absent for name in names.split(" or "))
            found = ", ".join(filter(None, self._header))[:300]
            ours = f"{self._kind}.{absent[0].split(' or ')[0]}"
            self.refuse(
                f"{self.table.source}: no column {'; no column '.join(absent)} (found: {found}). "
                f"Name its header with --column {ours}=HEADER, or its value with --set {ours}=VALUE"
            )

    def refuse(self, message: str) -> None:
        """Refuse the whole table. One that is only being checked is read on."""
        if not self._is_inspected:
            raise InputError(message)
        self.findings.refusals.append(message)

    def has(self, column: str) -> bool:
        """Whether the table has the column."""
        return column in self._columns

    def raw(self, column: str) -> np.ndarray:
        """The cells as they were given."""
        return np.asarray(self._columns[column])

    def reject(self, rows: np.ndarray, column: str, cause: str | Callable[[int], str]) -> None:
        """Fail rows for a fault in `column`. The cause continues a sentence about the cell."""
        if column in self._unreadable or not rows.any():
            return
        cells = self.raw(column) if self.has(column) else repeated("", len(self.table))

        def describe(row: int) -> str:
            cell = cells[row]
            shown = "the cell" if pd.isna(cell) or not str(cell).strip() else repr(str(cell)[:60])
            reason = cause(row) if callable(cause) else cause
            return f"{self.table.place(row, column)}: {shown} {reason}"

        self._fail(rows, describe)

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
        plain_unit = self._plain_unit(column, unit)
        values = self._plain_numbers(column) if plain_unit in ("", unit) else None
        if values is None:
            mark = self._decimal_mark
            values = self.parsed(
                column, lambda cell: parse_number(cell, mark, unit, plain_unit), np.nan, float
            )
        self.reject(np.isinf(values), column, "is not a finite number")
        values[np.isinf(values)] = np.nan
        if required:
            self.reject(np.isnan(values), column, "has no number")
        return values

    def dates(self, column: str) -> np.ndarray:
        """Calendar days, none of them blank."""
        dates = self._plain_dates(column)
        if dates is None:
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
                    if "such as" not in str(error):
                        raise
                    raise ValueError(
                        f"{error} or a tenor such as 5Y{self.bare_tenor_hint(column, cell)}"
                    ) from None
            try:
                return NO_DATE, cds_tenor_months(cell)
            except ValueError:
                raise ValueError("is not a whole number of quarters, as CDS tenors are") from None

        both = self.parsed(column, parse, (NO_DATE, -1), [("date", "M8[D]"), ("months", int)])
        return both["date"].copy(), both["months"].copy()

    def bare_tenor_hint(self, column: str, cell: object) -> str:
        """What to add to a message about a tenor that is only a number."""
        flag = f"--unit {self._kind}.{column}=years"
        return f"; if it counts years or months, say so as in {flag}" * _is_number(cell)

    def parsed(
        self, column: str, parse: Callable[[Any], Any], blank: Any, dtype: Any
    ) -> np.ndarray:
        """`parse` applied to each cell that is not blank; its ValueError gives the cause."""
        codes, distinct = self._distinct(column)
        values, causes = [blank] * (len(distinct) + 1), {}
        for code, cell in enumerate(distinct):
            try:
                values[code] = blank if is_blank(cell) else parse(cell)
            except InputError:
                raise
            except ValueError as error:
                causes[code] = str(error)
        if ambiguous := [code for code, cause in causes.items() if cause == AMBIGUOUS]:
            self._refuse_dates(column, np.isin(codes, ambiguous))
        if causes:
            self.reject(np.isin(codes, list(causes)), column, lambda row: causes[codes[row]])
        return np.array(values, dtype)[codes]

    def refuse_any_failure(self) -> None:
        """For a table whose faulty rows so far cannot be pinned on any one result."""
        for row in np.flatnonzero(~self.table.verdicts.ok)[:1]:
            self.refuse(self.table.verdicts.message[row])

    def _fail(self, rows: np.ndarray, describe: Callable[[int], str]) -> None:
        if self._is_inspected:  # a verdict keeps only a row's first fault
            self.findings.faults += [(row, describe(row)) for row in np.flatnonzero(rows).tolist()]
        self.table.verdicts.fail(rows, "bad_input", describe)

    def _texts(self, column: str, required: bool) -> tuple[np.ndarray, list[str]]:
        codes, distinct = self._distinct(column)
        texts = [cell.strip() if isinstance(cell, str) else _as_text(cell) for cell in distinct]
        if "'" in (joined := "".join(texts)):  # as our own files keep a name from being a formula
            texts = [
                t[1:] if t[:1] == "'" and t[1:].startswith(FORMULA_STARTS) else t for t in texts
            ]
        if not joined.isascii():  # macOS saves an accent apart from its letter
            texts = [unicodedata.normalize("NFC", text) for text in texts]
        texts.append("")
        if required:
            self.reject((np.array(texts, object) == "")[codes], column, "is empty")
        return codes, texts

    def _distinct(self, column: str) -> tuple[np.ndarray, list[Any]]:
        """Each cell's position among the distinct ones; a missing cell has -1."""
        if not self.has(column):
            return np.full(len(self.table), -1), []
        if column not in self._coded:
            try:
                codes, distinct = pd.factorize(self._columns[column])
            except TypeError as error:
                raise InputError(f"{self.table.source}, column {column}: {error}") from error
            cells = _widened(distinct).tolist() if distinct.dtype.kind == "f" else distinct.tolist()
            if column != "horizon" and (period := _PERIODS.get(self._units[column] or "")):
                cells = [
                    f"{_as_text(c)}{period}".replace(",", ".") if _is_number(c) else c
                    for c in cells
                ]
            self._coded[column] = codes.astype(np.int32), cells
        return self._coded[column]

    def _plain_numbers(self, column: str) -> np.ndarray | None:
        """The whole column at once, if none of its cells needs a closer look."""
        if not self.has(column):
            return np.full(len(self.table), np.nan)
        if getattr(self._columns[column].dtype, "kind", "O") in "iuf":
            return _widened(self._columns[column])
        codes, distinct = self._distinct(column)
        numbers = numeric.parse_plain_numbers(distinct) if self._decimal_mark == "." else None
        return None if numbers is None else np.append(numbers, np.nan)[codes]

    def _plain_dates(self, column: str) -> np.ndarray | None:
        """Likewise."""
        kind = getattr(self._columns.get(column), "dtype", None)
        if isinstance(kind, np.dtype) and kind.kind == "M":  # and so without a time zone
            return parse_plain_dates(self.raw(column))
        codes, distinct = self._distinct(column)
        dates = parse_plain_dates(distinct)
        return None if dates is None else np.append(dates, NO_DATE)[codes]

    def _plain_unit(self, column: str, unit: str | None) -> str:
        """The unit of the cells that have none of their own; "" for `unit` itself."""
        given, source = self._units.get(column, ""), self.table.source
        header = self.table.header(0, column) if given != "" else ""
        if unit is None or given in _PERIODS:
            is_same = given in ("", "decimal") or (column, given) in _ALREADY_SO
            if not is_same:
                self.refuse(f"{source}, column {header}: {column} cannot be given in {given}")
            return ""
        if given in ("", "bp", "percent", "decimal"):
            return given
        plain = []
        for cell in self._distinct(column)[1]:
            with suppress(ValueError):
                plain.append(parse_number(cell, self._decimal_mark))
        found, note = vendor_unit(given, plain) if plain else ("", "")
        if found is None:
            self._unreadable.add(column)
            self.refuse(
                f"{source}, column {header}: nothing says whether {plain[0]:g} is in bp, percent "
                f"or a decimal; say which, as in --unit {self._kind}.{column.removesuffix('_bp')}="
                + ("bp" if unit == "bp" else "percent")
            )
        elif note:
            self.table.notes.append(f"{source}: {note}")
        return found or ""

    def _date(self, cell: object) -> np.datetime64:
        needs_order = isinstance(cell, str) and not cell[:4].isdigit()
        return parse_cell_date(cell, self._date_order if needs_order else None)

    def _refuse_dates(self, column: str, ambiguous: np.ndarray) -> None:
        """If that is how the table writes dates. A stray one among others fails only its row."""
        codes, distinct = self._distinct(column)
        in_figures = np.array([*map(is_in_figures, distinct), False])[codes]
        filled = ~np.array([*map(is_blank, distinct), True])[codes]
        if 2 * in_figures.sum() > filled.sum():
            row = int(ambiguous.argmax())
            self._unreadable.add(column)
            self.refuse(f"{self.table.place(row, column)}: {distinct[codes[row]]!r} {AMBIGUOUS}")

    @cached_property
    def _date_order(self) -> str | None:
        texts, stated = list(self._all_text()), self._options.date_order
        proven = date_orders(texts)
        if stated in ("dmy", "mdy") and proven and stated not in proven:
            raise InputError(
                f"{self.table.source}: its dates can only be {proven.pop()}, not {stated}; give "
                f"the order for one table, as in --date-order cds={stated}"
            )
        order = stated or (proven.pop() if len(proven) == 1 else None)
        if order == "dmy" and not stated and any(map(has_short_year, texts)):
            cause = "dates are read as day, month, year; if the year is first, add --date-order ymd"
            self.table.notes.append(f"{self.table.source}: {cause}")
        if order:
            self.findings.facts["order of dates"] = order
        return order

    @cached_property
    def _decimal_mark(self) -> str | None:
        mark: str | None = self._options.decimal_mark
        if mark is None:
            is_plain = self._separator != ";" and not any("," in cell for cell in self._all_text())
            marks = set(".") if is_plain else numeric.decimal_marks(self._all_text())
            mark = marks.pop() if len(marks) == 1 else "." if self._separator == "," else None
        self.findings.facts["decimal mark"] = repr(mark) if mark else "not settled"
        return mark

    def _all_text(self) -> Iterator[str]:
        """The distinct texts of the columns that may hold numbers or dates."""
        for name, cells in self._columns.items():
            is_given = name not in self._options.set and name not in ("id", "name")
            if is_given and getattr(cells.dtype, "kind", "O") == "O":
                yield from (cell for cell in self._distinct(name)[1] if isinstance(cell, str))


def _widened(numbers: Any) -> np.ndarray:
    """As float64. A float32 0.4 is meant as 0.4, not as 0.4000000059."""
    values = (
        numbers if isinstance(numbers, np.ndarray) else numbers.to_numpy(float, na_value=np.nan)
    )
    is_narrow = numbers.dtype.kind == "f" and numbers.dtype.itemsize == 4
    return (values.astype(np.float32).astype(str) if is_narrow else values).astype(float)


def _is_number(cell: object) -> bool:
    return str(cell).strip().replace(",", ".").replace(".", "", 1).isdigit()


def _as_text(cell: object) -> str:
    """pandas turns a column of numeric codes into floats as soon as one is missing."""
    return f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell)
