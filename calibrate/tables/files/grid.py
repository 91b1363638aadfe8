"""A table's cells as a file has them: a header, and the columns below it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from calibrate.tables.date_cells import EXCEL_EPOCH, looks_like_date
from calibrate.tables.grouping import shared_cells
from calibrate.tables.status import InputError

Row: TypeAlias = tuple[int, Sequence[Any]]  # where it begins, counted from one, and its cells
Score: TypeAlias = Callable[[Sequence[Any]], tuple[bool, int]]  # has all it must; columns known

LINES_TO_SEARCH = 50  # for the header
UNCALCULATED = "=..."  # stands for a workbook's formula that has no stored value
_FIGURES = re.compile(r"\W*\d[\d\W]*(bps?)?")


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A header and its columns, of which nothing is understood yet.

    Attributes:
        source: The file, and the sheet if it has several, for messages.
        form: The format in words, for `check`.
        header: The header's cells as stripped text.
        columns: One Series or NumPy array for each cell of the header. Empty rows are left out.
        rows: Each row's line in the file, counted from one, or the index of a DataFrame.
        above: The rows above the header that are not empty, each with its line.
        header_row: The header's own line, or 0 for a DataFrame.
        sheet: The name of the workbook's sheet; "" for any other source.
        overfull: The positions of the rows that have more cells than the header.
        separator: A comma rules out decimal commas, and a semicolon suggests them.
        epoch: The day from which the source counts dates that are serial numbers.
        notes: Remarks on how the file was opened, each beginning with `source`.
        lent_rows: In a later block of a file, how many rows at the top are the first block's. They
            show the layout, and are then left out.
    """

    source: str
    form: str
    header: list[str]
    columns: list[Any]
    rows: np.ndarray
    above: Sequence[Row] = ()
    header_row: int = 0
    sheet: str = ""
    overfull: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    separator: str = ","
    epoch: np.datetime64 = EXCEL_EPOCH
    notes: Sequence[str] = ()
    lent_rows: int = 0


def best_header(candidates: Sequence[Sequence[Any]], score: Score) -> int:
    """The position of the first candidate that names most of the table's columns."""
    scores = [(*(known := score(cells)), len(cells) if known[1] else 0) for cells in candidates]
    return scores.index(max(scores))


def as_texts(cells: Sequence[Any]) -> list[str]:
    """A row's cells as stripped text, in which an empty one is ""."""
    return ["" if cell is None else str(cell).strip() for cell in cells]


def gather(
    source: str,
    heading: Sequence[Row],
    columns: list[np.ndarray],
    lines: np.ndarray,
    score: Score,
    overfull: Sequence[int] = (),
    notes: Sequence[str] = (),
    **details: Any,
) -> Grid:
    """Build the grid of one table, without its empty rows and the repeats of its header.

    Args:
        source: The file, for messages.
        heading: The rows that are not empty, down to the header, which is the last of them.
        columns: The cells below the header.
        lines: The line on which each of those rows begins.
        score: Tells a header from other rows.
        overfull: The lines that have more cells than the header.
        notes: Remarks on how the file was opened.
        details: Further fields of the `Grid`.

    Raises:
        InputError: If another table lies above this one or below it.
    """
    *above, (header_row, cells) = heading
    header = as_texts(cells)
    for line, cells in above[:-1]:  # the row next to the header may be a part of it
        _refuse_second_header(source, (line, header_row), cells, score)
    if skipped := [line for line, cells in above if _may_be_data(cells, len(header))]:
        cause = f"it is above the header on row {header_row}, so it is not read"
        notes = [*notes, f"{source}, row {skipped[0]}: {cause}, nor is any other row there"]
    is_overfull = np.isin(lines, overfull)
    kept = np.ones(len(lines), bool)
    for row in _rows_without_figures(columns, len(lines)):
        texts = as_texts([column[row] for column in columns])
        if not any(texts) or texts == header:
            kept[row] = is_overfull[row]
        elif row > 0:
            _refuse_second_header(source, (header_row, lines[row]), texts, score)
    return Grid(
        source=source,
        header=header,
        columns=columns if kept.all() else [column[kept] for column in columns],
        rows=lines[kept],
        above=above,
        header_row=header_row,
        overfull=np.flatnonzero(is_overfull[kept]),
        notes=notes,
        **details,
    )


def _is_figures(cell: object) -> bool:
    return cell is not None and (not isinstance(cell, str) or bool(_FIGURES.fullmatch(cell)))


def _may_be_data(cells: Sequence[Any], width: int) -> bool:
    """A title is seldom more than a label and its value."""
    return sum(map(bool, as_texts(cells))) > max(3, width / 2) and any(map(_is_figures, cells))


def _rows_without_figures(columns: list[np.ndarray], size: int) -> np.ndarray:
    """The few rows that could be empty or a header, since they hold no number and no date."""
    rows = np.arange(size)
    for column in columns:
        codes, distinct = shared_cells(column[rows])
        rows = rows[~np.array([*map(_is_figures, distinct)], bool)[codes]]
    return rows


def _refuse_second_header(
    source: str, lines: tuple[int, int], cells: Sequence[Any], score: Score
) -> None:
    if any(_is_figures(cell) or looks_like_date(cell) for cell in cells):
        return
    is_complete, known = score(cells)
    # A title may name a few columns too, as in `Date, Name, Currency` above their values.
    if known >= (2 if is_complete else 4):
        raise InputError(
            f"{source}, row {lines[1]}: a second header, after the one on row {lines[0]}; put all "
            "the rows under one header that has the columns of both, or in two files"
        )
