"""The sheets of a workbook as grids, whichever library reads its cells."""

import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import islice

import numpy as np

from calibrate.tables.files.grid import LINES_TO_SEARCH, Grid, Score, as_texts, best_header, gather
from calibrate.tables.files.limits import MAX_COLUMNS, check_shape, check_size
from calibrate.tables.files.workbooks import Sheet, open_sheets
from calibrate.tables.sources import EVERY_SHEET
from calibrate.tables.status import InputError

_MAX_SHEET_ROWS = 2**20  # Excel's own limit


def read_excel(
    source: str, content: bytes, score: Score, most_rows: int | None, sheet: str | None, kind: str
) -> list[Grid]:
    """The sheet so named or numbered, all of them, or the only one with a table of this kind."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of styles and extensions that it skips
            sheets = open_sheets(source, content)
            grids = []
            for title in _choose(source, sheets, score, sheet, kind):
                place = f"{source}, sheet {title}" if len(sheets) > 1 else source
                limit = most_rows and most_rows + LINES_TO_SEARCH
                if rows := list(islice(_filled_rows(place, sheets[title]), limit)):
                    grids.append(_grid(place, title, sheets[title], rows, score))
    except InputError:
        raise
    except Exception as error:  # the libraries raise whatever a damaged file trips over
        raise InputError(
            f"{source}: not a readable .xlsx or .xls workbook ({error!r:.200}); if it is "
            "protected, save it as plain .xlsx"
        ) from error
    if not grids:
        raise InputError(f"{place}: the sheet is empty")
    return grids


def _choose(
    source: str, sheets: dict[str, Sheet], score: Score, wanted: str | None, kind: str
) -> list[str]:
    titles = list(sheets)
    if wanted == EVERY_SHEET or (wanted is None and len(titles) == 1):
        return titles
    if wanted is not None:
        named = [title for title in titles if title.strip().lower() == wanted.strip().lower()]
        numbered = [title for n, title in enumerate(titles, 1) if str(n) == wanted]
        if not named + numbered:
            raise InputError(f"{source}: no sheet {wanted!r}; it has {', '.join(titles)}")
        return (named + numbered)[:1]
    scores = {}
    for title, sheet in sheets.items():
        early = islice(_filled_rows(source, sheet), LINES_TO_SEARCH)
        scores[title] = max((score(cells) for _, cells in early), default=(False, -1))
    able = [title for title in titles if scores[title][0]]
    able = able or [title for title in titles if scores[title] == max(scores.values())]
    if len(able) > 1:
        raise InputError(
            f"{source}: the table of {kind} could be on any of the sheets {', '.join(able)}; "
            f"choose one with --sheet {kind}={able[0]}, or all with --sheet '{kind}={EVERY_SHEET}'"
        )
    return able


def _filled_rows(source: str, sheet: Sheet) -> Iterator[tuple[int, list]]:
    """The rows that are not empty, up to their last filled cell."""
    for line, cells in sheet.rows():
        check_size(source, line, _MAX_SHEET_ROWS, "rows")
        while cells and cells[-1] is None:
            cells.pop()
        check_size(source, len(cells), MAX_COLUMNS, "columns")
        if any(as_texts(cells)):
            yield line, cells


def _grid(
    source: str, title: str, sheet: Sheet, rows: list[tuple[int, list]], score: Score
) -> Grid:
    start = best_header([cells for _, cells in rows[:LINES_TO_SEARCH]], score)
    (header_row, header), below = rows[start], rows[start + 1 :]
    lines, width = [line for line, _ in below], len(header)
    check_shape(source, len(below), width)
    # Notes beside a table are common in a sheet, and cannot have shifted its cells.
    table = np.full((len(below), width), None)
    for row, (_, cells) in enumerate(below):
        table[row, : len(cells)] = cells[:width]
    for left, top, _, bottom in sheet.merged:
        first, end = bisect_left(lines, top), bisect_right(lines, bottom)
        if left <= width and lines[first : first + 1] == [top]:
            table[first:end, left - 1] = table[first, left - 1]
    return gather(
        source,
        rows[: start + 1],
        list(table.T),
        np.array(lines, int),
        score,
        form=f"sheet {title} of an Excel workbook, header on row {header_row}",
        separator="\t",
        sheet=title,
        epoch=sheet.epoch,
    )
