"""Checked columns as plain arrays. pandas costs too much per call to be used in between."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, pandas_dtype

from calibrate.tables.grouping import shared_cells
from calibrate.tables.status import RowStatus, repeated
from calibrate.tables.unused import UnusedColumns

# With the date and the name, these tell one CDS curve from another.
KEY_COLUMNS = ("tier", "currency", "doc_clause")
LABEL_COLUMNS = ("sector", "rating")  # of a name, by which a scenario may choose it
NO_DATE = np.datetime64("NaT", "D")


@dataclass
class Table:
    """Text is held as objects, dates as days and numbers as floats; blank is "", NaT or NaN.

    Only the `id` of trades may instead be the array of text that their DataFrame had.
    """

    columns: dict[str, np.ndarray]
    status: RowStatus
    source: str = ""  # the file, for messages
    row_labels: np.ndarray | None = None  # lines of that file, or the index of a DataFrame
    headers: dict[str, Any] = field(default_factory=dict)  # the file's own: one, or one a row
    notes: list[str] = field(default_factory=list)  # on how the whole of it was read
    unused: UnusedColumns = field(default_factory=UnusedColumns)  # which some of those name

    def __getitem__(self, column: str) -> np.ndarray:
        return self.columns[column]

    def __len__(self) -> int:
        return len(self.status.ok)

    @property
    def keys(self) -> dict[str, np.ndarray]:
        """The name, and whichever of tier, currency and doc_clause the table has."""
        return {name: self[name] for name in ("name", *KEY_COLUMNS) if name in self.columns}

    def label(self, row: int) -> str:
        """The curve of a row, as `F` or `F SNRFOR USD`."""
        return " ".join(filter(None, (column[row] for column in self.keys.values())))

    def place(self, row: int | np.integer, column: str | None = None) -> str:
        """Where the user finds a row or a cell."""
        label = row if self.row_labels is None else self.row_labels[row]
        return f"{self.source}, row {label}" + (
            f", column {self.header(row, column)}" if column else ""
        )

    def header(self, row: int | np.integer, column: str) -> str:
        """What the user's table calls one of our columns."""
        header = self.headers.get(column, column)
        return header if isinstance(header, str) else header[row]

    def take(self, rows: np.ndarray) -> Self:
        """A copy with these rows."""
        return type(self)(
            {name: values[rows] for name, values in self.columns.items()},
            self.status.take(rows),
            self.source,
            None if self.row_labels is None else self.row_labels[rows],
            {name: x if isinstance(x, str) else x[rows] for name, x in self.headers.items()},
            self.notes,
            self.unused,
        )

    def extended(self, added: dict[str, np.ndarray]) -> Self:
        """A copy with further rows, which are ok, and blank in the columns not given."""
        size = len(added["name"])
        blanks = {"O": repeated("", size), "M": NO_DATE.repeat(size), "f": np.full(size, np.nan)}
        columns = {
            name: np.concatenate([values, added.get(name, blanks[values.dtype.kind])])
            for name, values in self.columns.items()
        }
        return type(self)(columns, RowStatus.stacked([self.status, RowStatus.all_ok(size)]))

    def fill(self, column: str, rows: np.ndarray, numbers: np.ndarray) -> None:
        """Set some rows of a column of numbers, which starts blank if it is new."""
        self.add_blank(column)
        self[column][rows] = numbers

    def add_blank(self, *columns: str) -> None:
        """Add blank columns of numbers, unless the table has them."""
        for column in columns:
            if column not in self.columns:
                self.columns[column] = np.full(len(self), np.nan)

    def to_frame(self, first: Sequence[str], hidden: Collection[str] = ()) -> pd.DataFrame:
        """The table for users: `first`, status and message, then the rest.

        A failed row's numbers are blank.
        """
        key = {name: self[name] for name in first if name in self.columns}
        key |= {"status": self.status.code, "message": self.status.message}
        columns = {name: _for_pandas(values) for name, values in key.items()}
        failed = np.flatnonzero(~self.status.ok)
        for name, values in self.columns.items():
            if name not in columns and name not in hidden:
                columns[name] = _for_pandas(values)
                if values.dtype.kind == "f":
                    columns[name][failed] = np.nan
        return pd.DataFrame(columns, copy=False)


def _for_pandas(values: np.ndarray) -> Any:
    """A copy, so that changing the frame leaves the table alone. Each text is converted once."""
    if values.dtype.kind == "M":
        return values.astype("datetime64[s]")
    # Before version 3, pandas has no type of its own by this name, and keeps the objects.
    if values.dtype == object and isinstance(text := pandas_dtype("str"), pd.StringDtype):
        places, cells = shared_cells(values)
        if infer_dtype(cells, skipna=False) == "string":
            return pd.array(cells, text).take(places)
    return values.copy()


def notes_of(*tables: Table | float | None) -> list[str]:
    """The remarks on how these were read. A flat rate, or a table that is absent, has none."""
    return [note for table in tables if isinstance(table, Table) for note in table.notes]
