"""Hazard curves bootstrapped from CDS quotes, which gain the `hazard` up to their maturity."""

from functools import partial
from typing import NamedTuple

import numpy as np

from calibrate.fitting.cds_equations import QuotedCurves
from calibrate.fitting.cds_slopes import QUOTES, RATES, RECOVERY, Node, node_slopes, slopes_cost
from calibrate.market.market import Market
from calibrate.market.shift import MarketShift
from calibrate.quotes.base import Params
from calibrate.runtime.batches import in_slabs, take_rows
from calibrate.tables.cds import BASIS_POINT
from jaxcredit.market.dates import year_fraction

# A negative hazard is a failure, but its size tells the user how wrong the quote is.
_MIN_HAZARD = -5.0  # integrated over its segment


class _Bootstrap(NamedTuple):
    hazards: np.ndarray
    survival: np.ndarray
    model_bp: np.ndarray  # with each negative hazard raised to zero
    is_valid: np.ndarray


def fit_cds_curves(market: Market) -> None:
    """Bootstrap each curve that has quotes. It fails as a whole if one of them has no hazard."""
    curves = np.flatnonzero(market.curves.status.ok & (market.quote_counts > 0))
    market.cds.add_blank("model", "survival", "hazard")
    if not curves.size:
        return
    result = in_slabs(partial(_bootstrap, market), curves)
    hazards = np.maximum(result.hazards, 0.0)
    columns = {"model": result.model_bp, "survival": result.survival, "hazard": hazards}
    market.fill_quotes(curves, columns)
    for position in np.flatnonzero(~result.is_valid.all(axis=1)):
        _explain(market, curves[position], take_rows(result, position))


def cds_curves(market: Market, curves: np.ndarray) -> Params:
    """The `times` and `hazards` of each of `curves`."""
    rows = market.quote_rows[curves]
    times = year_fraction(market.curves["date"][curves, None], market.cds["maturity"][rows])
    return {"times": times, "hazards": market.cds["hazard"][rows]}


def cds_curve_jacobian(market: Market, curves: np.ndarray) -> MarketShift:
    """The derivatives of the hazards of each of `curves`."""
    return in_slabs(partial(_jacobian, market), curves, slopes_cost(market))


def _bootstrap(market: Market, curves: np.ndarray) -> _Bootstrap:
    quotes = QuotedCurves.of(market, curves)
    roots = quotes.equations.solve()
    survival = np.exp(-(roots.hazard * quotes.equations.lengths).cumsum(axis=0))
    model_bp, hazards = quotes.model_bp(roots), roots.hazard.copy()
    is_too_low = ~roots.is_valid & (hazards == 0)
    if (failed := is_too_low.any(axis=0)).any():
        hazards[is_too_low] = _hazards_of_any_sign(market, curves[failed])[is_too_low[:, failed]]
    return _Bootstrap(hazards.T, survival.T, model_bp.T, roots.is_valid.T)


def _hazards_of_any_sign(market: Market, curves: np.ndarray) -> np.ndarray:
    equations = QuotedCurves.of(market, curves).equations
    lengths = np.where(equations.lengths > 0, equations.lengths, 1.0)
    return equations.solve(floor=_MIN_HAZARD / lengths).hazard


def _jacobian(market: Market, curves: np.ndarray) -> MarketShift:
    quotes = QuotedCurves.of(market, curves)
    slopes = np.zeros((len(curves), len(quotes.rows), QUOTES + len(quotes.rows)))
    for k, of_node in enumerate(node_slopes(quotes, market.cds["hazard"][quotes.rows])[1]):
        slopes[:, k, : of_node.shape[1]] = Node(*of_node).hazard.T
    # Padding carries the last hazard on.
    real = np.minimum(np.arange(len(quotes.rows)), market.quote_counts[curves, None] - 1)
    slopes = np.take_along_axis(slopes, real[..., None], axis=1)
    by_quote = slopes[..., QUOTES:] * BASIS_POINT
    return MarketShift(cds=by_quote, rates=slopes[..., RATES], recovery=slopes[..., RECOVERY])


def _explain(market: Market, curve: int, result: _Bootstrap) -> None:
    """Fail a curve for its first quote that no hazard of zero or more reprices."""
    index = int(np.argmin(result.is_valid))
    row, quotes = market.quote_rows[curve, index], market.cds
    quoted, limit, hazard = quotes["market"][row], result.model_bp[index], result.hazards[index]
    column = "upfront" if quotes["quote_type"][row] == "upfront" else "spread_bp"
    quote = f"the {market.quote_name(row)} quote of {market.curves.label(curve)}"
    subject = f"{quotes.place(row, column)}: {quote}, {quoted:.10g} bp,"
    if hazard < 0:
        status = "negative_hazard"
        cause = f"needs a negative hazard ({hazard:.6f}); the lowest feasible is {limit:.2f} bp"
    else:
        status = "no_solution"
        recovery = market.curves["recovery"][curve]
        cause = f"is beyond the reach of any hazard at a recovery of {recovery:g}"
        if limit < quoted:
            cause += f"; the highest feasible is {limit:.2f} bp"
    market.curves.status.fail(np.array([curve]), status, f"{subject} {cause}")
