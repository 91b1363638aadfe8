"""CDS indices."""

from dataclasses import replace
from typing import Any

import numpy as np

from calibrate.book.context import Context
from calibrate.book.pool_moves import Defaults
from calibrate.book.pool_swaps import PoolSwapType
from calibrate.book.pools import PoolBatch
from calibrate.portfolio.columns import read_quoted_recovery
from calibrate.portfolio.context import PoolContext
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.reader import Reader
from jaxcredit import CDSIndex, quoted_spread_from_upfront


class IndexTrade(PoolSwapType):
    """A CDS on each name of a pool, or on the index's own curve."""

    names = ("index",)
    terms = (*PoolSwapType.terms, "recovery")
    columns = ("upfront", "quoted_spread_bp", *PoolSwapType.columns)

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """An index's recovery serves only its quoted spread."""
        return super().read(reader, rows, today) | {"recovery": read_quoted_recovery(reader)}

    def instrument(self, context: Context, row: int, pool: PoolContext) -> CDSIndex:
        """The standard contract."""
        trades, terms = context.trades, self.contract_terms(context, row)
        terms["recovery"] = np.nan_to_num(trades["recovery"][row], nan=pool.quoted_recovery)
        return CDSIndex.standard(context.today, trades["maturity"][row], pool.pool, **terms)

    def complete(self, batch: PoolBatch, columns: dict[str, Any]) -> None:
        """Add the spread at which the market quotes the upfront."""
        super().complete(batch, columns)
        contract, discount = batch.instrument.contract, batch.pool.curves.rates.discount()
        if batch.context.trades["maturity"][batch.row] > batch.context.today:
            spread, converged = quoted_spread_from_upfront(contract, columns["upfront"], discount)
            columns["quoted_spread_bp"] = float(spread) / BASIS_POINT if converged else np.nan

    def written_down(self, instrument: CDSIndex, defaults: Defaults) -> tuple[CDSIndex, float]:
        """The index pays every loss."""
        pool = defaults.applied_to(instrument.pool)
        return replace(instrument, pool=pool), float(pool.lost - instrument.pool.lost)
