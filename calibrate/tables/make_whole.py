"""The make-whole tables of convertibles."""

import numpy as np

from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import Table


def read_make_whole(source: Source) -> Table:
    """One entry a row: what a call adds to the conversion ratio of the trade of that `id`."""
    reader = Reader(source, "make_whole", ("id", "date", "share_price", "ratio_increase"))
    table = reader.table
    ids = reader.text("id", required=True)
    reader.refuse_any_failure()  # a row without an id could be any trade's
    dates = reader.dates("date")
    prices, shares = (
        reader.numbers(name, required=True) for name in ("share_price", "ratio_increase")
    )
    reader.reject(prices <= 0, "share_price", "is not positive")
    reader.reject(shares < 0, "ratio_increase", "is negative")

    table.columns = {"id": ids, "date": dates, "share_price": prices, "ratio_increase": shares}
    key, label = [ids, dates, prices], "id, date and share_price"
    return table.take(np.unique(check_duplicates(table, key, label, {"ratio_increase": shares})))
