"""The table of scenarios."""

import numpy as np

from calibrate.tables.answers import YES_OR_NO
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.percent import reject_percent
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import Table

_MOVES = {
    "share_move": "decimal",
    "vol_shift": "decimal",
    "spread_shift_bp": "bp",
    "rate_shift_bp": "bp",
    "recovery": "decimal",
}
_LARGEST_VOL_SHIFT = 3.0


def read_scenarios(source: Source) -> Table:
    """One row for each scenario and name. A blank name means all others, a blank move none."""
    any_move = " or ".join([*list(_MOVES)[:-1], "default"])
    reader = Reader(source, "scenarios", ("scenario", any_move), ("name", "recovery"))
    table = reader.table
    for note in table.notes:  # such as a misspelt move, which would pass for no move
        reader.refuse(note)
    key = {"scenario": reader.text("scenario", required=True), "name": reader.text("name")}
    spellings: dict[str, str] = {}
    usual = [spellings.setdefault(name.casefold(), name) for name in key["scenario"]]
    cause = "differs from another scenario's name only in its capitals"
    reader.reject(key["scenario"] != np.array(usual, object), "scenario", cause)
    moves = {column: reader.numbers(column, unit=unit) for column, unit in _MOVES.items()}
    moves["default"] = reader.choice("default", YES_OR_NO, default=0.0)
    cause = "takes all of the price or more; a fall of 20% is -0.2, and default has its own column"
    share, vol, recovery = (moves[column] for column in ("share_move", "vol_shift", "recovery"))
    reject_percent(reader, "share_move", share, share <= -1, cause)
    cause = "is too large for a decimal; five points are 0.05"
    reject_percent(reader, "vol_shift", vol, np.abs(vol) >= _LARGEST_VOL_SHIFT, cause)
    cause = "is outside [0, 1]; 40% is 0.4"
    reject_percent(reader, "recovery", recovery, (recovery < 0) | (recovery > 1), cause)
    cause = "is what a default recovers, and this row has no default"
    reader.reject(~np.isnan(recovery) & (moves["default"] == 0), "recovery", cause)
    original = check_duplicates(table, list(key.values()), "scenario and name", moves)
    reader.refuse_any_failure()  # half a scenario would pass for the whole
    table.columns = key | moves
    return table.take(np.unique(original))
