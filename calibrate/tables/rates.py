"""The tables of interest rates and of holidays."""

import datetime
import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from calibrate.tables.cells import plain_tenor
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.percent import check_small_decimals
from calibrate.tables.reader import Reader, Source
from calibrate.tables.sources import ForeignTable, TableSource
from calibrate.tables.status import InputError, RowStatus
from calibrate.tables.table import Table, notes_of
from jaxcredit.market.dates import parse_tenor
from jaxcredit.market.swaps import SWAP_CONVENTIONS

_REQUIRED = ("date", "tenor", "zero_rate or swap_rate")


def read_rates(sources: Source | Sequence[Source]) -> Table:
    """The rows of one or several tables, without repeats."""
    listed = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not listed:
        raise InputError("the list of rates tables is empty")
    tables = [_read_one(source) for source in listed]
    table = tables[0] if len(tables) == 1 else _stacked(tables)
    key = [table[column] for column in ("date", "currency", "months", "days")]
    values = {column: table[column] for column in ("zero_rate", "swap_rate", "convention")}
    original = check_duplicates(table, key, "date and tenor", values)
    return table.take(np.flatnonzero(original == np.arange(len(table))))


def read_holidays(
    source: Source | Sequence[str | datetime.date] | None, notes: list[str] | None = None
) -> np.ndarray:
    """Read the days of a list, or of a table with a `date` column, whose notes extend `notes`."""
    if not isinstance(source, pd.DataFrame | ForeignTable | str | os.PathLike | TableSource):
        if source is None or not len(source):
            return np.array([], "datetime64[D]")
        source = pd.DataFrame({"date": list(source)})
    reader = Reader(source, "holidays", ["date"])
    dates = reader.dates("date")
    reader.refuse_any_failure()
    if notes is not None:
        notes += reader.table.notes
    return np.unique(dates)


def _read_one(source: Any) -> Table:
    reader = Reader(source, "rates", _REQUIRED, ("currency", "convention"))
    dates = reader.dates("date")
    # Without its date, nobody can say which curve lacks this row.
    reader.refuse_any_failure()
    tenors = reader.parsed("tenor", partial(_tenor, reader), (0, 0), int)
    reader.reject(tenors @ [1, 1] == 0, "tenor", "has no tenor above zero")
    reader.reject(tenors @ [31, 1] > 31 * 1200, "tenor", "is over 100 years")
    rates = {name: reader.numbers(name, unit="decimal") for name in ("zero_rate", "swap_rate")}
    for name, values in rates.items():
        cause = "is too large for a decimal; 3% is 0.03"
        # No result has a row for a rate, so its warning is one on the whole run.
        if (doubted := check_small_decimals(reader, name, values, cause)).size:
            reader.table.notes.append(reader.table.status.message[doubted[0]])
    no_zero, no_swap = np.isnan(rates["zero_rate"]), np.isnan(rates["swap_rate"])
    column = "zero_rate" if reader.has("zero_rate") else "swap_rate"
    reader.reject(no_zero & no_swap, column, "has no number")
    reader.reject(~no_zero & ~no_swap, column, "comes with a swap_rate; give only one of them")
    reader.table.columns = rates | {
        "date": dates,
        "months": tenors[:, 0],
        "days": tenors[:, 1],
        "currency": reader.text("currency", upper=True),
        "convention": reader.choice("convention", {name: name for name in SWAP_CONVENTIONS}, ""),
    }
    return reader.table


def _tenor(reader: Reader, cell: object) -> tuple[int, int]:
    try:
        return parse_tenor(plain_tenor(cell))
    except ValueError:
        cause = "is not a tenor in whole days or months, such as 6M or 5Y"
        raise ValueError(cause + reader.bare_tenor_hint("tenor", cell)) from None


def _stacked(tables: list[Table]) -> Table:
    columns = {name: np.concatenate([t[name] for t in tables]) for name in tables[0].columns}
    status = RowStatus.stacked([table.status for table in tables])
    labels = [f"{label} of {t.source}" for t in tables for label in np.asarray(t.row_labels)]
    notes = notes_of(*tables)
    return Table(columns, status, "rates", np.array(labels, object), notes=notes)
