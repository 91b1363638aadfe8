"""The user's own view of each name's spread, for a backtest to trade on."""

import numpy as np

from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import Table


def read_signal(source: Source) -> Table:
    """One row for each date and name, with a `model_bp` or a `signal`; blank is no view."""
    reader = Reader(source, "signal", ("date", "name", "model_bp or signal"))
    table = reader.table
    table.columns = {"date": reader.dates("date"), "name": reader.text("name", required=True)}
    reader.refuse_any_failure()  # a row without either would leave an older view in force
    views = {"model_bp": reader.numbers("model_bp", unit="bp"), "signal": reader.numbers("signal")}
    reader.reject(views["model_bp"] < 0, "model_bp", "is negative")
    is_both = ~np.isnan(views["model_bp"]) & ~np.isnan(views["signal"])
    reader.reject(is_both, "signal", "stands beside a model_bp; give one")
    reader.refuse_unused()
    table.columns |= views
    original = check_duplicates(table, [table["date"], table["name"]], "date and name", views)
    return table.take(np.unique(original))
