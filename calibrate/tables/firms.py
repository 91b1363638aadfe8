"""The table of share prices and debt."""

import numpy as np
import pandas as pd

from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.grouping import group_rows
from calibrate.tables.percent import check_small_decimals, check_volatilities
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import Table
from jaxcredit.models.firm_value.share_history import TRADING_DAYS_PER_YEAR

FIRM_INPUTS = ("price", "shares", "debt", "equity_vol", "horizon", "dividend_yield")
MIN_RETURNS = 20

_REQUIRED = ("date", "name", "price", "shares", "debt")
_DEBT_BY_TERM = ("short_term_debt", "long_term_debt")
_USUAL_LEVERAGE = 1e-3, 1e4  # debt over the value of the shares
_SMALLEST_SPLIT = np.log(1.2)  # a five-for-four is just above it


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
    check_volatilities(reader, "equity_vol", table["equity_vol"])
    cause = "is too large for a decimal; 3% is 0.03"
    check_small_decimals(reader, "dividend_yield", table["dividend_yield"], cause)
    _doubt_unit_of_debt(reader)
    if table.header(0, "shares").endswith("--set)") and len(set(table["name"])) > 1:
        table.notes.append(f"{table.source}: --set gives all its names the same number of shares")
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


def _doubt_unit_of_debt(reader: Reader) -> None:
    firms, (least, most) = reader.table, _USUAL_LEVERAGE
    with np.errstate(all="ignore"):  # in rows that have failed
        leverage = firms["debt"] / (firms["price"] * firms["shares"])
    hint = "in thousands or millions, whereas debt must be in the unit of price times shares"
    too_little, too_much = (leverage > 0) & (leverage < least), leverage > most
    reader.doubt(too_little, "debt", f"is under {least:.1%} of the equity; it may be {hint}")
    reader.doubt(too_much, "debt", f"is over {most:,.0f} times the equity; shares may be {hint}")


def _estimate_equity_vol(firms: Table) -> None:
    """Fill blanks with the annualised deviation of the latest 252 log returns."""
    rows = np.flatnonzero(firms.status.ok)
    names = group_rows(firms["name"][rows])[0]
    order = np.lexsort((firms["date"][rows], names))
    rows, names = rows[order], names[order]
    levels = {"returns": np.log(firms["price"][rows]), "issued": np.log(firms["shares"][rows])}
    levels["days"] = firms["date"][rows].astype(float)
    changes = pd.DataFrame(levels).groupby(names).diff()
    # In a split, the price moves against the number of shares and the firm's value hardly at all.
    issued = changes.pop("issued")
    of_value = changes["returns"] + issued
    is_split = (issued.abs() > _SMALLEST_SPLIT) & (of_value.abs() < issued.abs() / 4)
    changes["returns"] = of_value.where(is_split, changes["returns"])
    for row, ratio in zip(rows[is_split], np.exp(issued[is_split]), strict=True):
        split = f"a split of {firms['name'][row]} on {firms['date'][row]}, {ratio:.3g} shares for 1"
        firms.notes.append(f"{firms.place(row)}: estimates of equity_vol are adjusted for {split}")
    windows = changes.groupby(names).rolling(TRADING_DAYS_PER_YEAR, min_periods=MIN_RETURNS)
    per_year = dates_per_year(windows["days"].mean().to_numpy())
    estimate, count = np.full(len(firms), np.nan), np.zeros(len(firms))
    estimate[rows] = windows["returns"].std().to_numpy() * np.sqrt(per_year)
    count[rows] = windows["returns"].count().to_numpy()

    filled = np.isnan(firms["equity_vol"]) & (estimate > 1e-7)  # not from a price that never moves
    firms["equity_vol"][filled] = estimate[filled]
    firms.status.warn(filled, lambda row: f"equity_vol estimated from {count[row]:.0f} returns")
