"""Every table, from a file or a DataFrame, is read through here."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from calibrate.tables.cells import (
    has_unit,
    is_bare_number,
    is_blank,
    parse_amount,
    parse_number,
    plain_tenor,
)
from calibrate.tables.census import over_blocks
from calibrate.tables.date_cells import AMBIGUOUS, is_in_figures, roll_date, swapped_dates
from calibrate.tables.distinct import DistinctCells
from calibrate.tables.files.grid import UNCALCULATED
from calibrate.tables.files.opening import open_grids
from calibrate.tables.headers import IN_YEARS, PERIODS, UNNAMED, squeezed
from calibrate.tables.notation import Notation
from calibrate.tables.schema import USUAL_VALUE, Schema, missing
from calibrate.tables.sheets import read_sheets
from calibrate.tables.sources import EVERY_SHEET, Findings, Inspected, Source, TableSource
from calibrate.tables.status import InputError, Message, RowStatus, repeated
from calibrate.tables.table import KEY_COLUMNS, LABEL_COLUMNS, NO_DATE, Table
from calibrate.tables.unused import UnusedColumns
from calibrate.tables.vendors import VENDOR_COLUMNS, read_layout, vendor_unit
from jaxcredit.market.cds_dates import cds_tenor_months
from jaxcredit.market.dates import is_tenor

__all__ = ["MARKET_TABLES", "Reader", "Source"]

MARKET_TABLES = ("cds", "firms", "bonds", "options", "rates")

# A bond's price is in percent of par.
_ALREADY_SO = {("price", "percent"), *((column, "years") for column in IN_YEARS)}
_LARGEST_DECIMAL = 0.2  # a spread or a coupon above it is likelier in percent
_AMOUNTS = ("notional", "quantity", "face", "amount_out", "shares", "debt")  # how their names end
_SCALED = re.compile(r"[\W_](k|mm?|ml?n|mio|bn|(thousand|million|billion)s?|000s?)\W*$", re.I)
_PLAIN_UNITS = ("bp", "percent", "decimal")
_NO_VALUE = "is a formula with no stored value; open the workbook in a spreadsheet and save it"
_SWAPPED = (
    "may have its day and month swapped: the column has text wherever the day is above 12, as "
    "when a spreadsheet reads dates in another country's order; import them again as text"
)


class Reader:
    """Turns columns into arrays. A cell that will not turn fails its row and comes back blank.

    `required` names the columns that must exist; `"a or b"` needs either. Any other column reads
    as blank if it is absent. Each distinct cell is parsed once.

    One of `table.notes` names the columns that are not used. It starts with the unknown ones, and
    once reading has begun it also names the known ones that have not been read.
    """

    def __init__(
        self, source: Source, kind: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> None:
        options = source if isinstance(source, TableSource) else TableSource(source)
        known = {name for names in required for name in names.split(" or ")}
        known.update(optional, VENDOR_COLUMNS.get(kind, ()))
        schema = Schema(kind, required, known, options)
        grids = open_grids(options, kind, schema.score)
        is_stacked = options.sheet == EVERY_SHEET and not isinstance(options.source, pd.DataFrame)
        grid, layout = read_sheets(grids, schema) if is_stacked else read_layout(grids[0], schema)
        self._layout, self._is_strict = layout, options.strict
        self.is_frame = isinstance(options.source, pd.DataFrame)
        self._kind, self._header = kind, grid.header
        self._grid = None if is_stacked else grid
        self._columns, self._units = layout.cells, layout.units
        self._cells = DistinctCells(layout, grid.source)
        self._unreadable: set[str] = set()
        self._is_inspected = isinstance(source, Inspected)
        self.findings: Findings = getattr(source, "findings", Findings())
        self.findings.facts |= {"form": grid.form} | layout.facts()
        self.findings.known_columns = len(layout.cells)
        self.findings.unused_columns = len(layout.unused)

        status, labels = RowStatus.all_ok(len(layout.rows)), grid.rows[layout.rows]
        remarks = {header: remark for header, remark in layout.unused.items() if remark}
        no_unit = [header for header in remarks if remarks[header] in layout.without_unit.values()]
        unused = UnusedColumns(grid.source, (), remarks, no_unit)
        notes = [*unused.notes, *grid.notes]
        self.table = Table({}, status, grid.source, labels, layout.headers, notes, unused)
        self._notation = Notation(
            self._cells, options, grid.separator, self.table, self.findings.facts, grid.epoch
        )
        cause = "has more cells than the header; quote any cell that holds the separator"
        overfull = np.isin(layout.rows, grid.overfull)
        self._fail(overfull, lambda row: f"{self.table.place(row)}: {cause}")
        # A run shows the notes of its market tables once. Those of the others go with their rows.
        if kind not in MARKET_TABLES:
            for note in notes:
                status.warn(status.ok, note)
        self._unread = list(layout.cells)
        self._note_unused([])
        for column in layout.cells if grid.sheet else ():
            self.reject(self._cells.where(column, lambda x: x == UNCALCULATED), column, _NO_VALUE)
        self.require(*required)
        self.refuse_unused(known=False)
        if not len(self.table):
            raise InputError(f"{grid.source}: there are no rows below the header")

    def require(self, *required: str) -> None:
        """Refuse the table if it lacks any of these columns."""
        if absent := missing(required, self._columns):
            self.findings.missing += absent
            found = ", ".join(filter(None, self._header))[:300]
            ours = f"{self._kind}.{absent[0].split(' or ')[0]}"
            hint = f"Name its header with --column {ours}=HEADER, "
            hint += f"or its value with --set {ours}=VALUE"
            has_series = any(map(self.has, ("name", *USUAL_VALUE.values())))
            if self._kind in USUAL_VALUE and not has_series:
                hint += f"; or if each name has a column, add --across {self._kind}=name"
            lacking = "; no column ".join(absent)
            cause = f"no column {lacking} (found: {found}). {hint}"
            self.refuse(f"{self.table.source}: {cause}", *" or ".join(absent).split(" or "))

    def refuse(self, message: str, *unreadable: str) -> None:
        """Refuse the whole table. One that is only checked is read on, but for `unreadable`."""
        self._unreadable.update(unreadable)
        if not self._is_inspected:
            raise InputError(message)
        self.findings.refusals.append(message)

    def refuse_unused(self, *, known: bool = True) -> None:
        """If the source is `strict`, refuse unknown columns, and `known` ones that are unread."""
        if self._is_strict and (listed := self._list_unused(self._unread if known else [])):
            cause = f"these columns are not used, which --strict forbids: {', '.join(listed):.1000}"
            self.refuse(f"{self.table.source}: {cause}")

    def has(self, column: str) -> bool:
        """Whether the table has the column."""
        return column in self._columns

    def raw(self, column: str) -> np.ndarray:
        """The cells as they were given; empty if the column is absent."""
        self._mark_read(column)
        cells = self._columns[column] if self.has(column) else repeated("", len(self.table))
        return np.asarray(cells)

    def identifiers(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """Cells that no row may lack, and a column that is equal where they are, to group by.

        A DataFrame's stay as they were given, so that results join onto it.
        """
        if not self.is_frame or not self.has(column):
            cells = self.text(column, required=True)
            return cells, cells
        self._mark_read(column)
        cells, codes = self._cells.given(column), self._cells.codes(column)
        is_empty = codes < 0
        if isinstance(cells.dtype, pd.StringDtype) and cells.dtype == "str" and not is_empty.any():
            cells = cells.copy()  # few jobs need an object for each
        elif (cells := self.raw(column)).dtype == object:
            cells = np.where(is_empty, "", cells)
        self.reject(cells == "" if cells.dtype.kind == "O" else is_empty, column, "is empty")
        return cells, codes

    def reject(
        self, rows: np.ndarray, column: str, cause: Message, *, code: str = "bad_input"
    ) -> None:
        """Fail rows for a fault in `column`. The cause continues a sentence about the cell."""
        if column not in self._unreadable and rows.any():
            self._fail(rows, self._about_cell(column, cause), code)

    def doubt(self, rows: np.ndarray, column: str, cause: Message) -> None:
        """As `reject`, for cells that are used as given but look wrong: they get a warning."""
        if column not in self._unreadable and rows.any():
            self.table.status.warn(rows, self._about_cell(column, cause))

    def doubt_basis_points(self, column: str, values: np.ndarray, least: float) -> None:
        """Warn of `values` under `least` bp but not zero, which are likelier in another unit."""
        is_small = (values != 0) & (np.abs(values) < least)
        if not is_small.any() or self._units.get(column) not in ("", "bp"):
            return
        # A column has one unit, although 0.15 by itself could be in either.
        is_decimal = over_blocks(("small", column), np.abs(values[is_small]), _are_decimals)
        unit, scale = ("decimal", 1e4) if is_decimal else ("percent", 100)
        self.doubt(
            is_small & ~self._cells.where(column, has_unit),
            column,
            lambda row: (
                f"is read as {values[row]:g} bp; if its unit is {unit}, write "
                f"{values[row] * scale:g}, or for a whole column add {self.unit_flag(column, unit)}"
            ),
        )

    def text(self, column: str, *, required: bool = False, upper: bool = False) -> np.ndarray:
        """Text without the space around it. `NA` is text like any other."""
        codes, texts = self._texts(column, required)
        return np.array([text.upper() for text in texts] if upper else texts, object).take(codes)

    def labels(self) -> dict[str, np.ndarray]:
        """Whichever of `LABEL_COLUMNS` the table has. No value needs them, so they stay unused."""
        grid, layout, cells = self._grid, self._layout, {}
        if grid is None:
            return {}
        for place, header in enumerate(grid.header):
            if squeezed(header) in LABEL_COLUMNS and header in layout.unused:
                cells[squeezed(header)] = np.asarray(grid.columns[place], object)[layout.rows]
        own = replace(layout, cells=cells, units=dict.fromkeys(cells, ""))
        found = {name: DistinctCells(own, self.table.source).texts(name) for name in cells}
        return {name: np.array(texts, object)[codes] for name, (codes, texts) in found.items()}

    def names(self) -> np.ndarray:
        """Read the column `name`. Two spellings are two names, so near-duplicates get a warning."""
        codes, names = self._texts("name", required=True)
        if alike := over_blocks("spellings", names, _spelt_alike):
            self.table.status.warn(
                np.array([name in alike for name in names])[codes],
                lambda row: f"{' and '.join(alike[names[codes[row]]])} count as different names",
            )
        return np.array(names, object).take(codes)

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
        self._mark_read(column)
        plain_unit = self._plain_unit(column, unit)
        is_unscaled = plain_unit in ("", unit)
        values = self._cells.stored_numbers(column) if is_unscaled else None
        if values is None:
            if column.endswith(_AMOUNTS):
                mark = self._notation.mark_of_amounts
                parse = partial(parse_amount, decimal_mark=mark)
            else:
                mark = self._notation.decimal_mark
                parse = partial(parse_number, decimal_mark=mark, unit=unit, plain_unit=plain_unit)
            values = self._cells.plain_numbers(column) if is_unscaled and mark == "." else None
            values = self.parsed(column, parse, np.nan, float) if values is None else values
        self.reject(is_infinite := np.isinf(values), column, "is not a finite number")
        values[is_infinite] = np.nan
        if column.endswith(_AMOUNTS) and _SCALED.search(self.table.header(0, column)):
            cause = "is not scaled as its header says; write the whole amount, or one such as 10mm"
            self.doubt(self._cells.where(column, is_bare_number), column, cause)
        if required:
            self.reject(np.isnan(values), column, "has no number")
        return values

    def restated(self, column: str) -> np.ndarray:
        """The cells, with numbers that need neither this table's header nor its decimal mark."""
        if self._units.get(column) in _PLAIN_UNITS:
            return self.numbers(column, unit="bp" if column.endswith("_bp") else "decimal")
        if self._notation.decimal_mark != ",":
            return self.raw(column)

        def parse(cell: object) -> object:
            with suppress(ValueError):
                return parse_number(cell, ",")
            return cell.replace(",", ".") if isinstance(cell, str) and has_unit(cell) else cell

        return self.parsed(column, parse, "", object)

    def lacks_unit(self, column: str) -> np.ndarray:
        """The rows for which neither the header, the user nor the cell gives a unit."""
        lacks = np.full(len(self.table), self._units.get(column) == "")
        if self._cells.stored_numbers(column) is not None:  # only text can name a unit
            return lacks
        return lacks & ~self._cells.where(column, has_unit)

    def doubt_small_percents(self, column: str, values: np.ndarray) -> None:
        """For what is seldom under 1%: warn of such `values` in a column said to be in percent."""
        if self._units.get(column) == "percent":
            cause = f"is read as under 1%; for decimals add {self.unit_flag(column, 'decimal')}"
            is_plain = ~self._cells.where(column, has_unit)
            self.doubt((values > 0) & (values < 0.01) & is_plain, column, cause)

    def unit_flag(self, column: str, unit: str) -> str:
        """How a user says that the column is in this unit."""
        stem = column.removesuffix("_bp")
        return f"--unit {self._kind}.{column if self.has(stem) else stem}={unit}"

    def dates(self, column: str, *, required: bool = True) -> np.ndarray:
        """Read calendar days. A blank is NaT, and fails its row if the date is `required`."""
        self._mark_read(column)
        dates = self._cells.plain_dates(column)
        if dates is None:
            dates = self.parsed(column, self._notation.date, NO_DATE, "datetime64[D]")
            self._reject_swapped(column)
        if required:
            self.reject(np.isnat(dates), column, "has no date")
        return dates

    def dates_or_tenors(
        self, column: str, is_cds_maturity: np.ndarray | bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """For cells that hold either: the dates, and the CDS tenors in months (else -1).

        In the rows of `is_cds_maturity`, a roll month such as `Jun-31` stands for its 20th.
        """
        if (dates := self._cells.plain_dates(column)) is not None:
            self._mark_read(column)
            return dates, np.full(len(dates), -1)

        def parse(cell: Any) -> tuple[np.datetime64, int]:
            if isinstance(cell, str) and roll_date(cell) is not None:
                return NO_DATE, -1
            if is_tenor(tenor := plain_tenor(cell)):
                with suppress(ValueError):
                    return NO_DATE, cds_tenor_months(tenor)
                raise ValueError("is not a whole number of quarters, as CDS tenors are")
            try:
                return self._notation.date(cell), -1
            except ValueError as error:
                if "such as" not in str(error):
                    raise
                hint = self.bare_tenor_hint(column, cell)
                raise ValueError(f"{error} or a tenor such as 5Y{hint}") from None

        codes, both = self._parsed_once(column, parse, (NO_DATE, -1))
        dates = np.array([date for date, _ in both], "datetime64[D]")
        months = np.array([count for _, count in both])
        self._reject_swapped(column)
        rolls = np.array([*map(roll_date, self._cells.of(column)[1]), None], "datetime64[D]")
        if np.isnat(rolls).all():
            return dates.take(codes), months.take(codes)
        dates, rolls = dates.take(codes), rolls.take(codes)
        has_no_day = ~np.isnat(rolls) & np.isnat(dates) & np.logical_not(is_cds_maturity)
        self.reject(has_no_day, column, "has no day; only a CDS matures on the 20th by convention")
        return np.where(~np.isnat(rolls) & is_cds_maturity, rolls, dates), months.take(codes)

    def bare_tenor_hint(self, column: str, cell: object) -> str:
        """Return what to add to a message about a tenor, if it is only a number."""
        flags = " or ".join(self.unit_flag(column, unit) for unit in PERIODS)
        return f"; say what it counts with {flags}" if is_bare_number(cell) else ""

    def parsed(
        self, column: str, parse: Callable[[Any], Any], blank: Any, dtype: Any
    ) -> np.ndarray:
        """`parse` applied to each cell that is not blank; its ValueError gives the cause."""
        codes, values = self._parsed_once(column, parse, blank)
        return np.array(values, dtype).take(codes, axis=0)

    def refuse_any_failure(self) -> None:
        """Refuse the table if a row has failed, where no one result could take the blame."""
        if not (status := self.table.status).ok.all():
            self.refuse(status.message[~status.ok][0])

    def _parsed_once(
        self, column: str, parse: Callable[[Any], Any], blank: Any
    ) -> tuple[np.ndarray, list[Any]]:
        """As `parsed`, but each row's place among the values of the distinct cells, and those."""
        self._mark_read(column)
        codes, distinct = self._cells.of(column)
        values, causes = [blank] * (len(distinct) + 1), {}
        for code, cell in enumerate(distinct):
            try:
                values[code] = blank if is_blank(cell) else parse(cell)
            except InputError:
                raise
            except ValueError as error:
                causes[code] = str(error)
        ambiguous = [code for code, cause in causes.items() if cause == AMBIGUOUS]
        if over_blocks(("ambiguous", column), bool(ambiguous), any):
            self._refuse_dates(column, np.isin(codes, ambiguous))
        if causes:
            self.reject(np.isin(codes, list(causes)), column, lambda row: causes[codes[row]])
        return codes, values

    def _about_cell(self, column: str, cause: Message) -> Callable[[int], str]:
        cells = self.raw(column)
        remark = "" if self.has(column) else self._layout.without_unit.get(column, "")

        def describe(row: int) -> str:
            cell = cells[row]
            shown = "the cell" if pd.isna(cell) or not str(cell).strip() else repr(str(cell)[:60])
            reason = cause(row) if callable(cause) else cause
            return f"{self.table.place(row, column)}: {shown} {reason}{remark and f' ({remark})'}"

        return describe

    def _fail(
        self, rows: np.ndarray, describe: Callable[[int], str], code: str = "bad_input"
    ) -> None:
        if self._is_inspected:  # a status keeps only a row's first fault
            self.findings.faults += [(row, describe(row)) for row in np.flatnonzero(rows).tolist()]
        self.table.status.fail(rows, code, describe)

    def _mark_read(self, column: str) -> None:
        if column in self._unread:
            self._unread.remove(column)
            self._note_unused(self._unread)

    def _list_unused(self, unread: list[str]) -> list[str]:
        headers = [*(self.table.header(0, name) for name in unread), *self._layout.unused]
        return [header for header in headers if not header.startswith(UNNAMED)]

    def _note_unused(self, unread: list[str]) -> None:
        """Name the unknown headers and these columns', in place of those named so far."""
        table, facts, headers = self.table, self.findings.facts, self._list_unused(unread)
        if (listing := table.unused.listing) in table.notes:
            table.notes.remove(listing)
        facts.pop("not used", None)
        if headers:
            facts["not used"] = ", ".join(headers)
        named = [header for header in headers if header not in table.unused.remarks]
        table.unused = table.unused._replace(headers=named)
        if named and not self._is_inspected:  # `check` shows the fact instead
            table.notes.append(table.unused.listing)

    def _texts(self, column: str, required: bool) -> tuple[np.ndarray, list[str]]:
        self._mark_read(column)
        codes, texts = self._cells.texts(column)
        if required and (codes.min(initial=0) < 0 or texts.count("") > 1):
            self.reject((np.array(texts, object) == "").take(codes), column, "is empty")
        return codes, texts

    def _plain_unit(self, column: str, unit: str | None) -> str:
        """The unit of the cells that have none of their own; "" for `unit` itself."""
        given, source = self._units.get(column, ""), self.table.source
        header = self.table.header(0, column) if given != "" else ""
        if unit is None or given in PERIODS:
            if given not in ("", "decimal") and (column, given) not in _ALREADY_SO:
                self.refuse(f"{source}, column {header}: {column} cannot be given in {given}")
            return ""
        if given in ("", *_PLAIN_UNITS):
            return given
        plain = []
        for cell in self._cells.of(column)[1]:
            with suppress(ValueError):
                plain.append(parse_number(cell, self._notation.decimal_mark))
        found, note = over_blocks(("unit", column), np.array(plain), partial(vendor_unit, given))
        if found is None:
            first = plain[0] if plain else np.nan  # a block may have none
            cause = f"nothing says whether {first:g} is in bp, percent or a decimal"
            flags = " or ".join(self.unit_flag(column, each) for each in _PLAIN_UNITS)
            self.refuse(f"{source}, column {header}: {cause}; say which with {flags}", column)
        elif note:
            self.table.notes.append(f"{source}: {note}")
        return found or ""

    def _reject_swapped(self, column: str) -> None:
        codes, distinct = self._cells.of(column)
        if swapped := swapped_dates(distinct):
            self.reject(np.isin(codes, swapped), column, _SWAPPED)

    def _refuse_dates(self, column: str, ambiguous: np.ndarray) -> None:
        """If that is how the table writes dates. A stray one among others fails only its row."""
        codes, distinct = self._cells.of(column)
        in_figures = self._cells.where(column, is_in_figures)
        filled = self._cells.where(column, lambda cell: not is_blank(cell))
        if 2 * in_figures.sum() > filled.sum():
            row = int(ambiguous.argmax())
            cause = f"{distinct[codes[row]]!r} {AMBIGUOUS}"
            self.refuse(f"{self.table.place(row, column)}: {cause}", column)


def _are_decimals(sizes: list[np.ndarray]) -> bool:
    return bool(np.median(np.concatenate(sizes)) < _LARGEST_DECIMAL)


def _spelt_alike(blocks: list[list[str]]) -> dict[str, list[str]]:
    """For each name that has several spellings, all of them."""
    is_ascii = (joined := "".join(map("".join, blocks))).isascii()
    if is_ascii and joined.isupper() and "." not in joined:  # as tickers are: none can be alike
        return {}
    names = list(set().union(*blocks))
    alike = names if is_ascii else map(partial(normalize, "NFKC"), names)
    plain = [name.casefold().rstrip(".") for name in alike]
    if len(set(plain)) == len(names):
        return {}
    spellings: dict[str, list[str]] = {}
    for key, name in zip(plain, names, strict=True):
        spellings.setdefault(key, []).append(name)
    return {name: sorted(each) for each in spellings.values() if len(each) > 1 for name in each}
