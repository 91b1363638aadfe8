"""The table of constituents, and the pools that it makes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibrate.market.market import Market
from calibrate.portfolio.columns import read_recovery, read_size
from calibrate.portfolio.curves import PastDefaults, find_curves
from calibrate.tables.answers import YES_OR_NO
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.reader import Reader, Source
from calibrate.tables.rows import rows_in
from calibrate.tables.status import InputError, RowStatus, repeated
from calibrate.tables.table import KEY_COLUMNS, NO_DATE, Table
from jaxcredit.instruments.portfolio.pool import Pool

_OPTIONAL = ("pool", "weight", "defaulted", "default_date", "recovery", "loading", *KEY_COLUMNS)
_MAX_NAMES = 2000  # in a pool; the work grows as the square
_NAMES_SHOWN = 10


@dataclass(frozen=True, kw_only=True)
class Pools:
    """The pools in order of appearance. A pool fails if any constituent does."""

    constituents: Table  # `curve` is a row of the market's curves, or -1
    labels: list[str]
    status: RowStatus

    def rows(self, pool: int) -> np.ndarray:
        """A pool's constituents, each once."""
        table = self.constituents
        return np.flatnonzero((table["pool"] == self.labels[pool]) & ~table["is_repeat"])

    def survivors(self, pool: int) -> np.ndarray:
        """Those that have not defaulted, in the order of the pool's arrays."""
        rows = self.rows(pool)
        return rows[~self.constituents["defaulted"][rows]]

    def terms(self, pool: int) -> Pool:
        """The surviving names, and what the others lost and recovered."""
        rows, table = self.rows(pool), self.constituents
        weights, recoveries, gone = (table[c][rows] for c in ("weight", "recovery", "defaulted"))
        lost, recovered = weights[gone] @ (1 - recoveries[gone]), weights[gone] @ recoveries[gone]
        survivors = {"weights": weights[~gone], "recoveries": recoveries[~gone]}
        return Pool(**survivors, lost=lost, recovered=recovered)

    def past_defaults(self, pool: int) -> PastDefaults:
        """The dates, the weights and the losses of the names that have defaulted."""
        rows, table = self.rows(pool), self.constituents
        gone = rows[table["defaulted"][rows]]
        weights = table["weight"][gone]
        return PastDefaults(
            table["default_date"][gone], weights, weights * (1 - table["recovery"][gone])
        )

    def curves_of(self, label: str) -> list[int]:
        """The curves that are known of the pool that a trade names, even if that has failed."""
        table = self.constituents
        is_member = (table["pool"] == label) | (len(self.labels) == 1)
        return table["curve"][is_member & (table["curve"] >= 0)].tolist()

    def group(self, table: Table, wanted: np.ndarray | bool = True) -> dict[int, np.ndarray]:
        """The wanted rows of each pool that is ok. The others fail, as their pools have."""
        given = table["pool"]
        wanted = np.broadcast_to(wanted, given.shape)
        position = {label: k for k, label in enumerate(self.labels)}
        if len(self.labels) == 1:
            position[""] = 0
            # An unnamed pool can stand for one name, but not for two.
            if self.labels == [""] and len(named := set(given[wanted]) - {""}) == 1:
                position[named.pop()] = 0
        found = np.where(wanted, [position.get(label, -1) for label in given], -1).astype(int)
        known = ", ".join(self.labels) or "several pools need constituents with a column pool"
        for row in rows_in(table, wanted & (found < 0)):
            row.fail("no_match", "pool", f"{row['pool']!r} is not a pool ({known})")
        rows = np.flatnonzero(found >= 0)
        table.status.inherit(rows, self.status, found[rows])
        table.status.inherit_warnings(rows, self.status, found[rows])
        valid = [pool for pool in np.unique(found[rows]).tolist() if self.status.ok[pool]]
        return {pool: np.flatnonzero(found == pool) for pool in valid}

    def to_frame(self) -> pd.DataFrame:
        """The constituents for users, with the weights and the recoveries that were used."""
        table = self.constituents
        unused = ["loading"] if np.isnan(table["loading"]).all() else []
        unused += ["default_date"] if np.isnat(table["default_date"]).all() else []
        return table.to_frame(("pool", *table.keys), hidden=["curve", "is_repeat", *unused])


def read_pools(source: Source | None, market: Market, today: np.datetime64) -> Pools:
    """With no table there is one pool: every name of the fit, equally weighted."""
    table = _every_name(market) if source is None else read_constituents(source)
    _as_of(table, today)
    alive = ~table["defaulted"]
    curves = table.columns["curve"] = find_curves(table, alive, market, today)
    fitted = np.where(curves >= 0, market.curves["recovery"][curves], np.nan)
    for row in rows_in(table, np.abs(table["recovery"] - fitted) > 1e-12):
        other = f"{fitted[row.index]:g}, the recovery of the curve of {table.label(row.index)}"
        row.fail("conflict", "recovery", f"{row['recovery']:g} conflicts with {other}")
    table["recovery"][alive] = fitted[alive]

    labels = list(dict.fromkeys(table["pool"]))
    pools = Pools(constituents=table, labels=labels, status=RowStatus.all_ok(len(labels)))
    for pool in range(len(labels)):
        _weigh(pools, pool)
        _judge(pools, pool, market)
    table["weight"][table["is_repeat"]] = 0.0
    return pools


def named(table: Table, rows: np.ndarray) -> str:
    """The first of these constituents, for a message."""
    more = f" and {len(rows) - _NAMES_SHOWN} more" if len(rows) > _NAMES_SHOWN else ""
    return ", ".join(table.label(row) or "(blank)" for row in rows[:_NAMES_SHOWN]) + more


def read_constituents(source: Source) -> Table:
    """The rows of the table, before they are matched to curves."""
    reader = Reader(source, "constituents", ("name",), _OPTIONAL)
    table, pool = reader.table, reader.text("pool")
    if (unnamed := pool == "").any() and not unnamed.all():
        place = table.place(unnamed.argmax(), "pool")
        raise InputError(f"{place}: the cell is empty, so any pool may lack it")
    keys, dates = reader.keys(), reader.dates("default_date", required=False)
    terms = {
        "weight": read_size(reader, "weight", unit="decimal"),
        "defaulted": reader.choice("defaulted", YES_OR_NO, default=np.nan),
        "default_date": dates,
        "recovery": read_recovery(reader),
        "loading": read_size(reader, "loading"),
    }
    reader.reject(terms["weight"] == 0, "weight", "is zero; give a defaulted name its first weight")
    weighted = np.isin(pool, pool[~np.isnan(terms["weight"])])
    reader.reject(weighted & np.isnan(terms["weight"]), "weight", "has no number, as others have")
    cause = "contradicts the default_date; leave it blank, and the date decides"
    reader.reject((terms["defaulted"] == 0) & ~np.isnat(dates), "defaulted", cause)
    terms["defaulted"] = terms["defaulted"] == 1
    unsettled = terms["defaulted"] & np.isnat(dates) & np.isnan(terms["recovery"])
    reader.reject(unsettled, "recovery", "has no number, which a defaulted name needs")
    original = check_duplicates(table, [pool, *keys.values()], "pool and name", terms)
    table.columns = {"pool": pool, **keys, **terms, "is_repeat": original != np.arange(len(table))}
    return table


def _as_of(table: Table, today: np.datetime64) -> None:
    """A name has defaulted from its `default_date` on. Until then it has its curve's recovery."""
    is_past, is_to_come = table["default_date"] <= today, table["default_date"] > today
    table.columns["defaulted"] = (table["defaulted"] | is_past) & ~is_to_come
    table["recovery"][is_to_come] = np.nan
    for row in rows_in(table, is_past & np.isnan(table["recovery"])):
        row.fail("bad_input", "recovery", "the cell has no number, which a defaulted name needs")


def _every_name(market: Market) -> Table:
    names = np.array(list(dict.fromkeys(market.curves["name"])), object)
    size = len(names)
    columns = {"pool": repeated("", size), "name": names, "default_date": np.full(size, NO_DATE)}
    columns |= {name: np.full(size, np.nan) for name in ("weight", "recovery", "loading")}
    columns |= {name: np.zeros(size, bool) for name in ("defaulted", "is_repeat")}
    return Table(columns, RowStatus.all_ok(size), "the names of the fit", np.arange(1, size + 1))


def _weigh(pools: Pools, pool: int) -> None:
    rows, weights = pools.rows(pool), pools.constituents["weight"]
    if np.isnan(weights[rows]).all():
        weights[rows] = 1 / len(rows)
        return
    total = np.nansum(weights[rows])
    if not np.isclose(total, [1, 100], rtol=1e-6).any():
        message = f"the weights add up to {total:.8g}, and are scaled to one"
        pools.status.warn(np.array([pool]), message)
    weights[rows] /= total or 1.0


def _judge(pools: Pools, pool: int, market: Market) -> None:
    table, rows, survivors = pools.constituents, pools.rows(pool), pools.survivors(pool)
    this, subject = np.array([pool]), f"the pool {pools.labels[pool]}".strip()

    if (failed := rows[~table.status.ok[rows]]).size:
        message = f"{subject} lacks {named(table, failed)}: {table.status.message[failed[0]]}"
        pools.status.fail(this, "failed_constituent", message)
    elif not 0 < len(survivors) <= _MAX_NAMES:
        message = f"{subject} has {len(survivors):,} surviving names, not 1 to {_MAX_NAMES:,}"
        pools.status.fail(this, "bad_input", message)
    else:
        curves = market.curves["rate_curve"][table["curve"][survivors]]
        if (others := survivors[curves != curves[0]]).size:
            cause = f"{named(table, others)} and {table.label(survivors[0])} have other rates"
            pools.status.fail(this, "conflict", f"{subject} mixes currencies: {cause}")
    if (warned := rows[table.status.message[rows] != ""]).size:
        pools.status.warn(this, f"see the warnings on the constituents {named(table, warned)}")
