"""Starts for q and alpha, from a rough map of each firm's errors between the bounds.

The logarithm of a spread is smooth in both, so its values at a few Chebyshev nodes give the whole
map. A few of the firm's dates are usually enough to show which valley is the lowest.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebpts2, chebvander

from calibrate.fitting.objective import Panel, Solve
from calibrate.fitting.parameters import FreeParameter
from calibrate.fitting.search import keep_best
from calibrate.market.rates import RateCurve
from calibrate.quotes.base import Params
from calibrate.quotes.zero_spreads import TenorQuotes
from calibrate.recipes.tsallis.firms import SHAPE, solve_firms
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.solver.least_squares import RobustOptimum

_POINTS = (48, 6)  # of the map, in q and in alpha
_FLOOR_BP = 3.0  # added before the logarithm, so that negligible spreads do not bend it
_UNSOLVED_BP = 1e4
_FIRMS_AT_ONCE = 16
_POOR_FIT = 0.35  # root mean square error over that of the quotes
# A second valley is worth a fit if its sum of squares is within the first factor of the lowest,
# and the ridge between them is higher than it by the second.
_RIVAL, _RIDGE = 1.5, 1.25


class Detail(NamedTuple):
    """How closely a survey looks."""

    nodes: tuple[int, int]  # in q and in alpha
    quotes: int  # of each firm, in whole dates


_ROUGH, _CLOSE = Detail((6, 2), 15), Detail((12, 4), 256)


class Survey(NamedTuple):
    """For each firm."""

    starts: Params  # of whichever of q and alpha are free
    rivals: Params  # in another valley
    has_rival: np.ndarray
    misfit: np.ndarray  # the least sum of squares, over that of the quotes


def fit_from_survey(
    solve: Solve, parameters: Sequence[FreeParameter], panels: Panel
) -> RobustOptimum:
    """Fit from a survey, since there may be a valley on each side of the q where spreads peak.

    They rise with q and then fall, as the same realised volatility implies a smaller `asset_vol`.
    """

    def fit_at(detail: Detail, panels: Panel) -> RobustOptimum:
        found = _survey(parameters, panels, detail)
        # The fits that will take most steps go together, and first.
        rivalled, order = np.flatnonzero(found.has_rival), np.argsort(-found.misfit)
        tries = take_rows(panels, np.append(rivalled, order))
        for name, starts in found.starts.items():
            tries.params[name][:] = np.append(found.rivals[name][rivalled], starts[order])[:, None]
        fits = solve(tries)
        optimum = take_rows(fits, len(rivalled) + np.argsort(order))
        keep_best(optimum, rivalled, take_rows(fits, slice(len(rivalled))))
        return optimum

    optimum = fit_at(_ROUGH, panels)
    # Where the errors are large, the dates that were left out may favour another valley.
    size = ((panels.quote_weights[0] * _market_spreads_bp(panels)) ** 2).sum(axis=(1, 2))
    poor = np.flatnonzero(~(optimum.converged & (2 * optimum.objective < _POOR_FIT**2 * size)))
    if poor.size:
        keep_best(optimum, poor, fit_at(_CLOSE, take_rows(panels, poor)))
    return optimum


def _survey(parameters: Sequence[FreeParameter], panels: Panel, detail: Detail) -> Survey:
    """The lowest points of each panel's map. Other free parameters stay at their starts."""
    free = {parameter.name: parameter for parameter in parameters}
    sizes = zip(SHAPE, detail.nodes, _POINTS, strict=True)
    axes = [_axis(free.get(name), nodes, points) for name, nodes, points in sizes]
    dates, spreads_bp, weights = _sample(panels, detail.quotes)
    logs = _log_spreads(panels, dates, weights.sum(axis=-1) > 0, axes)

    parts = [
        _valley_floor(_errors(logs[rows], spreads_bp[rows], weights[rows], axes), axes[1].points)
        for rows in (slice(k, k + _FIRMS_AT_ONCE) for k in range(0, len(dates), _FIRMS_AT_ONCE))
    ]
    (profile, alphas), firms = np.concatenate(parts, axis=1), np.arange(len(dates))
    best = profile.argmin(axis=1)
    rival, has_rival = _second_valley(profile, best)

    def point(along_q: np.ndarray) -> Params:
        both = {"q": axes[0].points[along_q], "alpha": alphas[firms, along_q]}
        return {name: values for name, values in both.items() if name in free}

    size = ((weights * spreads_bp) ** 2).sum(axis=(1, 2))
    return Survey(point(best), point(rival), has_rival, profile[firms, best] / (size + 1e-300))


def _market_spreads_bp(panels: Panel) -> np.ndarray:
    """Each quote as a spread; zero for one that has none."""
    if panels.quotes[0].contracts is None:
        return panels.quotes[0].market_bp
    rows = np.nonzero(np.ones_like(panels.is_real))
    dates = take_rows((panels.quotes[0], panels.params["recovery"], panels.rates), rows)
    return np.nan_to_num(run_batch(_spreads_bp, *dates)).reshape(panels.quotes[0].market_bp.shape)


class _Axis(NamedTuple):
    nodes: np.ndarray  # one NaN for a parameter that is not free
    points: np.ndarray
    weights: np.ndarray  # of the nodes at each point
    penalty: np.ndarray  # the residual that one date gains


def _axis(free: FreeParameter | None, nodes: int, points: int) -> _Axis:
    if free is None:
        return _Axis(np.full(1, np.nan), np.full(1, np.nan), np.ones((1, 1)), np.zeros(1))
    few, many = chebpts1(nodes), chebpts2(points)
    weights = chebvander(many, nodes - 1) @ np.linalg.inv(chebvander(few, nodes - 1))
    few, many = (np.interp(x, (-1, 1), (free.lower, free.upper)) for x in (few, many))
    return _Axis(few, many, weights, free.penalty_weight * (many - free.penalty_target))


def _sample(panels: Panel, quotes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions of some dates in each panel, with their spreads and weights."""
    length, tenors = panels.quotes[0].years.shape[1:]
    spreads_bp = _market_spreads_bp(panels)[..., :tenors]
    weights = panels.quote_weights[0][..., :tenors]
    is_quoted, wanted = weights.any(axis=-1), min(-(-quotes // tenors), length)
    order = np.argsort(np.where(is_quoted, -((weights * spreads_bp) ** 2).sum(axis=-1), 1.0))
    # Dates with wide spreads weigh most in the fit, so they are sampled most densely.
    depth = 1 - np.sqrt(1 - (np.arange(wanted) + 0.5) / wanted)
    spare = np.maximum(is_quoted.sum(axis=1, keepdims=True) - wanted, 0)
    firms = np.arange(len(order))[:, None]
    dates = order[firms, np.arange(wanted) + (depth * spare).round().astype(int)]
    return dates, spreads_bp[firms, dates], weights[firms, dates]


def _log_spreads(
    panels: Panel, dates: np.ndarray, is_quoted: np.ndarray, axes: list[_Axis]
) -> np.ndarray:
    """With axes for firms, sampled dates, tenors and nodes."""
    nodes = [grid.ravel() for grid in np.meshgrid(*(axis.nodes for axis in axes), indexing="ij")]
    firms, count = np.nonzero(is_quoted)[0], len(nodes[0])
    rows = firms.repeat(count), dates[is_quoted].repeat(count)
    values, years, rates = take_rows((panels.params, panels.quotes[0].years, panels.rates), rows)
    for name, along in zip(SHAPE, nodes, strict=True):
        if not np.isnan(along[0]):
            values[name] = np.tile(along, len(firms))
    spreads_bp = np.nan_to_num(solve_firms(values, years, rates).spreads_bp, nan=_UNSOLVED_BP)
    logs = np.zeros((*dates.shape, years.shape[1], count), np.float32)
    logs[is_quoted] = np.log(spreads_bp + _FLOOR_BP).reshape(len(firms), count, -1).swapaxes(1, 2)
    return logs


def _errors(
    logs: np.ndarray, spreads_bp: np.ndarray, weights: np.ndarray, axes: list[_Axis]
) -> np.ndarray:
    """Weighted, with axes for firms, quotes and then penalties, alpha and q."""
    (q, alpha), firms = axes, len(logs)
    # Single precision is ample for a start, and its exponential is several times as fast.
    errors = np.empty((firms, weights[0].size + 2, len(alpha.points), len(q.points)), np.float32)
    spread = np.einsum("qi,aj->ijaq", q.weights, alpha.weights).astype(np.float32)
    mapped = logs.reshape(-1, logs.shape[-1]) @ spread.reshape(logs.shape[-1], -1)
    errors[:, :-2] = np.exp(np.minimum(mapped, 20)).reshape(errors[:, :-2].shape)
    errors[:, :-2] -= (spreads_bp + _FLOOR_BP).astype(np.float32).reshape(firms, -1, 1, 1)
    errors[:, :-2] *= weights.astype(np.float32).reshape(firms, -1, 1, 1)
    dates = np.sqrt(weights.any(axis=-1).sum(axis=1))[:, None, None]
    errors[:, -2], errors[:, -1] = dates * q.penalty, dates * alpha.penalty[:, None]
    return errors


def _valley_floor(errors: np.ndarray, alphas: np.ndarray) -> np.ndarray:
    """For each firm and q, the least sum of squares and its alpha, on the first axis.

    The errors are taken as linear between neighbouring alphas. A parabola through their sums of
    squares would leave ripples along so narrow a valley, and each would pass for another valley.
    """
    if len(alphas) == 1:
        errors, alphas = errors.repeat(2, axis=2), alphas.repeat(2)
    left, step = errors[:, :, :-1], np.diff(errors, axis=2)
    inner = partial(np.einsum, "fnaq,fnaq->faq")
    along = np.clip(-inner(left, step) / (inner(step, step) + 1e-30), 0, 1)
    least = left + along[:, None] * step
    squares, found = inner(least, least), alphas[:-1, None] + along * np.diff(alphas)[:, None]
    lowest = squares.argmin(axis=1)[None, :, None]
    return np.take_along_axis(np.stack([squares, found]), lowest, axis=2)[:, :, 0]


def _second_valley(profile: np.ndarray, best: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest point along q that a ridge parts from the best, and whether it is worth a fit."""
    offset = np.arange(profile.shape[1]) - best[:, None]
    right = np.maximum.accumulate(np.where(offset > 0, profile, 0.0), axis=1)
    left = np.maximum.accumulate(np.where(offset < 0, profile, 0.0)[:, ::-1], axis=1)[:, ::-1]
    beyond = np.where(left + right > _RIDGE * profile, profile, np.inf)
    return beyond.argmin(axis=1), beyond.min(axis=1) < _RIVAL * profile.min(axis=1)


def _spreads_bp(quotes: TenorQuotes, recovery: jax.Array, rates: RateCurve) -> jax.Array:
    return quotes.spreads_bp(recovery, rates.discount())
