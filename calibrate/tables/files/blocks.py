"""A large file of text or Parquet as blocks of rows, each of which reads as a table of its own.

Every block begins with the file's first rows, so that all find the same header and layout.
"""

import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import IO, Any, TypeAlias

from calibrate.tables.census import NeedsWholeError, over_blocks, united
from calibrate.tables.files.contents import expanded, unpacking
from calibrate.tables.files.grid import LINES_TO_SEARCH, Grid, Score
from calibrate.tables.files.limits import (
    MAX_BYTES,
    MAX_LINE_BYTES,
    MAX_ROWS,
    check_size,
    check_unpacked,
)
from calibrate.tables.files.opening import PARQUET, Block, is_text, open_parquet, parquet_grid
from calibrate.tables.files.text import END_OF_FILE, Seam, read_text
from calibrate.tables.sources import TableSource

BLOCK_BYTES = 2**23

_HEAD = 128  # lines, enough for the search of a header and then for that of rows of labels
_BYTES_IN_CELL = 8

_Opener: TypeAlias = Callable[[Score], Grid]


class FileBlocks:
    """Iterating reads the file again, and gives its blocks. None is parsed until it is opened.

    Raises:
        NeedsWholeError: The source is of another kind, cannot be read twice, is damaged, is beyond
            a limit or has changed. Reading it whole gives any refusal its proper words.
    """

    def __init__(self, options: TableSource) -> None:
        source = options.source
        if not isinstance(source, str | os.PathLike) or options.sheet is not None:
            raise NeedsWholeError("it is no plain file")
        self._options, self._name, self._path = options, os.fspath(source), expanded(source)
        self._first_version = self._version()

    def __iter__(self) -> Iterator[Block]:
        name, options, size = self._name, self._options, self._first_version[0]
        try:
            check_size(name, size, MAX_BYTES, "bytes")
            with self._path.open("rb") as file:
                if file.peek().startswith(PARQUET):
                    openers = _of_parquet(name, file)
                else:
                    openers = _of_text(name, file, size, options.encoding)
                yield from (Block(**vars(options), open=opener) for opener in openers)
        except Exception as error:  # each library has its own for a damaged file
            raise NeedsWholeError(str(error)) from error
        if self._version() != self._first_version:  # the blocks of two versions would not meet
            raise NeedsWholeError("it changed while it was read")

    def _version(self) -> tuple[int, int]:
        """The size of the file, and the time at which it was last written."""
        with suppress(OSError):
            if stat.S_ISREG((facts := self._path.stat()).st_mode):
                return facts.st_size, facts.st_mtime_ns
        raise NeedsWholeError("it is missing, or a pipe")


def _of_text(name: str, file: IO[bytes], size: int, encoding: str | None) -> Iterator[_Opener]:
    stream = unpacking(name, file)
    head = b"".join(stream.readline(MAX_LINE_BYTES) for _ in range(_HEAD))
    if not is_text(head) or b"\0" in head or not head.endswith(b"\n"):
        raise NeedsWholeError("it is short, or its lines do not end in the byte of a line feed")
    seam, lent_lines, is_last = Seam(), _count_lines(head), False
    while body := stream.read(BLOCK_BYTES) + stream.readline(MAX_LINE_BYTES):
        if is_last:
            raise NeedsWholeError("a block ends within a line, or as only a file may")
        is_last = not body.endswith(b"\n") or END_OF_FILE.encode() in body
        if stream is not file:
            check_unpacked(name, stream.tell(), size)
        yield partial(_text_grid, name, head + body, encoding, seam)
        seam = Seam(lent_lines, seam.skipped_lines + _count_lines(body))
        check_size(name, sum(seam) - LINES_TO_SEARCH, MAX_ROWS, "rows")


def _count_lines(content: bytes) -> int:
    bare_returns = content.count(b"\r") - content.count(b"\r\n") if b"\r" in content else 0
    return content.count(b"\n") + bare_returns


def _text_grid(name: str, content: bytes, encoding: str | None, seam: Seam, score: Score) -> Grid:
    grid = read_text(name, content, score, None, encoding, seam)
    lent_rows = int((grid.rows <= seam.lent_lines).sum())
    if seam.lent_lines and lent_rows < LINES_TO_SEARCH:
        raise NeedsWholeError("its first lines are too empty to show its layout")
    return replace(grid, lent_rows=lent_rows)


def _of_parquet(name: str, file: IO[bytes]) -> Iterator[_Opener]:
    parquet = open_parquet(name, file)
    indexes = (parquet.schema_arrow.pandas_metadata or {}).get("index_columns", ())
    if any(isinstance(index, dict) and index["name"] for index in indexes):
        raise NeedsWholeError("a column is only described as a range")
    rows = max(BLOCK_BYTES // _BYTES_IN_CELL // parquet.metadata.num_columns, _HEAD)
    head, before = parquet.schema_arrow.empty_table(), 0
    for table in _joined(parquet.iter_batches(rows), rows):
        yield partial(_parquet_grid, name, head, table, before)
        if not before:
            head = table[:_HEAD]
        before += len(table)


def _joined(batches: Iterable[Any], rows: int) -> Iterator[Any]:
    """Tables of at least so many rows. A batch that has categories ends with its row group."""
    import pyarrow

    waiting, count = [], 0
    for batch in batches:
        waiting.append(batch)
        if (count := count + len(batch)) >= rows:
            yield pyarrow.Table.from_batches(waiting)
            waiting, count = [], 0
    if count:
        yield pyarrow.Table.from_batches(waiting)


def _parquet_grid(name: str, head: Any, table: Any, before: int, score: Score) -> Grid:
    import pyarrow

    grid = parquet_grid(name, pyarrow.concat_tables([head, table]))
    # Where one cell is missing, pandas gives a column of whole numbers as floats, and one of truth
    # values as objects.
    types = enumerate(str(column.dtype) for column in grid.columns)
    widened = {(place, dtype) for place, dtype in types if dtype in ("float64", "object")}
    for place, dtype in over_blocks("widened columns", widened, united):
        grid.columns[place] = grid.columns[place].astype(dtype)
    grid.rows[len(head) :] += before - len(head)
    return replace(grid, lent_rows=len(head))
