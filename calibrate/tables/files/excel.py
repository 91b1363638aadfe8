"""One sheet of an Excel workbook."""

import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain, islice
from typing import Any, BinaryIO

from calibrate.tables.files.grid import LINES_TO_SEARCH, Grid, Row, Score, best_header, gather
from calibrate.tables.files.limits import MAX_COLUMNS, MAX_UNPACKED_BYTES, check_size
from calibrate.tables.status import InputError

_MAX_SHEET_ROWS = 2**20  # Excel's own limit
# Real sheets shrink by a factor of five to twenty.
_MAX_COMPRESSION, _ALWAYS_SAFE_BYTES = 100, 2 * 10**7


def read_excel(
    source: str, stream: BinaryIO, score: Score, most_rows: int | None, sheet: str | None, kind: str
) -> Grid:
    """The sheet so named or numbered, or else the only one that holds a table of this kind."""
    import openpyxl  # takes a quarter of a second, which readers of text are spared

    try:
        _check_packing(source, stream)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of styles and extensions that it skips
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheets = {each.title: each for each in book.worksheets}
            title = _choose(source, sheets, score, sheet, kind)
            source = f"{source}, sheet {title}" if len(sheets) > 1 else source
            rows = _rows(source, sheets[title])
            early = list(islice(rows, LINES_TO_SEARCH))
            if not early:
                raise InputError(f"{source}: the sheet is empty")
            start = best_header([cells for _, cells in early], score)
            (line, header), below = early[start], chain(early[start + 1 :], rows)
            # Notes beside a table are common in a sheet, and cannot have shifted its cells.
            within = (
                (n, cells[: len(header)]) for n, cells in below if _filled(cells[: len(header)])
            )
            form = f"sheet {title} of an Excel workbook, header on row {line}"
            return gather(source, header, islice(within, most_rows), form=form, separator="\t")
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever a damaged file trips over
        raise InputError(f"{source}: not a readable .xlsx workbook ({error!r:.200})") from error


def _check_packing(source: str, stream: BinaryIO) -> None:
    """`zipfile` never yields more than the sizes that are declared, so these can be trusted."""
    parts = zipfile.ZipFile(stream).infolist()
    unpacked, packed = sum(p.file_size for p in parts), sum(p.compress_size for p in parts)
    check_size(source, unpacked, MAX_UNPACKED_BYTES, "bytes once unpacked")
    if unpacked > max(_ALWAYS_SAFE_BYTES, _MAX_COMPRESSION * packed):
        raise InputError(
            f"{source}: it unpacks to {unpacked:,} bytes, over {_MAX_COMPRESSION} times its size, "
            "which is the limit"
        )


def _choose(
    source: str, sheets: dict[str, Any], score: Score, wanted: str | None, kind: str
) -> str:
    titles = list(sheets)
    if wanted is not None:
        named = [title for title in titles if title.strip().lower() == wanted.strip().lower()]
        numbered = [title for n, title in enumerate(titles, 1) if str(n) == wanted]
        if not named + numbered:
            raise InputError(f"{source}: no sheet {wanted!r}; it has {', '.join(titles)}")
        return (named + numbered)[0]
    if len(titles) == 1:
        return titles[0]
    scores = {
        title: max(
            (score(cells) for _, cells in islice(_rows(source, sheet), LINES_TO_SEARCH)),
            default=(False, -1),
        )
        for title, sheet in sheets.items()
    }
    able = [title for title in titles if scores[title][0]]
    able = able or [title for title in titles if scores[title] == max(scores.values())]
    if len(able) > 1:
        raise InputError(
            f"{source}: the table of {kind} could be on any of the sheets {', '.join(able)}; "
            f"choose one with --sheet {kind}={able[0]}"
        )
    return able[0]


def _rows(source: str, sheet: Any) -> Iterator[Row]:
    """The rows that are not empty, up to their last filled cell."""
    sheet.reset_dimensions()  # what a sheet says of its own size is often wrong
    for number, cells in enumerate(sheet.iter_rows(), 1):
        check_size(source, number, _MAX_SHEET_ROWS, "rows")
        values = [_as_shown(cell) for cell in cells]
        while values and values[-1] is None:
            values.pop()
        check_size(source, len(values), MAX_COLUMNS, "columns")
        if _filled(values):
            yield number, values


def _filled(cells: Any) -> bool:
    return any(cell is not None and str(cell).strip() for cell in cells)


def _as_shown(cell: Any) -> Any:
    """A cell that shows 0.92% holds 0.0092, which under a header in bp would be misread."""
    value = cell.value
    if type(value) in (int, float) and _shows_percent(cell.number_format):
        return f"{Decimal(repr(value)).scaleb(2):e}%"  # an exponent rules out thousands separators
    return str(value) if isinstance(value, bool) else value


def _shows_percent(number_format: str) -> bool:
    """A quoted or escaped sign is only a label, and does not scale."""
    return "%" in "".join(number_format.replace("\\%", "").split('"')[::2])
