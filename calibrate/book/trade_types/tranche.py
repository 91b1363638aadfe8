"""Tranches of an index."""

from dataclasses import replace

import numpy as np

from calibrate.book.context import Context
from calibrate.book.pool_moves import Defaults
from calibrate.book.pool_swaps import CorrelatedSwapType
from calibrate.book.pools import PoolModel
from calibrate.portfolio.columns import read_points
from calibrate.portfolio.context import PoolContext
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
        return super().read(reader, rows, today) | read_points(reader, rows)

    def instrument(self, context: Context, row: int, pool: PoolContext) -> Tranche:
        """A pool's tranches share one lattice, as compiling costs more than spare buckets do."""
        trades, rows = context.trades, context.book.rows_by_type[self]
        rows = rows[(trades["pool"][rows] == trades["pool"][row]) & trades.status.ok[rows]]
        points = np.union1d(*(trades[name][np.append(rows, row)] for name in _POINTS))
        terms = self.contract_terms(context, row) | {name: trades[name][row] for name in _POINTS}
        terms["buckets"] = tranche_buckets(pool.pool, points)
        return Tranche.standard(context.today, trades["maturity"][row], pool.pool, **terms)

    def copula(
        self, context: Context, row: int, independent: PoolModel, both: np.ndarray, nodes: int
    ) -> PoolModel:
        """Two points serve any curve, so that every tranche shares one compiled function."""
        names, points = independent.model.names, np.array([context.trades[k][row] for k in _POINTS])
        return independent._replace(
            model=BaseCorrelation(names=names, detachments=points, correlations=both, nodes=nodes),
            correlations={"attachment_correlation": both[0], "correlation": both[1]},
            by_correlation=lambda gradient: gradient.correlations.sum(),
        )

    def written_down(self, instrument: Tranche, defaults: Defaults) -> tuple[Tranche, float]:
        """The tranche pays the part of the losses that falls between its points."""
        pool = defaults.applied_to(instrument.pool)
        points = np.array([instrument.attachment, instrument.detachment])
        before, after = np.clip(np.array([instrument.pool.lost, pool.lost]), *points)
        buckets = max(instrument.buckets, tranche_buckets(pool, points))
        return replace(instrument, pool=pool, buckets=buckets), (after - before) / np.ptp(points)
