"""The rows and keys of a fit's tables, as the studies read them."""

import pandas as pd

from calibrate.api.result import Fit
from calibrate.tables.status import InputError
from calibrate.tables.table import KEY_COLUMNS


def ok_rows(fit: Fit | pd.DataFrame, kind: str, *columns: str) -> pd.DataFrame:
    """The rows that did not fail of a fit's `parameters` or `quotes`, or of that table itself."""
    table = getattr(fit, kind) if isinstance(fit, Fit) else fit
    for column in ("name", "status", *columns):
        if column not in getattr(table, "columns", ()):
            raise InputError(f"{kind}: no column {column}; pass a tsallis fit or its `{kind}`")
    rows = table[table["status"] == "ok"]
    if rows.empty:
        raise InputError(f"{kind}: no row is ok")
    return rows.fillna(dict.fromkeys(curve_key(rows), ""))


def curve_key(table: pd.DataFrame) -> list[str]:
    """The columns that tell one curve from another."""
    return [column for column in ("name", *KEY_COLUMNS) if column in table]
