"""What indices, tranches and nth-to-default swaps share as types of trade."""

from abc import abstractmethod
from typing import Any, ClassVar

import jax
import numpy as np

from calibrate.book.context import Context
from calibrate.book.pool_moves import Defaults
from calibrate.book.pools import PoolBatch, PoolModel, PoolType
from calibrate.book.terms import coupon_years_left, read_coupon_bp, read_fractions, require_equal
from calibrate.portfolio.columns import read_correlation
from calibrate.portfolio.context import PoolContext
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
    def written_down(self, instrument: Any, defaults: Defaults) -> tuple[Any, float]:
        """What is left of the swap after some names default now, and the loss that it pays."""

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read the pool, the coupon, and the factor if the table states one."""
        terms = {"pool": reader.text("pool"), "coupon_bp": read_coupon_bp(reader, rows)}
        return terms | read_fractions(reader, "factor")

    def contract_terms(self, context: Context, row: int) -> dict[str, Any]:
        """The keywords that every swap's `standard` takes."""
        coupon = context.trades["coupon_bp"][row] * BASIS_POINT
        return {"coupon": coupon, "holidays": context.market.holidays}

    def check(self, context: Context, row: int, pool: PoolContext) -> None:
        """A stated factor must be the one that the pool's defaults leave."""
        super().check(context, row, pool)
        if "factor" in context.trades.columns:
            factor = np.asarray(self.instrument(context, row, pool).factor)
            require_equal(context.trades, np.array([row]), "factor", factor, "its constituents")

    def measure(self, instrument: Any, model: Any, discount: Discount) -> dict[str, jax.Array]:
        """Every part of the price."""
        columns = instrument.valuation(model, discount)._asdict()
        columns["par_spread_bp"] = columns.pop("par_spread") / BASIS_POINT
        return columns

    def complete(self, batch: PoolBatch, columns: dict[str, Any]) -> None:
        """Warn of a swap that is used up, or that has a negative expected loss."""
        status = batch.context.trades.status
        if columns["factor"] == 0:
            status.warn(batch.rows, "defaults have used up the trade's notional")
        if columns["protection"] < -1e-12:
            status.warn(
                batch.rows, "the base correlations give this tranche a negative expected loss"
            )

    def after_defaults(self, instrument: Any, defaults: Defaults) -> tuple[Any, float]:
        """The buyer gets the loss, and pays the coupon accrued on the notional that has gone."""
        (left, loss), contract = self.written_down(instrument, defaults), instrument.contract
        accrued = contract.coupon * contract.accrued_fraction * (instrument.factor - left.factor)
        return left, loss - accrued if contract.maturity > 0 else 0.0

    def future_cash(self, batch: PoolBatch) -> float:
        """The buyer pays every coupon that is left."""
        contract, context = batch.instrument.contract, batch.context
        maturity = context.trades["maturity"][batch.row]
        years = coupon_years_left(contract.accrued_fraction, maturity, context.today)
        return -float(years * contract.coupon * batch.instrument.factor)


class CorrelatedSwapType(PoolSwapType):
    """A swap whose value depends on how the names default together."""

    terms: ClassVar[tuple[str, ...]] = (*PoolSwapType.terms, "correlation")
    columns = (*PoolSwapType.columns, "attachment_correlation", "correlation", "correlation01")

    @abstractmethod
    def copula(
        self, context: Context, row: int, independent: PoolModel, both: np.ndarray, nodes: int
    ) -> PoolModel:
        """Join independent names, given the correlations at the attachment and the detachment."""

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read the trade's own correlation too."""
        return super().read(reader, rows, today) | {"correlation": read_correlation(reader)}

    def check(self, context: Context, row: int, pool: PoolContext) -> None:
        """The trade needs constituents, and a correlation unless the pool has a joint model."""
        trades, this = context.trades, np.array([row])
        super().check(context, row, pool)
        if pool.position is None:
            cause = "is one curve, and this type of trade needs a pool of constituents"
            message = f"{trades.place(row, 'name')}: {trades['name'][row]!r} {cause}"
            trades.status.fail(this, "no_match", message)
        elif pool.joint is None:
            correlations_of(trades, row, pool)
        elif not np.isnan(trades["correlation"][row]):
            trades.status.warn(this, "jdcev has no use for correlation")

    def model(self, context: Context, row: int, pool: PoolContext) -> PoolModel:
        """The pool's joint model if it has one, and else the Gaussian copula."""
        if pool.joint is not None:
            return PoolModel(pool.joint.model, pool.joint.pull_back)
        both = correlations_of(context.trades, row, pool)
        nodes = _MORE_NODES if both.max() > _HIGH_CORRELATION else GaussianCopula.nodes
        return self.copula(context, row, super().model(context, row, pool), both, nodes)
