"""The table of trades."""

import numpy as np
import pandas as pd

from calibrate.tables.bonds import BOND_TERMS, read_bond_terms
from calibrate.tables.cds import LONGEST_YEARS, is_too_long, resolve_maturities
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import KEY_COLUMNS, Table
from jaxcredit.market.dates import add_months

_REQUIRED = ("id", "name", "maturity", "notional", "side", "coupon_bp or coupon")
# Terms that would change a price, and so must not pass unremarked.
_NOT_READ = ("recovery", "recovery_of", "issue_date", "first_coupon_date")
_SIDES = {"buy": 1.0, "sell": -1.0}


def read_trades(source: Source, today: np.datetime64) -> Table:
    """Trades as of `today`. `side` is 1 for a buyer, of protection or of a bond, else -1."""
    reader = Reader(source, "trades", _REQUIRED, ("type", *BOND_TERMS, *KEY_COLUMNS, *_NOT_READ))
    table = reader.table
    # A DataFrame's ids come back as they were given, so that results join onto it.
    ids = reader.raw("id") if isinstance(source, pd.DataFrame) else reader.text("id")
    if ids.dtype == object:
        ids = np.where(pd.isna(ids), "", ids)
    reader.reject(ids == "" if ids.dtype == object else pd.isna(ids), "id", "is empty")
    is_bond = reader.choice("type", {"cds": 0, "bond": 1}, default=0) == 1
    table.columns = {"id": ids, **reader.keys()}

    trade_dates = np.full(len(table), today)
    dates, months = reader.dates_or_tenors("maturity")
    by_tenor = is_bond & (months >= 0)
    dates[by_tenor] = add_months(trade_dates[by_tenor], months[by_tenor])
    maturity = resolve_maturities(trade_dates, dates, months)
    reader.reject(np.isnat(maturity), "maturity", "has no tenor or date")
    too_long = is_too_long(trade_dates, maturity)
    reader.reject(too_long, "maturity", f"is over {LONGEST_YEARS} years away")
    notional = reader.numbers("notional", required=True)
    reader.reject(notional < 0, "notional", "is negative; the side says who buys")
    side = reader.choice("side", _SIDES, default=np.nan)
    reader.reject(np.isnan(side), "side", "is neither buy nor sell")
    coupon = reader.numbers("coupon_bp", unit="bp")
    reader.reject(np.isnan(coupon) & ~is_bond, "coupon_bp", "has no number")
    reader.reject(coupon < 0, "coupon_bp", "is negative")

    for column in filter(reader.has, _NOT_READ):
        table.verdicts.warn(reader.text(column) != "", f"the column {column} is not used")

    terms = {"maturity": maturity, "notional": notional, "side": side, "coupon_bp": coupon}
    terms["is_bond"] = is_bond
    if is_bond.any():
        terms |= read_bond_terms(reader, is_bond, trade_dates, maturity)
    check_duplicates(table, [ids], "id", table.keys | terms)
    table.columns |= terms
    return table
