"""Shares."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibrate.book.context import Context
from calibrate.book.holdings import Holding
from calibrate.book.single_names import CurveBatch, SingleNameType, require_shares
from calibrate.market.dividends import due_to
from jaxcredit import Equity
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class ShareHolding(Holding):
    """A number of shares."""

    def restated(self, recovery: Real, shares: Real) -> tuple[Any, Real]:
        """The holding is a fraction of the model's equity."""
        return self.instrument, self.quantity / shares


class ShareTrade(SingleNameType):
    """Shares, under any model that has equity."""

    names = ("share",)
    synonyms = ("shares", "equity", "stock")
    unsupported = ("defaulted", "multiplier")
    columns = ("price",)
    size = "quantity"
    tenor = None

    def batches(self, context: Context, rows: np.ndarray) -> Iterator[CurveBatch]:
        """The fit must have the share's price."""
        require_shares(context, rows, Equity, "shares", "creditgrades or merton")
        return super().batches(context, rows)

    def holdings(self, context: Context, rows: np.ndarray) -> Holding:
        """A share has no terms."""
        return ShareHolding(instrument=Equity(), quantity=context.trades["size"][rows])

    def future_cash(self, batch: CurveBatch, horizon: np.datetime64) -> np.ndarray:
        """The dividends that the book knows of."""
        trades, dividends = batch.context.trades, batch.context.book.dividends
        if dividends is None:
            return np.zeros(len(batch.rows))
        due = (due_to(trades, row, dividends, batch.context.today, horizon) for row in batch.rows)
        return trades["size"][batch.rows] * [dividends["size"][own].sum() for own in due]
