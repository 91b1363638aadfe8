"""An index without constituents: its own quotes make one hazard curve, which is its whole pool."""

import numpy as np
import pandas as pd

from calibrate.market.market import Market
from calibrate.portfolio.constituents import Pools
from calibrate.portfolio.curves import find_curves
from calibrate.tables.cds import resolve_maturities
from calibrate.tables.status import InputError, RowStatus
from calibrate.tables.table import NO_DATE, Table
from jaxcredit.market.dates import Tenor

_UNNAMED = "index"  # the name of the curve, if the quotes name no pool


def as_cds_quotes(levels: Table) -> pd.DataFrame:
    """The table of CDS quotes that gives each index its curve.

    An index with a faulty quote gets no curve, and all its quotes fail.
    """
    status = levels.status
    for faulty in np.flatnonzero(~status.ok):
        rows = np.flatnonzero(levels["pool"] == levels["pool"][faulty])
        status.inherit(rows, status, np.full(len(rows), faulty))
    if not status.ok.any():
        raise InputError(status.message[0])
    # Before 2015-12-20 a single name's tenor may end on another date, and is then no label.
    months, no_dates = levels["months"], np.full(len(levels), NO_DATE)
    is_usual = resolve_maturities(levels["date"], no_dates, months) == levels["maturity"]
    columns = {
        "name": _curve_names(levels["pool"]),
        "tenor": np.where(is_usual, [str(Tenor(count)) for count in months.tolist()], ""),
        "quote_type": np.where(np.isnan(levels["spread_bp"]), "upfront", "quoted"),
    }
    copied = ("date", "currency", "maturity", "spread_bp", "upfront", "coupon_bp", "recovery")
    columns |= {name: levels[name] for name in copied if name in levels.columns}
    return pd.DataFrame(columns, index=levels.row_labels)[status.ok]


def own_pools(levels: Table, market: Market, today: np.datetime64) -> Pools:
    """A pool of one name for each index. Where its curve has failed, so do its quotes."""
    labels, first, pool_of = np.unique(levels["pool"], return_index=True, return_inverse=True)
    columns = {"pool": labels, "name": _curve_names(labels), "weight": np.ones(len(labels))}
    columns |= {name: np.zeros(len(labels), bool) for name in ("defaulted", "is_repeat")}
    columns["default_date"] = np.full(len(labels), NO_DATE)
    table = Table(columns, RowStatus.all_ok(len(labels)), levels.source)
    table.status.inherit(np.arange(len(labels)), levels.status, first)
    table.columns["curve"] = find_curves(table, table.status.ok.copy(), market, today)
    table.columns["recovery"] = market.curves["recovery"][table["curve"]]
    # The fit knows the rows by their labels, but not the table that they came from.
    table.status.message[:] = [
        x.replace(market.cds.source, levels.source) for x in table.status.message
    ]
    levels.status.inherit(np.arange(len(levels)), table.status, pool_of)
    table.status.inherit_warnings(pool_of, levels.status, np.arange(len(levels)))
    return Pools(constituents=table, labels=labels.tolist(), status=table.status)


def _curve_names(labels: np.ndarray) -> np.ndarray:
    return np.where(labels == "", _UNNAMED, labels)
