"""Further starts for the fits that are in doubt."""

from collections.abc import Collection, Mapping, Sequence

import jax
import numpy as np

from calibrate.fitting.objective import Panel, Solve
from calibrate.fitting.parameters import FreeParameter
from calibrate.quotes.base import Params
from calibrate.runtime.batches import put_rows, take_rows
from calibrate.solver.descent import is_lowest
from calibrate.solver.least_squares import RobustOptimum
from calibrate.solver.parameters import even_points

_RETRIES = 8
_POOR_FIT = 0.02  # the errors over the size of the quotes
_LONGEST_RETRIED = 32  # dates; more of them seldom fit well, and cost too much to fit many times


def by_date(result: jax.Array) -> np.ndarray:
    """A parameter's result for each panel and date; one column if the parameter is shared."""
    return np.reshape(result, (len(result), -1))


def is_poor(panels: Panel, misfits: np.ndarray, names: Collection[str]) -> np.ndarray:
    """Whether each fit misses its quotes by so much that another valley of `names` may be lower.

    One parameter alone is not searched: a barrier's second valley lies beyond the hump of the
    spread, where more debt would make a firm safer.
    """
    is_short = panels.is_real.sum(axis=1) <= _LONGEST_RETRIED
    return (misfits > _POOR_FIT) & is_short & (len(names) > 1)


def doubtful_rows(
    panels: Panel, optimum: RobustOptimum, misfits: np.ndarray, names: Collection[str]
) -> np.ndarray:
    """The fits that are poor or unconverged, or have any of `names` on a bound or unidentified."""
    is_doubtful = ~np.asarray(optimum.converged) | is_poor(panels, misfits, names)
    has_quotes = np.any([weights.any(axis=-1) for weights in panels.quote_weights], axis=0)
    for name in names:
        flagged = by_date(optimum.on_bound[name] | ~optimum.identified[name])
        is_doubtful |= (flagged & has_quotes).any(axis=1)
    return np.flatnonzero(is_doubtful)


def even_starts(free: Sequence[FreeParameter]) -> Params:
    """A few starts for each parameter, which together spread between the bounds."""
    starts = {}
    for (name, lower, upper, *_), x in zip(free, even_points(_RETRIES, len(free)).T, strict=True):
        starts[name] = lower * (upper / lower) ** x if lower > 0 else lower + (upper - lower) * x
    return starts


def starts_between(extremes: Mapping[str, Sequence[float]], count: int) -> Params:
    """So many starts for each parameter, spread over the range of its `extremes`."""
    points = even_points(count, len(extremes)).T
    return {
        name: min(values) + np.ptp(values) * fractions
        for (name, values), fractions in zip(extremes.items(), points, strict=True)
    }


def retry_from(
    solve: Solve, panels: Panel, optimum: RobustOptimum, rows: np.ndarray, starts: Params
) -> None:
    """Fit `rows` again from each of `starts`, equally many for each parameter; keep the best."""
    if not rows.size or not starts:
        return
    again = take_rows(panels, np.tile(rows, len(next(iter(starts.values())))))
    for name, values in starts.items():
        again.params[name][:] = np.repeat(values, len(rows))[:, None]
    keep_best(optimum, rows, solve(again))


def keep_best(optimum: RobustOptimum, rows: np.ndarray, further: RobustOptimum) -> None:
    """Replace each of `rows` by any better fit in `further`, which runs through them repeatedly."""
    if not rows.size:
        return
    tries = jax.tree.map(lambda first, more: np.concatenate([first[rows], more]), optimum, further)
    objectives = np.where(tries.converged, tries.objective, np.inf).reshape(-1, len(rows))
    winners = is_lowest(objectives).argmax(axis=0) * len(rows) + np.arange(len(rows))
    put_rows(optimum, rows, take_rows(tries, winners))


def resume(solve: Solve, panels: Panel, optimum: RobustOptimum) -> None:
    """Go on from where fits ran out of steps, as they do in the long valleys of CDS alone."""
    rows = np.flatnonzero(~np.asarray(optimum.converged) & np.isfinite(optimum.objective))
    if rows.size:
        again = take_rows(panels, rows)
        for name, values in optimum.values.items():
            again.params[name][:] = by_date(values)[rows]
        put_rows(optimum, rows, solve(again))
