"""A book of trades, and all that it is valued in on one date."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calibrate.fitting.calibration import Calibration
from calibrate.loadings.baskets import BasketInputs, BasketMarket
from calibrate.market.matching import match_rows
from calibrate.portfolio.curves import PoolContext
from calibrate.portfolio.pool_market import PoolInputs, PoolMarket
from calibrate.tables.table import Table

if TYPE_CHECKING:
    from calibrate.book.trade_types.base import Batch, TradeType

NO_POOLS, NO_BASKETS = PoolInputs(), BasketInputs()


@dataclass(frozen=True, kw_only=True)
class Book:
    """The trades, and the inputs that complete their terms and their markets.

    Attributes:
        trades: One row for each trade. Whatever goes wrong with one is recorded in its status.
        rows_by_type: The rows of each type of trade that the book holds.
        schedules: The calls and puts of convertibles.
        dividends: The cash that shares will pay.
        pools: What index products need beside the fit.
        baskets: What basket options need.
        notes: Remarks on how the tables were read. Those that are read later add theirs.
    """

    trades: Table
    rows_by_type: dict["TradeType", np.ndarray]
    schedules: Table | None = None
    dividends: Table | None = None
    pools: PoolInputs = NO_POOLS
    baskets: BasketInputs = NO_BASKETS
    notes: list[str] = field(default_factory=list)

    def where(self, test: Callable[["TradeType"], object]) -> np.ndarray:
        """A mask of the trades whose type passes a test."""
        mask = np.zeros(len(self.trades), bool)
        for trade_type, rows in self.rows_by_type.items():
            mask[rows] = bool(test(trade_type))
        return mask

    def noted(self, result: pd.DataFrame) -> pd.DataFrame:
        """Put the notes in the result's `attrs`, and return it."""
        result.attrs["notes"] = tuple(dict.fromkeys(self.notes))
        return result


class Context:
    """A book, a fit and a valuation date. A market that no trade needs is never read.

    Attributes:
        curves: For each single-name trade its row of the market's curves, and -1 for the others.
    """

    def __init__(self, book: Book, calibration: Calibration, today: np.datetime64) -> None:
        self.book, self.calibration, self.today = book, calibration, today
        self.trades, self.market = book.trades, calibration.market
        is_single_name = book.where(lambda trade_type: trade_type.needs_curve)
        self.curves = match_rows(self.trades, is_single_name, self.market.curves, today)

    @cached_property
    def pool_market(self) -> PoolMarket:
        """The pools, on hazard curves that reprice the fit's CDS quotes."""
        pools = PoolMarket(self.book.pools, self.calibration.bootstrapped(), self.today)
        self.book.notes.extend(pools.notes)
        if self.book.pools.names_are_pools:  # otherwise the caller shows the tables themselves
            self.book.notes.extend(pools.remarks())
        return pools

    @cached_property
    def pools(self) -> list[tuple[np.ndarray, PoolContext]]:
        """The rows of the trades on each pool, and that pool. Those that have none are failed."""
        return self.pool_market.locate(self.trades, self.book.where(lambda x: "pool" in x.terms))

    @cached_property
    def basket_market(self) -> BasketMarket:
        """The shares and the common factors of basket options."""
        shares = BasketMarket(self.book.baskets, self.today)
        self.book.notes.extend(shares.notes)
        return shares

    def keys_of(self, curves: np.ndarray) -> dict[str, np.ndarray]:
        """The name and the further keys of these rows of the market's curves, blank for -1."""
        return {k: np.where(curves >= 0, x[curves], "") for k, x in self.market.curves.keys.items()}

    def batches(self) -> Iterator["Batch"]:
        """Build the trades that are ok, type by type. Those that cannot be built are failed."""
        for trade_type, rows in self.book.rows_by_type.items():
            yield from trade_type.batches(self, rows)
        rows = np.flatnonzero(self.curves >= 0)
        self.trades.status.inherit_warnings(rows, self.market.curves.status, self.curves[rows])
