"""The table of exchange rates."""

import numpy as np

from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import Table


def read_fx(source: Source) -> Table:
    """One row for each date and currency. Its `rate` is the reporting units that one unit buys."""
    reader = Reader(source, "fx", ("date", "currency", "rate or fx_rate"))
    dates, currencies = reader.dates("date"), reader.text("currency", required=True, upper=True)
    # A row without either could be the latest rate of any currency.
    reader.refuse_any_failure()
    column = "rate" if reader.has("rate") else "fx_rate"
    rates = reader.numbers(column, required=True)
    reader.reject(rates <= 0, column, "is not above zero, as an exchange rate must be")
    reader.refuse_unused()
    table = reader.table
    table.columns = {"date": dates, "currency": currencies, column: rates}
    original = check_duplicates(table, [dates, currencies], "date and currency", {column: rates})
    table.columns["rate"] = table.columns.pop(column)
    return table.take(np.unique(original))
