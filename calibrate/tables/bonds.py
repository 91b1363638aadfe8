"""The table of bond prices, and the terms that it shares with bond trades."""

import numpy as np

from calibrate.tables.cds import TOO_LONG, is_too_long
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.percent import check_small_decimals
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import KEY_COLUMNS, Table
from calibrate.tables.terms import BOND_TERMS_NOT_HONOURED, refuse_terms, states_term
from jaxcredit.market.bond_dates import BOND_DAY_COUNTS, COUPON_FREQUENCIES
from jaxcredit.market.dates import add_business_days, add_months, day_of_month, month_number

BOND_TERMS = ("coupon", "frequency", "day_count", "settlement_days")

_REQUIRED = ("date", "name", "coupon", "maturity", "price")
FIRST_PERIOD = ("issue_date", "first_coupon_date")
_OPTIONAL = (*BOND_TERMS, *FIRST_PERIOD, *KEY_COLUMNS, "isin", "amount_out")
_CONVERTIBLE = ("conversion_ratio", "conversion_price", "call_date", "call_start", "put_date")
_NOT_HONOURED = (*BOND_TERMS_NOT_HONOURED, *_CONVERTIBLE)
_DAY_COUNTS = {name.lower(): name for name in BOND_DAY_COUNTS}
_DAY_COUNTS |= {"act/365": "ACT/365F", "act/act": "ACT/ACT ICMA"}
_LONGEST_SETTLEMENT = 30


def read_bonds(source: Source) -> Table:
    """Read quotes of plain fixed-rate bonds, with the clean price per 100 as `market`.

    A bond with any other term, or one that is still in an odd first period, is `unsupported`.
    """
    reader = Reader(source, "bonds", _REQUIRED, (*_OPTIONAL, *_NOT_HONOURED))
    table = reader.table
    table.columns = {"date": reader.dates("date"), **reader.keys()}
    every_row = np.ones(len(table), bool)
    # This comes first, as it explains why a perpetual has no maturity or a floater no coupon.
    refuse_terms(reader, every_row, (x for x in _NOT_HONOURED if x != "callable"), "a bond quote")
    # Vendors set this flag for make-whole calls too, which are most calls and are worth nothing.
    cause = "callable, with no date of a call, so it is read as make-whole and valued to maturity"
    table.status.warn(states_term(reader, "callable"), cause)
    maturity = reader.dates("maturity")
    reader.reject(is_too_long(table["date"], maturity), "maturity", TOO_LONG)
    price = reader.numbers("price", required=True, unit="percent")
    reader.reject(price <= 0, "price", "is not positive")
    terms = read_bond_terms(reader, every_row, table["date"], maturity)
    refuse_odd_first_periods(reader, every_row, table["date"], maturity, terms)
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

    settlement = _settlement_dates(today, lag, is_bond & reader.table.status.ok)
    reader.reject(is_bond & (maturity <= settlement), "maturity", "is past: the bond has matured")
    return dict(zip(BOND_TERMS, (coupon, frequency, day_count, lag), strict=True))


def _settlement_dates(today: np.ndarray, lag: np.ndarray, valid: np.ndarray) -> np.ndarray:
    settlement = today.copy()
    for days in np.unique(lag[valid]):
        rows = valid & (lag == days)
        settlement[rows] = add_business_days(today[rows], int(days))
    return settlement


def refuse_odd_first_periods(
    reader: Reader,
    is_bond: np.ndarray,
    today: np.ndarray,
    maturity: np.ndarray,
    terms: dict[str, np.ndarray],
) -> None:
    """Fail the bonds whose running period is not the regular one, counted back from maturity."""
    if not any(map(reader.has, FIRST_PERIOD)):
        return
    issue, first_coupon = (reader.dates(column, required=False) for column in FIRST_PERIOD)
    valid = is_bond & reader.table.status.ok & (terms["coupon"] > 0)
    settlement = _settlement_dates(today, terms["settlement_days"], valid)[valid]
    spacing = 12 // terms["frequency"][valid].astype(int)
    # A bond that matures on a month's last day pays on last days, which are the eves of firsts.
    eve = (day_of_month(maturity[valid] + 1) == 1).astype(int)

    def coupon_date(periods_left: np.ndarray) -> np.ndarray:
        return add_months(maturity[valid] + eve, -periods_left * spacing) - eve

    left = (month_number(maturity[valid]) - month_number(settlement)) // spacing
    left += coupon_date(left) > settlement
    start, end = coupon_date(left), coupon_date(left - 1)
    issue, first_coupon = issue[valid], first_coupon[valid]
    is_unpaid = first_coupon > settlement
    odd_start, odd_end = np.zeros((2, len(valid)), bool)
    odd_start[valid] = (issue > start) | (is_unpaid & (issue < start))
    odd_end[valid] = is_unpaid & (first_coupon != end)
    cause = "leaves the bond in an odd first period, which is not supported"
    reader.reject(odd_start, "issue_date", cause, code="unsupported")
    reader.reject(odd_end, "first_coupon_date", cause, code="unsupported")
