"""What is wrong with an input: the whole of it, or some of its rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

Message: TypeAlias = str | Callable[[int], str]


class InputError(ValueError):
    """An input that is refused as a whole. A fault in one row gives that row a status instead."""


@dataclass
class RowStatus:
    """The status and message of each row. A row keeps its first failure.

    Methods take rows as a mask or as positions, and a message as text or a function of the row.
    """

    ok: np.ndarray
    code: np.ndarray  # `ok`, or the kind of failure
    message: np.ndarray

    @classmethod
    def all_ok(cls, size: int) -> Self:
        """Rows with nothing wrong yet."""
        return cls(np.ones(size, bool), repeated("ok", size), repeated("", size))

    @classmethod
    def stacked(cls, parts: Sequence["RowStatus"]) -> Self:
        """One after another."""
        fields = zip(*((part.ok, part.code, part.message) for part in parts), strict=True)
        return cls(*map(np.concatenate, fields))

    def fail(self, rows: np.ndarray, code: str, message: Message) -> None:
        """Give the rows a failing status."""
        for row in self._still_ok(rows).tolist():
            self.ok[row], self.code[row] = False, code
            self.message[row] = message(row) if callable(message) else message

    def warn(self, rows: np.ndarray, message: Message) -> None:
        """Add to the message of rows that stay ok."""
        if not (rows := self._still_ok(rows)).size:
            return
        if not callable(message):  # one text may go to most days of a long history
            is_first = self.message[rows] == ""
            self.message[rows[is_first]], rows = message, rows[~is_first]
        for row in rows.tolist():
            text, earlier = message(row) if callable(message) else message, self.message[row]
            if text not in earlier:
                self.message[row] = f"{earlier}; {text}" if earlier else text

    def inherit(self, rows: np.ndarray, other: "RowStatus", other_rows: np.ndarray) -> None:
        """Pass the failure of each of `other_rows` to the row at the same place in `rows`."""
        if other.ok.all():
            return
        for at in np.flatnonzero(~other.ok[other_rows] & self.ok[rows]):
            source = other_rows[at]
            self.fail(rows[at : at + 1], other.code[source], other.message[source])

    def inherit_warnings(
        self, rows: np.ndarray, other: "RowStatus", other_rows: np.ndarray
    ) -> None:
        """As `inherit`, for the messages of rows that are ok."""
        for at in np.flatnonzero((other.ok & (other.message != ""))[other_rows]):
            self.warn(rows[at : at + 1], other.message[other_rows[at]])

    def take(self, rows: np.ndarray) -> Self:
        """A copy with these rows."""
        return type(self)(self.ok[rows], self.code[rows], self.message[rows])

    def _still_ok(self, rows: np.ndarray) -> np.ndarray:
        positions = np.flatnonzero(rows) if rows.dtype == bool else np.unique(rows)
        return positions[self.ok[positions]]


def repeated(cell: object, size: int) -> np.ndarray:
    """A column of one text, or other cell."""
    # `np.full` would make a new string for each row.
    return np.array([cell], object).repeat(size)
