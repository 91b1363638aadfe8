"""The table of dividends that each firm is expected to pay."""

import numpy as np

from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import Table


def read_dividends(source: Source) -> Table:
    """One row for each name and ex-dividend date, with its `size` and the `basis` of that.

    The basis is `amount`, cash per share, or `weight`, relative to the name's other rows.
    """
    reader = Reader(source, "dividends", ("name", "date", "amount or weight"))
    table = reader.table
    names = reader.text("name", required=True)
    reader.refuse_any_failure()  # a row without a name could be anyone's
    dates, amounts, weights = reader.dates("date"), *map(reader.numbers, ("amount", "weight"))
    is_weight = ~np.isnan(weights)
    column = "amount" if reader.has("amount") else "weight"
    reader.reject(np.isnan(amounts) & ~is_weight, column, "has no number")
    reader.reject(~np.isnan(amounts) & is_weight, "weight", "stands beside an amount; give one")
    reader.reject(amounts < 0, "amount", "is negative")
    reader.reject(weights < 0, "weight", "is negative")
    mixed = is_weight & np.isin(names, names[~np.isnan(amounts)])
    reader.reject(mixed, "weight", "is a weight, but other rows of this name give amounts")

    basis = np.where(is_weight, "weight", "amount").astype(object)
    size = np.where(is_weight, weights, amounts)
    table.columns = {"name": names, "date": dates, "basis": basis, "size": size}
    original = check_duplicates(table, [names, dates], "name and date", {column: size})
    return table.take(np.unique(original))
