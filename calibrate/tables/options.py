"""The table of equity options."""

import numpy as np

from calibrate.tables.cds import TOO_LONG, is_too_long
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.percent import check_small_decimals, check_volatilities, reject_percent
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import Table

_REQUIRED = ("date", "name", "expiry", "strike", "type", "spot", "price or implied_vol")
_OPTIONAL = ("bid", "ask", "exercise", "dividend_yield", "borrow_cost")
_SIGNS = {"call": 1.0, "put": -1.0, "c": 1.0, "p": -1.0}
_EXERCISE = {name: name for name in ("american", "european")}
_LARGEST_BORROW_COST = 2.0  # shares that are hard to borrow do cost over 100% a year


def read_options(source: Source, *, with_ask: bool = False) -> Table:
    """Options with an implied volatility as `market`, or else a `price` that still needs one."""
    reader = Reader(source, "options", _REQUIRED, _OPTIONAL)
    table = reader.table
    table.columns = {"date": reader.dates("date"), **reader.keys()}
    expiry = reader.dates("expiry")
    reader.reject(expiry <= table["date"], "expiry", "is not after the date of the quote")
    reader.reject(is_too_long(table["date"], expiry), "expiry", TOO_LONG)
    sign = reader.choice("type", _SIGNS, default=np.nan)
    reader.reject(np.isnan(sign), "type", "is neither call nor put")

    numbers = {
        name: reader.numbers(name, required=name != "price") for name in ("strike", "spot", "price")
    }
    numbers["implied_vol"] = reader.numbers("implied_vol", unit="decimal")
    for name, values in numbers.items():
        reader.reject(values <= 0, name, "is not positive")
    vol = numbers.pop("implied_vol")
    check_volatilities(reader, "implied_vol", vol)
    column = "price" if reader.has("price") else "implied_vol"
    reader.reject(np.isnan(vol) & np.isnan(numbers["price"]), column, "has no number")
    bid, ask = reader.numbers("bid"), reader.numbers("ask")
    reader.reject(ask < bid, "ask", "is below the bid")
    dividend_yield = reader.numbers("dividend_yield", unit="decimal")
    check_small_decimals(reader, "dividend_yield", dividend_yield, "is too large; 3% is 0.03")
    borrow_cost = reader.numbers("borrow_cost", unit="decimal")
    too_large = np.abs(borrow_cost) >= _LARGEST_BORROW_COST
    reject_percent(reader, "borrow_cost", borrow_cost, too_large, "is too large; 3% is 0.03")

    exercise = reader.choice("exercise", _EXERCISE, default="american")
    key = [table["date"], table["name"], expiry, numbers["strike"], sign, exercise]
    compared = {"price": numbers["price"], "implied_vol": vol, "spot": numbers["spot"]}
    compared |= {"dividend_yield": dividend_yield, "borrow_cost": borrow_cost}
    check_duplicates(table, key, "option", compared)
    table.columns |= {"maturity": expiry, "market": vol, "sign": sign, "exercise": exercise}
    table.columns |= numbers | {"dividend_yield": dividend_yield, "borrow_cost": borrow_cost}
    table.columns["half_width"] = (ask - bid) / 2
    table.columns |= {"ask": ask} if with_ask else {}
    return table
