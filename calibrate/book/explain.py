"""A book's profit between two dates, split by cause.

Each cause is moved alone from its first value to its last, and the trade revalued in full. What
they make only together is unexplained.
"""

import numpy as np
import pandas as pd

from calibrate.book.context import Book, Context
from calibrate.book.valuation import TRADE_KEY, rows_of
from calibrate.fitting.calibration import Calibration
from calibrate.tables.rows import rows_in

_CAUSES = ("credit", "share", "volatility", "rates")
_COLUMNS = ("pv_start", "pv_end", "cash", "pnl", "carry", *_CAUSES, "unexplained")


def explain_book(
    book: Book, calibration: Calibration, start: np.datetime64, end: np.datetime64
) -> pd.DataFrame:
    """One row for each trade, held unchanged from `start` to `end`."""
    first, last = Context(book, calibration, start), Context(book, calibration, end)
    _fail_exercised(book, end)
    result = rows_of(book.trades, _COLUMNS)
    result.columns |= {cause: np.zeros(len(result)) for cause in _CAUSES}
    for batch in first.batches():
        result["pv_start"][batch.rows] = batch.value()
        result["cash"][batch.rows] = batch.future_cash(end)
    for batch in last.batches():
        values = batch.value_by_cause(first)
        aged = values.pop("carry")
        result["pv_end"][batch.rows] = batch.value()
        result["cash"][batch.rows] -= batch.future_cash(end)
        result["carry"][batch.rows] = aged - result["pv_start"][batch.rows]
        for cause, value in values.items():
            result[cause][batch.rows] = value - aged

    result.columns["pnl"] = result["pv_end"] - result["pv_start"] + result["cash"]
    result.columns["carry"] += result["cash"]
    result.columns["unexplained"] = result["pnl"] - sum(result[k] for k in ("carry", *_CAUSES))
    cause = "the model gives this trade no finite value"
    result.status.fail(~np.isfinite(result["unexplained"]), "no_solution", cause)
    return book.noted(result.to_frame(TRADE_KEY))


def _fail_exercised(book: Book, end: np.datetime64) -> None:
    cause = f"it ends by {end}, with a payoff that the fit does not know"
    for trade_type, rows in book.rows_by_type.items():
        if column := trade_type.exercise_date:
            for trade in rows_in(book.trades, rows[book.trades[column][rows] <= end]):
                trade.fail("bad_input", column, f"{cause}; explain up to an earlier date")
