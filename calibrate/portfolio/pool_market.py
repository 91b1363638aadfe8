"""The pools of one date, with their index basis and base correlations, and the trades on each."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calibrate.fitting.calibration import Calibration
from calibrate.portfolio import quotes
from calibrate.portfolio.constituents import read_pools
from calibrate.portfolio.correlations import skews_of
from calibrate.portfolio.curves import Curves, PoolContext, find_curves
from calibrate.portfolio.index_basis import fit_index_basis
from calibrate.portfolio.own_curves import own_pools
from calibrate.tables.reader import Source
from calibrate.tables.table import KEY_COLUMNS, Table, notes_of
from jaxcredit.instruments.portfolio.pool import Pool


@dataclass(frozen=True)
class PoolInputs:
    """What index products need beside a fit, as `price_portfolio` documents it.

    Attributes:
        names_are_pools: Whether a trade's `name` may stand for its pool, or for an index's curve.
        own_quotes: In place of all the tables, the index quotes that the fit's curves were made
            from. Each pool is then one of those curves.
    """

    constituents: Source | None = None
    index_quotes: Source | None = None
    tranche_quotes: Source | None = None
    base_correlations: Source | None = None
    correlation: float = np.nan
    names_are_pools: bool = True
    own_quotes: Table | None = None


class PoolMarket:
    """The tables of `PoolInputs`, read for one date on the curves of a hazard fit.

    Attributes:
        pools: The constituents, and the status of each pool.
        levels: The index quotes with their basis, if any were given.
        skews: The tranche quotes or the base correlations, if any were given.
        notes: Remarks on how those tables were read.
    """

    def __init__(self, inputs: PoolInputs, calibration: Calibration, today: np.datetime64) -> None:
        self.inputs, self.calibration, self.today = inputs, calibration, today
        self.levels, self.skews = inputs.own_quotes, None
        if inputs.own_quotes is None:
            self.pools = read_pools(inputs.constituents, calibration.market, today)
        else:
            self.pools = own_pools(inputs.own_quotes, calibration.market, today)
        if inputs.index_quotes is not None:
            self.levels = quotes.read_index_quotes(inputs.index_quotes, today)
        if inputs.tranche_quotes is not None:
            self.skews = quotes.read_tranche_quotes(inputs.tranche_quotes, today)
        elif inputs.base_correlations is not None:
            self.skews = quotes.read_base_correlations(inputs.base_correlations, today)
        self.notes = notes_of(self.pools.constituents, self.levels, self.skews)

        valid = np.flatnonzero(self.pools.status.ok).tolist()
        self._contexts = {pool: self._context(pool) for pool in valid}
        if self.levels is not None and inputs.own_quotes is None:
            self._adjust_to_index(self.levels)
        if self.skews is not None:
            for pool, rows in self.pools.group(self.skews).items():
                found = skews_of(self.skews, rows, self._contexts[pool])
                self._contexts[pool] = replace(self._contexts[pool], base_correlations=found)

    def remarks(self) -> list[str]:
        """What no trade's message tells: doubtful constituents and cells, quotes for no pool."""
        status = self.pools.constituents.status
        remarks = status.message[status.ok & (status.message != "")].tolist()
        for table in filter(None, (self.levels, self.skews)):
            code, message = table.status.code, table.status.message
            remarks += [text for text in message[code == "ok"] if text.startswith(table.source)]
            remarks += [f"{text}, so the row is not used" for text in message[code == "no_match"]]
        return remarks

    def context_of(self, pool: int) -> PoolContext:
        """The names, index basis and base correlations of a pool that has not failed."""
        return self._contexts[pool]

    def locate(self, trades: Table, wanted: np.ndarray) -> list[tuple[np.ndarray, PoolContext]]:
        """Group the trades of a mask by pool, or else by the curve that they name.

        Trades that have neither are failed. Those that have a pool take its name.
        """
        if not wanted.any():
            return []
        on_curve, unused = np.zeros(len(trades), bool), ["name", *KEY_COLUMNS]
        if self.inputs.names_are_pools:
            labels = np.where(trades["pool"] == "", trades["name"], trades["pool"])
            trades["pool"][wanted] = trades["name"][wanted] = labels[wanted]
            curves = set(self.calibration.market.curves["name"]) - {*self.pools.labels, ""}
            on_curve[wanted] = [label in curves for label in labels[wanted]]
            unused.remove("name")
        elif self.inputs.own_quotes is not None:
            is_named = wanted & (trades["pool"] == "")
            trades["pool"][is_named] = trades["name"][is_named]
            unused.remove("name")
        if "currency" in self.calibration.market.curves.columns:  # which it must then be
            unused.remove("currency")
        on_pool = wanted & ~on_curve
        for column in filter(trades.columns.__contains__, unused):
            cause = f"this type of trade has no use for {column}"
            trades.status.warn(on_pool & (trades[column] != ""), cause)
        groups = self.pools.group(trades, on_pool)
        if self.inputs.names_are_pools:
            for pool, rows in groups.items():
                trades["name"][rows] = self.pools.labels[pool] or max(trades["name"][rows])
            if self.inputs.constituents is None:
                cause = "no constituents are given, so the pool is every name of the fit"
                trades.status.warn(on_pool, cause)
        on_pools = [(rows, self._contexts[pool]) for pool, rows in groups.items()]
        return on_pools + self.locate_names(trades, on_curve)

    def locate_names(
        self, trades: Table, wanted: np.ndarray
    ) -> list[tuple[np.ndarray, PoolContext]]:
        """Group the trades of a mask by their curve, each of which is a pool of one."""
        market, groups = self.calibration.market, []
        curves = find_curves(trades, wanted, market, self.today)
        for curve in np.unique(curves[curves >= 0]):
            own = self._curves.take(curve[None])
            pool = Pool(weights=np.ones(1), recoveries=own.recoveries)
            context = PoolContext(today=self.today, market=market, pool=pool, curves=own)
            groups.append((np.flatnonzero(curves == curve), context))
        return groups

    @cached_property
    def _curves(self) -> Curves:
        return Curves.of(self.calibration, self.today)

    def _context(self, pool: int) -> PoolContext:
        survivors = self.pools.survivors(pool)
        return PoolContext(
            today=self.today,
            market=self.calibration.market,
            pool=self.pools.terms(pool),
            curves=self._curves.take(self.pools.constituents["curve"][survivors]),
            position=pool if self.inputs.own_quotes is None else None,
            past=self.pools.past_defaults(pool),
            correlation=self.inputs.correlation,
        )

    def _adjust_to_index(self, levels: Table) -> None:
        """Give each quoted pool its basis. A pool fails if one of its quotes does."""
        for pool, rows in self.pools.group(levels).items():
            this, context = np.array([pool]), self._contexts[pool]
            if levels.status.ok[rows].all():
                context = fit_index_basis(levels, rows, context)
                if len(recoveries := np.unique(levels["recovery"][rows])) == 1:
                    context = replace(context, index_recovery=recoveries[0])
                self._contexts[pool] = context
            if (faulty := rows[~levels.status.ok[rows]][:1]).size:
                self.pools.status.inherit(this, levels.status, faulty)
                levels.status.inherit(rows, levels.status, faulty.repeat(len(rows)))
            # So large a scale suggests a mistake rather than a basis.
            if context.basis is not None and (np.abs(np.log2(context.basis.scales)) > 1).any():
                self.pools.status.warn(this, "an index quote halves or doubles the names' hazards")
