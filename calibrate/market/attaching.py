"""Bonds and options joined to the days. A faulty one fails alone, unlike a CDS quote."""

import numpy as np

from calibrate.tables.grouping import group_rows
from calibrate.tables.status import repeated
from calibrate.tables.table import KEY_COLUMNS, Table


def attach(table: Table, days: Table) -> Table:
    """Give each row its `day`; returns the days, with any new ones at their end."""
    for column in table.keys.keys() - days.keys.keys():
        days.columns[column] = repeated("", len(days))
    further = [column for column in KEY_COLUMNS if column in table.columns]
    known: dict[tuple[str, int], list[int]] = {}
    for day, key in enumerate(zip(days["name"], days["date"].view(np.int64).tolist(), strict=True)):
        known.setdefault(key, []).append(day)

    same, first = group_rows(table["date"], *table.keys.values())
    found = [
        known.get((table["name"][row], table["date"].view(np.int64).item(row)), []) for row in first
    ]
    for column in further:
        found = [
            [day for day in candidates if wanted == "" or days[column][day] in ("", wanted)]
            for candidates, wanted in zip(found, table[column][first], strict=True)
        ]
    counts = np.array(list(map(len, found)), int)
    day_of_group = np.array([each[0] if each else 0 for each in found], int)
    day_of_group[counts == 0] = len(days) + np.arange((counts == 0).sum())
    table.columns["day"] = day_of_group[same]
    table.status.fail(
        counts[same] > 1,
        "ambiguous",
        lambda row: (
            f"{table.place(row, 'name')}: {table.label(row)!r} matches "
            f"{', '.join(map(days.label, found[same[row]]))}; keep one of these curves"
        ),
    )
    new = first[counts == 0]
    return days.extended({column: table[column][new] for column in ("date", *table.keys)})


def fail_days_without_quotes(days: Table, tables: list[Table]) -> None:
    """A day whose every bond or option is faulty, and that has nothing else, shares the fault."""
    served = np.zeros(len(days), bool)
    for table in tables:
        served[table["day"][table.status.ok]] = True
    for table in tables:
        rows = np.flatnonzero(~served[table["day"]])
        days.status.inherit(table["day"][rows], table.status, rows)
