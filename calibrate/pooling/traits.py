"""What is known of each name, joined to its curves."""

import numpy as np

from calibrate.tables.grouping import latest_rows
from calibrate.tables.table import KEY_COLUMNS, Table


def join_traits(curves: Table, traits: Table) -> None:
    """Give each curve the columns of its name's latest row, however old. Without one it fails."""
    rows = latest_rows(traits["name"], traits["date"], curves["name"], curves["date"])

    def no_row(curve: int) -> str:
        return f"{traits.source} has no row for {curves['name'][curve]} by {curves['date'][curve]}"

    curves.status.fail(rows < 0, "no_match", no_row)
    every_curve = np.arange(len(curves))
    curves.status.inherit(every_curve, traits.status, rows)
    curves.status.inherit_warnings(every_curve, traits.status, rows)
    for column, values in traits.columns.items():
        if column not in ("date", "name", "recovery", *KEY_COLUMNS):
            blank = "" if values.dtype == object else np.nan
            curves.columns[column] = np.where(rows >= 0, values[rows], blank)
