"""Single rows of a table, for code that judges them one by one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calibrate.tables.table import Table


@dataclass(frozen=True)
class Row:
    """One row of a table. Indexing it by a column gives its cell."""

    table: Table
    index: int

    def __getitem__(self, column: str) -> Any:
        return self.table[column][self.index]

    def fail(self, code: str, column: str | None, cause: str) -> None:
        """Fail the row, with a message that says where to find it, or its cell in `column`."""
        message = f"{self.table.place(self.index, column)}: {cause}"
        self.table.status.fail(np.array([self.index]), code, message)

    def warn(self, message: str) -> None:
        """Add to the row's message, if it is ok."""
        self.table.status.warn(np.array([self.index]), message)


def rows_in(table: Table, rows: np.ndarray) -> list[Row]:
    """Those of `rows`, a mask or positions, that are still ok."""
    positions = np.flatnonzero(rows) if rows.dtype == bool else rows
    return [Row(table, index) for index in positions[table.status.ok[positions]].tolist()]
