"""What indices, tranches and nth-to-default swaps share as types of trade."""

from abc import abstractmethod
from typing import Any, ClassVar

import jax
import numpy as np

from calibrate.book.pool_moves import Defaults
from calibrate.book.pools import PoolBatch, PoolModel, PoolTrade, PoolType
from calibrate.book.terms import read_coupon_bp
from calibrate.portfolio.columns import read_correlation, read_factor
from calibrate.portfolio.correlations import correlations_of
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.reader import Reader
from jaxcredit import GaussianCopula
from jaxcredit.market.discount import Discount

_HIGH_CORRELATION = 0.99  # beyond which the copula is given more nodes
_MORE_NODES = 512


class PoolSwapType(PoolType):
    """Protection against a pool's losses, for a coupon on the notional that remains."""

    terms: ClassVar[tuple[str, ...]] = ("pool", "coupon_bp", "coupon", "factor")
    columns: ClassVar[tuple[str, ...]] = ("upfront", "factor", "protection", "risky_annuity")

    @abstractmethod
    def written_down(self, swap: Any, defaults: Defaults) -> tuple[Any, float]:
        """What is left of the swap after some names default now, and the loss that it pays."""

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read the pool, the coupon, and the factor if the table states one."""
        terms = {"pool": reader.text("pool"), "coupon_bp": read_coupon_bp(reader, rows)}
        return terms | read_factor(reader, rows)

    def contract_terms(self, trade: PoolTrade) -> dict[str, Any]:
        """The keywords that every swap's `standard` takes."""
        coupon = trade["coupon_bp"] * BASIS_POINT
        return {"coupon": coupon, "holidays": trade.pool.holidays}

    def check(self, trade: PoolTrade) -> None:
        """A stated factor must be the one that the pool's defaults leave."""
        super().check(trade)
        self.check_period(trade, trade.today)  # `explain` may borrow the pool of a later date
        if "factor" in trade.table.columns:
            trade.require_equal("factor", self.instrument(trade).factor, "its constituents")

    def check_period(self, trade: PoolTrade, start: np.datetime64) -> None:
        """The profit would lack what the default paid."""
        if (later := trade.pool.past.dates[trade.pool.past.dates > start]).size:
            cause = f"its pool had a default on {later.min()}, whose payment is not explained"
            trade.fail("unsupported", None, f"{cause}; explain the periods before and after it")

    def measure(self, instrument: Any, model: Any, discount: Discount) -> dict[str, jax.Array]:
        """Every part of the price."""
        columns = instrument.valuation(model, discount)._asdict()
        columns["par_spread_bp"] = columns.pop("par_spread") / BASIS_POINT
        return columns

    def complete(self, batch: PoolBatch, columns: dict[str, Any]) -> None:
        """Warn of a swap that is used up, or that has a negative expected loss."""
        if columns["factor"] == 0:
            batch.trade.warn("defaults have used up the trade's notional")
        if columns["protection"] < -1e-12:
            batch.trade.warn("the base correlations give this tranche a negative expected loss")

    def after_defaults(self, instrument: Any, defaults: Defaults) -> tuple[Any, float]:
        """The buyer gets the loss, and pays the coupon accrued on the notional that has gone."""
        (left, loss), contract = self.written_down(instrument, defaults), instrument.contract
        accrued = contract.coupon * contract.accrued_fraction * (instrument.factor - left.factor)
        return left, loss - accrued if contract.is_in_force else 0.0

    def future_cash(self, batch: PoolBatch) -> float:
        """The buyer pays every coupon that is left."""
        contract = batch.instrument.contract
        return -float(contract.unpaid_fraction * contract.coupon * batch.instrument.factor)


class CorrelatedSwapType(PoolSwapType):
    """A swap whose value depends on how the names default together."""

    terms: ClassVar[tuple[str, ...]] = (*PoolSwapType.terms, "correlation")
    columns = (*PoolSwapType.columns, "attachment_correlation", "correlation", "correlation01")

    @abstractmethod
    def copula(self, trade: PoolTrade, alone: PoolModel, both: np.ndarray, nodes: int) -> PoolModel:
        """Join the names of `alone`, given the correlations at the attachment and detachment."""

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read the trade's own correlation too."""
        return super().read(reader, rows, today) | {"correlation": read_correlation(reader)}

    def check(self, trade: PoolTrade) -> None:
        """The trade needs constituents, and a correlation unless the pool has a joint model."""
        super().check(trade)
        if trade.pool.position is None:
            cause = "is one curve, and this type of trade needs a pool of constituents"
            trade.fail("no_match", "name", f"{trade['name']!r} {cause}")
        elif trade.pool.joint is None:
            correlations_of(trade, trade.pool)
        elif not np.isnan(trade["correlation"]):
            trade.warn("jdcev has no use for correlation")

    def model(self, trade: PoolTrade) -> PoolModel:
        """The pool's joint model if it has one, and else the Gaussian copula."""
        if trade.pool.joint is not None:
            return PoolModel(trade.pool.joint.model, trade.pool.joint.pull_back)
        both = correlations_of(trade, trade.pool)
        nodes = _MORE_NODES if both.max() > _HIGH_CORRELATION else GaussianCopula.nodes
        return self.copula(trade, super().model(trade), both, nodes)
