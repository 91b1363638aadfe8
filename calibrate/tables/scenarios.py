"""The table of scenarios."""

import re
from collections.abc import Mapping

import numpy as np

from calibrate.tables.answers import YES_OR_NO
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.percent import doubt_percent, reject_percent
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import KEY_COLUMNS, LABEL_COLUMNS, Table
from jaxcredit.market.dates import Tenor

_MOVES = {
    "share_move": "decimal",
    "vol_shift": "decimal",
    "spread_shift_bp": "bp",
    "rate_shift_bp": "bp",
    "recovery": "decimal",
}
_QUOTE_MOVES = {"quote_shift_bp": "bp", "spread_move": "decimal"}
# Those that move a fitted model, and those that move the quotes that it is fitted to.
SHOCKS, QUOTE_SHOCKS = (*_MOVES, "default"), tuple(_QUOTE_MOVES)

_OF_CURVES = (*KEY_COLUMNS, *LABEL_COLUMNS)
_SELECTORS = ("name", *_OF_CURVES, "tenor")
_FILTERS_NOT_HONOURED = ("maturity", "pool", "industry", "region", "country")
# An unknown header with a word that begins so is taken for a shock, and any other for a remark.
_SHOCK_WORDS = (
    "bp|pct|percent|shift|move|shock|change|bump|stress|jump|scal|multipl|factor|spread|credit|"
    "cds|hazard|default|recov|vol|rate|yield|curve|price|spot|share|stock|equity|dividend|fx|corr|"
    "basis|index|horizon|days"
)
_WORD_START = "(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
_SHOCK = re.compile(f"%|{_WORD_START}(?i:{_SHOCK_WORDS})")
_FILTER = re.compile(
    f"{_WORD_START}(?i:{'|'.join((*_FILTERS_NOT_HONOURED, *LABEL_COLUMNS, 'tenor'))})"
)
_MAX_VOL_SHIFT, _LEAST_USUAL_SHIFT_BP, _LARGE_MOVE = 3.0, 0.1, 5.0


def read_scenarios(source: Source) -> Table:
    """Read one row for each scenario and choice of curves. Any fault refuses the whole table.

    A blank name, or any other of `_SELECTORS`, chooses all, and a blank shock moves nothing.
    """
    any_move = " or ".join([*list(_MOVES)[:-1], "default", *QUOTE_SHOCKS])
    optional = ("recovery", *_SELECTORS, *_FILTERS_NOT_HONOURED)
    reader = Reader(source, "scenarios", ("scenario", any_move), optional)
    table = reader.table
    _refuse_what_would_be_ignored(reader)
    key = {"scenario": reader.text("scenario", required=True), "name": reader.text("name")}
    key |= {name: reader.text(name, upper=True) for name in _OF_CURVES if reader.has(name)}
    if reader.has("tenor"):
        key["tenor"] = _read_tenors(reader)
    spellings: dict[str, str] = {}
    usual = [spellings.setdefault(name.casefold(), name) for name in key["scenario"]]
    cause = "differs from another scenario's name only in its capitals"
    reader.reject(key["scenario"] != np.array(usual, object), "scenario", cause)
    moves = {
        column: reader.numbers(column, unit=unit)
        for column, unit in (_MOVES | _QUOTE_MOVES).items()
    }
    moves["default"] = reader.choice("default", YES_OR_NO, default=0.0)
    cause = "takes all of the price or more; a fall of 20% is -0.2, and default has its own column"
    share, vol, recovery = (moves[column] for column in ("share_move", "vol_shift", "recovery"))
    reject_percent(reader, "share_move", share, share <= -1, cause)
    cause = "is too large for a decimal; five points are 0.05"
    reject_percent(reader, "vol_shift", vol, np.abs(vol) >= _MAX_VOL_SHIFT, cause)
    cause = "is outside [0, 1]; 40% is 0.4"
    reject_percent(reader, "recovery", recovery, (recovery < 0) | (recovery > 1), cause)
    cause = "is what a default recovers, and this row has no default"
    reader.reject(~np.isnan(recovery) & (moves["default"] == 0), "recovery", cause)
    doubt_percent(reader, "share_move", share, share > 1)
    doubt_percent(reader, "vol_shift", vol, np.abs(vol) >= 1)
    cause = "takes all of the spread or more; a fall of 20% is -0.2"
    reject_percent(reader, "spread_move", moves["spread_move"], moves["spread_move"] <= -1, cause)
    doubt_percent(reader, "spread_move", moves["spread_move"], moves["spread_move"] >= _LARGE_MOVE)
    if "tenor" in key:
        cause = "chooses quotes, so its row can have no shock but quote_shift_bp and spread_move"
        reader.reject((key["tenor"] != "") & moves_state(moves), "tenor", cause)
    for column in ("spread_shift_bp", "rate_shift_bp", "quote_shift_bp"):
        reader.doubt_basis_points(column, moves[column], _LEAST_USUAL_SHIFT_BP)
    # No result has a row for a shock, so its warning is one on the whole run.
    table.notes += [text for text in table.status.message[table.status.ok] if text]
    original = check_duplicates(table, list(key.values()), "scenario and name", moves)
    reader.refuse_any_failure()  # half a scenario would pass for the whole
    table.columns = key | moves
    return table.take(np.unique(original))


def selectors_of(scenarios: Table) -> dict[str, np.ndarray]:
    """The columns that choose what moves. The name is always one."""
    stated = (name for name in _SELECTORS[1:] if name in scenarios.columns)
    return {
        name: scenarios[name]
        for name in ("name", *stated)
        if name == "name" or any(scenarios[name])
    }


def moves_state(shocks: Mapping[str, np.ndarray]) -> np.ndarray:
    """Whether each row has any of `SHOCKS`. Even a spread_shift_bp of zero pins a spread."""
    has_size = np.any([np.nan_to_num(shocks[name]) != 0 for name in SHOCKS], axis=0)
    return has_size | ~np.isnan(shocks["spread_shift_bp"])


def _read_tenors(reader: Reader) -> np.ndarray:
    dates, months = reader.dates_or_tenors("tenor", is_cds_maturity=True)
    reader.reject(~np.isnat(dates), "tenor", "is a date, and not a tenor such as 5Y")
    return np.array([str(Tenor(count)) if count >= 0 else "" for count in months.tolist()], object)


def _refuse_what_would_be_ignored(reader: Reader) -> None:
    """A shock that is not read would pass for no move, and a filter would let everything move."""
    if remark := reader.table.status.message[0]:  # on a header that is misspelt or has no unit
        reader.refuse(remark)
    unknown = reader.findings.facts.get("not used", "").split(", ")
    if shocks := list(filter(_SHOCK.search, unknown)):
        reader.refuse(
            f"{reader.table.source}: {', '.join(shocks)} would pass for no move, as the shocks are "
            f"{', '.join(SHOCKS + QUOTE_SHOCKS)}; rename it or leave it out"
        )
    cause = "cannot choose what moves; choose by " + ", ".join(_SELECTORS)
    for header in filter(_FILTER.search, unknown):
        if header not in map(reader.table.headers.get, _FILTERS_NOT_HONOURED):
            reader.refuse(f"{reader.table.source}: {header} {cause}")
    for column in filter(reader.has, _FILTERS_NOT_HONOURED):
        reader.reject(reader.text(column) != "", column, cause)
