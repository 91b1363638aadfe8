"""Swaps on the nth default in a pool."""

from dataclasses import replace

import jax
import numpy as np

from calibrate.book.pool_moves import Defaults
from calibrate.book.pool_swaps import CorrelatedSwapType
from calibrate.book.pools import PoolModel, PoolTrade
from calibrate.tables.reader import Reader
from jaxcredit import GaussianCopula, NthToDefault


class NthToDefaultTrade(CorrelatedSwapType):
    """A CDS that the nth default triggers, counting those that the pool has had."""

    names = ("nth_to_default",)
    terms = (*CorrelatedSwapType.terms, "n")

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read `n` too."""
        n = reader.numbers("n")
        reader.reject(rows & ~((n >= 1) & (n % 1 == 0)), "n", "is not a whole number from one")
        return super().read(reader, rows, today) | {"n": n}

    def check(self, trade: PoolTrade) -> None:
        """The pool must have enough names."""
        weights = np.asarray(trade.pool.pool.weights)
        count = len(weights) + trade.pool.defaults
        if trade.pool.position is not None and trade["n"] > count:
            trade.fail("bad_input", "n", f"the pool has only {count} names")
        if np.ptp(weights) > 1e-12:
            trade.warn("each name counts as one default, whatever its weight")
        super().check(trade)

    def instrument(self, trade: PoolTrade) -> NthToDefault:
        """One recovery for all spares the work of finding which name is the nth."""
        terms = self.contract_terms(trade)
        recoveries = np.asarray(trade.pool.pool.recoveries)
        terms["recoveries"] = recoveries if np.ptp(recoveries) else recoveries[0]
        n = trade["n"] - trade.pool.defaults
        return NthToDefault.standard(trade.today, trade["maturity"], n, **terms)

    def copula(self, trade: PoolTrade, alone: PoolModel, both: np.ndarray, nodes: int) -> PoolModel:
        """All names share one correlation."""
        return alone._replace(
            model=GaussianCopula(names=alone.model.names, correlation=both[0], nodes=nodes),
            correlations={"correlation": both[0]},
            by_correlation=lambda gradient: gradient.correlation,
        )

    def with_higher_recoveries(self, instrument: NthToDefault, shift: jax.Array) -> NthToDefault:
        """The swap holds the recoveries itself."""
        return replace(instrument, recoveries=instrument.recoveries + shift)

    def written_down(self, swap: NthToDefault, defaults: Defaults) -> tuple[NthToDefault, float]:
        """Of names that default together any may be the nth, so it pays their mean loss."""
        left = replace(swap, n=swap.n - defaults.names.sum())
        loss = 1 - defaults.recoveries[defaults.names].mean()
        return left, loss * float(swap.factor - left.factor)
