"""Standard CDS on bootstrapped curves, with their risk to the quotes."""

import numpy as np

from calibrate.fitting.cds_equations import QuotedCurves
from calibrate.fitting.cds_slopes import RATES, RECOVERY, Node, node_slopes, pv_slopes
from calibrate.market.market import Market
from calibrate.market.segments import cut_segments
from calibrate.market.shift import MarketShift
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows
from jaxcredit import CDSValuation


def value_on_bootstrap(
    market: Market,
    curves: np.ndarray,
    maturities: np.ndarray,
    coupon: np.ndarray,
    notional: np.ndarray,
    fixed_recovery: np.ndarray,
) -> tuple[CDSValuation, MarketShift]:
    """What `CDS.valuation` gives, and the derivatives of `pv` in the market.

    Args:
        market: Its CDS have their hazards.
        curves: Each contract's row of its curves.
        maturities: Each contract's date.
        coupon: As a decimal.
        notional: Positive buys protection.
        fixed_recovery: NaN where the curve's sets the payout.

    Returns:
        Arrays with a first axis for the contracts.
    """
    name, first = group_rows(curves)
    quotes = QuotedCurves.of(market, curves[first])
    nodes, slopes = node_slopes(quotes, market.cds["hazard"][quotes.rows])

    # A contract ends within the segment of one quote, or beyond the last, whose hazard goes on.
    days = np.maximum((maturities - market.curves["date"][curves]).astype(np.int64), 0)
    passed = (quotes.equations.maturities.take(name, axis=1) < days).sum(axis=0)
    place = np.minimum(passed, market.quote_counts[curves] - 1) * len(first) + name
    node = Node(*nodes.reshape(len(nodes), -1).take(place, axis=1))
    segments = cut_segments(market, curves, quotes.equations.starts.take(place), days)
    sums = segments.sums(node.hazard)

    is_floating = np.isnan(fixed_recovery)
    loss = np.where(is_floating, quotes.equations.loss[name], 1 - fixed_recovery)
    by_node, (by_rates, by_recovery) = pv_slopes(node, sums, loss, coupon)
    risk = np.empty((slopes.shape[1], len(place)))
    for direction, in_direction in enumerate(slopes.swapaxes(0, 1)):
        of_nodes = in_direction.reshape(len(nodes), -1).take(place, axis=1)
        risk[direction] = notional * np.einsum("fn,fn->n", by_node, of_nodes)
    shift = MarketShift(
        cds=risk[:RATES].T * BASIS_POINT,
        rates=risk[RATES] + notional * by_rates,
        recovery=risk[RECOVERY] + notional * by_recovery * is_floating,
    )

    protection = node.protection + node.survival * sums.protection[0]
    annuity = node.annuity + node.survival * sums.annuity[0]
    to_settlement, accrued, is_alive = segments.settlement[0], segments.accrued, days > 0
    pv, rebate = (protection * loss - annuity * coupon) * notional, notional * coupon * accrued
    risky_annuity = annuity - accrued * to_settlement
    valuation = {
        "pv": pv,
        "clean_upfront": pv / to_settlement + rebate,
        "accrued": np.abs(rebate),
        "cash_settlement": pv / to_settlement,
        "par_spread": loss * protection / np.where(is_alive, risky_annuity, 1.0),
        "jump_to_default": np.where(is_alive, notional * loss - rebate, 0.0) - pv,
        "protection": protection,
        "risky_annuity": risky_annuity,
    }
    return CDSValuation(**valuation), shift
