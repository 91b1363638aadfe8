"""Rows of cells as a file has them, and the columns below a header."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from calibrate.tables.files.limits import MAX_COLUMNS, MAX_ROWS, check_size

Row: TypeAlias = tuple[int, Sequence[Any]]  # where it begins, counted from one, and its cells
Score: TypeAlias = Callable[[Sequence[Any]], tuple[bool, int]]  # has all it must; columns known

LINES_TO_SEARCH = 50  # for the header
_BLOCK = 65_536  # rows that are held as Python objects at once
_SPLIT_NUMBER = re.compile(r",\D?-?\d{1,3},\d{3}(\.\d+)?,")


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A header and its columns, of which nothing is understood yet."""

    source: str  # for messages
    form: str  # in words, for `check`
    header: list[str]
    columns: list[Any]  # Series, NumPy arrays or Categoricals
    rows: np.ndarray  # lines of the file, or the index of a DataFrame
    overfull: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # too many cells
    separator: str = ","  # a comma rules out decimal commas, and a semicolon suggests them


def best_header(candidates: Sequence[Sequence[Any]], score: Score) -> int:
    """The position of the first candidate that names most of the table's columns."""
    scores = [(*(known := score(cells)), len(cells) if known[1] else 0) for cells in candidates]
    return scores.index(max(scores))


def gather(source: str, header: Sequence[Any], rows: Iterator[Row], **details: str) -> Grid:
    """The grid of the rows that are not empty. Each distinct cell of a column is held once."""
    width = len(header)
    check_size(source, width, MAX_COLUMNS, "columns")
    blocks: list[list[tuple[np.ndarray, np.ndarray]]] = []
    lines, overfull, count = [np.zeros(0, int)], [], 0
    while (block := _next_block(rows, width)).lines:
        is_by_commas = details["separator"] == ","
        usual = max(width, int(np.bincount(block.lengths).argmax())) if is_by_commas else np.inf
        for row, cells in block.too_long.items():
            # An unquoted 1,250 may push nothing but an empty cell beyond the header.
            is_split = len(cells) > usual and _SPLIT_NUMBER.search(f",{','.join(cells)}")
            if is_split or any(str(x).strip() for x in cells[width:] if x is not None):
                overfull.append(count + row)
        count += len(block.lines)
        check_size(source, count, MAX_ROWS, "rows")
        lines.append(np.array(block.lines))
        table = np.array(block.cells, object).reshape(len(block.lines), width)
        blocks.append([_coded(column) for column in table.T])
    return Grid(
        source=source,
        header=["" if cell is None else str(cell).strip() for cell in header],
        columns=[_joined([block[k] for block in blocks]) for k in range(width)],
        rows=np.concatenate(lines),
        overfull=np.array(overfull, int),
        **details,
    )


class _Block(NamedTuple):
    lines: list[int]
    lengths: list[int]
    cells: list[Any]  # of all the rows, each cut or padded to the header's width
    too_long: dict[int, Sequence[Any]]


def _next_block(rows: Iterator[Row], width: int) -> _Block:
    # Keeping a list for each row would give the garbage collector as much work as the parser has.
    lines, lengths, flat, too_long = block = _Block([], [], [], {})
    for line, cells in islice(rows, _BLOCK):
        if len(cells) > width:
            too_long[len(lines)] = cells
        lines.append(line)
        lengths.append(len(cells))
        flat.extend(cells if len(cells) == width else [*cells, *[None] * width][:width])
    return block


def _coded(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    codes, distinct = pd.factorize(cells)
    return codes.astype(np.int32), distinct


def _joined(blocks: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """One column, in which equal cells are one object."""
    if not blocks:
        return np.zeros(0, object)
    same, distinct = pd.factorize(np.concatenate([cells for _, cells in blocks]))
    ends = np.cumsum([len(cells) for _, cells in blocks])
    parts = zip(blocks, np.split(same, ends[:-1]), strict=True)
    codes = np.concatenate([np.append(own, -1)[codes] for (codes, _), own in parts])
    return np.append(distinct, np.array([None]))[codes]
