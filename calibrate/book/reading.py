"""A book: the trades, and the tables that complete their terms."""

from typing import NamedTuple

import numpy as np

from calibrate.market.convertibles import join_schedules
from calibrate.tables.convertibles import read_schedules
from calibrate.tables.dividends import read_dividends
from calibrate.tables.reader import Source
from calibrate.tables.table import Table
from calibrate.tables.trades import read_trades


class Book(NamedTuple):
    """Whatever goes wrong with a trade is recorded in the verdicts of `trades`."""

    trades: Table
    schedules: Table | None = None
    dividends: Table | None = None


def read_book(
    trades: Source, schedules: Source | None, dividends: Source | None, today: np.datetime64
) -> Book:
    """The book as of `today`."""
    book = Book(
        read_trades(trades, today),
        None if schedules is None else read_schedules(schedules),
        None if dividends is None else read_dividends(dividends),
    )
    if book.schedules is not None:
        join_schedules(book.trades, book.schedules)
    return book
