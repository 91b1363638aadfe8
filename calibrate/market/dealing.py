"""The CDS quotes of a large file, dealt out to parts by name or by date."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from calibrate.market.selection import Selection
from calibrate.tables.census import NeedsWholeError
from calibrate.tables.grouping import group_rows
from calibrate.tables.shelves import Shelf, stacked
from calibrate.tables.table import Table

PART_ROWS = 2**19  # quotes, about; one name may have more

_BLANKS = {"name": "", "date": None}  # as `tolist` gives them
_EVERY_PART = -1


class DealtQuotes:
    """The selected quotes, kept on a shelf, with all those of one name or one date in one part.

    A quote that lacks that key bears on the curves of any part, so each part gets it. It belongs to
    the first.

    Args:
        blocks: The quotes, which are gone through twice.
        selection: Those that are wanted.
        shelf: Where the parts wait.
        are_dates_apart: Whether the fit of a date needs no other. Parts are then by date if they
            can be, since the names of one date share much of the work.

    Attributes:
        key: "name" or "date".
        size: The number of selected quotes.
        count: The number of parts.
    """

    def __init__(
        self, blocks: Iterable[Table], selection: Selection, shelf: Shelf, *, are_dates_apart: bool
    ) -> None:
        counts, has_widths = {key: Counter[Any]() for key in _BLANKS}, False
        for table in map(selection.of, blocks):
            has_widths |= bool((table["half_width_bp"] > 0).any())
            for key, counter in counts.items():
                same, first = group_rows(table[key])
                cells, sizes = table[key][first].tolist(), np.bincount(same).tolist()
                counter.update(dict(zip(cells, sizes, strict=True)))
        # Weights, and the names that were asked for in vain, are judged over all of a name's dates.
        is_by_date = are_dates_apart and not has_widths and not selection.names
        is_by_date &= max(counts["date"].values(), default=0) <= PART_ROWS
        self.key = "date" if is_by_date else "name"
        if counts[self.key].pop(_BLANKS[self.key], 0) > PART_ROWS or not counts[self.key]:
            raise NeedsWholeError("too many quotes lack the key, or none is selected")

        self._numbers = _deal(counts[self.key])
        self.count, self.size = max(self._numbers.values()) + 1, 0
        self._shelf, self._pieces = shelf, defaultdict[int, list[int]](list)
        for table in map(selection.of, blocks):
            numbers = self.part_of(table[self.key], _EVERY_PART)
            for number in range(_EVERY_PART, self.count):
                if (rows := np.flatnonzero(numbers == number)).size:
                    self._pieces[number].append(shelf.put((table.take(rows), self.size + rows)))
            self.size += len(table)

    def part_of(self, keys: np.ndarray, otherwise: int = 0) -> np.ndarray:
        """The part of each name or date; `otherwise` if it is blank or has no quote."""
        same, first = group_rows(keys)
        numbers = [self._numbers.get(key, otherwise) for key in keys[first].tolist()]
        return np.array(numbers, int)[same]

    def of_part(self, number: int) -> tuple[Table, np.ndarray]:
        """The quotes that a part gets, and their places among all, in order."""
        places = self._pieces[number] + self._pieces[_EVERY_PART]
        tables, rows = zip(*map(self._shelf.get, places), strict=True)
        table, positions = stacked(tables), np.concatenate(rows)
        if not self._pieces[_EVERY_PART]:
            return table, positions
        order = np.argsort(positions)
        return table.take(order), positions[order]


def _deal(counts: Mapping[Any, int]) -> dict[Any, int]:
    """The number of each key's part, such that the parts are about equal."""
    sizes = np.array(list(counts.values()))
    parts = -(-sizes.sum() // PART_ROWS)
    numbers = np.unique((sizes.cumsum() - sizes) * parts // sizes.sum(), return_inverse=True)[1]
    return dict(zip(counts, numbers.tolist(), strict=True))
