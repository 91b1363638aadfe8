"""Columns of decimals that may have been written in percent. Their size never changes a reading."""

import numpy as np

from calibrate.tables.census import is_in_blocks, over_blocks
from calibrate.tables.reader import Reader

USUAL_RATE = 0.25  # a year: few coupons, yields or interest rates are above it

_USUAL_VOLATILITY, _LARGEST_VOLATILITY = 3.0, 10.0
_MIN_PROOFS = 3
_DOUBTFUL = 0.1


def reject_percent(
    reader: Reader, column: str, values: np.ndarray, too_large: np.ndarray, cause: str
) -> None:
    """Fail the rows that are `too_large` for a decimal, with the flag for a column in percent."""
    if too_large.any():
        is_percent = reader.lacks_unit(column) & (np.abs(values) >= 1)
        flag = f"; for a column in percent add {reader.unit_flag(column, 'percent')}"
        reader.reject(too_large, column, lambda row: cause + flag if is_percent[row] else cause)


def read_fraction(reader: Reader, column: str, *, required: bool = False) -> np.ndarray:
    """Read decimals from zero to one, such as probabilities."""
    values = reader.numbers(column, required=required, unit="decimal")
    cause = "is outside [0, 1]; 40% is 0.4"
    reject_percent(reader, column, values, (values < 0) | (values > 1), cause)
    return values


def check_volatilities(reader: Reader, column: str, values: np.ndarray) -> None:
    """Fail those that can only be in percent, and warn of those that may be."""
    cause = "is too large for a decimal; 30% is 0.3"
    reject_percent(reader, column, values, values > _LARGEST_VOLATILITY, cause)
    doubt_percent(reader, column, values, values > _USUAL_VOLATILITY)
    reader.doubt_small_percents(column, values)


def check_small_decimals(
    reader: Reader, column: str, values: np.ndarray, cause: str, usual: float = USUAL_RATE
) -> np.ndarray:
    """For what may be under one percent, so that 0.5 could be meant either way.

    Sizes of one or more fail. Where most of the column does, so do its other large numbers.
    Otherwise those above `usual` get a warning; the rows of these are returned.
    """
    sizes = np.abs(values)
    if not (sizes >= usual).any() and not is_in_blocks():  # whose every row counts below
        return np.zeros(0, int)
    reject_percent(reader, column, values, sizes >= 1, cause)
    sizes = np.where(reader.lacks_unit(column), sizes, 0.0)
    flag = reader.unit_flag(column, "percent")
    if over_blocks(("percent", column), ((sizes >= 1).sum(), (sizes > 0).sum()), _mostly_percent):
        cause = f"may be in percent, as most of its column seems to be; if so add {flag}"
        reader.reject((sizes >= _DOUBTFUL) & (sizes < 1), column, cause)
        usual = 0.0
    return doubt_percent(reader, column, values, sizes > usual)


def _mostly_percent(counts: list[tuple[int, int]]) -> bool:
    proofs, numbers = np.sum(counts, axis=0)
    return bool(proofs >= _MIN_PROOFS and 2 * proofs > numbers)


def doubt_percent(reader: Reader, column: str, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Warn of `rows`, which are legal decimals but likelier percents. Returns those warned of."""
    table, flag = reader.table, reader.unit_flag(column, "percent")
    doubted = np.flatnonzero(rows & table.status.ok & (rows.any() and reader.lacks_unit(column)))
    table.status.warn(
        doubted,
        lambda row: (
            f"{table.place(row, column)}: {values[row]:g} is read as {100 * values[row]:g}%; for "
            f"a column in percent add {flag}"
        ),
    )
    return doubted
