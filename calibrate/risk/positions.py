"""One or several books as functions of one list of quotes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calibrate.book.context import Context
from calibrate.book.function.book_function import BookFunction
from calibrate.book.money import money_units
from calibrate.book.presentation import Presentation
from calibrate.book.valuation import value_book
from calibrate.tables.grouping import group_rows
from calibrate.tables.status import InputError, RowStatus


class Positions:
    """The trades of some books, one after another.

    Attributes:
        today: The valuation date.
        contexts: Each book, as it was read.
        trades: Each trade's labels, status and value.
        factors: Each quote that any of them depends on, as `BookFunction.factors` has it.
        is_spread: A mask of those that are spreads of CDS or indices.
        deltas: The trade, the quote and the value of each first derivative that is not zero.
        notes: Remarks on how the books were read.
    """

    def __init__(self, books: Sequence[tuple[Context, Presentation]], hold_basis: bool) -> None:
        self.contexts, self.today = [context for context, _ in books], books[0][0].today
        self._books = [BookFunction(*each, holds_basis=hold_basis) for each in books]
        self.trades = pd.concat([book.trades for book in self._books], ignore_index=True)
        self._starts = np.cumsum([0, *(len(book.trades) for book in self._books)])
        self.factors, self._quotes = _joined([book.factors for book in self._books])
        is_swap = self.factors["factor"].isin(("cds", "index"))
        self.is_spread = (is_swap & (self.factors["unit"] == "bp")).to_numpy()
        parts = []
        for book, start, own in zip(self._books, self._starts, self._quotes, strict=False):
            trades, quotes, deltas = book.deltas()
            parts.append([x[deltas != 0] for x in (start + trades, own[quotes], deltas)])
        self.deltas = tuple(map(np.concatenate, zip(*parts, strict=True)))
        self.notes = [note for context in self.contexts for note in context.book.notes]
        pools = self.contexts[0].book.pools
        if hold_basis and (pools.index_quotes is not None or pools.tranche_quotes is not None):
            self.notes.append("pools follow their names, at today's basis and base correlations")

    def status(self) -> RowStatus:
        """A copy of the trades' status today."""
        code, message = (np.array(self.trades[name], object) for name in ("status", "message"))
        return RowStatus(code == "ok", code, message)

    def labels(self) -> pd.DataFrame:
        """Each trade's id, name, type and kept columns, and the `currency` of its money."""
        labels = self.trades.iloc[:, : list(self.trades).index("status")]
        return labels.assign(currency=money_units(self.trades))

    def currencies(self) -> tuple[list[str], np.ndarray]:
        """The currencies of the trades that are ok, the commonest first, and each trade's place.

        A trade that has failed in any other currency is counted with the first.
        """
        units = money_units(self.trades)
        found = pd.Series(units[self.trades["status"] == "ok"], dtype=object).value_counts().index
        return list(found) or [""], np.maximum(found.get_indexer(pd.Index(units)), 0)

    def only_currency(self, what: str) -> str:
        """The one currency of all the trades, without which there is no such thing as `what`."""
        if len(found := self.currencies()[0]) > 1:
            listed = ", ".join(each or "no currency" for each in found)
            remedy = "give --fx and --reporting-currency, or take each currency by itself"
            raise InputError(f"{what} needs one currency, and the trades have {listed}; {remedy}")
        return found[0]

    def net_deltas(self, units: np.ndarray) -> np.ndarray:
        """The derivative in each quote of so many units of each trade."""
        trades, quotes, deltas = self.deltas
        return np.bincount(
            quotes, np.where(units[trades], units[trades] * deltas, 0), len(self.factors)
        )

    def profits(self, quotes: np.ndarray, is_moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each trade's profit or NaN, and whether it was floored, both as (scenarios, trades).

        Args:
            quotes: The levels of all the quotes, as (scenarios, quotes).
            is_moved: A mask of the quotes that differ from today's, which takes in whole factors.
        """
        pnl = np.zeros((len(quotes), len(self.trades)))
        floored = np.zeros(pnl.shape, bool)
        for book, start, own in zip(self._books, self._starts, self._quotes, strict=False):
            moved = {k: quotes[:, x] for k, x in _by_factor(book, own).items() if is_moved[x[0]]}
            if moved:
                found, trades = book.revalue(moved), slice(start, start + len(book.trades))
                pnl[:, trades] = found.values - book.trades["pv"].to_numpy()
                floored[:, trades] = found.floored
        return pnl, floored

    def gradient(self, trades: np.ndarray, quotes: np.ndarray) -> np.ndarray:
        """The derivatives of the value of a mask of the one book's trades, at these quotes."""
        (book,), (own,) = self._books, self._quotes
        rows, moved, deltas = book.deltas({k: quotes[x] for k, x in _by_factor(book, own).items()})
        return np.bincount(own[moved], np.where(trades[rows], deltas, 0.0), len(self.factors))

    def exchange_rates(self) -> np.ndarray:
        """The rate at which each trade's money has been converted."""
        return np.asarray(self.trades.get("fx_rate", np.ones(len(self.trades))), float)

    def jumps_to_default(self) -> pd.DataFrame:
        """Each `trade` with its profit on the default of each `name`, or NaN if that is unknown."""
        parts = [pd.DataFrame({"trade": [0], "name": "", "jump_to_default": 0.0}).iloc[:0]]
        for context, start in zip(self.contexts, self._starts, strict=False):
            values = value_book(context)
            for batch, _ in values.by_name:
                jumps = values.table["jump_to_default"][batch.rows]
                if len(batch.curves) > 1:
                    jumps = batch.exposures().get("jump_to_default", np.array(np.nan))
                rows, curves, jumps = np.broadcast_arrays(batch.rows, batch.curves, jumps)
                rows, curves, jumps = (x[curves >= 0] for x in (start + rows, curves, jumps))
                names = context.market.curves["name"][curves]
                jumps = jumps * self.exchange_rates()[rows]
                parts.append(pd.DataFrame({"trade": rows, "name": names, "jump_to_default": jumps}))
        return pd.concat(parts, ignore_index=True)


def _by_factor(book: BookFunction, own: np.ndarray) -> dict[str, np.ndarray]:
    """The places of each of a book's arrays of quotes, given those of its rows of `factors`."""
    return {kind: own[book.factors["factor"] == kind] for kind in book.quotes}


def _joined(tables: list[pd.DataFrame]) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """Each quote of several tables once, and where each table's rows are among them."""
    if len(tables) == 1:
        return tables[0], [np.arange(len(tables[0]))]
    whole = pd.concat(tables, ignore_index=True)
    alike = group_rows(*(whole[name].to_numpy() for name in whole if name != "position"))[0]
    books = np.repeat(np.arange(len(tables)), list(map(len, tables)))
    # Two bonds of one name may have one maturity and one price.
    same, first = group_rows(alike, whole.groupby([books, alike]).cumcount().to_numpy())
    return whole.iloc[first].reset_index(drop=True), [same[books == k] for k in range(len(tables))]
