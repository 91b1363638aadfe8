"""The table of trades that a hedge may use, and what it costs to deal them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calibrate.tables.reader import Reader, Source
from calibrate.tables.sources import TableSource
from calibrate.tables.status import InputError, RowStatus
from calibrate.tables.table import Table
from jaxcredit.instruments.bond import PAR

MAX_CANDIDATES = 5000
_WIDTHS = ("bid_ask_bp", "bid_ask")
_DEAL = ("side", "notional", "quantity")
_LABELS = ("id", "name", "pool")
_OF_A_PAST_DEAL = ("trade_price", "upfront")


class Candidates:
    """A table of trades that needs no side or size, and may state each one's bid-ask width.

    Attributes:
        source: The table, as the reader of trades takes it. Without sizes, it buys one of each.
        cost_columns: Those of its columns that only this class reads.
    """

    def __init__(self, source: Source) -> None:
        options = source if isinstance(source, TableSource) else TableSource(source)
        self._lenient = replace(options, strict=False)
        reader = self._reader([*_DEAL, *_WIDTHS])
        if len(reader.table) > MAX_CANDIDATES:
            cause = f"{len(reader.table):,} candidates are over the limit of {MAX_CANDIDATES:,}"
            raise InputError(f"{reader.table.source}: {cause}")
        self._of_spread = reader.numbers("bid_ask_bp", unit="bp")
        self._of_price = reader.numbers("bid_ask")
        reader.reject(self._of_spread < 0, "bid_ask_bp", "is negative")
        reader.reject(self._of_price < 0, "bid_ask", "is negative")
        has_both = ~np.isnan(self._of_spread + self._of_price)
        reader.reject(has_both, "bid_ask", "comes with a bid_ask_bp; give only one of them")
        self._table, self.cost_columns = reader.table, tuple(filter(reader.has, _WIDTHS))

        added: dict[str, object] = {} if reader.has("side") else {"side": "buy"}
        if not (reader.has("notional") or reader.has("quantity")):
            added |= {"notional": 1, "quantity": 1}
        self.source = replace(options, set={**options.set, **added})

    def costs(
        self, trades: Table, in_shares: np.ndarray, cs01: np.ndarray, fx: np.ndarray
    ) -> tuple[np.ndarray, RowStatus]:
        """Half the bid-ask of each candidate at its stated size, and which have no such cost.

        Args:
            trades: The candidates, as the reader of trades read them.
            in_shares: A mask of those whose size is a number of shares.
            cs01: Each one's change in value for 1 bp of every spread.
            fx: The rate at which its money is converted.
        """
        status = self._table.status.take(np.arange(len(self._table)))
        status.message[status.ok] = ""  # the reader of trades has said the same
        by_price = self._of_price * np.abs(trades["size"]) * fx / np.where(in_shares, 1.0, PAR)
        widths = np.fmax(self._of_spread * np.abs(cs01), by_price)
        cause = "this trade has no risk to a spread, so give its bid_ask as a price"
        status.fail(
            (self._of_spread > 0) & (cs01 == 0) & trades.status.ok,
            "bad_input",
            lambda row: f"{self._table.place(row, 'bid_ask_bp')}: {cause}",
        )
        status.fail(
            pd.Series(trades["id"]).duplicated(keep=False).to_numpy(),
            "unsupported",
            lambda row: f"{self._table.place(row)}: a candidate is one row, with an id of its own",
        )
        status.warn(np.isnan(widths), "no bid-ask is given, so it is taken to cost nothing")
        return np.nan_to_num(widths) / 2, status

    def as_trades(self, trades: Table, in_shares: np.ndarray, sizes: np.ndarray) -> pd.DataFrame:
        """The candidates that are dealt, as a table of trades. A negative size sells."""
        reader = self._reader([*trades.headers, *_WIDTHS])
        terms = [x for x in trades.headers if x not in (*_DEAL, *_OF_A_PAST_DEAL) and reader.has(x)]
        columns = {x: reader.raw(x) if x in _LABELS else reader.restated(x) for x in terms}
        # A tenor would mean another date after the next roll.
        for name in columns.keys() & trades.columns.keys():
            if trades[name].dtype.kind == "M":
                columns[name] = trades[name].astype("datetime64[s]")
        columns["side"] = np.where(sizes < 0, "sell", "buy")
        for name, rows in {"notional": ~in_shares, "quantity": in_shares}.items():
            if rows.any():
                columns[name] = np.where(rows, np.abs(sizes), np.nan)
        return pd.DataFrame(columns)[np.nan_to_num(sizes) != 0].reset_index(drop=True)

    def _reader(self, columns: list[str]) -> Reader:
        options = self._lenient
        return Reader(options, "trades", ["id"], [*columns, *options.column, *options.set])
