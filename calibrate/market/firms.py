"""Each name's latest share price and debt, joined to its dates."""

import numpy as np

from calibrate.market.selection import Selection, check_age
from calibrate.tables.grouping import group_rows, latest_rows
from calibrate.tables.status import repeated
from calibrate.tables.table import Table


def add_firm_curves(curves: Table, firms: Table, selection: Selection) -> Table:
    """Return `curves`, followed by each selected row of `firms` that none of them uses."""
    wanted = selection.covers_names(firms["name"])
    dates = firms["date"]
    if selection.date is None:
        wanted &= selection.covers_dates(dates)
    else:
        dates = np.where(np.isnat(dates), dates, selection.date)
        latest = latest_rows(firms["name"], firms["date"], firms["name"], dates)
        wanted &= (latest == np.arange(len(firms))) | np.isnat(dates)
    used = latest_rows(firms["name"], firms["date"], curves["name"], curves["date"])
    wanted[used[used >= 0]] = False
    if not wanted.any():
        return curves

    # A name with several curves needs the date once for each of them.
    curves_of: dict[str, list[int]] = {}
    for curve in group_rows(*curves.keys.values())[1]:
        curves_of.setdefault(curves["name"][curve], []).append(curve)
    pairs = [(r, c) for r in np.flatnonzero(wanted) for c in curves_of.get(firms["name"][r], [-1])]
    rows, origins = np.array(pairs, int).reshape(-1, 2).T

    added = {key: np.append(cells, repeated("", 1))[origins] for key, cells in curves.keys.items()}
    added |= {"date": dates[rows], "name": firms["name"][rows]}
    joined = curves.extended(added)
    new_rows = len(curves) + np.arange(len(rows))
    joined.status.inherit(new_rows, firms.status, rows)
    return joined


def join_firms(curves: Table, firms: Table, max_age: int) -> None:
    """Give each curve the inputs of its firm's latest row."""
    rows = latest_rows(firms["name"], firms["date"], curves["name"], curves["date"])
    curves.status.fail(
        rows < 0,
        "no_match",
        lambda at: f"{firms.source} has no row for {curves['name'][at]} by {curves['date'][at]}",
    )
    check_age(curves.status, curves["date"], firms, rows, max_age)
    every_curve = np.arange(len(curves))
    curves.status.inherit(every_curve, firms.status, rows)
    curves.status.inherit_warnings(every_curve, firms.status, rows)
    for column, values in firms.columns.items():
        if column not in ("date", "name"):
            blank = "" if values.dtype == object else np.nan
            curves.columns[column] = np.where(rows >= 0, values[rows], blank)
