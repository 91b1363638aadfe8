"""How bootstrapped curves move with the market, by the implicit function theorem.

Autodiff gives the slopes of each segment's sums. The chain rule from there is written by hand, as
no hazard changes the quotes before its own, and it is then a few products. Its directions are the
rates, the recovery, and then each quote as a decimal.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calibrate.fitting.cds_equations import Equations, QuotedCurves, Roots
from calibrate.market.market import Market
from jaxcredit.instruments.cds.sweep import Sums

RATES, RECOVERY, QUOTES = range(3)
_USUAL_QUOTES = 8


class Node(NamedTuple):
    """Where a segment starts: the legs and the discounted survival up to there, and its hazard."""

    protection: np.ndarray
    annuity: np.ndarray
    survival: np.ndarray
    hazard: np.ndarray


def slopes_cost(market: Market) -> int:
    """The memory that all of one curve's `node_slopes` take, in units of a usual curve's."""
    return max(1, market.quote_rows.shape[1] ** 2 // _USUAL_QUOTES**2)


def nodes_of(sums: Sums, hazards: np.ndarray) -> np.ndarray:
    """The fields of the `Node` before each quote, from its segment's sums and those before."""
    nodes = np.zeros((4, *hazards.shape))
    nodes[2, 0], nodes[3] = 1.0, hazards
    nodes[2, 1:] = sums.survival[0, :-1].cumprod(axis=0)
    nodes[0, 1:] = (nodes[2] * sums.protection[0])[:-1].cumsum(axis=0)
    nodes[1, 1:] = (nodes[2] * sums.strip_annuity[0])[:-1].cumsum(axis=0)
    return nodes


def node_slopes(
    quotes: QuotedCurves, hazards: np.ndarray
) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    """The node before each quote, and its derivatives.

    Returns:
        The fields of `Node` as (fields, quotes, names); and for each quote in turn, their slopes as
        (fields, directions, names). These end with its own direction, as later quotes move nothing.
        The hazard of padding has none.
    """
    sums = quotes.equations.segments.sums(hazards)
    nodes = nodes_of(sums, hazards)
    return nodes, _along_the_curve(quotes, Node(*nodes), sums)


def _along_the_curve(quotes: QuotedCurves, nodes: Node, sums: Sums) -> Iterator[np.ndarray]:
    equations, (count, names) = quotes.equations, nodes.hazard.shape
    by_node, by_market = pv_slopes(nodes, sums, equations.loss, equations.coupon)
    rebate, rebate_slope = equations.segments.accrued * equations.segments.settlement
    risky_annuity = nodes.annuity + nodes.survival * sums.annuity[0] - rebate
    direct = np.stack([*by_market, -risky_annuity * quotes.is_par]) - _paid_slopes(quotes)
    direct[RATES] += equations.coupon * rebate_slope
    # Once survival has vanished nothing depends on a hazard, and its quote carries no risk.
    per_error = -_reciprocal(by_node[3])
    # The next node's legs and survival, by this one's survival, its hazard and the rates.
    onward = np.stack([sums.protection, sums.strip_annuity, sums.survival])
    onward[:, 1:] *= nodes.survival

    own = np.zeros((4, QUOTES + 1, names))
    for k in range(count):
        error = np.einsum("fn,fdn->dn", by_node[:3, k], own[:3])
        error[:QUOTES] += direct[:QUOTES, k]
        error[-1] += direct[QUOTES, k]
        np.multiply(error, per_error[k], out=own[3])
        yield own
        if k + 1 < count:
            before, own = own, np.zeros((4, QUOTES + k + 2, names))
            np.einsum("fgn,gdn->fdn", onward[:, :2, k], before[2:], out=own[:3, :-1])
            own[:3, RATES] += onward[:, 2, k]
            own[:2, :-1] += before[:2]


def pv_slopes(
    node: Node, sums: Sums, loss: np.ndarray, coupon: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of a unit of protection, less its coupons, whose last segment is `sums`.

    Returns:
        Those in each field of `node`; and at a fixed node, those in the rates and the recovery.
    """
    value, by_hazard, by_rates = loss * sums.protection - coupon * sums.annuity
    by_node = np.broadcast_arrays(loss, -coupon, value, node.survival * by_hazard)
    protection = node.protection + node.survival * sums.protection[0]
    return np.stack(by_node), np.stack([node.survival * by_rates, -protection])


def _paid_slopes(quotes: QuotedCurves) -> np.ndarray:
    """Of today's value of each upfront, in the rates, the recovery and its own quote."""
    equations = quotes.equations
    factor, factor_slope = equations.segments.settlement
    slopes = np.stack([equations.upfront * factor_slope, 0 * factor, factor * ~quotes.is_par])
    if quotes.flat is None or quotes.flat_roots is None:
        return slopes
    converted = _converted_slopes(quotes.flat, quotes.flat_roots, equations.coupon)
    return np.where(quotes.is_quoted, converted, slopes)


def _converted_slopes(flat: Equations, roots: Roots, coupon: np.ndarray) -> np.ndarray:
    """A quoted spread pays its excess over the coupon, for the annuity of its own flat hazard."""
    sums, spread = flat.segments.sums(roots.hazard), flat.coupon
    annuity_by_rates = sums.annuity[2] - flat.segments.accrued * flat.segments.settlement[1]
    by_rates = flat.loss * sums.protection[2] - spread * annuity_by_rates
    error = np.stack([by_rates, -sums.protection[0], -roots.risky_annuity])
    hazard = -error * _reciprocal(flat.loss * sums.protection[1] - spread * sums.annuity[1])
    slopes = (spread - coupon) * sums.annuity[1] * hazard
    slopes[QUOTES] += roots.risky_annuity
    slopes[RATES] += (spread - coupon) * annuity_by_rates
    return slopes


def _reciprocal(slope: np.ndarray) -> np.ndarray:
    matters = np.abs(slope) > np.finfo(float).tiny ** 0.25
    return matters / np.where(matters, slope, 1.0)
