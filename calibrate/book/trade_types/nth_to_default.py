"""Swaps on the nth default in a pool."""

from dataclasses import replace

import jax
import numpy as np

from calibrate.book.context import Context
from calibrate.book.pool_moves import Defaults
from calibrate.book.pool_swaps import CorrelatedSwapType
from calibrate.book.pools import PoolModel
from calibrate.portfolio.context import PoolContext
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

    def check(self, context: Context, row: int, pool: PoolContext) -> None:
        """The pool must have enough names."""
        trades, this, weights = context.trades, np.array([row]), np.asarray(pool.pool.weights)
        if pool.position is not None and trades["n"][row] > (count := len(weights) + pool.defaults):
            message = f"{trades.place(row, 'n')}: the pool has only {count} names"
            trades.status.fail(this, "bad_input", message)
        if np.ptp(weights) > 1e-12:
            trades.status.warn(this, "each name counts as one default, whatever its weight")
        super().check(context, row, pool)

    def instrument(self, context: Context, row: int, pool: PoolContext) -> NthToDefault:
        """One recovery for all spares the work of finding which name is the nth."""
        trades, terms = context.trades, self.contract_terms(context, row)
        recoveries = np.asarray(pool.pool.recoveries)
        terms["recoveries"] = recoveries if np.ptp(recoveries) else recoveries[0]
        n = trades["n"][row] - pool.defaults
        return NthToDefault.standard(context.today, trades["maturity"][row], n, **terms)

    def copula(
        self, context: Context, row: int, independent: PoolModel, both: np.ndarray, nodes: int
    ) -> PoolModel:
        """All names share one correlation."""
        return independent._replace(
            model=GaussianCopula(names=independent.model.names, correlation=both[0], nodes=nodes),
            correlations={"correlation": both[0]},
            by_correlation=lambda gradient: gradient.correlation,
        )

    def with_higher_recoveries(self, instrument: NthToDefault, shift: jax.Array) -> NthToDefault:
        """The swap holds the recoveries itself."""
        return replace(instrument, recoveries=instrument.recoveries + shift)

    def written_down(
        self, instrument: NthToDefault, defaults: Defaults
    ) -> tuple[NthToDefault, float]:
        """Of names that default together any may be the nth, so it pays their mean loss."""
        left = replace(instrument, n=instrument.n - defaults.names.sum())
        loss = 1 - defaults.recoveries[defaults.names].mean()
        return left, loss * float(instrument.factor - left.factor)
