"""Finding each trade's curve."""

import numpy as np

from calibrate.tables.cds import MAY_LACK_A_QUOTE
from calibrate.tables.grouping import group_rows, order_of
from calibrate.tables.headers import squeezed
from calibrate.tables.status import RowStatus
from calibrate.tables.table import KEY_COLUMNS, Table

# Markit's codes, and the spellings that can mean no other.
_TIER_SPELLINGS = {
    "SNRFOR": "senior sr sen snr seniorunsecured srunsecured snrunsecured srunsec senunsec",
    "SNRLAC": "seniornonpreferred srnonpreferred snrnonpreferred snp",
    "SUBLT2": "subordinated sub subordinate lowertier2 lt2",
    "JRSUBUT2": "juniorsubordinated jrsubordinated jrsub uppertier2 ut2",
    "SECDOM": "secured seniorsecured srsecured",
}
_TIER_CODES = {word: code for code, words in _TIER_SPELLINGS.items() for word in words.split()}
_SIGNS_OF_A_LOST_QUOTE = (MAY_LACK_A_QUOTE, "the curve leaves out")


def tier_code(tier: str) -> str:
    """Markit's code for a usual spelling such as `Sr Unsecured`; any other tier as it is."""
    return _TIER_CODES.get(squeezed(tier), tier)


def match_trades(trades: Table, curves: Table, today: np.datetime64) -> np.ndarray:
    """Each trade's row of `curves`. A trade fails if none fits, several do, or it has failed."""
    names, rows = curves["name"], np.flatnonzero(curves["date"] == today)
    same, first = group_rows(*trades.keys.values())
    name_of, leaders = group_rows(np.append(names[rows], trades["name"][first]))
    offered, asked = name_of[: len(rows)], name_of[len(rows) :]
    # The curves of each name lie together in `rows`, so those of a trade are a slice of it.
    rows, sizes = rows[order_of(offered)], np.bincount(offered, None, len(leaders))
    counts = sizes[asked]
    starts = sizes.cumsum()[asked] - counts
    matched = np.append(rows, 0)[starts]

    def of_name(group: int) -> list[int]:
        return rows[starts[group] : starts[group] + sizes[asked[group]]].tolist()

    def candidates(group: int) -> list[int]:
        found = of_name(group)
        for column, cells in further.items():
            found = _with_key(curves, column, cells[group], found) if cells[group] else found
        return found

    further = {k: trades[k][first] for k in KEY_COLUMNS if k in trades.keys and k in curves.keys}
    for group in range(len(first)) if further else ():
        found = candidates(group)
        counts[group], matched[group] = len(found), found[0] if found else 0
    counts, matched = counts[same], np.where(counts > 0, matched, 0)[same]
    known = set(names) if (counts == 0).any() else set()
    by_folded_case = {name.casefold(): name for name in sorted(known)}

    def curves_of(rows: list[int]) -> str:
        return ", ".join(map(curves.label, rows))

    def describe_none(trade: int) -> str:
        name = trades["name"][trade]
        if own := of_name(same[trade]):
            cause = f"matches none of {curves_of(own)}"
        elif name in known:
            cause = f"has no curve on {today}"
        elif spelling := by_folded_case.get(name.casefold()):
            cause = f"is not in the fit; {spelling!r} is, and names are case-sensitive"
        else:
            cause = "is not in the fit"
        return f"{trades.place(trade, 'name')}: {trades.label(trade)!r} {cause}"

    def describe_several(trade: int) -> str:
        cause = f"matches {curves_of(candidates(same[trade]))}"
        cause += "; add its tier, currency or doc_clause"
        return f"{trades.place(trade, 'name')}: {trades.label(trade)!r} {cause}"

    trades.status.fail(counts == 0, "no_match", describe_none)
    trades.status.fail(counts > 1, "ambiguous", describe_several)
    trades.status.inherit(np.arange(len(trades)), curves.status, matched)
    _warn_of_lost_quotes(trades, curves, matched)
    for column in KEY_COLUMNS:
        if column in trades.columns and column not in curves.columns:
            trades.status.warn(trades[column] != "", f"the curve has no {column} to check")
    return matched


def _with_key(curves: Table, column: str, wanted: str, candidates: list[int]) -> list[int]:
    """The candidates that have this cell, or failing that, another spelling of this tier."""
    exact = [curve for curve in candidates if curves[column][curve] == wanted]
    if exact or column != "tier":
        return exact
    return [curve for curve in candidates if tier_code(curves[column][curve]) == tier_code(wanted)]


def _warn_of_lost_quotes(trades: Table, curves: Table, matched: np.ndarray) -> None:
    """Of a curve's warnings, these alone say that its trades may be valued on the wrong curve."""
    rows = np.flatnonzero(trades.status.ok)
    for row in rows[(curves.status.message != "")[matched[rows]]]:
        for warning in curves.status.message[matched[row]].split("; "):
            if any(sign in warning for sign in _SIGNS_OF_A_LOST_QUOTE):
                trades.status.warn(np.array([row]), warning)


def match_rows(table: Table, wanted: np.ndarray, curves: Table, today: np.datetime64) -> np.ndarray:
    """As `match_trades`, for the rows of a mask. The other rows get -1."""
    if wanted.all():
        return match_trades(table, curves, today)
    found, rows = np.full(len(table), -1), np.flatnonzero(wanted)
    if rows.size:
        part = table.take(rows)
        found[rows] = match_trades(part, curves, today)
        for name, values in part.status.arrays.items():
            getattr(table.status, name)[rows] = values
    return found


def known_curves(keys: dict[str, np.ndarray], curves: Table, today: np.datetime64) -> np.ndarray:
    """The row of `curves` for each name and its further keys, or -1 if none serves."""
    table = Table(keys, RowStatus.all_ok(len(keys["name"])))
    found = match_trades(table, curves, today)
    return np.where(table.status.ok, found, -1)
