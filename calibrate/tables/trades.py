"""The table of trades: CDS, bonds, shares, options and convertibles."""

import numpy as np
import pandas as pd

from calibrate.tables.bonds import BOND_TERMS, read_bond_terms
from calibrate.tables.cds import BASIS_POINT, LONGEST_YEARS, is_too_long, resolve_maturities
from calibrate.tables.convertibles import CONVERTIBLE_TERMS, read_convertible_terms
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.percent import check_small_decimals
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import KEY_COLUMNS, NO_DATE, Table
from jaxcredit.market.dates import add_months

_REQUIRED = ("id", "name", "notional or quantity", "side")
_OPTION_TERMS = ("strike", "expiry", "option_type", "exercise")
# Terms that would change a price, and so must not pass unremarked.
_NOT_READ = ("recovery", "recovery_of", "issue_date", "first_coupon_date")
_TERMS = ("maturity", "coupon_bp", *BOND_TERMS, *_OPTION_TERMS, *CONVERTIBLE_TERMS, "market_price")
_OPTIONAL = ("type", *_TERMS, *KEY_COLUMNS, *_NOT_READ)
_SIDES = {"buy": 1.0, "sell": -1.0}
_RIGHTS = {"call": "call", "put": "put", "c": "call", "p": "put"}
_TYPES = {name: name for name in ("cds", "bond", "share", "call", "put", "option", "convertible")}
_TYPES |= dict.fromkeys(("shares", "equity", "stock"), "share")


def read_trades(source: Source, today: np.datetime64) -> Table:
    """Trades as of `today`. `size` is a notional or a number of shares, negative if sold."""
    reader = Reader(source, "trades", _REQUIRED, _OPTIONAL)
    table = reader.table
    # A DataFrame's ids come back as they were given, so that results join onto it.
    ids = reader.raw("id") if reader.is_frame else reader.text("id")
    if ids.dtype == object:
        ids = np.where(pd.isna(ids), "", ids)
    reader.reject(ids == "" if ids.dtype == object else pd.isna(ids), "id", "is empty")
    kind = _read_type(reader)
    is_cds, is_share = kind == "cds", kind == "share"
    if not reader.has("type"):
        reader.require("maturity", "coupon_bp or coupon")
    is_option = (kind == "call") | (kind == "put")
    table.columns = {"id": ids, **reader.keys()}

    trade_dates = np.full(len(table), today)
    maturity = _read_maturity(reader, trade_dates, is_cds, is_share)
    size = _read_size(reader, is_share | is_option)
    coupon = reader.numbers("coupon_bp", unit="bp")
    if (lacking := np.isnan(coupon) & is_cds).any():
        decimal = reader.numbers("coupon", unit="decimal")
        cause = "is too large for a decimal; 1% is 0.01"
        check_small_decimals(reader, "coupon", np.where(lacking, decimal, np.nan), cause)
        coupon[lacking] = decimal[lacking] / BASIS_POINT
    reader.reject(np.isnan(coupon) & is_cds, "coupon_bp", "has no number")
    reader.reject(coupon < 0, "coupon_bp", "is negative")
    for column in filter(reader.has, _NOT_READ):
        table.status.warn(reader.text(column) != "", f"the column {column} is not used")

    terms = {"type": kind, "maturity": maturity, "size": size, "coupon_bp": coupon}
    if (has_coupons := ~(is_cds | is_share | is_option)).any():
        terms |= read_bond_terms(reader, has_coupons, trade_dates, maturity)
    if is_option.any():
        terms |= _read_option_terms(reader, is_option, maturity <= today)
    if (is_convertible := kind == "convertible").any() or any(map(reader.has, CONVERTIBLE_TERMS)):
        terms |= read_convertible_terms(reader, is_convertible)
        terms["market_price"] = reader.numbers("market_price")
    compared = {"notional or side" if name == "size" else name: x for name, x in terms.items()}
    check_duplicates(table, [ids], "id", table.keys | compared)
    table.columns |= terms
    return table


def _read_type(reader: Reader) -> np.ndarray:
    kind = reader.choice("type", _TYPES, default="cds")
    if (vague := kind == "option").any():
        right = reader.choice("option_type", _RIGHTS, default="")
        reader.reject(vague & (right == ""), "option_type", "is neither call nor put")
        kind[vague] = np.where(right == "put", "put", "call")[vague]
    return kind


def _read_maturity(
    reader: Reader, today: np.ndarray, is_cds: np.ndarray, is_share: np.ndarray
) -> np.ndarray:
    """Only a CDS's tenor leads to a standard date."""
    dates, months = reader.dates_or_tenors("maturity")
    if reader.has("expiry"):
        expiry, expiry_months = reader.dates_or_tenors("expiry")
        blank = np.isnat(dates) & (months < 0)
        stated = ~np.isnat(expiry) | (expiry_months >= 0)
        other = (expiry.view(int) != dates.view(int)) | (expiry_months != months)
        reader.reject(stated & ~blank & other, "expiry", "differs from the maturity")
        dates[blank], months[blank] = expiry[blank], expiry_months[blank]
    by_tenor = ~is_cds & (months >= 0)
    dates[by_tenor] = add_months(today[by_tenor], months[by_tenor])
    maturity = resolve_maturities(today, dates, months)
    maturity[is_share] = NO_DATE
    reader.reject(np.isnat(maturity) & ~is_share, "maturity", "has no tenor or date")
    reader.reject(is_too_long(today, maturity), "maturity", f"is over {LONGEST_YEARS} years away")
    return maturity


def _read_size(reader: Reader, in_shares: np.ndarray) -> np.ndarray:
    notional, quantity = reader.numbers("notional"), reader.numbers("quantity")
    for column, amounts in (("notional", notional), ("quantity", quantity)):
        reader.reject(amounts < 0, column, "is negative; the side says who buys")
    counted = in_shares & ~np.isnan(quantity)
    amount = np.where(counted, quantity, notional)
    reader.reject(np.isnan(amount) & in_shares, "quantity", "has no number")
    reader.reject(np.isnan(amount), "notional", "has no number")
    reader.table.status.warn(
        in_shares & ~counted, "no quantity, so the notional is taken as a number of shares"
    )
    side = reader.choice("side", _SIDES, default=np.nan)
    reader.reject(np.isnan(side), "side", "is neither buy nor sell")
    return amount * side


def _read_option_terms(
    reader: Reader, is_option: np.ndarray, expired: np.ndarray
) -> dict[str, np.ndarray]:
    strike = reader.numbers("strike")
    reader.reject(is_option & np.isnan(strike), "strike", "has no number")
    reader.reject(is_option & (strike <= 0), "strike", "is not positive")
    column = "expiry" if reader.has("expiry") else "maturity"
    reader.reject(is_option & expired, column, "is past: the option has expired")
    styles = {name: name for name in ("american", "european")}
    return {"strike": strike, "exercise": reader.choice("exercise", styles, default="")}
