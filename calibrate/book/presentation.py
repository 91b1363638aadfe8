"""A book's results as the user asked for them: labelled, with their own columns, and converted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calibrate.book.context import Book, Context
from calibrate.book.curve_keys import curve_keys
from calibrate.book.exchange import Exchange
from calibrate.book.money import with_failures
from calibrate.book.totals import is_summed
from calibrate.tables.reader import Reader, Source
from calibrate.tables.sources import TableSource
from calibrate.tables.status import InputError
from calibrate.tables.table import Table


@dataclass(frozen=True)
class Presentation:
    """What is done to a result that has rows for trades.

    Attributes:
        source: The table of trades, as the user gave it.
        keep: The columns of it that are passed through.
        exchange: The reporting currency and its rates, or None to convert nothing.
    """

    source: Source
    keep: Sequence[str]
    exchange: Exchange | None

    @property
    def trades(self) -> Source:
        """The table to read. If it is strict, it is judged once the kept columns are set aside."""
        if self.keep and isinstance(self.source, TableSource):
            return replace(self.source, strict=False)
        return self.source

    def of(
        self,
        results: pd.DataFrame,
        context: Context,
        rows: np.ndarray | None = None,
        since: np.datetime64 | None = None,
    ) -> pd.DataFrame:
        """Present a result.

        Args:
            results: The table, in each trade's own currency.
            context: The book that it is of, on the date whose curves label it.
            rows: The trade of each of its rows. By default it has one row for each.
            since: For the table of `explain`, its first date.
        """
        keys, status = curve_keys(context)
        rows = np.arange(len(results)) if rows is None else rows
        for place, (name, cells) in enumerate(keys.items(), 1):
            if name in results:
                results[name] = cells[rows]
            else:
                results.insert(list(results).index("name") + place, name, cells[rows])
        results = with_failures(results, status, rows)
        if (exchange := self.exchange) is not None:
            context.book.notes.extend(exchange.notes)
            if since is None:
                results = exchange.convert(results, context.today)
            else:
                results = exchange.convert_profits(results, since, context.today)
        if self.keep:
            self._pass_through(results, context.book, rows)
        return context.book.noted(results)

    def _pass_through(self, results: pd.DataFrame, book: Book, rows: np.ndarray) -> None:
        """The columns go before `status`, so that a failed row keeps them too."""
        labels = results.columns[: list(results).index("status")]
        wanted = [name for name in self.keep if name not in labels]
        for name in wanted:
            if name in results or name in ("reporting_currency", "leg") or is_summed(name):
                raise InputError(f"keep: {name} is the name of a result; rename your column")
        for name, cells in _own_columns(self.trades, book.trades, wanted).items():
            results.insert(list(results).index("status"), name, cells.array[rows])
        book.note_use_of(wanted)
        is_strict = isinstance(self.source, TableSource) and self.source.strict
        if is_strict and (notes := book.trades.unused.notes):
            raise InputError(f"{notes[0]}; --strict forbids that")


def _own_columns(source: Source, trades: Table, names: Sequence[str]) -> dict[str, pd.Series]:
    """A cell for each trade: a DataFrame's as it was given, and a file's as text."""
    found = {}
    if isinstance(source, pd.DataFrame) and len(source) == len(trades):
        found = {name: source[name] for name in names if list(source).count(name) == 1}
    if others := [name for name in names if name not in found]:
        # The reader of trades is not told of them, lest one take the place of a term's synonym.
        options = source if isinstance(source, TableSource) else TableSource(source)
        terms = [*trades.headers, *options.column, *options.set, *options.unit]
        reader = Reader(source, "trades", others, terms)
        if not np.array_equal(reader.table.row_labels, trades.row_labels):  # type: ignore[arg-type]
            raise InputError(f"keep: the rows of {trades.source} changed while it was read")
        read = reader.raw if reader.is_frame else reader.text
        found |= {name: pd.Series(read(name)) for name in others}
    return {name: found[name] for name in names}
