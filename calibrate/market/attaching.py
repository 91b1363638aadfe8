"""Bonds and options joined to the curves. A faulty one fails alone, unlike a CDS quote."""

import numpy as np

from calibrate.tables.grouping import group_rows
from calibrate.tables.rows import rows_in
from calibrate.tables.status import repeated
from calibrate.tables.table import KEY_COLUMNS, Table


def attach(table: Table, curves: Table) -> Table:
    """Give each row its curve's row as `day`. Returns the curves, with any new ones at the end."""
    for column in table.keys.keys() - curves.keys.keys():
        curves.columns[column] = repeated("", len(curves))
    further = [column for column in KEY_COLUMNS if column in table.columns]
    known: dict[tuple[str, int], list[int]] = {}
    dates = curves["date"].view(np.int64).tolist()
    for curve, key in enumerate(zip(curves["name"], dates, strict=True)):
        known.setdefault(key, []).append(curve)

    same, first = group_rows(table["date"], *table.keys.values())
    wanted_dates = table["date"][first].view(np.int64).tolist()
    found = [known.get(key, []) for key in zip(table["name"][first], wanted_dates, strict=True)]
    for column in further:
        found = [
            [curve for curve in candidates if wanted == "" or curves[column][curve] in ("", wanted)]
            for candidates, wanted in zip(found, table[column][first], strict=True)
        ]
    counts = np.array(list(map(len, found)), int)
    curve_of_group = np.array([each[0] if each else 0 for each in found], int)
    curve_of_group[counts == 0] = len(curves) + np.arange((counts == 0).sum())
    table.columns["day"] = curve_of_group[same]
    for row in rows_in(table, counts[same] > 1):
        own, others = table.label(row.index), ", ".join(map(curves.label, found[same[row.index]]))
        row.fail("ambiguous", "name", f"{own!r} matches {others}; keep one of these curves")
    new = first[counts == 0]
    return curves.extended({column: table[column][new] for column in ("date", *table.keys)})


def fail_curves_without_quotes(curves: Table, tables: list[Table]) -> None:
    """Fail each curve that has only faulty bonds or options, with the fault of one of them."""
    served = np.zeros(len(curves), bool)
    for table in tables:
        served[table["day"][table.status.ok]] = True
    for table in tables:
        rows = np.flatnonzero(~served[table["day"]])
        curves.status.inherit(table["day"][rows], table.status, rows)
