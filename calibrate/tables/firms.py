"""The table of share prices and debt."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.tables.drivers import OWN, own_columns, read_drivers
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.grouping import group_rows
from calibrate.tables.percent import check_small_decimals, check_volatilities
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import Table
from jaxcredit.models.firm_value.share_history import TRADING_DAYS_PER_YEAR

FIRM_INPUTS = ("price", "shares", "debt", "equity_vol", "horizon", "dividend_yield")
MIN_RETURNS = 20
VOL_SOURCES = ("given", "ewma", "implied")

_REQUIRED = ("date", "name", "price", "shares", "debt")
_DEBT_BY_TERM = ("short_term_debt", "long_term_debt")
_OF_SOME_MODELS = ("senior_debt", "operating_cost", "scrap_value")
_USUAL_LEVERAGE = 1e-3, 1e4  # debt over the value of the shares
_SMALLEST_SPLIT = np.log(1.2)  # a five-for-four is just above it


class Volatility(NamedTuple):
    """Where `equity_vol` comes from.

    Attributes:
        source: "given" is that column, with its blanks estimated from a year of returns. "ewma" is
            estimated from returns whose weights fade. "implied" is the column `implied_vol`.
        half_life: Of those weights, in dates.
    """

    source: str = "given"
    half_life: float = 63.0


GIVEN_VOL = Volatility()


def read_firms(
    source: Source, drivers: Collection[str] = (), *, vol: Volatility = GIVEN_VOL
) -> Table:
    """One row per date and name. `equity_vol` stays blank where too few prices precede it.

    `drivers` are further columns to read if the table has them, for a fit across names.
    """
    usual = (*FIRM_INPUTS, *_DEBT_BY_TERM, *_OF_SOME_MODELS, "sector", "rating")
    own = own_columns(drivers, usual)
    required = (*_REQUIRED, "implied_vol") if vol.source == "implied" else _REQUIRED
    reader = Reader(source, "firms", required, (*usual, *own))
    table = reader.table
    table.columns = {"date": reader.dates("date"), "name": reader.names()}
    for column in FIRM_INPUTS:
        if column == "equity_vol":
            table.columns[column] = _read_volatilities(reader, vol.source)
            continue
        unit = "decimal" if column == "dividend_yield" else None
        table.columns[column] = reader.numbers(column, required=column in _REQUIRED, unit=unit)
    for column in ("price", "shares", "horizon"):
        reader.reject(table[column] <= 0, column, "is not positive")
    by_term = [column for column in (*_DEBT_BY_TERM, *_OF_SOME_MODELS) if reader.has(column)]
    table.columns |= {column: reader.numbers(column) for column in by_term}
    table.columns |= read_drivers(reader, own)
    for column in ("debt", "dividend_yield", *by_term):
        reader.reject(table[column] < 0, column, "is negative")
    if reader.has("senior_debt"):
        reader.reject(table["senior_debt"] > table["debt"], "senior_debt", "is more than the debt")
    cause = "is too large for a decimal; 3% is 0.03"
    check_small_decimals(reader, "dividend_yield", table["dividend_yield"], cause)
    _doubt_unit_of_debt(reader)
    if table.header(0, "shares").endswith("--set)") and len(set(table["name"])) > 1:
        table.notes.append(f"{table.source}: --set gives all its names the same number of shares")
    for column, default in (("horizon", 1.0), ("dividend_yield", 0.0)):
        table[column][np.isnan(table[column])] = default

    compared = (*FIRM_INPUTS, *by_term, *(x for x in table.columns if x.startswith(OWN)))
    values = {column.removeprefix(OWN): table[column] for column in compared}
    original = check_duplicates(table, [table["date"], table["name"]], "date and name", values)
    table.status.inherit_warnings(original, table.status, np.arange(len(table)))
    table = table.take(np.flatnonzero(original == np.arange(len(table))))
    if np.isnan(table["equity_vol"]).any():
        _estimate_equity_vol(table, vol)
    return table


def read_share_prices(source: Source) -> Table:
    """The dates, names and prices of a table of firms, which then needs no other column."""
    reader = Reader(source, "firms", ("date", "name", "price"))
    table, prices = reader.table, reader.numbers("price", required=True)
    reader.reject(prices <= 0, "price", "is not positive")
    table.columns = {"date": reader.dates("date"), "name": reader.names(), "price": prices}
    return table


def dates_per_year(gap: np.ndarray) -> np.ndarray:
    """Of a series whose dates are `gap` days apart on average."""
    # Trading days are 1.4 days apart. Others are calendar days, weeks or months.
    return np.where((gap > 1.15) & (gap < 2), TRADING_DAYS_PER_YEAR, 365.25 / gap)


def _read_volatilities(reader: Reader, source: str) -> np.ndarray:
    if source == "ewma":
        return np.full(len(reader.table), np.nan)
    column = "implied_vol" if source == "implied" else "equity_vol"
    values = reader.numbers(column, required=source == "implied", unit="decimal")
    reader.reject(values <= 0, column, "is not positive")
    check_volatilities(reader, column, values)
    return values


def _doubt_unit_of_debt(reader: Reader) -> None:
    firms, (least, most) = reader.table, _USUAL_LEVERAGE
    with np.errstate(all="ignore"):  # in rows that have failed
        leverage = firms["debt"] / (firms["price"] * firms["shares"])
    hint = "in thousands or millions, whereas debt must be in the unit of price times shares"
    too_little, too_much = (leverage > 0) & (leverage < least), leverage > most
    reader.doubt(too_little, "debt", f"is under {least:.1%} of the equity; it may be {hint}")
    reader.doubt(too_much, "debt", f"is over {most:,.0f} times the equity; shares may be {hint}")


def _estimate_equity_vol(firms: Table, vol: Volatility) -> None:
    """Fill blanks with the annualised deviation of the latest 252 log returns, or with an EWMA."""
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
    if vol.source == "ewma":
        squares = (changes["returns"] ** 2).groupby(names)
        variance = squares.ewm(halflife=vol.half_life, min_periods=MIN_RETURNS).mean()
        estimate[rows] = np.sqrt(variance.to_numpy() * per_year)

    filled = np.isnan(firms["equity_vol"]) & (estimate > 1e-7)  # not from a price that never moves
    firms["equity_vol"][filled] = estimate[filled]
    if vol.source == "given":
        firms.status.warn(filled, lambda row: f"equity_vol estimated from {count[row]:.0f} returns")
