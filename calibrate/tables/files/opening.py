"""Any source of a table as grids. A file's format is told from its content, not its name."""

import io
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from calibrate.tables.files.contents import ZIP_START, expanded, read_contents
from calibrate.tables.files.excel import read_excel
from calibrate.tables.files.grid import Grid, Score
from calibrate.tables.files.limits import MAX_BYTES, MAX_ROWS, check_shape, check_size
from calibrate.tables.files.rates_xml import read_rates_xml
from calibrate.tables.files.text import read_text
from calibrate.tables.files.workbooks import XLS_START
from calibrate.tables.sources import TableSource
from calibrate.tables.status import InputError

PARQUET = b"PAR1"

_WORKBOOKS = ZIP_START, XLS_START
_XML = re.compile(rb"(\xef\xbb\xbf)?\s*<(\?xml|interestRateCurve)")


@dataclass(frozen=True, eq=False, kw_only=True)
class Block(TableSource):
    """Some rows of a large file, which `open` gives as a grid."""

    open: Callable[[Score], Grid]


def open_grids(options: TableSource, kind: str, score: Score) -> list[Grid]:
    """Open a table's source, in whatever format it is.

    Args:
        options: The source, with its `sheet` and `encoding`. An `Inspected` one may limit the rows.
        kind: The kind of table, for messages.
        score: Tells a header from the titles above it, and the sheet that holds the table.

    Returns:
        One grid; or with `sheet="*"`, a grid for each sheet that is not empty, in the workbook's
        order. Each has its own header and its sheet's name in `Grid.sheet`. Which of them hold
        the table, and what their names mean, is left to the caller.
    """
    if isinstance(options, Block):
        return [options.open(score)]
    source, most_rows = options.source, getattr(options, "most_rows", None)
    if isinstance(source, pd.DataFrame):
        frame = source if most_rows is None else source.iloc[:most_rows]
        return [_from_frame(frame, f"{kind} table", "a DataFrame")]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{kind} must be a DataFrame or a path, not {type(source).__name__}")
    name, sheet = os.fspath(source), None if options.sheet is None else str(options.sheet)
    content = read_contents(name)
    if content.startswith(_WORKBOOKS):
        return read_excel(name, content, score, most_rows, sheet, kind)
    if sheet is not None:
        raise InputError(f"{name}: not a workbook, so it has no sheet {sheet!r}")
    if content.startswith(PARQUET):
        return [_read_parquet(name, content, most_rows)]
    if _XML.match(content):
        return [read_rates_xml(name, content)]
    return [read_text(name, content, score, most_rows, options.encoding)]


def is_text(start: bytes) -> bool:
    """Whether a file that begins so is read as delimited text."""
    return not start.startswith((*_WORKBOOKS, PARQUET)) and not _XML.match(start)


def is_workbook(path: Path) -> bool:
    """Whether a path is a file that holds a workbook. A pipe is left unread."""
    return expanded(path).is_file() and read_contents(str(path)).startswith(_WORKBOOKS)


def _from_frame(frame: pd.DataFrame, source: str, form: str) -> Grid:
    check_size(source, len(frame), MAX_ROWS, "rows")
    labels = frame.index.to_numpy()
    if named := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(named)
    header, columns = list(map(str, frame.columns)), [cells for _, cells in frame.items()]
    if isinstance(frame.index, pd.DatetimeIndex) and not frame.index.name:
        header, columns = ["", *header], [frame.index.to_series(), *columns]
    return Grid(source=source, form=form, header=header, columns=columns, rows=labels)


def _read_parquet(name: str, content: bytes, most_rows: int | None) -> Grid:
    file = open_parquet(name, io.BytesIO(content))
    with _reading_parquet(name):
        first = next(file.iter_batches(most_rows), None) if most_rows else None
        return parquet_grid(name, file.read() if first is None else first)


def open_parquet(name: str, stream: IO[bytes]) -> Any:
    """The `ParquetFile`, if it is within the limits."""
    with _reading_parquet(name):
        import pyarrow.parquet

        file = pyarrow.parquet.ParquetFile(stream, pre_buffer=False, buffer_size=2**20)
        size = file.metadata
        check_size(name, size.num_rows, MAX_ROWS, "rows")
        check_shape(name, size.num_rows, size.num_columns)
        unpacked = sum(size.row_group(k).total_byte_size for k in range(size.num_row_groups))
        check_size(name, unpacked, MAX_BYTES, "bytes once unpacked")
        return file


def parquet_grid(name: str, rows: Any) -> Grid:
    """The grid of an Arrow table or batch, with its rows counted from one."""
    with _reading_parquet(name):
        frame = rows.to_pandas()
    return replace(_from_frame(frame, name, "Parquet"), rows=np.arange(1, len(frame) + 1))


@contextmanager
def _reading_parquet(name: str) -> Iterator[None]:
    try:
        import pyarrow.parquet
    except ImportError as error:
        raise InputError(f"{name}: reading Parquet needs pyarrow; pip install pyarrow") from error
    try:
        yield
    except (pyarrow.ArrowException, OSError, UnicodeError, KeyError) as error:
        raise InputError(f"{name}: not a readable Parquet file ({error!s:.200})") from error
