"""A book's value and risk, name by name."""

import numpy as np
import pandas as pd

from calibrate.book.equity_trades import GREEKS
from calibrate.tables.grouping import group_rows
from calibrate.tables.table import KEY_COLUMNS
from calibrate.tables.verdicts import InputError

_ADDITIVE = ("pv", "cs01", "ir01", "recovery01", "jump_to_default", *GREEKS)


def totals(values: pd.DataFrame) -> pd.DataFrame:
    """The sums of `Fit.price`'s values and risks for each name, and each curve that trades name.

    They cover the trades that are ok, and `failed_trades` counts the rest. A figure that one of
    those trades lacks is blank.
    """
    for column in {"name", "status", "pv"}.difference(values.columns):
        raise InputError(f"totals needs the table that `price` gives, with its column {column}")
    key = [column for column in ("name", *KEY_COLUMNS) if column in values]
    group, first = group_rows(*(values[column].to_numpy() for column in key))
    ok = (values["status"] == "ok").to_numpy()
    valued, failed = (np.bincount(group[rows], minlength=len(first)) for rows in (ok, ~ok))
    columns = {column: values[column].to_numpy()[first] for column in key}
    columns |= {"trades": valued, "failed_trades": failed}
    for column in values.columns:
        if column in _ADDITIVE or column.startswith("cs01_"):
            sums = np.bincount(group[ok], values[column].to_numpy()[ok], len(first))
            columns[column] = np.where(valued > 0, sums, np.nan)
    return pd.DataFrame(columns)
