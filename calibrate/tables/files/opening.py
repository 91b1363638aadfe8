"""Any source of a table as a grid. A file's format is told from its content, not its name."""

import io
import os
import stat
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from calibrate.tables.files.excel import read_excel
from calibrate.tables.files.grid import Grid, Score
from calibrate.tables.files.limits import MAX_BYTES, MAX_COLUMNS, MAX_ROWS, check_size
from calibrate.tables.files.text import read_text
from calibrate.tables.status import InputError

_ZIP, _PARQUET, _OLD_EXCEL = b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
_MAX_PARQUET_CELLS = 20 * MAX_ROWS


def open_grid(
    source: object, kind: str, score: Score, sheet: str | None = None, most_rows: int | None = None
) -> Grid:
    """A DataFrame or a file. `score` tells a header from the titles above it."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source.iloc[:most_rows], f"{kind} table", "a DataFrame")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{kind} must be a DataFrame or a path, not {type(source).__name__}")
    name = os.fspath(source)
    try:
        with Path(source).open("rb") as opened:
            stream = _seekable(name, opened)
            start = stream.read(4)
            stream.seek(0)
            if start == _ZIP:
                return read_excel(name, stream, score, most_rows, sheet, kind)
            if sheet is not None:
                raise InputError(f"{name}: not an .xlsx workbook, so it has no sheet {sheet!r}")
            if start == _OLD_EXCEL:
                raise InputError(f"{name}: an .xls or protected workbook; save it as plain .xlsx")
            if start == _PARQUET:
                return _read_parquet(name, stream, most_rows)
            return read_text(name, stream, score, most_rows)
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror})") from error


def is_workbook(path: Path) -> bool:
    """Whether a file begins as an .xlsx workbook does."""
    if not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as stream:
        return stream.read(4) == _ZIP


def _seekable(name: str, stream: BinaryIO) -> BinaryIO:
    """A pipe can be read only once, so it is kept in memory."""
    status = os.fstat(stream.fileno())
    if stat.S_ISREG(status.st_mode):
        check_size(name, status.st_size, MAX_BYTES, "bytes")
        return stream
    kept = io.BytesIO()
    while piece := stream.read(2**20):
        kept.write(piece)
        check_size(name, kept.tell(), MAX_BYTES, "bytes")
    kept.seek(0)
    return kept


def _from_frame(frame: pd.DataFrame, source: str, form: str) -> Grid:
    check_size(source, len(frame), MAX_ROWS, "rows")
    labels = frame.index.to_numpy()
    if named := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(named)
    header, columns = list(map(str, frame.columns)), [cells for _, cells in frame.items()]
    if isinstance(frame.index, pd.DatetimeIndex) and not frame.index.name:
        header, columns = ["", *header], [frame.index.to_series(), *columns]
    return Grid(source=source, form=form, header=header, columns=columns, rows=labels)


def _read_parquet(name: str, stream: BinaryIO, most_rows: int | None) -> Grid:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError as error:
        raise InputError(f"{name}: reading Parquet needs pyarrow; pip install pyarrow") from error
    try:
        file = pyarrow.parquet.ParquetFile(stream)
        size = file.metadata
        check_size(name, size.num_rows, MAX_ROWS, "rows")
        check_size(name, size.num_columns, MAX_COLUMNS, "columns")
        check_size(name, size.num_rows * size.num_columns, _MAX_PARQUET_CELLS, "cells")
        unpacked = sum(size.row_group(k).total_byte_size for k in range(size.num_row_groups))
        check_size(name, unpacked, MAX_BYTES, "bytes once unpacked")
        first = next(file.iter_batches(most_rows), None) if most_rows else None
        frame = (file.read() if first is None else first).to_pandas()
    except (pyarrow.ArrowException, OSError, UnicodeError, KeyError) as error:
        raise InputError(f"{name}: not a readable Parquet file ({error!s:.200})") from error
    grid = _from_frame(frame, name, "Parquet")
    return replace(grid, rows=np.arange(1, len(frame) + 1))
