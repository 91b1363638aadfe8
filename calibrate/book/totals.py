"""A book's value and risk, name by name."""

import numpy as np
import pandas as pd

from calibrate.book.valuation import GREEKS
from calibrate.tables.grouping import group_rows
from calibrate.tables.status import InputError
from calibrate.tables.table import KEY_COLUMNS

_ADDITIVE = ("pv", "cs01", "ir01", "recovery01", "jump_to_default", *GREEKS)


def totals(values: pd.DataFrame) -> pd.DataFrame:
    """Sum the values and risks of `Fit.price` for each name, and for each pool.

    A name is split only where its trades state different tiers, currencies or clauses.
    The sums cover the trades that are ok, and `failed_trades` counts the rest. A figure that one
    of those trades lacks is blank. A basket option counts once, under its first name, and each
    of its legs adds its own Greeks, or its failure, to its own name.

    Args:
        values: What `Fit.price` returned.

    Returns:
        One row for each name or pool, with the notes of `values` in its `attrs`.
    """
    if absent := sorted({"name", "status", "pv"}.difference(values.columns)):
        raise InputError(f"totals needs the table that `price` gives, with its column {absent[0]}")
    keys = {"name": values["name"].fillna("").to_numpy()}
    keys |= {key: _completed(values[key], keys["name"]) for key in KEY_COLUMNS if key in values}
    group, first = group_rows(*keys.values())
    ok = (values["status"] == "ok").to_numpy()
    is_trade = ~(values["leg"] > 1).to_numpy() if "leg" in values else np.ones(len(ok), bool)
    columns = {column: cells[first] for column, cells in keys.items()}
    for column, rows in {"trades": ok & is_trade, "failed_trades": ~ok}.items():
        columns[column] = np.bincount(group[rows], minlength=len(first))
    for column in values.columns:
        if column in _ADDITIVE or column.startswith("cs01_"):
            sums = np.bincount(group[ok], values[column].to_numpy()[ok], len(first))
            columns[column] = np.where(np.bincount(group, ok) > 0, sums, np.nan)
    result = pd.DataFrame(columns)
    result.attrs["notes"] = tuple(values.attrs.get("notes", ()))
    return result


def _completed(cells: pd.Series, names: np.ndarray) -> np.ndarray:
    """Shares seldom state a tier, so a blank takes the one value that its name's trades state."""
    stated = cells.mask(cells == "").astype(object)
    by_name = stated.groupby(names)
    only = by_name.transform("first").where(by_name.transform("nunique") == 1)
    return np.where(stated.notna(), stated, np.where(only.notna(), only, ""))
