"""The cash dividends that a trade's share pays."""

import numpy as np

from calibrate.tables.table import Table


def due_to(
    trades: Table, row: int, dividends: Table, after: np.datetime64, until: np.datetime64
) -> np.ndarray:
    """The rows of a trade's share that go ex-dividend in a period. A faulty one fails the trade."""
    own = np.flatnonzero(dividends["name"] == trades["name"][row])
    trades.status.inherit(np.full(len(own), row), dividends.status, own)
    due = own[(dividends["date"][own] > after) & (dividends["date"][own] <= until)]
    if (weighted := due[dividends["basis"][due] != "amount"]).size:
        cause = f"{dividends.place(weighted[0], 'weight')}: this trade needs the dividend's amount"
        trades.status.fail(np.array([row]), "bad_input", cause)
    return due
