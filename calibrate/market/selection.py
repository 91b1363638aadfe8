"""Which dates and names a run covers, and how old its inputs may be."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calibrate.tables.status import RowStatus
from calibrate.tables.table import Table


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Everything, unless narrowed. Both ends of the range are included."""

    date: np.datetime64 | None = None
    start: np.datetime64 | None = None
    end: np.datetime64 | None = None
    names: tuple[str, ...] = ()
    keys: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # tiers and the like

    def covers_dates(self, dates: np.ndarray) -> np.ndarray:
        """An unreadable date is covered, so that its fault is reported."""
        outside = np.zeros(len(dates), bool)
        for limit in (self.date, self.start):
            outside |= limit is not None and dates < limit
        for limit in (self.date, self.end):
            outside |= limit is not None and dates > limit
        return ~outside

    def covers_names(self, names: np.ndarray) -> np.ndarray:
        """Which of `names` are wanted."""
        return pd.Index(names).isin(self.names) if self.names else np.ones(len(names), bool)

    def of(self, table: Table) -> Table:
        """The rows that are covered."""
        covered = self.covers_dates(table["date"]) & self.covers_names(table["name"])
        for column in self.keys.keys() & table.columns.keys():
            covered &= pd.Index(table[column]).isin([*self.keys[column], ""])
        return table if covered.all() else table.take(np.flatnonzero(covered))


def check_age(
    status: RowStatus, dates: np.ndarray, table: Table, rows: np.ndarray, max_age: int
) -> None:
    """Fail the dates whose row of `table` is too old."""
    age = (dates - table["date"][rows]) / np.timedelta64(1, "D")

    def describe(at: int) -> str:
        cause = f"the latest row by {dates[at]} is {age[at]:.0f} days old, and max_age is {max_age}"
        return f"{table.place(rows[at], 'date')}: {cause}; add later rows, or raise --max-age"

    status.fail(age > max_age, "stale", describe)
