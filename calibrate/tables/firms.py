"""The table of share prices and debt."""

import numpy as np
import pandas as pd

from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.grouping import group_rows
from calibrate.tables.percent import check_small_decimals, reject_percent
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import Table
from jaxcredit.models.firm_value.share_history import TRADING_DAYS_PER_YEAR

FIRM_INPUTS = ("price", "shares", "debt", "equity_vol", "horizon", "dividend_yield")
MIN_RETURNS = 20

_REQUIRED = ("date", "name", "price", "shares", "debt")
_DEBT_BY_TERM = ("short_term_debt", "long_term_debt")
_LARGEST_VOLATILITY = 10.0


def read_firms(source: Source) -> Table:
    """One row per date and name. `equity_vol` stays blank where too few prices precede it."""
    reader = Reader(source, "firms", _REQUIRED, (*FIRM_INPUTS, *_DEBT_BY_TERM, "sector"))
    table = reader.table
    table.columns = {"date": reader.dates("date"), "name": reader.names()}
    for column in FIRM_INPUTS:
        unit = "decimal" if column in ("equity_vol", "dividend_yield") else None
        table.columns[column] = reader.numbers(column, required=column in _REQUIRED, unit=unit)
    for column in ("price", "shares", "equity_vol", "horizon"):
        reader.reject(table[column] <= 0, column, "is not positive")
    by_term = [column for column in _DEBT_BY_TERM if reader.has(column)]
    table.columns |= {column: reader.numbers(column) for column in by_term}
    if reader.has("sector"):
        table.columns["sector"] = reader.text("sector")
    for column in ("debt", "dividend_yield", *by_term):
        reader.reject(table[column] < 0, column, "is negative")
    cause = "is too large for a decimal; 30% is 0.3"
    vol = table["equity_vol"]
    reject_percent(reader, "equity_vol", vol, vol > _LARGEST_VOLATILITY, cause)
    check_small_decimals(reader, "dividend_yield", table["dividend_yield"], cause)
    for column, default in (("horizon", 1.0), ("dividend_yield", 0.0)):
        table[column][np.isnan(table[column])] = default

    values = {column: table[column] for column in (*FIRM_INPUTS, *by_term)}
    original = check_duplicates(table, [table["date"], table["name"]], "date and name", values)
    table.status.inherit_warnings(original, table.status, np.arange(len(table)))
    table = table.take(np.flatnonzero(original == np.arange(len(table))))
    if np.isnan(table["equity_vol"]).any():
        _estimate_equity_vol(table)
    return table


def dates_per_year(gap: np.ndarray) -> np.ndarray:
    """Of a series whose dates are `gap` days apart on average."""
    # Trading days are 1.4 days apart. Others are calendar days, weeks or months.
    return np.where((gap > 1.15) & (gap < 2), TRADING_DAYS_PER_YEAR, 365.25 / gap)


def _estimate_equity_vol(firms: Table) -> None:
    """Fill blanks with the annualised deviation of the latest 252 log returns."""
    rows = np.flatnonzero(firms.status.ok)
    names = group_rows(firms["name"][rows])[0]
    order = np.lexsort((firms["date"][rows], names))
    rows, names = rows[order], names[order]
    levels = {"returns": np.log(firms["price"][rows]), "days": firms["date"][rows].astype(float)}
    changes = pd.DataFrame(levels).groupby(names).diff()
    windows = changes.groupby(names).rolling(TRADING_DAYS_PER_YEAR, min_periods=MIN_RETURNS)
    per_year = dates_per_year(windows["days"].mean().to_numpy())
    estimate, count = np.full(len(firms), np.nan), np.zeros(len(firms))
    estimate[rows] = windows["returns"].std().to_numpy() * np.sqrt(per_year)
    count[rows] = windows["returns"].count().to_numpy()

    filled = np.isnan(firms["equity_vol"]) & (estimate > 1e-7)  # not from a price that never moves
    firms["equity_vol"][filled] = estimate[filled]
    firms.status.warn(filled, lambda row: f"equity_vol estimated from {count[row]:.0f} returns")
