"""CDS indices."""

from dataclasses import replace
from typing import Any

import numpy as np

from calibrate.book.pool_moves import Defaults
from calibrate.book.pool_swaps import PoolSwapType
from calibrate.book.pools import PoolBatch, PoolTrade, roll_index_tenors
from calibrate.book.swap_terms import SWAP_TERMS, contract_keywords, read_swap_terms
from calibrate.portfolio.columns import read_quoted_recovery
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.reader import Reader
from jaxcredit import CDSIndex, quoted_spread_from_upfront


class IndexTrade(PoolSwapType):
    """A CDS on each name of a pool, or on the index's own curve."""

    names = ("index",)
    terms = (*PoolSwapType.terms, "recovery", *SWAP_TERMS)
    unsupported = tuple(term for term in PoolSwapType.unsupported if term not in SWAP_TERMS)
    columns = ("upfront", "quoted_spread_bp", *PoolSwapType.columns)

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """An index's recovery serves only its quoted spread."""
        roll_index_tenors(reader, rows, today)
        terms = super().read(reader, rows, today) | read_swap_terms(reader, rows, today)
        return terms | {"recovery": read_quoted_recovery(reader)}

    def instrument(self, trade: PoolTrade) -> CDSIndex:
        """The standard contract, but for the terms that the trade states."""
        terms = self.contract_terms(trade) | contract_keywords(trade)
        terms["recovery"] = np.nan_to_num(trade["recovery"], nan=trade.pool.quoted_recovery)
        return CDSIndex.standard(trade.today, trade["maturity"], trade.index_pool, **terms)

    def complete(self, batch: PoolBatch, columns: dict[str, Any]) -> None:
        """Add the spread at which the market quotes the upfront of a standard contract."""
        super().complete(batch, columns)
        contract, discount = batch.instrument.contract, batch.pool.discount
        if batch.trade["maturity"] > batch.trade.today and not contract_keywords(batch.trade):
            spread, converged = quoted_spread_from_upfront(contract, columns["upfront"], discount)
            columns["quoted_spread_bp"] = float(spread) / BASIS_POINT if converged else np.nan

    def jumps_to_default(self, batch: PoolBatch) -> np.ndarray:
        """The index's own curve is no name that could default."""
        if batch.pool.position is None:
            return super().jumps_to_default(batch)
        return np.asarray(batch.instrument.jumps_to_default(batch.model.model, batch.pool.discount))

    def written_down(self, swap: CDSIndex, defaults: Defaults) -> tuple[CDSIndex, float]:
        """The index pays every loss, at its fixed recovery if it has one."""
        if (fixed := swap.contract.fixed_recovery) is not None:
            defaults = defaults._replace(recoveries=np.full(len(defaults.names), fixed))
        pool = defaults.applied_to(swap.pool)
        return replace(swap, pool=pool), float(pool.lost - swap.pool.lost)
