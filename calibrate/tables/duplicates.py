"""Rows that say the same thing twice, or two things at once."""

from collections.abc import Mapping

import numpy as np

from calibrate.tables.grouping import differs, group_rows
from calibrate.tables.table import Table


def check_duplicates(
    table: Table, key: list[np.ndarray], what: str, values: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Fail the rows that share a key and differ in `values`; returns each key's first row.

    `what` names the key in messages. An exact repeat stays ok and says so.
    """
    groups, first = group_rows(*key)
    if len(first) == len(table):
        return first
    original = first[groups]
    repeats = original != np.arange(len(table))
    table.status.inherit(original, table.status, np.arange(len(table)))
    for column, cells in values.items():
        for row in np.flatnonzero(differs(cells, cells[original])):
            other = original[row]
            table.status.fail(
                np.array([row, other]),
                "conflict",
                f"{table.place(row, column)}: {cells[row]} conflicts with {cells[other]} at "
                f"{table.place(other)}, which has the same {what}",
            )
    table.status.inherit(np.arange(len(table)), table.status, original)
    table.status.warn(repeats, lambda row: f"{table.place(row)} repeats an earlier row")
    return original
