"""Tranche quotes in, base correlations out; and the correlations that a trade is valued at."""

from dataclasses import replace

import numpy as np

from calibrate.portfolio.curves import PoolContext, QuotedSwaps, Skew
from calibrate.portfolio.quotes import distinct_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.rows import Row, rows_in
from calibrate.tables.table import Table
from jaxcredit import Pool, Tranche, bootstrap_base_correlation
from jaxcredit.instruments.portfolio.base_correlation import HIGHEST_BASE_CORRELATION

_ROUNDING = 1e-9


def has_correlation(points: np.ndarray, pool: Pool) -> np.ndarray:
    """Whether losses to come may fall on either side of each point."""
    losses = np.asarray(pool.weights) @ (1 - np.asarray(pool.recoveries))
    return (points > pool.lost + _ROUNDING) & (points < pool.lost + losses - _ROUNDING)


def skews_of(table: Table, rows: np.ndarray, context: PoolContext) -> dict[np.datetime64, Skew]:
    """A pool's curve for each maturity, from its tranche quotes or its base correlations."""
    if (faulty := rows[~table.status.ok[rows]]).size:
        # A row that cannot be read may belong anywhere in any of the curves.
        table.status.inherit(rows, table.status, np.full(len(rows), faulty[0]))
        return {context.today: _skew(table, faulty[:1], context.pool)}
    skews = {}
    for maturity in np.unique(table["maturity"][rows]):
        run = distinct_rows(table, rows[table["maturity"][rows] == maturity], "detachment")
        tranches = _bootstrap(table, run, context) if "upfront" in table.columns else None
        skews[maturity] = _skew(table, run, context.pool, tranches)
    return skews


def correlations_of(trade: Row, context: PoolContext) -> np.ndarray:
    """Those of a trade's attachment and detachment. The trade fails if it has none."""
    own, is_tranche = trade["correlation"], trade["type"] == "tranche"
    if takes_skews(trade, context):
        return _from_skews(trade, context)
    flat = context.correlation if np.isnan(own) else own
    if np.isnan(flat):
        others = " or tranche quotes" if is_tranche else ""
        trade.fail("no_correlation", "correlation", f"give one here, or one for all{others}")
    return np.full(2, flat)


def takes_skews(trade: Row, context: PoolContext) -> bool:
    """Whether a trade is valued at its pool's base correlations."""
    has_own = not np.isnan(trade["correlation"])
    return trade["type"] == "tranche" and not has_own and bool(context.base_correlations)


def skew_shares(trade: Row, context: PoolContext) -> list[tuple[Skew, float]]:
    """The curves that a trade's maturity lies between, and the weight of each."""
    days, skews = trade["maturity"].astype(int), context.base_correlations
    dates = np.array(list(skews)).astype(int)
    shares = [float(np.interp(days, dates, unit)) for unit in np.eye(len(dates))]
    return [(skew, share) for skew, share in zip(skews.values(), shares, strict=True) if share]


def _from_skews(trade: Row, context: PoolContext) -> np.ndarray:
    """Linear in the detachment and in the maturity, and flat beyond either."""
    maturity, points = trade["maturity"], np.array([trade["attachment"], trade["detachment"]])
    needed = points[has_correlation(points, context.pool)]
    found = np.zeros(2)
    for skew, share in skew_shares(trade, context):
        known = skew.detachments
        if skew.fault and (not known.size or (needed > known[-1] + _ROUNDING).any()):
            trade.table.status.fail(np.array([trade.index]), *skew.fault)
            return found
        if not known.size:
            trade.fail("no_correlation", None, "no tranche of its pool has a base correlation")
            return found
        if ((needed < known[0] - _ROUNDING) | (needed > known[-1] + _ROUNDING)).any():
            trade.warn("base correlation is extended flat beyond its detachments")
        found += share * np.interp(points, known, skew.correlations)
    if maturity not in np.array(list(context.base_correlations)):
        trade.warn("base correlation is taken from other maturities")
    return found


def _skew(table: Table, run: np.ndarray, pool: Pool, tranches: Tranche | None = None) -> Skew:
    detachments, correlations = table["detachment"][run], table["correlation"][run]
    for row in rows_in(table, run[np.isnan(correlations) & has_correlation(detachments, pool)]):
        row.fail("bad_input", "correlation", "the cell has no number")
    failed = ~table.status.ok[run]
    known = (np.cumsum(failed) == 0) & ~np.isnan(correlations)
    faults = [(table.status.code[row], table.status.message[row]) for row in run[failed]]
    skew = Skew(detachments[known], correlations[known], fault=next(iter(faults), None))
    if tranches is None:
        return skew
    rows = run[known]
    contract = replace(tranches.contract, coupon=table["coupon_bp"][rows] * BASIS_POINT)
    points = {name: table[name][rows] for name in ("attachment", "detachment")}
    quoted = replace(tranches, contract=contract, **points)
    return skew._replace(quotes=QuotedSwaps(table, rows, quoted, table["is_par"][rows]))


def _bootstrap(quotes: Table, run: np.ndarray, context: PoolContext) -> Tranche | None:
    pool, status = context.pool, quotes.status
    lows, highs, upfronts = (quotes[name][run] for name in ("attachment", "detachment", "upfront"))
    below = np.append(min(lows[0], pool.lost), highs[:-1])
    broken = np.cumsum(np.abs(lows - below) > _ROUNDING) > 0
    if broken.any():
        k = broken.argmax()
        cause = f"{lows[k]:g} does not follow on from {below[k]:g}, as base correlation needs"
        status.fail(run[broken], "bad_input", f"{quotes.place(run[k], 'attachment')}: {cause}")
    if broken[0]:
        return None
    terms = {"attachment": lows, "detachment": highs, "holidays": context.holidays}
    terms["coupon"] = quotes["coupon_bp"][run] * BASIS_POINT
    tranches = Tranche.standard(context.today, quotes["maturity"][run[0]], pool, **terms)
    names, discount = context.adjusted.model, context.discount
    curve, converged = bootstrap_base_correlation(tranches, names, discount, upfronts)
    model = np.asarray(tranches.valuation(curve, discount).upfront)
    correlations, solved = np.asarray(curve.correlations), has_correlation(highs, pool)
    quotes.fill("correlation", run, np.where(solved, correlations, np.nan))
    quotes.fill("model_upfront", run, model)

    if (unreached := solved & ~np.asarray(converged)).any():
        k = unreached.argmax()
        cause = (
            f"no base correlation from 0 to {HIGHEST_BASE_CORRELATION} gives an upfront of "
            f"{upfronts[k]:.6g}; the nearest is {model[k]:.6g}, at {correlations[k]:.2f}"
        )
        status.fail(run[k:], "no_solution", f"{quotes.place(run[k])}: {cause}")
    status.warn(run[~solved], "no correlation moves this tranche; compare model_upfront")
    return tranches
