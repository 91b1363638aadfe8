"""The table of bond prices, and the terms that it shares with bond trades."""

import numpy as np

from calibrate.tables.cds import LONGEST_YEARS, is_too_long
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.percent import check_small_decimals
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import KEY_COLUMNS, Table
from jaxcredit.market.bond_dates import BOND_DAY_COUNTS, COUPON_FREQUENCIES
from jaxcredit.market.dates import add_business_days

BOND_TERMS = ("coupon", "frequency", "day_count", "settlement_days")

_REQUIRED = ("date", "name", "coupon", "maturity", "price")
_DAY_COUNTS = {name.lower(): name for name in BOND_DAY_COUNTS}
_DAY_COUNTS |= {"act/365": "ACT/365F", "act/act": "ACT/ACT ICMA"}
_LONGEST_SETTLEMENT = 30


def read_bonds(source: Source) -> Table:
    """Bonds with their clean price per 100 as `market`."""
    reader = Reader(source, "bonds", _REQUIRED, (*BOND_TERMS, *KEY_COLUMNS, "isin", "amount_out"))
    table = reader.table
    table.columns = {"date": reader.dates("date"), **reader.keys()}
    maturity, every_row = reader.dates("maturity"), np.ones(len(table), bool)
    too_long = is_too_long(table["date"], maturity)
    reader.reject(too_long, "maturity", f"is over {LONGEST_YEARS} years away")
    price = reader.numbers("price", required=True, unit="percent")
    reader.reject(price <= 0, "price", "is not positive")
    terms = read_bond_terms(reader, every_row, table["date"], maturity)
    # Two issues may have the same terms.
    identity = {"isin": reader.text("isin")} if reader.has("isin") else {}
    key = [table["date"], *table.keys.values(), maturity, *terms.values(), *identity.values()]
    check_duplicates(table, key, "bond", {"price": price})
    table.columns |= {"maturity": maturity, "market": price} | terms | identity
    if reader.has("amount_out"):
        table.columns["amount_out"] = reader.numbers("amount_out")
    return table


def read_bond_terms(
    reader: Reader, is_bond: np.ndarray, today: np.ndarray, maturity: np.ndarray
) -> dict[str, np.ndarray]:
    """The columns `BOND_TERMS`, with their defaults, checked in the rows that are bonds."""
    coupon = reader.numbers("coupon", unit="decimal")
    too_large = "is too large for a decimal; 5% is 0.05"
    check_small_decimals(reader, "coupon", np.where(is_bond & (coupon > 0), coupon, 0), too_large)
    if reader.has("coupon_bp"):
        in_bp = np.where(np.isnan(coupon), reader.numbers("coupon_bp", unit="bp") / 1e4, np.nan)
        reader.reject(is_bond & (in_bp >= 1), "coupon_bp", "is 100% a year or more")
        coupon = np.fmin(coupon, in_bp)
    reader.reject(is_bond & np.isnan(coupon), "coupon", "has no number")
    reader.reject(is_bond & (coupon < 0), "coupon", "is negative")

    frequency = reader.numbers("frequency")
    frequency[np.isnan(frequency) | ((frequency == 0) & (coupon == 0))] = 2
    cause = f"is not one of {', '.join(map(str, COUPON_FREQUENCIES))} coupons a year"
    reader.reject(is_bond & ~np.isin(frequency, COUPON_FREQUENCIES), "frequency", cause)
    day_count = reader.choice("day_count", _DAY_COUNTS, default="30/360")
    lag = np.nan_to_num(reader.numbers("settlement_days"))
    cause = f"is not a whole number from 0 to {_LONGEST_SETTLEMENT}"
    reader.reject(is_bond & ~np.isin(lag, range(_LONGEST_SETTLEMENT + 1)), "settlement_days", cause)

    settlement, usable = today.copy(), is_bond & reader.table.status.ok
    for days in np.unique(lag[usable]):
        rows = usable & (lag == days)
        settlement[rows] = add_business_days(today[rows], int(days))
    reader.reject(is_bond & (maturity <= settlement), "maturity", "is past: the bond has matured")
    return dict(zip(BOND_TERMS, (coupon, frequency, day_count, lag), strict=True))
