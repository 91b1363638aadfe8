"""Standard CDS on bootstrapped curves, with their risk to the quotes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from calibrate.book.function.tracing import CurveInputs
from calibrate.fitting.cds_equations import QuotedCurves, segment_days
from calibrate.fitting.cds_slopes import (
    QUOTES,
    RATES,
    RECOVERY,
    Node,
    node_slopes,
    nodes_of,
    pv_slopes,
)
from calibrate.market.market import Market
from calibrate.market.segments import cut_segments
from calibrate.market.shift import MarketShift
from calibrate.runtime.tape import SOLVED
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows, order_of, places_in
from jaxcredit import CDSValuation
from jaxcredit.instruments.cds.sweep import Sums


class Contracts(NamedTuple):
    """Standard CDS, with an element of each array for each.

    Attributes:
        maturity: Its date.
        coupon: As a decimal.
        notional: Positive buys protection.
        fixed_recovery: NaN where the curve's sets the payout.
    """

    maturity: np.ndarray
    coupon: np.ndarray
    notional: np.ndarray
    fixed_recovery: np.ndarray


def value_on_bootstrap(
    market: Market, curves: np.ndarray, contracts: Contracts
) -> tuple[CDSValuation, MarketShift]:
    """What `CDS.valuation` gives, and the derivatives of `pv` in the market.

    Args:
        market: Its CDS have their hazards.
        curves: Each contract's row of its curves.
        contracts: Their terms.

    Returns:
        Arrays with a first axis for the contracts.
    """
    maturities, coupon, notional, fixed_recovery = contracts
    name, first = group_rows(curves)
    starts, ends = segment_days(market, curves[first])
    days, place = _last_nodes(market, curves, maturities, ends, name)
    # The quotes and the trades have many segments in common, so they are cut together.
    owners = np.append(np.tile(curves[first], len(ends)), curves)
    cut = cut_segments(market, owners, np.append(starts, starts.take(place)), np.append(ends, days))
    quoted = cut._replace(which=cut.which[: ends.size].reshape(ends.shape))
    segments = cut._replace(which=cut.which[ends.size :])
    quotes = QuotedCurves.of(market, curves[first], segments=quoted)
    nodes, slopes = node_slopes(quotes, market.cds["hazard"][quotes.rows])
    node = Node(*nodes.reshape(len(nodes), -1).take(place, axis=1))
    sums = segments.sums(node.hazard)

    is_floating = np.isnan(fixed_recovery)
    loss = np.where(is_floating, quotes.equations.loss[name], 1 - fixed_recovery)
    by_node, (by_rates, by_recovery) = pv_slopes(node, sums, loss, coupon)
    risk = _through_nodes(by_node, slopes, place, ends.shape)
    risk[RATES] += by_rates
    risk[RECOVERY] += by_recovery * is_floating
    risk[QUOTES:] *= BASIS_POINT
    risk *= notional
    shift = MarketShift(cds=risk[QUOTES:].T, rates=risk[RATES], recovery=risk[RECOVERY])

    protection, annuity = _legs(node, sums)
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


def values_on_moved_curves(
    market: Market,
    scenarios: np.ndarray,
    bundles: tuple[np.ndarray, Contracts, np.ndarray],
    inputs: CurveInputs,
) -> tuple[np.ndarray, int]:
    """The `Shortcut` of bundles: the curve of each, its contracts, and which are no padding."""
    curves, contracts, is_real = bundles
    rates = market.moved_rates(curves, scenarios, inputs.forward_rates)
    (starts, ends), hazards = segment_days(market, curves), inputs.params["hazards"].T
    segments = cut_segments(market, curves, starts, ends, rates)
    nodes = nodes_of(segments.sums(hazards, with_slopes=False), hazards)

    bundle = np.nonzero(is_real)[0]
    maturities, coupon, notional, fixed_recovery = (terms[is_real] for terms in contracts)
    days, place = _last_nodes(market, curves[bundle], maturities, ends, bundle)
    node = Node(*nodes.reshape(len(nodes), -1).take(place, axis=1))
    rates = rates._replace(places=rates.places[bundle])
    segments = cut_segments(market, curves[bundle], starts.take(place), days, rates)
    protection, annuity = _legs(node, segments.sums(node.hazard, with_slopes=False))

    recovery = np.where(np.isnan(fixed_recovery), inputs.params["recovery"][bundle], fixed_recovery)
    values = np.zeros(is_real.shape)
    values[is_real] = (protection * (1 - recovery) - annuity * coupon) * notional
    return values, SOLVED


def _last_nodes(
    market: Market, curves: np.ndarray, maturities: np.ndarray, ends: np.ndarray, name: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The days to each maturity, and the flat place in (quotes, names) of the node before it."""
    # A contract ends within the segment of one quote, or beyond the last, whose hazard goes on.
    days = np.maximum((maturities - market.curves["date"][curves]).astype(np.int64), 0)
    passed = (ends.take(name, axis=1) < days).sum(axis=0)
    return days, np.minimum(passed, market.quote_counts[curves] - 1) * ends.shape[1] + name


def _through_nodes(
    by_node: np.ndarray, slopes: Iterable[np.ndarray], place: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """The slopes of contracts in each direction, from those in the nodes at `place` of `shape`."""
    quote, name = np.divmod(place, shape[1])
    order = order_of(quote)
    by_node, name = by_node.take(order, axis=1), name.take(order)
    risk, start = np.zeros((QUOTES + shape[0], len(place))), 0
    for end, of_nodes in zip(np.bincount(quote).cumsum().tolist(), slopes, strict=False):
        own = of_nodes.take(name[start:end], axis=-1)
        np.einsum("fn,fdn->dn", by_node[:, start:end], own, out=risk[: own.shape[1], start:end])
        start = end
    return risk.take(places_in(order), axis=1)


def _legs(node: Node, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
    protection = node.protection + node.survival * sums.protection[0]
    return protection, node.annuity + node.survival * sums.annuity[0]
