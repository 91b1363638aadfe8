"""The columns that describe names, from which a fit across names learns."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from calibrate.tables.cells import is_blank, parse_number
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.headers import squeezed
from calibrate.tables.percent import check_volatilities, reject_percent
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import KEY_COLUMNS, Table

LABELS = ("rating", "sector", "region", "country")  # text, even where they are written in figures
OWN = "driver:"  # begins the key of a user's own column, so that it can hide none of the library's
EQUITY = ("price", "shares", "debt", "equity_vol")

_ALWAYS = np.datetime64("1800-01-01", "D")
_KNOWN = (*LABELS, *EQUITY, *KEY_COLUMNS, "date", "name", "size", "leverage", "volatility")


def driver_named(text: str) -> str:
    """A driver is spelt as freely as a header, so `Rating` is the rating and no new column."""
    return next((name for name in _KNOWN if squeezed(name) == squeezed(text)), text)


def own_columns(wanted: Collection[str], known: Collection[str]) -> list[str]:
    """Those of the `wanted` drivers to look for beside a table's `known` columns."""
    # A column headed `volatility` is the equity_vol, whose logarithm is the driver of that name.
    return [name for name in wanted if name not in (*known, "date", "name", "volatility")]


def read_drivers(reader: Reader, own: Collection[str]) -> dict[str, np.ndarray]:
    """Whichever of `LABELS` and of the user's `own` columns the table has.

    An own column holds numbers if most of its cells are numbers, and otherwise labels.
    """
    columns = {name: reader.text(name) for name in LABELS if reader.has(name)}
    for name in filter(reader.has, own):
        if name not in LABELS:
            read = reader.numbers if _is_of_numbers(reader.raw(name)) else reader.text
            columns[OWN + name] = read(name)
    return columns


def read_traits(
    source: Source, kind: str, wanted: Collection[str], *, of_curves: Collection[str] = ()
) -> Table:
    """A table that needs only names. Without dates, each row holds on every date.

    Args:
        source: The table.
        kind: What the user calls it.
        wanted: The drivers that it may give.
        of_curves: Those of `KEY_COLUMNS` and `recovery` that it may give too.
    """
    labels = [name for name in LABELS if name in wanted]
    usual = ("date", *labels, *EQUITY, *of_curves)
    own = own_columns(wanted, usual)
    reader = Reader(source, kind, ("name",), (*usual, *own))
    table = reader.table
    dates = reader.dates("date") if reader.has("date") else _ALWAYS.repeat(len(table))
    table.columns = {"date": dates, "name": reader.names()}
    keys = [name for name in KEY_COLUMNS if name in of_curves and reader.has(name)]
    table.columns |= {name: reader.text(name, upper=True) for name in keys}
    values = read_drivers(reader, own)
    for name in filter(reader.has, EQUITY):
        values[name] = reader.numbers(name, unit="decimal" if name == "equity_vol" else None)
        if name == "debt":
            reader.reject(values[name] < 0, name, "is negative")
        else:
            reader.reject(values[name] <= 0, name, "is not positive")
    if "equity_vol" in values:
        check_volatilities(reader, "equity_vol", values["equity_vol"])
    if "recovery" in of_curves and reader.has("recovery"):
        values["recovery"] = recovery = reader.numbers("recovery", unit="decimal")
        cause = "is outside [0, 1); a recovery of 40% is 0.4"
        reject_percent(reader, "recovery", recovery, (recovery < 0) | (recovery >= 1), cause)
    table.columns |= values
    reader.refuse_unused()
    values = {name.removeprefix(OWN): cells for name, cells in values.items()}
    original = check_duplicates(table, [dates, *table.keys.values()], "name", values)
    return table.take(np.flatnonzero(original == np.arange(len(table))))


def _is_of_numbers(cells: np.ndarray) -> bool:
    def is_number(cell: object) -> bool:
        for mark in ".,":
            try:
                parse_number(cell, mark, "decimal")
            except ValueError:
                continue
            return True
        return False

    if cells.dtype.kind in "fiu":
        return True
    counts = pd.Series(cells, dtype=object).value_counts()
    filled = counts[[not is_blank(cell) for cell in counts.index]]
    return bool(2 * filled[[is_number(cell) for cell in filled.index]].sum() > filled.sum())
