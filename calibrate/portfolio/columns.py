"""Columns that several of the tables share."""

import numpy as np

from calibrate.tables.cds import TOO_LONG, is_too_long, resolve_maturities
from calibrate.tables.percent import reject_percent
from calibrate.tables.reader import Reader

HIGHEST_CORRELATION = 0.999


def read_maturities(reader: Reader, today: np.datetime64) -> np.ndarray:
    """The column `maturity`, or `tenor` where that is blank; a tenor counts from `today`."""
    trade_dates = np.full(len(reader.table), today)
    given, by_tenor = (
        resolve_maturities(trade_dates, *reader.dates_or_tenors(column))
        for column in ("maturity", "tenor")
    )
    maturity = np.where(np.isnat(given), by_tenor, given)
    column = "maturity" if reader.has("maturity") else "tenor"
    reader.reject(np.isnat(maturity), column, "has no tenor or date")
    reader.reject(is_too_long(trade_dates, maturity), column, TOO_LONG)
    return maturity


def read_point(reader: Reader, column: str, needed: np.ndarray | bool = True) -> np.ndarray:
    """An attachment or a detachment."""
    point = reader.numbers(column, unit="decimal")
    reader.reject(needed & np.isnan(point), column, "has no number")
    cause = "is outside [0, 1]; 3% is 0.03"
    reject_percent(reader, column, point, (point < 0) | (point > 1), cause)
    return point


def read_points(reader: Reader, needed: np.ndarray | bool = True) -> dict[str, np.ndarray]:
    """Both ends of tranches."""
    low, high = (read_point(reader, column, needed) for column in ("attachment", "detachment"))
    reader.reject(high <= low, "detachment", "is not above the attachment")
    return {"attachment": low, "detachment": high}


def read_correlation(reader: Reader) -> np.ndarray:
    """Blank where none is given."""
    correlation = reader.numbers("correlation", unit="decimal")
    cause = f"is outside [0, {HIGHEST_CORRELATION}]; 30% is 0.3"
    outside = (correlation < 0) | (correlation > HIGHEST_CORRELATION)
    reject_percent(reader, "correlation", correlation, outside, cause)
    return correlation


def read_recovery(reader: Reader) -> np.ndarray:
    """Blank where none is given."""
    recovery = reader.numbers("recovery", unit="decimal")
    cause = "is outside [0, 1]; a recovery of 40% is 0.4"
    reject_percent(reader, "recovery", recovery, (recovery < 0) | (recovery > 1), cause)
    return recovery


def read_quoted_recovery(reader: Reader) -> np.ndarray:
    """The recovery at which an index's spread is quoted, or blank."""
    recovery = read_recovery(reader)
    reader.reject(recovery == 1, "recovery", "leaves no loss to quote a spread on")
    return recovery


def read_size(
    reader: Reader, column: str, needed: np.ndarray | bool = False, unit: str | None = None
) -> np.ndarray:
    """A number that cannot be negative."""
    numbers = reader.numbers(column, unit=unit)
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
    reader.table.status.fail(
        np.asarray(needed & (given > 1)),
        "conflict",
        lambda row: f"{reader.table.place(row)}: give only one of {choice}",
    )
