"""The empirical share hedge: the market spread, times how spreads have moved with shares so far.

The elasticity is the change in the logarithm of the spread per unit of that of the share price.
It is linear in the logarithms of the spread and of the equity's volatility, with coefficients that
all the curves share. Each date has its own, by least squares on the weeks that ended before it.

A few weeks of crash can dominate such a fit, and double the hedge just as shares rebound. So the
elasticity may never be larger in size than the typical one, in which no week counts for much.
"""

from typing import NamedTuple

import numpy as np

from calibrate.arbitrage.closes import Closes
from calibrate.arbitrage.marks import Marks
from calibrate.arbitrage.weeks import Weeks
from calibrate.tables.cds import BASIS_POINT

_FLOOR_BP = 1.0  # added to each spread, so that one of zero has a logarithm
_USUAL_SPREAD_BP, _USUAL_VOL = 100.0, 0.3
_WEEKS_PER_YEAR = 52
# Each coefficient is drawn to zero with the weight of this many average weeks. That keeps a short
# history, or a volatility that never changes, from giving a wild hedge.
_SHRINKAGE = np.array([5.0, 50.0, 50.0])


class LearnedHedge(NamedTuple):
    """For each of the market's days; blank until there is enough to learn from.

    Attributes:
        elasticity: Of the spread to the share price. It is never positive.
        delta: As `Implied.delta`.
    """

    elasticity: np.ndarray
    delta: np.ndarray


def learn_hedge(
    marks: Marks, closes: Closes, coupon: float, max_age: int, min_history: int
) -> LearnedHedge:
    """A day has a hedge once weeks have ended on `min_history` earlier dates.

    Args:
        marks: The market's spreads.
        closes: The days to learn from.
        coupon: Of the contracts, as a decimal.
        max_age: The longest step between closes that is no gap, in days.
        min_history: As above.
    """
    days, spread_bp = marks.market.curves, marks.spread_bp + _FLOOR_BP
    levels = spread_bp / _USUAL_SPREAD_BP, days["equity_vol"] / _USUAL_VOL
    with np.errstate(all="ignore"):  # on days that have failed
        drivers = np.column_stack([np.ones(len(days)), *np.log(levels)])
    is_known = days.status.ok & np.isfinite(drivers).all(axis=1)

    starts, ends = (closes.day[each] for each in Weeks.of(closes, max_age))
    starts, ends = starts[is_known[starts]], ends[is_known[starts]]
    returns = np.log(days["price"][ends] / days["price"][starts])
    widenings = np.log(spread_bp[ends] / spread_bp[starts])
    dates, ended_on = np.unique(days["date"][ends], return_inverse=True)
    coefficients = _running_fits(returns[:, None] * drivers[starts], widenings, ended_on)
    usual_squares = days["equity_vol"][starts] ** 2 / _WEEKS_PER_YEAR
    weights = returns / (returns**2 + usual_squares)
    together, alone = (np.bincount(ended_on, weights * x).cumsum() for x in (widenings, returns))
    typical = together / np.where(alone > 0, alone, 1.0)

    earlier = np.searchsorted(dates, days["date"])
    hedged = np.flatnonzero(is_known & (earlier >= min_history))
    latest = earlier[hedged] - 1
    elasticity = np.full(len(days), np.nan)
    fitted = (drivers[hedged] * coefficients[latest]).sum(axis=1)
    # One above zero would make the hedge a bet of its own.
    elasticity[hedged] = np.minimum(np.maximum(fitted, typical[latest]), 0.0)
    delta = np.full((len(days), marks.contracts.maturities.shape[1]), np.nan)
    if hedged.size:
        moves = elasticity[hedged] * spread_bp[hedged] * BASIS_POINT
        delta[hedged] = moves[:, None] * marks.upfront_slopes(hedged, coupon)
    return LearnedHedge(elasticity, delta)


def _running_fits(terms: np.ndarray, targets: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """For each step, the ridge regression of `targets` on `terms` over the rows up to that step."""

    def so_far(values: np.ndarray) -> np.ndarray:
        return np.bincount(steps, values).cumsum()

    products = np.array([[so_far(a * b) for a in terms.T] for b in terms.T], float).T
    moments = np.array([so_far(term * targets) for term in terms.T], float).T
    average = products[:, 0, 0] / so_far(np.ones(len(steps)))
    # Where no share has moved yet every sum is zero, and so is the fit.
    ridge = np.where(average > 0, average, 1.0)[:, None, None] * np.diag(_SHRINKAGE)
    return np.linalg.solve(products + ridge, moments[..., None])[..., 0]
