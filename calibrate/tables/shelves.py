"""Tables that wait on disk, so that only a part of a large run is in memory at a time."""

import os
import pickle
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from calibrate.tables.census import NeedsWholeError
from calibrate.tables.grouping import group_rows
from calibrate.tables.status import RowStatus
from calibrate.tables.table import Table

PAGE_ROWS = 2**17  # of a column that is put together at once


class Shelf:
    """Objects in a temporary file. The system removes it, so not even a kill leaves it behind.

    Args:
        folder: Where the file is to be; by default the system's temporary one. It is made when
            the first object is put.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    @cached_property
    def _file(self) -> IO[bytes]:
        if self._folder is not None:
            # The folder above may allow folders but not files, as the root of a Windows drive does.
            self._folder.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryFile(dir=self._folder)

    def put(self, item: object) -> int:
        """Keep an object, and return its place."""
        place = self._file.seek(0, os.SEEK_END)
        _Pickler(self._file, pickle.HIGHEST_PROTOCOL).dump(item)
        self._file.flush()  # so that a full disk shows now
        return place

    def get(self, place: int) -> Any:
        """A copy of the object at a place."""
        self._file.seek(place)
        return pickle.load(self._file)

    def close(self) -> None:
        """Give the space back, which may be done more than once."""
        if (file := vars(self).pop("_file", None)) is not None:
            with suppress(OSError):  # from writing what is no longer wanted
                file.close()


class _Pickler(pickle.Pickler):
    def reducer_override(self, item: object) -> Any:
        """Text goes as codes; dates, rows and constants as small steps from the least of them."""
        if not isinstance(item, np.ndarray) or item.ndim != 1 or not item.size:
            return NotImplemented
        if item.dtype == object:
            codes, first = group_rows(item)
            return _from_codes, (codes.astype(np.min_scalar_type(len(first))), item[first].tolist())
        if item.itemsize == 8:
            bits = item.view(np.int64)
            if (span := int(bits.max()) - (least := int(bits.min()))) < 2**32:
                steps = (bits - least).astype(np.min_scalar_type(span))
                return _from_steps, (steps, least, item.dtype)
        return NotImplemented


def _from_codes(codes: np.ndarray, cells: list[object]) -> np.ndarray:
    return np.fromiter(cells, object, len(cells)).take(codes)


def _from_steps(steps: np.ndarray, least: int, dtype: np.dtype) -> np.ndarray:
    return np.add(steps, least, dtype=np.int64).view(dtype)


def stacked(tables: Sequence[Table]) -> Table:
    """Tables of one file, one after another."""
    first = tables[0]
    headers = {
        name: x if isinstance(x, str) else np.concatenate([each.headers[name] for each in tables])
        for name, x in first.headers.items()
    }
    return Table(
        {name: np.concatenate([table[name] for table in tables]) for name in first.columns},
        RowStatus.stacked([table.status for table in tables]),
        first.source,
        np.concatenate([cast(np.ndarray, table.row_labels) for table in tables]),
        headers,
        first.notes,
    )


class ShelvedTable:
    """A table whose rows come in parts and in any order, and are read back in their own."""

    def __init__(self, shelf: Shelf, size: int) -> None:
        self._shelf, self._size = shelf, size
        self._parts: list[list[str]] = []  # the names of each one's columns
        self._columns: dict[str, _ShelvedColumn] = {}
        self._status: dict[str, _ShelvedColumn] = {}

    def add(self, part: Table, positions: np.ndarray) -> None:
        """Put the rows of `part` at these places of the whole, which must be rising."""
        self._parts.append(list(part.columns))
        arrays = []
        for known, given in ((self._columns, part.columns), (self._status, part.status.arrays)):
            for name, values in given.items():
                new = _ShelvedColumn(self._shelf, self._size, values.dtype)
                arrays.append((known.setdefault(name, new), values))
        pages, starts = np.unique(positions // PAGE_ROWS, return_index=True)
        for page, start, end in zip(pages, starts, [*starts[1:], None], strict=False):
            own = positions[start:end] % PAGE_ROWS
            is_unbroken = own[-1] - own[0] == len(own) - 1
            rows = self._shelf.put(slice(own[0], own[-1] + 1) if is_unbroken else own)
            for column, values in arrays:
                column.pieces.setdefault(page, []).append(
                    (rows, self._shelf.put(values[start:end]))
                )

    def whole(self) -> Table:
        """The table. Its columns have only a length, a type and slices, so `take` a slice of it.

        Raises:
            NeedsWholeError: No part shows the order of all the columns.
        """
        names = max(self._parts, key=len)
        for own in self._parts:
            # One whose curves have all failed may lack some results, which are numbers.
            lacks_text = any(self._columns[x].dtype != float for x in names if x not in own)
            if lacks_text or own != [name for name in names if name in own]:
                raise NeedsWholeError("its parts have different columns")
        columns: dict[str, Any] = {name: self._columns[name] for name in names}
        return Table(columns, RowStatus(**cast(Any, self._status)))


@dataclass
class _ShelvedColumn:
    """`pieces` has for each page the places on the shelf of some rows and of their values."""

    shelf: Shelf
    size: int
    dtype: np.dtype
    pieces: dict[int, list[tuple[int, int]]] = field(default_factory=dict)
    _latest: tuple[int, np.ndarray] | None = None

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, end, _ = rows.indices(self.size)
        firsts = range(start - start % PAGE_ROWS, end, PAGE_ROWS)
        pages = [self._page(x // PAGE_ROWS)[max(start - x, 0) : end - x] for x in firsts]
        if end == self.size:  # as the next column is about to be read
            self._latest = None
        return pages[0] if len(pages) == 1 else np.concatenate(pages)

    def _page(self, page: int) -> np.ndarray:
        if self._latest is None or self._latest[0] != page:
            values = np.empty(min(PAGE_ROWS, self.size - page * PAGE_ROWS), self.dtype)
            if self.dtype == float:
                values.fill(np.nan)
            for rows, piece in self.pieces.get(page, ()):
                values[self.shelf.get(rows)] = self.shelf.get(piece)
            self._latest = page, values
        return self._latest[1]
