"""Tranches of an index."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from calibrate.book.function.tracing import BookTape
from calibrate.book.pool_moves import Defaults
from calibrate.book.pool_swaps import CorrelatedSwapType
from calibrate.book.pools import PoolModel, PoolTrade, roll_index_tenors
from calibrate.portfolio.columns import read_points
from calibrate.portfolio.correlations import correlations_of, skew_shares, takes_skews
from calibrate.tables.reader import Reader
from jaxcredit import BaseCorrelation, HazardCurve, Tranche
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

    def trace_marks(self, trade: PoolTrade, tape: BookTape) -> np.ndarray | None:
        """The correlations at its two points, which are linear in the pool's base correlations."""
        if not takes_skews(trade, trade.pool):
            return None
        points, weights, places = [trade[name] for name in _POINTS], [], []
        for skew, share in skew_shares(trade, trade.pool):
            units = np.eye(len(skew.detachments))
            weights += [share * np.interp(points, skew.detachments, unit) for unit in units]
            places.append(tape.skew(trade.pool, skew))
        both = correlations_of(trade, trade.pool)
        return tape.record_one(_weighted, np.array(weights), np.concatenate(places), both)

    def moved_model(self, model: Any, names: HazardCurve, marks: Any) -> BaseCorrelation:
        """A tranche with a correlation of its own keeps it."""
        return replace(
            model, names=names, correlations=model.correlations if marks is None else marks
        )

    def written_down(self, swap: Tranche, defaults: Defaults) -> tuple[Tranche, float]:
        """The tranche pays the part of the losses that falls between its points."""
        pool = defaults.applied_to(swap.pool)
        points = np.array([swap.attachment, swap.detachment])
        before, after = np.clip(np.array([swap.pool.lost, pool.lost]), *points)
        buckets = max(swap.buckets, tranche_buckets(pool, points))
        return replace(swap, pool=pool, buckets=buckets), (after - before) / np.ptp(points)


def _weighted(weights: jax.Array, correlations: jax.Array) -> jax.Array:
    return correlations @ weights
