"""The table of scenarios."""

import numpy as np

from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import Table

_MOVES = {
    "share_move": "decimal",
    "vol_shift": "decimal",
    "spread_shift_bp": "bp",
    "rate_shift_bp": "bp",
    "recovery": "decimal",
}
_ANSWERS = dict.fromkeys(("true", "yes", "1", "1.0"), 1.0)
_ANSWERS |= dict.fromkeys(("false", "no", "0", "0.0"), 0.0)
_LARGEST_VOL_SHIFT = 3.0


def read_scenarios(source: Source) -> Table:
    """One row for each scenario and name. A blank name means all others, a blank move none."""
    any_move = " or ".join([*list(_MOVES)[:-1], "default"])
    reader = Reader(source, "scenarios", ("scenario", any_move), ("name", "recovery"))
    table = reader.table
    key = {"scenario": reader.text("scenario", required=True), "name": reader.text("name")}
    moves = {column: reader.numbers(column, unit=unit) for column, unit in _MOVES.items()}
    moves["default"] = reader.choice("default", _ANSWERS, default=0.0)
    cause = "takes all of the price or more; a fall of 20% is -0.2, and default has its own column"
    reader.reject(moves["share_move"] <= -1, "share_move", cause)
    cause = "is too large for a decimal; five points are 0.05"
    reader.reject(np.abs(moves["vol_shift"]) > _LARGEST_VOL_SHIFT, "vol_shift", cause)
    recovery = moves["recovery"]
    reader.reject((recovery < 0) | (recovery > 1), "recovery", "is outside [0, 1]; 40% is 0.4")
    cause = "is what a default recovers, and this row has no default"
    reader.reject(~np.isnan(recovery) & (moves["default"] == 0), "recovery", cause)
    original = check_duplicates(table, list(key.values()), "scenario and name", moves)
    reader.refuse_any_failure()  # half a scenario would pass for the whole
    table.columns = key | moves
    return table.take(np.unique(original))
