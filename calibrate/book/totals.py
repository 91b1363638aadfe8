"""A book's results, summed by name or by any other columns."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from calibrate.book.explain import PROFIT_COLUMNS
from calibrate.book.money import completed, money_units
from calibrate.book.valuation import GREEKS
from calibrate.tables.grouping import group_rows
from calibrate.tables.status import InputError
from calibrate.tables.table import KEY_COLUMNS

_ADDITIVE = ("pv", "cs01", "ir01", "recovery01", "jump_to_default", *GREEKS, "omicron01")
_IN_SHARES = ("delta", "gamma")
_COUNTS = ("trades", "failed_trades")


def totals(values: pd.DataFrame, *, by: str | Iterable[str] | None = None) -> pd.DataFrame:
    """Sum a book's values, risks, profits or cash flows, without ever adding two currencies.

    The sums cover the trades that are ok, and `failed_trades` counts the rest. A figure that one
    of those trades lacks is blank. A basket option counts once, under its first name, and each
    of its legs adds its own Greeks, or its failure, to its own name.

    Args:
        values: What `Fit.price`, `scenarios`, `explain` or `cash_flows` returned.
        by: The columns to sum by, such as `name`, `type` or one that `keep` passed through. An
            empty list gives the whole book. `currency` is added to them, or `reporting_currency`
            if the values were converted, and so is the `scenario` of revaluations. By default
            each curve and each pool has a row.

    Returns:
        One row for each group, with the notes of `values` in its `attrs`. `delta` and `gamma`
        count shares, so only sums by name have them. Where the rows are curves that may share a
        name, `name_jump_to_default` nets all the curves of that name, each at its own recovery.

    Raises:
        InputError: If `values` lacks one of the columns.

    Example:
        >>> import calibrate
        >>> import pandas as pd
        >>> quote = {"date": "2026-06-15", "name": "ACME", "tenor": "5Y", "spread_bp": 120}
        >>> fit = calibrate.fit("hazard", cds=pd.DataFrame([quote]), rate=0.03)
        >>> trades = pd.DataFrame({"id": ["T1", "T2"], "notional": [10_000_000, -4_000_000]})
        >>> values = fit.price(trades.assign(name="ACME", maturity="5Y", coupon_bp=100))
        >>> calibrate.totals(values)[["name", "trades", "cs01"]].round()
           name  trades    cs01
        0  ACME       2  2666.0
    """
    needed = {"name", "status", "pnl" if "pv_end" in values else "pv"}
    if absent := sorted(needed.difference(values.columns)):
        raise InputError(f"totals needs the table that `price` gives, with its column {absent[0]}")
    keys, units = _keys(values, by), money_units(values)
    group, first = group_rows(*keys.values(), units)
    ok = (values["status"] == "ok").to_numpy()
    is_counted = ~(ok & (values["leg"] > 1).to_numpy()) if "leg" in values else np.True_
    if "discount_factor" in values:  # a trade has many cash flows
        is_counted = ~pd.DataFrame({"group": group, "id": values["id"]}).duplicated().to_numpy()
    columns = {column: cells[first] for column, cells in keys.items()}
    for column, rows in zip(_COUNTS, (ok, ~ok), strict=True):
        columns[column] = np.bincount(group[rows & is_counted], minlength=len(first))

    def sums(column: str, groups: np.ndarray) -> np.ndarray:
        added = np.bincount(groups[ok], values[column].to_numpy()[ok], len(first))
        return np.where(np.bincount(groups, ok, len(first)) > 0, added, np.nan)

    for column in _summed_columns(values):
        if "name" in keys or column not in _IN_SHARES:
            columns[column] = sums(column, group)
    if by is None and "jump_to_default" in values and keys.keys() & set(KEY_COLUMNS):
        name = group_rows(keys["name"], units)[0]
        columns["name_jump_to_default"] = sums("jump_to_default", name)[name[first]]
    result = pd.DataFrame(columns)
    result.attrs["notes"] = tuple(values.attrs.get("notes", ()))
    return result


def is_summed(column: object) -> bool:
    """Whether `totals` adds this column up."""
    return column in _ADDITIVE or str(column).startswith("cs01_")


def _summed_columns(values: pd.DataFrame) -> list[str]:
    """Columns before `status` are the user's own, whatever their names."""
    further = (*PROFIT_COLUMNS, "fx", "amount")
    results = values.columns[list(values).index("status") :]
    return [x for x in values.columns if is_summed(x) or (x in further and x in results)]


def _keys(values: pd.DataFrame, by: str | Iterable[str] | None) -> dict[str, np.ndarray]:
    """The columns that tell the groups apart, the one that names their currency among them."""
    if by is None:
        by = ["name", *(column for column in KEY_COLUMNS if column in values)]
    names = [by] if isinstance(by, str) else list(by)
    if "scenario" in values and "pnl" in values:
        names.insert(0, "scenario")
    for name in names:
        if name not in values:
            raise InputError(f"by: the values have no column {name}; keep passes one through")
        if name in (*_summed_columns(values), *_COUNTS):
            raise InputError(f"by: {name} is one of the sums, and cannot also group them")
    keys = {x: completed(values, x) if x in KEY_COLUMNS else values[x].to_numpy() for x in names}
    if "name" in keys:
        keys["name"] = values["name"].fillna("").to_numpy()
    for unit in ("reporting_currency", "currency"):
        if unit in values:
            return keys | {unit: money_units(values)}
    return keys
