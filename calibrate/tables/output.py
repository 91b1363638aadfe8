"""Tables as CSV, workbooks or Parquet."""

import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import groupby
from typing import Any, BinaryIO

import numpy as np
import orjson
import pandas as pd

from calibrate.tables.drafts import Writer, write_together
from calibrate.tables.files.contents import expanded
from calibrate.tables.status import InputError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_BLOCK = 65_536  # rows that are held as Python objects at once
_MAX_SHEET_ROWS = 2**20 - 1
_NEEDS_QUOTES = re.compile('[",\r\n]')
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


@dataclass(frozen=True)
class Frames:
    """A table that need not be in memory. Iterating gives its rows in blocks, and at least one.

    Attributes:
        size: The number of its rows.
        rows: Gives any slice of them.
        ok_rows: How many have the status `ok`, if that is known.
    """

    size: int
    rows: Callable[[slice], pd.DataFrame]
    ok_rows: int = 0

    def __len__(self) -> int:
        return self.size

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return map(self.rows, row_slices(self.size))


def row_slices(size: int) -> list[slice]:
    """The blocks in which a table of so many rows is written."""
    return [slice(start, start + _BLOCK) for start in range(0, max(size, 1), _BLOCK)]


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as the commands do, either whole or not at all.

    Numbers keep every digit, and no text can become a formula in a spreadsheet.

    Args:
        table: Any DataFrame. Its index is written only if it has a name.
        path: The file to write. Its suffix, .csv, .xlsx or .parquet, chooses the format.

    Raises:
        InputError: The suffix is none of those, Parquet is asked for without pyarrow, or the table
            is too long for a sheet.
        OSError: The file cannot be written.
    """
    file = expanded(path)
    if named := [level for level in table.index.names if level and level not in table.columns]:
        table = table.reset_index(named)
    write_together({file: table_writer(table, file.suffix.lower().removeprefix("."))})


def check_format(name: str) -> None:
    """Refuse a format that cannot be written, before any work is done."""
    if name not in _WRITERS:
        raise InputError(f"format: {name!r} is not one of {', '.join(_WRITERS)}")
    if name == "parquet" and not find_spec("pyarrow"):
        raise InputError("writing Parquet needs pyarrow; pip install pyarrow")


def table_writer(table: pd.DataFrame | Frames, file_format: str) -> Writer:
    """What writes `table` to an open file."""
    check_format(file_format)
    if file_format == "xlsx" and len(table) > _MAX_SHEET_ROWS:
        raise InputError(f"a sheet cannot hold {len(table):,} rows; write csv or parquet")
    frames = table if isinstance(table, Frames) else Frames(len(table), table.iloc.__getitem__)
    return lambda file: _WRITERS[file_format](frames, file)


def text_writer(pieces: Iterable[str]) -> Writer:
    """What writes these pieces of text, one after another, to an open file."""
    return lambda file: file.writelines(piece.encode() for piece in pieces)


def _header(table: Frames) -> pd.Index:
    return table.rows(slice(0, 1)).columns


def _blocks(table: Frames) -> Iterator[list[pd.Series]]:
    for frame in table if len(table) else ():
        yield [column for _, column in frame.items()]


def _write_csv(table: Frames, file: BinaryIO) -> None:
    # `to_csv` takes four times as long, most of it in turning floats into text.
    file.write(b",".join(_quoted(_header(table))) + b"\n")
    for columns in _blocks(table):
        stretches = []  # of each line, as few as can be, since joining them takes most of the time
        for is_float, alike in groupby(columns, lambda column: column.dtype.kind == "f"):
            stretches += (_csv_numbers if is_float else _csv_texts)(alike)
        lines = map(b",".join, zip(*stretches, strict=True))
        if len(columns) == 1:  # readers skip an empty line
            lines = (line or b'""' for line in lines)  # type: ignore[assignment]
        file.writelines([b"\n".join(lines), b"\n"])


def _csv_numbers(columns: Iterable[pd.Series]) -> list[list[bytes]]:
    """These columns of floats as one stretch of each line."""
    values = np.column_stack([column.to_numpy(float, na_value=np.nan) for column in columns])
    text = numbers_as_json(values)[1:-1]
    rows = (text if np.isfinite(values).all() else text.replace(b"null", b"")).split(b"],[")
    for row, place in np.argwhere(np.isinf(values)):
        cells = rows[row].split(b",")
        cells[place] = str(values[row, place]).encode()
        rows[row] = b",".join(cells)
    return [rows]


def _csv_texts(columns: Iterable[pd.Series]) -> list[list[bytes]]:
    """Each of these other columns as a stretch. One that never varies joins the one before it."""
    coded: list[tuple[np.ndarray, np.ndarray]] = []
    for column in columns:
        codes, distinct = pd.factorize(column)
        if isinstance(distinct.dtype, np.dtype) and distinct.dtype.kind == "M":
            times = distinct.to_numpy()
            days = times.astype("datetime64[D]")
            distinct = pd.Index((days if (days == times).all() else times).astype(str))
        texts = np.array([*_quoted(distinct), b""], object)
        if coded and (codes == codes[0]).all():
            earlier = coded[-1][1]
            earlier[:] = [text + b"," + texts[codes[0]] for text in earlier]
        else:
            coded.append((codes, texts))
    return [texts.take(codes).tolist() for codes, texts in coded]


def numbers_as_json(values: np.ndarray) -> bytes:
    """Numbers with every digit, between commas. One that is not finite is `null`."""
    return orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]


def _quoted(cells: pd.Index) -> list[bytes]:
    texts = (str(_inert(cell)) for cell in cells.tolist())
    return [
        ('"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text).encode()
        for text in texts
    ]


def _inert(cell: object) -> object:
    """A spreadsheet shows text that begins with an apostrophe, and never runs it."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def _write_excel(table: Frames, file: BinaryIO) -> None:
    import openpyxl  # takes a quarter of a second, which other formats are spared
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Sheet1")
    sheet.freeze_panes = "A2"
    header = _header(table)
    for number, name in enumerate(header, 1):
        letter = openpyxl.utils.get_column_letter(number)
        sheet.column_dimensions[letter].width = max(12, len(str(name)) + 2)

    def typed(text: str, data_type: str) -> Any:
        cell = WriteOnlyCell(sheet, text)
        cell.data_type = data_type
        return cell

    def as_cell(value: Any) -> Any:
        if pd.isna(value) or value == "":
            return None
        if isinstance(value, float):  # left to itself, openpyxl rounds to 16 digits
            return typed(repr(value), "n" if math.isfinite(value) else "s")
        if isinstance(value, str):
            return typed(_NOT_IN_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", value), "s")
        if isinstance(value, pd.Timestamp):  # a sheet knows no time zones
            return value.date() if value == value.normalize() else value.tz_localize(None)
        return value

    sheet.append([as_cell(str(name)) for name in header])
    for columns in _blocks(table):
        for row in zip(*(column.tolist() for column in columns), strict=True):
            sheet.append(list(map(as_cell, row)))
    book.save(file)


def _write_parquet(table: Frames, file: BinaryIO) -> None:
    import pyarrow.parquet

    with ExitStack() as stack:
        writer = None
        for frame in table:
            mixed = {name: "string" for name, column in frame.items() if column.dtype == object}
            rows = pyarrow.Table.from_pandas(frame.astype(mixed), preserve_index=False)
            writer = writer or stack.enter_context(pyarrow.parquet.ParquetWriter(file, rows.schema))
            writer.write_table(rows)


_WRITERS = {"csv": _write_csv, "xlsx": _write_excel, "parquet": _write_parquet}
FORMATS = tuple(_WRITERS)
