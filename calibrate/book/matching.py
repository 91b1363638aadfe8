"""Finding each trade's curve."""

import numpy as np

from calibrate.tables.grouping import group_rows
from calibrate.tables.table import KEY_COLUMNS, Table


def match_trades(trades: Table, days: Table, today: np.datetime64) -> np.ndarray:
    """The day of each trade. A trade fails if none fits, several do, or its day has failed."""
    todays: dict[str, list[int]] = {}
    names = days["name"]
    for day in np.flatnonzero(days["date"] == today).tolist():
        todays.setdefault(names[day], []).append(day)
    further = [name for name in KEY_COLUMNS if name in trades.columns and name in days.columns]

    same, first = group_rows(*trades.keys.values())
    found = [todays.get(name, []) for name in trades["name"][first].tolist()]
    for column in further:
        found = [
            [day for day in candidates if wanted in ("", days[column][day])]
            for candidates, wanted in zip(found, trades[column][first], strict=True)
        ]
    counts = np.array(list(map(len, found)))[same]
    matched = np.array([each[0] if each else 0 for each in found])[same]
    known = set(names) if (counts == 0).any() else set()
    by_folded_case = {name.casefold(): name for name in sorted(known)}

    def curves_of(rows: list[int]) -> str:
        return ", ".join(map(days.label, rows))

    def describe_none(trade: int) -> str:
        name = trades["name"][trade]
        if name in todays:
            cause = f"matches none of {curves_of(todays[name])}"
        elif name in known:
            cause = f"has no curve on {today}"
        elif twin := by_folded_case.get(name.casefold()):
            cause = f"is not in the fit; {twin!r} is, and names are case-sensitive"
        else:
            cause = "is not in the fit"
        return f"{trades.place(trade, 'name')}: {trades.label(trade)!r} {cause}"

    def describe_several(trade: int) -> str:
        cause = f"matches {curves_of(found[same[trade]])}; add its tier, currency or doc_clause"
        return f"{trades.place(trade, 'name')}: {trades.label(trade)!r} {cause}"

    trades.status.fail(counts == 0, "no_match", describe_none)
    trades.status.fail(counts > 1, "ambiguous", describe_several)
    trades.status.inherit(np.arange(len(trades)), days.status, matched)
    for column in KEY_COLUMNS:
        if column in trades.columns and column not in days.columns:
            trades.status.warn(trades[column] != "", f"the curve has no {column} to check")
    return matched
