"""The few rows of a table on disk that its summary depends on. One in memory stands for itself."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calibrate.tables.output import Frames


class Excerpt(NamedTuple):
    """Some rows of a table, in order.

    Attributes:
        rows: Those rows.
        left_out: How many others are ok.
        message: Gives the text of a cell of their column `message`.
    """

    rows: pd.DataFrame
    left_out: int = 0
    message: Callable[[Any], str] = str


def first_rows(table: pd.DataFrame | Frames, count: int) -> Excerpt:
    """At least the first `count` that are ok."""
    if isinstance(table, pd.DataFrame):
        return Excerpt(table)
    kept = []
    for frame in table:
        kept.append(frame[frame["status"] == "ok"].head(count))
        if sum(map(len, kept)) >= min(count, table.ok_rows):
            break
    return Excerpt(rows := pd.concat(kept), table.ok_rows - len(rows))


def telling_rows(table: pd.DataFrame | Frames, count: int) -> tuple[Excerpt, Excerpt]:
    """The rows to show, and the name, status and message of each row that has something to say.

    The former are the first `count` that are ok, the first and last dates, and a value of each
    column. The messages of the latter are hashed, since every row may have a long one of its own.
    """
    if isinstance(table, pd.DataFrame):
        return Excerpt(table), Excerpt(table)
    shown, said, start = [], [], 0
    for frame in table:
        frame.index += start
        is_ok, dates, start = frame["status"] == "ok", frame["date"], start + len(frame)
        is_end = dates.isin([dates.min(), dates.max()]) & ~dates.duplicated()
        is_shown = (is_ok & (is_ok.cumsum() <= count)) | is_end
        is_shown.iloc[frame.notna().to_numpy().argmax(axis=0)] = True
        shown.append(frame[is_shown])
        own = frame.loc[~is_ok | (frame["message"] != ""), ["name", "status", "message"]]
        said.append(own.assign(message=np.fromiter(map(hash, own["message"]), np.int64)))
    rows, remarks = pd.concat(shown), pd.concat(said)

    def message(hashed: int) -> str:
        row = remarks.index[remarks["message"] == hashed][0]
        return table.rows(slice(row, row + 1))["message"].item()

    left_out = table.ok_rows - int((rows["status"] == "ok").sum())
    return Excerpt(rows, left_out), Excerpt(remarks, len(table) - len(remarks), message)
