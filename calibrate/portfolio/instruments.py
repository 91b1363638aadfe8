"""A row of the trades as an instrument."""

from typing import Any

import numpy as np

from calibrate.portfolio.quotes import INDEX_RECOVERY
from calibrate.portfolio.setting import Setting
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.table import Table
from jaxcredit.instruments.cds.option import CDSOption
from jaxcredit.instruments.portfolio.index import CDSIndex
from jaxcredit.instruments.portfolio.index_option import IndexOption
from jaxcredit.instruments.portfolio.nth_to_default import NthToDefault
from jaxcredit.instruments.portfolio.tranche import Tranche


def instrument_of(trades: Table, row: int, setting: Setting, buckets: int) -> Any:
    """The trade's instrument, with a notional of one."""
    trade = {name: values[row] for name, values in trades.columns.items()}
    today, maturity, pool = setting.today, trade["maturity"], setting.pool
    shared: dict[str, Any] = {"holidays": setting.market.holidays}
    if trade["type"] != "cds_option":
        shared["coupon"] = trade["coupon_bp"] * BASIS_POINT
    if trade["type"] in ("index", "index_option"):
        shared["recovery"] = np.nan_to_num(trade["recovery"], nan=INDEX_RECOVERY)
    match trade["type"]:
        case "index":
            return CDSIndex.standard(today, maturity, pool, **shared)
        case "tranche":
            ends = {name: trade[name] for name in ("attachment", "detachment")}
            return Tranche.standard(today, maturity, pool, buckets=buckets, **ends, **shared)
        case "nth_to_default":
            # One recovery for all spares the work of finding which name is the nth.
            recoveries = np.asarray(pool.recoveries)
            shared["recoveries"] = recoveries if np.ptp(recoveries) else recoveries[0]
            return NthToDefault.standard(today, maturity, trade["n"] - setting.defaults, **shared)
    shared |= {"kind": trade["option"], "vol": np.nan_to_num(trade["implied_vol"])}
    shared["strike"] = trade["strike_bp"] * BASIS_POINT
    if trade["type"] == "cds_option":
        shared |= {"knock_out": bool(trade["knock_out"]), "recovery": setting.curves.recoveries[0]}
        return CDSOption.standard(today, trade["expiry"], maturity, **shared)
    if np.isnan(trade["strike_bp"]):
        shared |= {"strike": trade["strike_price"] / 100, "strike_in": "price"}
    shared["covers_defaults"] = trade["covers_defaults"] == 1
    return IndexOption.standard(today, trade["expiry"], maturity, pool, **shared)


def check_against_pool(trades: Table, row: int, setting: Setting) -> None:
    """Fail a trade whose terms make no sense on its pool, and warn of surprises."""
    this, verdicts, kind = np.array([row]), trades.status, trades["type"][row]
    weights = np.asarray(setting.pool.weights)
    if kind == "nth_to_default":
        if trades["n"][row] > (count := len(weights) + setting.defaults):
            message = f"{trades.place(row, 'n')}: the pool has only {count} names"
            verdicts.fail(this, "bad_input", message)
        if np.ptp(weights) > 1e-12:
            verdicts.warn(this, "each name counts as one default, whatever its weight")
    if kind == "index_option" and setting.defaults and np.isnan(trades["covers_defaults"][row]):
        cause = "the pool has had defaults; say yes if the option was struck before them, else no"
        verdicts.fail(this, "bad_input", f"{trades.place(row, 'covers_defaults')}: {cause}")
    if trades["expiry"][row] < setting.today:
        verdicts.warn(this, "the option has expired")
    elif trades["maturity"][row] <= setting.today:
        verdicts.warn(this, "the trade has matured")
