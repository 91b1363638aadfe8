"""A book of trades, and all that it is valued in on one date."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calibrate.book.curve_warnings import warn_of_curves
from calibrate.book.fits import Fits
from calibrate.fitting.calibration import Calibration
from calibrate.loadings.baskets import BasketInputs, BasketMarket
from calibrate.market.matching import match_rows
from calibrate.portfolio.curves import PoolContext
from calibrate.portfolio.pool_market import PoolInputs, PoolMarket
from calibrate.tables.rows import rows_in
from calibrate.tables.table import NO_DATE, Table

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
        make_whole: The further shares of convertibles that are called.
        dividends: The cash that shares will pay.
        pools: What index products need beside the fit.
        baskets: What basket options need.
        notes: Remarks on how the tables were read. Those that are read later add theirs.
    """

    trades: Table
    rows_by_type: dict["TradeType", np.ndarray]
    schedules: Table | None = None
    make_whole: Table | None = None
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

    def note_use_of(self, columns: Collection[str]) -> None:
        """Let no note call these columns of the trades unused."""
        before = self.trades.unused
        self.trades.unused = after = before.without(columns)
        gone = set(before.notes) - set(after.notes)
        renamed = (after.listing if note == before.listing else note for note in self.notes)
        self.notes[:] = [note for note in renamed if note and note not in gone]

    def noted(self, result: pd.DataFrame) -> pd.DataFrame:
        """Put the notes in the result's `attrs`, and return it."""
        result.attrs["notes"] = tuple(dict.fromkeys(self.notes))
        return result


class Context:
    """A book, a fit and a valuation date. A market that no trade needs is never read.

    Attributes:
        held: A mask of the trades that are valued on this date, by default all.
        has_defaulted: A mask of those whose name has defaulted by then, and so needs no curve.
        curves: For each other single-name trade its row of the market's curves, and else -1.
    """

    def __init__(
        self,
        book: Book,
        calibration: Calibration,
        today: np.datetime64,
        held: np.ndarray | None = None,
    ) -> None:
        self.book, self.calibration, self.today = book, calibration, today
        self.trades, self.market = book.trades, calibration.market
        self.held = np.ones(len(self.trades), bool) if held is None else held
        for trade in rows_in(self.trades, self.held & (self.dates("trade_date") > today)):
            cause = f"{trade['trade_date']} is after {today}, when the trade did not exist"
            trade.fail("unsupported", "trade_date", cause)
        self.has_defaulted = self.held & (self.dates("default_date") <= today)
        is_single_name = book.where(lambda trade_type: trade_type.needs_curve)
        needs_curve = is_single_name & self.held & ~self.has_defaulted
        self.curves = match_rows(self.trades, needs_curve, self.market.curves, today)

    def dates(self, column: str) -> np.ndarray:
        """A column of dates of the trades, which is blank if their table lacks it."""
        return self.trades.columns.get(column, np.full(len(self.trades), NO_DATE))

    def as_of(self, date: np.datetime64, held: np.ndarray) -> "Context":
        """The trades of a mask as they stood on an earlier date, for which the fit has no market.

        They are built on today's market, so their coupons and accrued are right and no more.
        """
        curves = self.market.curves
        others = np.where(curves["date"] == date, NO_DATE, curves["date"])
        dates = np.where(curves["date"] == self.today, date, others)
        market = replace(
            self.market, curves=replace(curves, columns=curves.columns | {"date": dates})
        )
        earlier = Context(self.book, replace(self.calibration, market=market), date, held)
        for name in ("pool_market", "basket_market"):
            if name in vars(self):
                setattr(earlier, name, getattr(self, name))
        return earlier

    @cached_property
    def fits(self) -> Fits:
        """The fits behind the single-name trades, whose Jacobians serve every type of them."""
        curves = self.curves[self.curves >= 0]
        return Fits(self.calibration, curves[self.market.curves.status.ok[curves]])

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
        on_pools = self.held & self.book.where(lambda trade_type: "pool" in trade_type.terms)
        return self.pool_market.locate(self.trades, on_pools)

    @cached_property
    def basket_market(self) -> BasketMarket:
        """The shares and the common factors of basket options."""
        shares = BasketMarket(self.book.baskets, self.today)
        self.book.notes.extend(shares.notes)
        return shares

    def keys_of(self, curves: np.ndarray) -> dict[str, np.ndarray]:
        """The name and the further keys of these rows of the market's curves, blank for -1."""
        return {k: np.where(curves >= 0, x[curves], "") for k, x in self.market.curves.keys.items()}

    def currency_of(self, name: str) -> str:
        """The one currency in which the fit has this name on any date, or else a blank."""
        curves = self.market.curves
        found = set(curves["currency"][curves["name"] == name] if "currency" in curves.keys else ())
        return found.pop() if len(found) == 1 else ""

    def batches(self, among: np.ndarray | None = None) -> Iterator["Batch"]:
        """Build the trades that are ok, or those of a mask. Any that cannot be built are failed."""
        wanted = self.held if among is None else among
        for trade_type, rows in self.book.rows_by_type.items():
            if wanted[rows].any():
                yield from trade_type.batches(self, rows[wanted[rows]])
        rows = np.flatnonzero(wanted & (self.curves >= 0))
        self.trades.status.inherit_warnings(rows, self.market.curves.status, self.curves[rows])
        rows = rows[self.book.where(lambda trade_type: trade_type.size == "notional")[rows]]
        warn_of_curves(self.trades, rows, self.curves[rows], self.market, self.today)
        rows = rows[self.trades.status.ok[rows] & (self.market.quote_counts[self.curves[rows]] > 0)]
        for kind in self.calibration.recipe.quotes:
            if kind.why_not_repriced:
                self.trades.status.warn(rows, kind.why_not_repriced)
