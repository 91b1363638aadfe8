"""How a table writes its numbers and dates, which no one cell need show."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibrate.tables.cells import decimal_marks
from calibrate.tables.census import over_blocks, unanimous, united
from calibrate.tables.date_cells import date_orders, has_short_year, parse_cell_date
from calibrate.tables.distinct import DistinctCells
from calibrate.tables.sources import TableSource
from calibrate.tables.status import InputError
from calibrate.tables.table import Table

_LABELS = ("id", "name", "scenario", "pool", "isin")  # whose figures prove nothing


@dataclass(frozen=True)
class Notation:
    """What the user says, or else what the cells prove. Each is worked out when first needed."""

    cells: DistinctCells
    options: TableSource
    separator: str
    table: Table  # gains any note
    facts: dict[str, str]  # gains what was found
    epoch: np.datetime64  # of serial dates

    def __post_init__(self) -> None:
        # If one block of a file needs the order of dates, any other may hold the proof.
        if over_blocks("needs order", False, any):
            _ = self.date_order

    def date(self, cell: object) -> np.datetime64:
        """As `parse_cell_date`, in the table's order of day and month."""
        needs_order = isinstance(cell, str) and not cell[:4].isdigit()
        return parse_cell_date(cell, self.date_order if needs_order else None, self.epoch)

    @cached_property
    def date_order(self) -> str | None:
        """None if it is not settled."""
        over_blocks("needs order", True, any)
        texts, stated = list(self._texts()), self.options.date_order
        proven = set(over_blocks("orders", date_orders(texts), united))
        if stated in ("dmy", "mdy") and proven and stated not in proven:
            raise InputError(
                f"{self.table.source}: its dates can only be {proven.pop()}, not {stated}; give "
                f"the order for one table, as in --date-order cds={stated}"
            )
        order = stated or (proven.pop() if len(proven) == 1 else None)
        is_inferred = order == "dmy" and not stated
        if is_inferred and over_blocks("short years", any(map(has_short_year, texts)), any):
            cause = "dates are read as day, month, year; if the year is first, add --date-order ymd"
            self.table.notes.append(f"{self.table.source}: {cause}")
        if order:
            self.facts["order of dates"] = order
        return order

    @cached_property
    def decimal_mark(self) -> str | None:
        """None if it is not settled."""
        mark: str | None = self.options.decimal_mark
        if mark is None and self.separator != ";" and not self._has_commas():
            mark = "." if self.separator == "," else self._first_proof or "."
        elif mark is None:
            marks = set(over_blocks("marks", decimal_marks(self._texts()), united))
            mark = marks.pop() if len(marks) == 1 else "." if self.separator == "," else None
        self.facts["decimal mark"] = repr(mark) if mark else "not settled"
        return mark

    @property
    def mark_of_amounts(self) -> str | None:
        """As `decimal_mark`, but not merely assumed: 500.000 is more often half a million."""
        is_settled = self.options.decimal_mark or self.separator == "," or self._first_proof
        return self.decimal_mark if is_settled else None

    @cached_property
    def _first_proof(self) -> str | None:
        cells = (cell for cell in self._texts() if "." in cell or "," in cell)
        proof = next((mark for cell in cells for mark in decimal_marks([cell])), None)
        return over_blocks("first mark", proof, unanimous)

    def _has_commas(self) -> bool:
        return over_blocks("commas", any("," in cell for cell in self._texts()), any)

    def _texts(self) -> Iterator[str]:
        return self.cells.all_text({*self.options.set, *_LABELS})
