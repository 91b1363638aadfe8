"""From the columns that a file has to ours, one observation a row."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibrate.tables.cells import has_unit, is_bare_number, is_blank
from calibrate.tables.census import over_blocks
from calibrate.tables.date_cells import looks_like_date
from calibrate.tables.files.grid import LINES_TO_SEARCH, Grid
from calibrate.tables.headers import (
    ANY_VALUE,
    Meaning,
    resembled_column,
    squeezed,
    tenors_in,
    unit_in,
    unit_of_cell,
)
from calibrate.tables.schema import Schema
from calibrate.tables.status import InputError, repeated

LONG_FORM = "one observation a row"

_ACROSS = {"cds": ("name", "tenor"), "firms": ("name",), "rates": ("tenor",)}
_QUOTES = ("spread_bp", "upfront", "zero_rate", "swap_rate", "price")


@dataclass
class Layout:
    """Our columns, with cells as they were given."""

    name: str
    cells: dict[str, Any]
    units: dict[str, str | None]  # as `Meaning.unit`
    headers: dict[str, Any]  # as the user sees them: text, or in a wide table text for each row
    rows: np.ndarray  # of the grid
    unused: dict[str, str]  # headers, each with any remark that deserves a note of its own
    without_unit: dict[str, str]  # the optional columns that are left out for it, and a remark

    def keep(self, kept: np.ndarray) -> None:
        """Leave out the other rows."""
        self.cells = {name: getattr(x, "iloc", x)[kept] for name, x in self.cells.items()}
        self.headers = {k: x if isinstance(x, str) else x[kept] for k, x in self.headers.items()}
        self.rows = self.rows[kept]

    def fill(self, column: str, cells: object, unit: str | None = "") -> None:
        """Set a column to an array of cells, or to one cell for every row."""
        is_array = isinstance(cells, np.ndarray)
        self.cells[column] = cells if is_array else repeated(cells, len(self.rows))
        self.units[column] = unit

    def facts(self) -> dict[str, str]:
        """How the headers were understood, in words."""
        facts = {"layout": self.name}
        for column in self.cells:
            headers = self.headers.get(column, "the layout")
            listed = headers if isinstance(headers, str) else ", ".join(pd.unique(headers))
            unit = self.units[column]
            suffix = "" if unit == "" else f", in {unit or 'no known unit'}"
            facts[f"column {column}"] = f"from {listed:.300}{suffix}"
        return facts


def lay_out(grid: Grid, schema: Schema, meanings: dict[int, Meaning]) -> Layout:
    """The table in long form, given the `meanings` of its headers by position."""
    _check_options(grid, schema, meanings)
    _find_unnamed_dates(grid, schema, meanings)
    if schema.options.across == "name":
        _check_series(grid, schema, meanings)
    _drop_rankings(grid, schema, meanings)
    has_units_row = _apply_units_row(grid, meanings)
    absent = frozenset(schema.known) - schema.columns(meanings.values())
    unused = {
        text: _near_miss(text, schema.kind, absent)
        for k, text in enumerate(grid.header)
        if text and k not in meanings
    }
    without_unit = {}
    for header, column in _settle_units(grid, schema, meanings).items():
        flag = f"--unit {schema.kind}.{column}=UNIT, where UNIT is bp, percent or decimal"
        remark = f"{header} has no unit, so it is not used; to use it add {flag}"
        unused[header] = without_unit[column] = remark
    plain = {k: m for k, m in meanings.items() if not m.series}
    layout = Layout(
        name=LONG_FORM,
        cells={m.column: grid.columns[k] for k, m in plain.items()},
        units={m.column: m.unit for m in meanings.values()},
        headers={m.column: grid.header[k] if m.rank else m.column for k, m in plain.items()},
        rows=np.arange(len(grid.rows)),
        unused=unused,
        without_unit=without_unit,
    )
    if wide := {k: m for k, m in meanings.items() if m.series}:
        keep_unquoted = schema.kind == "cds" and not schema.options.across
        _unfold(grid, layout, wide, keep_unquoted=keep_unquoted)
    if has_units_row:
        layout.keep(layout.rows > 0)
    return layout


def _check_options(grid: Grid, schema: Schema, meanings: dict[int, Meaning]) -> None:
    options, used = schema.options, {m.column for m in meanings.values()}
    for flag, names in {"column": options.column, "set": options.set}.items():
        if unknown := [name for name in names if name not in schema.known]:
            cause = f"a table of {schema.kind} has no column {unknown[0]!r}; its columns are"
            raise InputError(f"--{flag}: {cause} {', '.join(sorted(schema.known))}")
    for ours, theirs in options.column.items():
        if ours not in used:
            found = ", ".join(filter(None, grid.header))[:300]
            raise InputError(f"{grid.source}: no column {theirs} for {ours} (found: {found})")
    if hidden := options.set.keys() & {m.column for m in meanings.values() if m.rank <= 0}:
        name = min(hidden)
        raise InputError(f"{grid.source}: --set {name} would hide the table's own column of that")
    # A name's series that comes twice conflicts row by row, which spares the other names.
    counts = Counter(f"{m.column} {m.tenor}".strip() for m in meanings.values() if not m.name)
    for column, times in counts.items():
        if times > 1:
            raise InputError(f"{grid.source}: the column {column} appears {times} times")
    if options.across and options.across not in _ACROSS.get(schema.kind, ()):
        cause = f"a table of {schema.kind} cannot have a column for each {options.across}"
        raise InputError(f"{grid.source}: {cause}, as --across says")
    if ANY_VALUE in used:
        raise InputError(
            f"{grid.source}: the columns by tenor do not say what rates they hold; add --column "
            f"rates.zero_rate={ANY_VALUE} (continuously compounded) or rates.swap_rate={ANY_VALUE}"
        )


def _find_unnamed_dates(grid: Grid, schema: Schema, meanings: dict[int, Meaning]) -> None:
    """Beside a column for each name, or as a saved index, dates often lack a header."""
    if "date" in schema.known and "date" not in schema.columns(meanings.values()):
        is_unnamed = len(grid.rows) and grid.header[:1] == [""]
        is_index = is_unnamed and looks_like_date(next(iter(grid.columns[0])))
        if is_index or any(meaning.name for meaning in meanings.values()):
            meanings[0] = Meaning("date", "")


def _check_series(grid: Grid, schema: Schema, meanings: dict[int, Meaning]) -> None:
    """The names share one column of dates, and the tenor that the user sets."""
    tenor = str(schema.options.set.get("tenor", "")).upper()
    for k, (header, cells) in enumerate(zip(grid.header, grid.columns, strict=True)):
        is_series = k not in meanings or meanings[k].name
        if is_series and tenor and tenors_in(header) - {tenor}:
            cause = f"it is not of the tenor {tenor}; give each tenor a file of its own"
            raise InputError(f"{grid.source}, column {header}: {cause}")
        if is_series and any(map(looks_like_date, pd.Series(cells[:LINES_TO_SEARCH]).dropna())):
            cause = "it has further dates; put all the names beside one column of dates"
            raise InputError(f"{grid.source}, column {header or k + 1}: {cause}")


def _drop_rankings(grid: Grid, schema: Schema, meanings: dict[int, Meaning]) -> None:
    """Beside trades or constituents, a `Rank` in figures is a place in a list and not a tier."""
    for k, meaning in list(meanings.items()):
        if schema.kind != "cds" and meaning.rank > 0 and squeezed(grid.header[k]) == "rank":
            cells = pd.Series(grid.columns[k]).dropna().unique()
            if all(is_bare_number(cell) or is_blank(cell) for cell in cells):
                del meanings[k]


def _apply_units_row(grid: Grid, meanings: dict[int, Meaning]) -> bool:
    """Whether the first row holds only the units of the columns that are used."""
    units = {}
    for position in meanings if len(grid.rows) > 1 else ():
        column = grid.columns[position]
        cell = column.iloc[0] if isinstance(column, pd.Series) else column[0]
        if isinstance(cell, str) and not cell.strip():
            continue
        if (unit := unit_of_cell(cell)) is not None:
            units[position] = unit
        elif not (np.isscalar(blank := pd.isna(cell)) and blank):
            return False
    # A currency alone may be a name, or a row that lacks all else.
    if not any(units.values()):
        return False
    for position, unit in units.items():
        header = grid.header[position]
        if unit and unit_in(header) not in (None, unit):
            raise InputError(f"{grid.source}: the row below the header has {header} in {unit}")
        meanings[position] = meanings[position]._replace(unit=unit or meanings[position].unit)
    return True


def _near_miss(header: str, kind: str, absent: frozenset[str]) -> str:
    """A remark if the header may be a misspelt column, which would take its default."""
    ours = resembled_column(header[:200], absent)
    return ours and f"{header} is not used; if it is {ours}, add --column '{kind}.{ours}={header}'"


def _settle_units(grid: Grid, schema: Schema, meanings: dict[int, Meaning]) -> dict[str, str]:
    """Apply the user's units. Returns by header the columns left out for want of one."""
    left_out, unapplied = {}, set(schema.options.unit)
    required = {name for names in schema.required for name in names.split(" or ")}
    columns = {meaning.column for meaning in meanings.values()}
    for position, meaning in list(meanings.items()):
        header, stem = grid.header[position], meaning.column.removesuffix("_bp")
        # The unit of a bond's `coupon` is not that of a swap's `coupon_bp` beside it.
        spellings = set(map(squeezed, {header, meaning.column} | ({stem} - columns)))
        for name, unit in schema.options.unit.items():
            if squeezed(name) in spellings:
                meanings[position] = meaning = meaning._replace(unit=unit)
                unapplied.discard(name)
        is_doubtful = meaning.unit is None and meaning.column not in required
        if is_doubtful and not _has_units(grid, position):
            del meanings[position]
            left_out[header] = meaning.column
    if "quote_kind" in columns:
        unapplied.discard("recovery")  # which is on rows of its own
    if unapplied:
        raise InputError(
            f"{grid.source}: --unit names {min(unapplied)}, and no such column is read"
        )
    return left_out


def _has_units(grid: Grid, position: int) -> bool:
    cells = pd.unique(np.asarray(grid.columns[position]))
    return over_blocks(("has units", position), any(map(has_unit, cells)), any)


def _unfold(grid: Grid, layout: Layout, wide: dict[int, Meaning], *, keep_unquoted: bool) -> None:
    """A row for each quote. A row without any stays as one, to fail, if `keep_unquoted`."""
    # The columns of one series, such as a tenor's spread and bid, share a row. A repeat does not.
    seen: Counter[Meaning] = Counter()
    by_series: dict[tuple[object, int], list[int]] = {}
    for k, meaning in wide.items():
        if meaning.unit != layout.units[meaning.column]:
            cause = f"the columns of {meaning.column} differ in their units"
            raise InputError(f"{grid.source}: {cause}")
        by_series.setdefault((meaning.series, seen[meaning]), []).append(k)
        seen[meaning] += 1
    quoted = {k: ~_blanks(grid.columns[k]) for k, m in wide.items() if m.column in _QUOTES}
    groups = [group for group in by_series.values() if quoted.keys() & group]
    if not groups:
        return
    filled = np.transpose([np.any([quoted[k] for k in g if k in quoted], axis=0) for g in groups])
    filled[:, 0] |= keep_unquoted & ~filled.any(axis=1)
    rows, series = np.nonzero(filled)

    layout.keep(rows)
    usual = f"a column for each {'name' if any(m.name for m in wide.values()) else 'tenor'}"
    layout.name = next((m.layout for m in wide.values() if m.layout), usual)
    for column in dict(pair for m in wide.values() for pair in (*m.series, (m.column, ""))):
        layout.fill(column, None, layout.units.get(column, ""))
        layout.headers[column] = repeated(column, len(rows))
    for number, group in enumerate(groups):
        own = np.flatnonzero(series == number)
        if wide[group[0]].name and not over_blocks(("is quoted", number), own.size, any):
            layout.unused[grid.header[group[0]]] = ""
        for k in group:
            meaning, values = wide.pop(k), np.asarray(grid.columns[k], object)[rows[own]]
            for column, cells in (*meaning.series, (meaning.column, values)):
                layout.cells[column][own], layout.headers[column][own] = cells, grid.header[k]
    layout.unused |= {grid.header[k]: "" for k in wide}  # such as a bid without its spread


def _blanks(cells: Any) -> np.ndarray:
    codes, distinct = pd.factorize(np.asarray(cells, object))
    return np.array([*map(is_blank, distinct), True])[codes]
