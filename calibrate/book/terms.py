"""Terms that several types of trade share, and those that none of them can honour yet."""

from typing import get_args

import numpy as np

from calibrate.book.context import Context
from calibrate.tables.cds import BASIS_POINT, LEAST_USUAL_COUPON_BP
from calibrate.tables.percent import check_small_decimals
from calibrate.tables.reader import Reader
from calibrate.tables.rows import rows_in
from calibrate.tables.table import Table
from calibrate.tables.terms import BOND_TERMS_NOT_HONOURED
from jaxcredit.instruments.bond import RecoveryOf

# A table that is only checked is read as of this date, so that none of its trades has matured.
# Whether a trade has started cannot then be judged.
BEFORE_ANY_TRADE = np.datetime64("1999-01-04", "D")
LONGEST_ROLL = np.timedelta64(5, "D")  # by which weekends and holidays move a payment

CDS_PRICES = ("pv", "clean_upfront", "accrued", "cash_settlement", "par_spread_bp")

NOT_OF_A_PLAIN_BOND = (
    *BOND_TERMS_NOT_HONOURED,
    *("fixed_recovery", "rate_vol", "rate_reversion", "coupon_floor", "coupon_cap", "step_up"),
)
NOT_OF_A_STANDARD_CDS = (*BOND_TERMS_NOT_HONOURED, "fixed_recovery", "frequency", "day_count")
NOT_OF_A_PLAIN_OPTION = (
    *("defaulted", "vol", "implied_vol", "borrow_cost"),
    *("barrier", "knock_out", "multiplier"),
)

_ROUNDING = 1e-6  # of a fraction, as a table may show it


def read_coupon_bp(reader: Reader, rows: np.ndarray) -> np.ndarray:
    """Read the running coupon that `rows` need, from `coupon_bp` or else the decimal `coupon`."""
    coupon = reader.numbers("coupon_bp", unit="bp")
    reader.doubt_basis_points("coupon_bp", np.where(rows, coupon, np.nan), LEAST_USUAL_COUPON_BP)
    is_huge = rows & (coupon * BASIS_POINT >= 1)
    reader.doubt(is_huge, "coupon_bp", "is 100% a year or more; a coupon of 1% is 100")
    if (lacking := np.isnan(coupon) & rows).any():
        decimal = reader.numbers("coupon", unit="decimal")
        cause = "is too large for a decimal; 1% is 0.01"
        check_small_decimals(reader, "coupon", np.where(lacking, decimal, np.nan), cause)
        coupon[lacking] = decimal[lacking] / BASIS_POINT
    reader.reject(np.isnan(coupon) & rows, "coupon_bp", "has no number")
    reader.reject(coupon < 0, "coupon_bp", "is negative")
    return coupon


def read_words(reader: Reader, column: str, meanings: dict[str, str]) -> np.ndarray:
    """As `Reader.choice`, but any other word is blank, as it may be another type's."""
    return reader.parsed(
        column, lambda cell: meanings.get(str(cell).strip().lower(), ""), "", object
    )


def read_fractions(reader: Reader, *columns: str) -> dict[str, np.ndarray]:
    """Read those of these columns of decimals that the table has, for `require_equal`."""
    return {name: reader.numbers(name, unit="decimal") for name in filter(reader.has, columns)}


def require_equal(
    trades: Table, rows: np.ndarray, column: str, expected: np.ndarray, owner: str
) -> None:
    """Fail as `unsupported` those of `rows` that state another fraction than their market's."""
    if column in trades.columns:
        known = np.full(len(trades), np.nan)
        known[rows] = expected
        for row in rows_in(trades, np.abs(trades[column] - known) > _ROUNDING):
            cause = f"{row[column]:g} is not the {column} of {owner}, {known[row.index]:g}"
            advice = "a trade cannot have its own; leave it out to ignore it"
            row.fail("unsupported", column, f"{cause}, and {advice}")


def require_curve_recovery(context: Context, rows: np.ndarray) -> None:
    """Fail those of these single-name trades that state another recovery than their curve's."""
    recoveries = context.market.curves["recovery"][context.curves[rows]]
    require_equal(context.trades, rows, "recovery", recoveries, "the curve")


def read_recovery_of(reader: Reader) -> dict[str, np.ndarray]:
    """Read what a bond recovers a fraction of, if the table says."""
    if not reader.has("recovery_of"):
        return {}
    kinds = {kind: kind for kind in get_args(RecoveryOf)}
    return {"recovery_of": reader.choice("recovery_of", kinds, default="")}


def require_bond_recovery(context: Context, rows: np.ndarray, recovery_of: str) -> None:
    """Fail those of these bonds that state another recovery than the one they are valued with."""
    require_curve_recovery(context, rows)
    if "recovery_of" in (trades := context.trades).columns:
        cause = f"this trade is valued with recovery of {recovery_of}, and cannot have its own"
        for row in rows_in(trades, rows[~np.isin(trades["recovery_of"][rows], ("", recovery_of))]):
            row.fail("unsupported", "recovery_of", cause)
