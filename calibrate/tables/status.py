"""What is wrong with an input: the whole of it, or some of its rows."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

Message: TypeAlias = str | Callable[[int], str]


class InputError(ValueError):
    """An input that is refused as a whole. A fault in one row gives that row a status instead."""


class RowStatus:
    """The status and message of each row. A row keeps its first failure.

    Methods take rows as a mask or as positions, and a message as text or a function of the row.
    Most rows never have anything to say, so `code` and `message` are made on first use.
    """

    def __init__(
        self, ok: np.ndarray, code: np.ndarray | None = None, message: np.ndarray | None = None
    ) -> None:
        self.ok = ok
        if code is not None:
            self.code = code
        if message is not None:
            self.message = message

    @cached_property
    def code(self) -> np.ndarray:
        """`ok`, or the kind of failure."""
        return self._for_every_row("ok")

    @cached_property
    def message(self) -> np.ndarray:
        """The cause of a failure, or the warnings of a row that is ok."""
        return self._for_every_row("")

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """All three, by name."""
        return {"ok": self.ok, "code": self.code, "message": self.message}

    @classmethod
    def all_ok(cls, size: int) -> Self:
        """Rows with nothing wrong yet."""
        return cls(np.ones(size, bool))

    @classmethod
    def stacked(cls, parts: Sequence["RowStatus"]) -> Self:
        """One after another."""
        fields = zip(*(part.arrays.values() for part in parts), strict=True)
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
        if "message" not in vars(other):
            return
        for at in np.flatnonzero((other.ok & (other.message != ""))[other_rows]):
            self.warn(rows[at : at + 1], other.message[other_rows[at]])

    def take(self, rows: np.ndarray) -> Self:
        """A copy with these rows."""
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})

    def freeze(self) -> None:
        """Make the arrays read-only, and with them any that is made later."""
        for values in vars(self).values():
            values.flags.writeable = False

    def _for_every_row(self, text: str) -> np.ndarray:
        texts = repeated(text, len(self.ok))
        texts.flags.writeable = self.ok.flags.writeable
        return texts

    def _still_ok(self, rows: np.ndarray) -> np.ndarray:
        positions = np.flatnonzero(rows) if rows.dtype == bool else np.unique(rows)
        return positions[self.ok[positions]]


def repeated(cell: object, size: int) -> np.ndarray:
    """A column of one text, or other cell."""
    # `np.full` would make a new string for each row.
    return np.array([cell], object).repeat(size)
