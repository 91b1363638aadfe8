"""Each name's latest share price and debt, joined to its dates."""

import numpy as np

from calibrate.market.selection import Selection, check_age
from calibrate.tables.grouping import group_rows, latest_rows
from calibrate.tables.status import repeated
from calibrate.tables.table import Table


def add_firm_days(days: Table, firms: Table, selection: Selection) -> Table:
    """`days`, followed by each selected row of `firms` that none of them uses."""
    wanted = selection.covers_names(firms["name"])
    dates = firms["date"]
    if selection.date is None:
        wanted &= selection.covers_dates(dates)
    else:
        dates = np.where(np.isnat(dates), dates, selection.date)
        latest = latest_rows(firms["name"], firms["date"], firms["name"], dates)
        wanted &= (latest == np.arange(len(firms))) | np.isnat(dates)
    used = latest_rows(firms["name"], firms["date"], days["name"], days["date"])
    wanted[used[used >= 0]] = False
    if not wanted.any():
        return days

    # A name with several curves needs the date once for each of them.
    curves_of: dict[str, list[int]] = {}
    for curve in group_rows(*days.keys.values())[1]:
        curves_of.setdefault(days["name"][curve], []).append(curve)
    pairs = [(r, c) for r in np.flatnonzero(wanted) for c in curves_of.get(firms["name"][r], [-1])]
    rows, curves = np.array(pairs, int).reshape(-1, 2).T

    added = {name: np.append(column, repeated("", 1))[curves] for name, column in days.keys.items()}
    added |= {"date": dates[rows], "name": firms["name"][rows]}
    joined = days.extended(added)
    new_rows = len(days) + np.arange(len(rows))
    joined.status.inherit(new_rows, firms.status, rows)
    return joined


def join_firms(days: Table, firms: Table, max_age: int) -> None:
    """Give each day the inputs of its firm's latest row."""
    rows = latest_rows(firms["name"], firms["date"], days["name"], days["date"])
    days.status.fail(
        rows < 0,
        "no_match",
        lambda day: f"{firms.source} has no row for {days['name'][day]} by {days['date'][day]}",
    )
    check_age(days.status, days["date"], firms, rows, max_age)
    every_day = np.arange(len(days))
    days.status.inherit(every_day, firms.status, rows)
    days.status.inherit_warnings(every_day, firms.status, rows)
    for column, values in firms.columns.items():
        if column not in ("date", "name"):
            blank = "" if values.dtype == object else np.nan
            days.columns[column] = np.where(rows >= 0, values[rows], blank)
