"""The cost of borrowing each share: given, or implied by put-call parity."""

import numpy as np
import pandas as pd

from calibrate.market.conversion import Converter
from calibrate.tables.grouping import group_rows, rank_within
from calibrate.tables.status import repeated
from calibrate.tables.table import Table

# Each `borrow_source`, and how a note tells of it.
SOURCES = {
    "given": "given",
    "parity": "implied by put-call parity",
    "other_expiries": "taken from other expiries",
    "none": "taken as zero",
}

_PAIRS = 5  # of each expiry, nearest the money; their median outvotes two bad quotes
_MAX_STEPS = 20
_TOLERANCE = 1e-9  # of the spot
_LARGEST_SHORTFALL = 2.0  # of a forward, in logarithms
_FARTHEST_DEVIATIONS = 2.0  # beyond which early exercise says more of a price than the forward


def fill_borrow_costs(convert: Converter) -> None:
    """Complete the options' `borrow_cost`, and name its origin in `borrow_source`."""
    options = convert.options
    cost, live = options["borrow_cost"], options.status.ok
    source = options.columns["borrow_source"] = repeated("", len(options))
    expiry, first = group_rows(options["day"], options["maturity"])

    given = np.flatnonzero(live & ~np.isnan(cost))
    of_expiry = _medians(expiry[given], cost[given], len(first))
    source[live & ~np.isnan(of_expiry[expiry])] = "given"

    calls, puts = _pairs(options, np.flatnonzero(live & (source == "")), expiry)
    implied = _medians(expiry[calls], _parity_costs(convert, calls, puts), len(first))
    source[live & ~np.isnan(implied[expiry])] = "parity"
    of_expiry = np.where(np.isnan(of_expiry), implied, of_expiry)

    of_expiry = _interpolated(of_expiry, options["day"][first], convert.years[first])
    source[live & (source == "") & ~np.isnan(of_expiry[expiry])] = "other_expiries"
    source[live & (source == "")] = "none"
    blank = live & np.isnan(cost)
    cost[blank] = np.nan_to_num(of_expiry[expiry[blank]])


def _pairs(options: Table, rows: np.ndarray, expiry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Calls and puts that are quoted by price, at the strikes nearest the spot."""
    rows = rows[np.isnan(options["market"][rows])]
    contract, first = group_rows(expiry[rows], options["strike"][rows], options["exercise"][rows])
    sides = np.full((2, len(first)), -1)
    sides[(options["sign"][rows] < 0).astype(int), contract] = rows
    calls, puts = sides[:, (sides >= 0).all(axis=0)]
    distance = np.abs(np.log(options["strike"][calls] / options["spot"][calls]))
    order = np.lexsort((distance, expiry[calls]))
    nearest = order[rank_within(expiry[calls][order]) < _PAIRS]
    return calls[nearest], puts[nearest]


def _parity_costs(convert: Converter, calls: np.ndarray, puts: np.ndarray) -> np.ndarray:
    """The cost at which each call and its put have one volatility; NaN where there is none.

    Early exercise depends on the cost in turn, so a secant search converts them at each step.
    """
    options, years = convert.options, convert.years[calls]
    is_european = options["exercise"][calls] == "european"
    costs = np.full(len(calls), np.nan)
    shortfall, earlier, earlier_gap = np.zeros(len(calls)), costs.copy(), costs.copy()
    left = np.arange(len(calls))
    for _ in range(_MAX_STEPS):
        if not left.size:
            break
        tried = shortfall[left] / years[left]
        both = convert(np.append(calls[left], puts[left]), np.tile(tried, 2))
        vol, _vega, price, prepaid, paid = (part.reshape(2, -1) for part in both)
        gap = (price[0] - price[1] + paid[0] - prepaid.mean(axis=0)) / options["spot"][calls[left]]

        settled = np.abs(gap) < _TOLERANCE
        reach = _FARTHEST_DEVIATIONS * vol.mean(axis=0) * np.sqrt(years[left])
        distance = np.abs(np.log(np.maximum(prepaid[0] / paid[0], 1e-300)))
        valid = settled & ~np.isnan(reach) & (is_european[left] | (distance < reach))
        costs[left[valid]] = tried[valid]

        moved = shortfall[left] - earlier[left]
        slope = (gap - earlier_gap[left]) / np.where(moved == 0, np.nan, moved)
        earlier[left], earlier_gap[left] = shortfall[left], gap
        shortfall[left] -= gap / np.clip(np.nan_to_num(slope, nan=1.0), 0.05, 5.0)
        left = left[~settled & (np.abs(shortfall[left]) < _LARGEST_SHORTFALL)]
    return costs


def _medians(groups: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Of two middle values, the one nearer zero, so that a wild one never counts."""
    grouped = pd.Series(values).groupby(groups)
    low, high = (grouped.quantile(0.5, side).reindex(range(size)) for side in ("lower", "higher"))
    return np.where(low.abs() < high.abs(), low, high)


def _interpolated(costs: np.ndarray, curve_rows: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Fill each blank from the curve's other expiries, linearly in cost times years."""
    costs, known = costs.copy(), ~np.isnan(costs)
    for curve in np.intersect1d(curve_rows[known], curve_rows[~known]):
        own = curve_rows == curve
        knots, blanks = np.flatnonzero(own & known), own & ~known
        knots = knots[np.argsort(years[knots])]
        # A week's cost is mostly noise, so the last one runs on for only as long again.
        times = np.concatenate([[0.0], years[knots], 2 * years[knots[-1:]]])
        totals = times * np.concatenate([[0.0], costs[knots], costs[knots[-1:]]])
        costs[blanks] = np.interp(years[blanks], times, totals) / years[blanks]
    return costs
