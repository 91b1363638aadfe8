"""A large file of text or Parquet as blocks of rows, each of which reads as a table of its own.

Every block begins with the file's first rows, so that all find the same header and layout.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import IO, Any

from calibrate.tables.census import NeedsWholeError, over_blocks, unanimous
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


def blocks_of(options: TableSource) -> Iterator[Block]:
    """The blocks of a file, in order. None is parsed until it is read.

    Raises:
        NeedsWholeError: The source is of another kind, cannot be read twice, is damaged or is
            beyond a limit. Reading it whole gives any refusal its proper words.
    """
    source = options.source
    if not isinstance(source, str | os.PathLike) or options.sheet is not None:
        raise NeedsWholeError("it is no plain file")
    name, path = os.fspath(source), expanded(source)
    try:
        if not path.is_file():
            raise NeedsWholeError("it may be a pipe")
        check_size(name, size := path.stat().st_size, MAX_BYTES, "bytes")
        with path.open("rb") as file:
            is_parquet = file.peek().startswith(PARQUET)
            openers = _of_parquet(name, file) if is_parquet else _of_text(name, file, size, options)
            yield from (Block(**vars(options), open=opener) for opener in openers)
    except Exception as error:  # each library has its own for a damaged file
        raise NeedsWholeError(str(error)) from error


def _of_text(name: str, file: IO[bytes], size: int, options: TableSource) -> Iterator[Any]:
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
        yield partial(_text_grid, name, head + body, options.encoding, seam)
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


def _of_parquet(name: str, file: IO[bytes]) -> Iterator[Any]:
    parquet = open_parquet(name, file)
    indexes = (parquet.schema_arrow.pandas_metadata or {}).get("index_columns", ())
    if any(isinstance(index, dict) and index["name"] for index in indexes):
        raise NeedsWholeError("a column is only described as a range")
    rows = max(BLOCK_BYTES // _BYTES_IN_CELL // parquet.metadata.num_columns, _HEAD)
    batches = parquet.iter_batches(rows)
    if (first := next(batches, None)) is None or len(first) < _HEAD:
        raise NeedsWholeError("it is short")
    head, before = first[:_HEAD], 0
    for batch in chain([first], batches):
        yield partial(_parquet_grid, name, head if before else head[:0], batch, before)
        before += len(batch)


def _parquet_grid(name: str, head: Any, batch: Any, before: int, score: Score) -> Grid:
    import pyarrow

    grid = parquet_grid(name, pyarrow.Table.from_batches([head, batch]))
    # pandas gives whole numbers as floats wherever one is missing.
    over_blocks("types", tuple(str(column.dtype) for column in grid.columns), unanimous)
    grid.rows[len(head) :] += before - len(head)
    return replace(grid, lent_rows=len(head))
