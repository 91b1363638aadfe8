"""Columns that several of the tables share."""

import numpy as np

from calibrate.tables.cds import LEAST_USUAL_COUPON_BP, LEAST_USUAL_SPREAD_BP
from calibrate.tables.percent import reject_percent
from calibrate.tables.reader import Reader
from calibrate.tables.rows import rows_in
from jaxcredit.instruments.portfolio.index import INDEX_ROLL
from jaxcredit.market.cds_dates import maturity_after_months

HIGHEST_CORRELATION = 0.999


def index_maturities(starts: np.ndarray, dates: np.ndarray, months: np.ndarray) -> np.ndarray:
    """`dates`, and wherever there is only a tenor the maturity of the series then on the run."""
    rows, maturities = np.isnat(dates) & (months >= 0), dates.copy()
    maturities[rows] = maturity_after_months(starts[rows], months[rows], INDEX_ROLL)
    return maturities


def read_decimal(
    reader: Reader,
    column: str,
    example: str,
    most: float = 1,
    needed: np.ndarray | bool = False,
    ignored: np.ndarray | bool = False,
) -> np.ndarray:
    """A fraction from zero to `most`, or blank. The `example` tells how to write one."""
    numbers = np.where(ignored, np.nan, reader.numbers(column, unit="decimal"))
    reader.reject(needed & np.isnan(numbers), column, "has no number")
    cause = f"is outside [0, {most}]; {example}"
    reject_percent(reader, column, numbers, (numbers < 0) | (numbers > most), cause)
    return numbers


def read_point(reader: Reader, column: str, needed: np.ndarray | bool = True) -> np.ndarray:
    """An attachment or a detachment."""
    return read_decimal(reader, column, "3% is 0.03", needed=needed)


def read_points(reader: Reader, needed: np.ndarray | bool = True) -> dict[str, np.ndarray]:
    """Both ends of tranches."""
    low, high = (read_point(reader, column, needed) for column in ("attachment", "detachment"))
    reader.reject(high <= low, "detachment", "is not above the attachment")
    return {"attachment": low, "detachment": high}


def read_correlation(reader: Reader, ignored: np.ndarray | bool = False) -> np.ndarray:
    """Blank where none is given, and in the rows that are `ignored`."""
    return read_decimal(reader, "correlation", "30% is 0.3", HIGHEST_CORRELATION, ignored=ignored)


def read_factor(reader: Reader, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The column `factor` of these trades, if the table has one."""
    if not reader.has("factor"):
        return {}
    return {"factor": read_decimal(reader, "factor", "96% is 0.96", ignored=~rows)}


def read_recovery(reader: Reader) -> np.ndarray:
    """Blank where none is given."""
    return read_decimal(reader, "recovery", "a recovery of 40% is 0.4")


def read_quoted_recovery(reader: Reader) -> np.ndarray:
    """The recovery at which an index's spread is quoted, or blank."""
    recovery = read_recovery(reader)
    reader.reject(recovery == 1, "recovery", "leaves no loss to quote a spread on")
    return recovery


def read_size(
    reader: Reader, column: str, needed: np.ndarray | bool = False, unit: str | None = None
) -> np.ndarray:
    """A number that cannot be negative. Basis points that look like another unit get a warning."""
    numbers = reader.numbers(column, unit=unit)
    if unit == "bp":
        least = LEAST_USUAL_COUPON_BP if column == "coupon_bp" else LEAST_USUAL_SPREAD_BP
        reader.doubt_basis_points(column, numbers, least)
    reader.reject(needed & np.isnan(numbers), column, "has no number")
    reader.reject(numbers < 0, column, "is negative")
    return numbers


def require_one(
    reader: Reader, columns: dict[str, np.ndarray], needed: np.ndarray | bool = True
) -> None:
    """Fail the rows that have a number in none of `columns`, or in several."""
    given = sum(~np.isnan(numbers) * 1 for numbers in columns.values())
    first, choice = next(filter(reader.has, columns), next(iter(columns))), " or ".join(columns)
    reader.reject(np.asarray(needed & (given == 0)), first, f"has no number; give {choice}")
    for row in rows_in(reader.table, np.asarray(needed & (given > 1))):
        row.fail("conflict", None, f"give only one of {choice}")
