"""Files that have no row of headers, or more than one."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from calibrate.tables.cells import has_unit, is_bare_number
from calibrate.tables.date_cells import looks_like_date
from calibrate.tables.files.grid import LINES_TO_SEARCH, Grid, as_texts
from calibrate.tables.files.rates_xml import RATES_XML
from calibrate.tables.headers import Meaning, squeezed
from calibrate.tables.schema import Schema
from jaxcredit.market.currencies import STANDARDS


def with_one_header(grid: Grid, schema: Schema) -> tuple[Grid, list[str]]:
    """For a file with no header or with several. Also returns any row that names the columns."""
    if grid.form == RATES_XML:
        currency, _, kinds, *_ = columns = list(grid.columns)
        columns[2] = np.array(list(map(_convention_in_xml, currency, kinds)), object)
        header = ["currency", "date", "convention", "tenor", "swap_rate"]
        return replace(grid, header=header, columns=columns), []
    if schema.kind == "holidays" and grid.header_row and looks_like_date(grid.header[0]):
        columns = [np.insert(x, 0, cell) for cell, x in zip(grid.header, grid.columns, strict=True)]
        rows, overfull = np.append(grid.header_row, grid.rows), grid.overfull + 1
        header = ["date", *grid.header[1:]]
        return replace(grid, header=header, columns=columns, rows=rows, overfull=overfull), []
    if schema.kind not in ("cds", "firms") or not (levels := _two_headers(grid, schema)):
        return grid, []
    # yfinance puts either the fields or the tickers first.
    names, fields = sorted(levels, key=lambda row: len(schema.meanings(row[1:], [""] * len(row))))
    return replace(grid, header=["Date", *fields[1:]]), ["", *names[1:]]


def _convention_in_xml(currency: str, kind: str) -> str:
    """Both kinds of curve were published for months, so the date cannot choose between them."""
    if currency not in STANDARDS:
        return ""
    # A convention that is not established gets a name that fails its rows.
    return "ois" if kind == "ois" else STANDARDS[currency].ibor or f"{currency.lower()}-ibor"


def read_label_rows(grid: Grid, meanings: dict[int, Meaning]) -> int:
    """Count the rows that only describe each name's column, such as Refinitiv's `Close`.

    One may hold Datastream's codes. These begin with the issuer's, which titles spell variously.
    """
    named = [k for k, meaning in meanings.items() if meaning.name]
    rows = _first_rows(grid, LINES_TO_SEARCH) if named else []
    is_datastream = any(meaning.layout == "Datastream" for meaning in meanings.values())
    for count, row in enumerate(rows):
        has_figures = not is_datastream and any(is_bare_number(x) or has_unit(x) for x in row[1:])
        if re.search(r"\d", row[0]) or (has_figures and squeezed(row[0]) != "ticker"):
            return count
        if is_datastream and squeezed(row[0]) == "code":
            meanings |= {k: meanings[k]._replace(name=row[k][:3].strip(". ")) for k in named}
    return 0


def _two_headers(grid: Grid, schema: Schema) -> list[list[str]]:
    """A DataFrame's two levels of columns, or the two rows above `Date,,,` where it was saved."""
    labels = [getattr(cells, "name", None) for cells in grid.columns]
    if labels[1:] and all(isinstance(label, tuple) and len(label) == 2 for label in labels[1:]):
        # Two levels may also be one header, as `("spread_bp", "5Y")` is.
        if any(m.tenor or m.column == "name" for m in schema.meanings(grid.header).values()):
            return []
        return [["", *as_texts(level)] for level in zip(*labels[1:], strict=True)]
    rows = [*(as_texts(cells) for _, cells in grid.above), grid.header, *_first_rows(grid, 2)]
    for top, second, row in zip(rows, rows[1:], rows[2:], strict=False):
        is_whole = len(second) == len(grid.header) >= len(top) > 1 and top[1] and second[1]
        if is_whole and squeezed("".join(row)) in ("date", "datetime"):
            # A workbook merges the cells of the top row that are alike.
            filled = pd.Series([cell or None for cell in top]).reindex(range(len(second))).ffill()
            return [filled.tolist(), second]
    return []


def _first_rows(grid: Grid, count: int) -> list[list[str]]:
    early = [list(getattr(column, "array", column)[:count]) for column in grid.columns]
    rows = zip(*early, strict=True)
    return [as_texts([None if pd.isna(cell) is True else cell for cell in row]) for row in rows]
