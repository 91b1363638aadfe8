"""A large file of CDS quotes, checked block by block just as it would be checked whole."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calibrate.tables.cds import lacks_key, read_cds, warn_beside_blanks
from calibrate.tables.census import Census, NeedsWholeError
from calibrate.tables.files.blocks import FileBlocks
from calibrate.tables.grouping import group_rows
from calibrate.tables.reader import Source
from calibrate.tables.shelves import Shelf, stacked
from calibrate.tables.sources import TableSource
from calibrate.tables.status import InputError
from calibrate.tables.table import Table

_MAX_READINGS = 12  # each settles a question, on which a later one may depend


class CdsBlocks:
    """The rows that `read_cds` gives for a file, kept on a shelf. Iterating gives its blocks.

    Attributes:
        curves: The first quote of each name, tier, currency and clause.

    Raises:
        InputError: Every block is refused for the same reason, such as a missing column.
        NeedsWholeError: The file is small or cannot be read in blocks. Or some are refused, and
            only reading it whole can tell which fault, if any, is to be reported.
    """

    def __init__(self, source: Source, shelf: Shelf) -> None:
        options = source if isinstance(source, TableSource) else TableSource(source)
        self._shelf, self._places = shelf, _read_blocks(FileBlocks(options), shelf)
        self.curves = _first_of_each_curve(shelf.get(self._places[0]))
        for table in map(shelf.get, self._places[1:]):
            if (table.notes, list(table.columns)) != (self.curves.notes, list(self.curves.columns)):
                raise NeedsWholeError("its blocks are read in different ways")
            self.curves = _first_of_each_curve(stacked([self.curves, _first_of_each_curve(table)]))

        blanks = {column: lacks_key(self.curves, column) for column in self.curves.keys}
        self._partly_blank = [column for column, x in blanks.items() if x.any() and not x.all()]
        tables = map(shelf.get, self._places) if self._partly_blank else ()
        self._edges = [table.take(_edges(table, self._partly_blank)) for table in tables]

    def __iter__(self) -> Iterator[Table]:
        for number, table in enumerate(map(self._shelf.get, self._places)):
            if self._partly_blank:
                above, below = self._edges[:number], self._edges[number + 1 :]
                widened, start = stacked([*above, table, *below]), sum(map(len, above))
                for column in self._partly_blank:
                    warn_beside_blanks(widened, column)
                table = replace(table, status=widened.status.take(start + np.arange(len(table))))
            yield table


def _read_blocks(blocks: FileBlocks, shelf: Shelf) -> list[int]:
    """Read each block until all have had the whole file's answers. Returns their places."""
    count = sum(1 for _ in blocks)  # which also finds a file beyond the limits early
    if count < 2:
        raise NeedsWholeError("it is small")
    census, places, due = Census(), [0] * count, set(range(count))
    refusals: dict[int, str] = {}
    for _ in range(_MAX_READINGS):
        for number, block in enumerate(blocks):
            if number in due:
                refusals.pop(number, None)
                try:
                    with census.reading(number):
                        places[number] = shelf.put(read_cds(block))
                except InputError as error:  # other blocks may settle what this one leaves open
                    refusals[number] = str(error)
        misled = census.count()
        # A block that was refused has shown only some of its evidence, so it comes first.
        if not (due := misled & refusals.keys() or misled):
            break
    else:
        raise NeedsWholeError("its blocks do not come to agree")
    if refusals:
        is_unanimous = len(refusals) == count and len(set(refusals.values())) == 1
        raise (InputError if is_unanimous else NeedsWholeError)(refusals[min(refusals)])
    return places


def _first_of_each_curve(quotes: Table) -> Table:
    return quotes.take(group_rows(*quotes.keys.values())[1])


def _edges(quotes: Table, columns: list[str]) -> np.ndarray:
    """The few rows of a block that can matter to `warn_beside_blanks` in another.

    For each key, they are the first and last that have it, and beyond those each name's first.
    """
    kept = []
    for column in columns:
        named = np.flatnonzero(~lacks_key(quotes, column))
        first, last = named[[0, -1]] if named.size else (len(quotes), len(quotes))
        kept += [named[:1], named[-1:]]
        for blank in (np.arange(first), np.arange(last + 1, len(quotes))):
            kept.append(blank[group_rows(quotes["name"][blank])[1]])
    return np.unique(np.concatenate(kept))
