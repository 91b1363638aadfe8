"""Delimited text, whatever its encoding, separator and title rows."""

import codecs
import csv
import io
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from typing import BinaryIO

from calibrate.tables.files.grid import LINES_TO_SEARCH, Grid, Row, Score, best_header, gather
from calibrate.tables.files.limits import MAX_ROWS, check_size
from calibrate.tables.status import InputError

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16"}
_MARKS |= {codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF16_BE: "utf-16"}
_PIECE = 2**20  # bytes read at once; no line is as long
_END_OF_FILE = "\x1a"  # as old Windows programs write it


def read_text(source: str, stream: BinaryIO, score: Score, most_rows: int | None) -> Grid:
    """The table whose header is the early line with the highest `score`."""
    # For a look at the first rows, the start of the file tells the encoding well enough.
    encoding = _encoding(source, stream, 1 if most_rows else None)
    stream.seek(0)
    lines = io.TextIOWrapper(stream, encoding, "replace", newline=None)
    early = list(islice(lines, LINES_TO_SEARCH))
    candidates = [(n, mark) for n, line in enumerate(early) if line.strip() for mark in _SEPARATORS]
    if not candidates:
        raise InputError(f"{source}: the file is empty")
    try:
        headers: list[list[str]] = [next(_split([early[n]], mark), []) for n, mark in candidates]
        start, separator = candidates[best_header(headers, score)]
        rows = _rows(source, chain(early[start:], lines), separator, start)
        _, header = next(rows, (0, []))
        form = (
            f"text in {encoding}, separated by {_SEPARATORS[separator]}, header on row {start + 1}"
        )
        return gather(source, header, islice(rows, most_rows), form=form, separator=separator)
    except csv.Error as error:
        cause = f"{error}; is a quotation mark never closed?" if "limit" in str(error) else error
        raise InputError(f"{source}: not a table of text ({cause})") from error


def _split(lines: Iterator[str] | list[str], separator: str) -> "csv.Reader":  # type: ignore[name-defined]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _rows(source: str, lines: Iterator[str], separator: str, skipped: int) -> Iterator[Row]:
    """The rows that are not empty."""
    # A last line of its own tells whether the one before it was inside quotation marks.
    reader = _split(chain(lines, [_END_OF_FILE]), separator)
    line = begins = skipped + 1
    for cells in reader:
        begins, line = line, skipped + reader.line_num + 1
        if cells and cells[-1].endswith(_END_OF_FILE):
            if line - begins > 1:
                raise InputError(f"{source}, row {begins}: a quotation mark is never closed")
            cells[-1] = cells[-1].rstrip(_END_OF_FILE)
        if "".join(cells).strip():
            yield begins, cells


def _encoding(source: str, stream: BinaryIO, pieces: int | None) -> str:
    start = stream.read(4096)
    candidates = [name for mark, name in _MARKS.items() if start.startswith(mark)][:1]
    if not candidates and b"\0" not in start:
        candidates = ["utf-8-sig"] if start.startswith(codecs.BOM_UTF8) else ["utf-8", "cp1252"]
    elif not candidates:  # without a mark, every other byte of Latin letters is zero
        halves = {"utf-16-le": start[1::2], "utf-16-be": start[::2]}
        candidates = [name for name, half in halves.items() if half.count(0) > 0.9 * len(half)]
    for encoding in candidates:
        stream.seek(0)
        if _is_text(source, stream, encoding, pieces):
            return encoding
    raise InputError(
        f"{source}: not a text file in UTF-8, UTF-16 or Windows-1252, nor an .xlsx or Parquet file"
    )


def _is_text(source: str, stream: BinaryIO, encoding: str, pieces: int | None) -> bool:
    """Whether it decodes. This quick pass also refuses what is too large to parse."""
    decoder, lines = codecs.getincrementaldecoder(encoding)(), 0
    try:
        for piece in islice(iter(partial(stream.read, _PIECE), b""), pieces):
            text = decoder.decode(piece)
            if "\0" in text:
                return False
            breaks = text.count("\n") or text.count("\r")
            if not breaks and len(piece) == _PIECE:
                raise InputError(f"{source}: not a table, as a line is over {_PIECE:,} bytes long")
            check_size(source, (lines := lines + breaks) - LINES_TO_SEARCH, MAX_ROWS, "rows")
        decoder.decode(b"", final=pieces is None)
    except UnicodeError:
        return False
    return True
