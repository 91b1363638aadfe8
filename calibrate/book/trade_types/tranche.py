"""Tranches of an index."""

from dataclasses import replace

import numpy as np

from calibrate.book.pool_moves import Defaults
from calibrate.book.pool_swaps import CorrelatedSwapType
from calibrate.book.pools import PoolModel, PoolTrade, roll_index_tenors
from calibrate.portfolio.columns import read_points
from calibrate.tables.reader import Reader
from jaxcredit import BaseCorrelation, Tranche
from jaxcredit.instruments.portfolio.tranche import tranche_buckets

_POINTS = ("attachment", "detachment")


class TrancheTrade(CorrelatedSwapType):
    """Protection on a pool's losses between two points."""

    names = ("tranche",)
    terms = (*CorrelatedSwapType.terms, *_POINTS)

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read the two points too."""
        roll_index_tenors(reader, rows, today)
        return super().read(reader, rows, today) | read_points(reader, rows)

    def instrument(self, trade: PoolTrade) -> Tranche:
        """A pool's tranches share one lattice, as compiling costs more than spare buckets do."""
        trades, rows = trade.table, trade.context.book.rows_by_type[self]
        rows = rows[(trades["pool"][rows] == trade["pool"]) & trades.status.ok[rows]]
        points = np.union1d(*(trades[name][np.append(rows, trade.index)] for name in _POINTS))
        terms = self.contract_terms(trade) | {name: trade[name] for name in _POINTS}
        terms["buckets"] = tranche_buckets(trade.pool.pool, points)
        return Tranche.standard(trade.today, trade["maturity"], trade.pool.pool, **terms)

    def copula(self, trade: PoolTrade, alone: PoolModel, both: np.ndarray, nodes: int) -> PoolModel:
        """Two points serve any curve, so that every tranche shares one compiled function."""
        names, points = alone.model.names, np.array([trade[k] for k in _POINTS])
        return alone._replace(
            model=BaseCorrelation(names=names, detachments=points, correlations=both, nodes=nodes),
            correlations={"attachment_correlation": both[0], "correlation": both[1]},
            by_correlation=lambda gradient: gradient.correlations.sum(),
        )

    def written_down(self, swap: Tranche, defaults: Defaults) -> tuple[Tranche, float]:
        """The tranche pays the part of the losses that falls between its points."""
        pool = defaults.applied_to(swap.pool)
        points = np.array([swap.attachment, swap.detachment])
        before, after = np.clip(np.array([swap.pool.lost, pool.lost]), *points)
        buckets = max(swap.buckets, tranche_buckets(pool, points))
        return replace(swap, pool=pool, buckets=buckets), (after - before) / np.ptp(points)
