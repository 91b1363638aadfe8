"""Each curve's moves over a week, and the part of them that a share hedge takes away."""

from typing import NamedTuple, Self

import numpy as np

from calibrate.arbitrage.closes import Closes
from calibrate.arbitrage.trading import Day

# Quotes lag the shares by a day or two, which hides much of the link in daily moves.
_DAYS = 7


class Weeks(NamedTuple):
    """Positions among the closes. A week ends at almost every close, so weeks overlap."""

    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, closes: Closes, max_age: int) -> Self:
        """From the last close that is a week old, if no gap, split or default comes between."""
        keys = closes.curve * 2**32 + closes.date.view(np.int64)
        starts = np.searchsorted(keys, keys - _DAYS, side="right") - 1
        is_first = closes.previous == np.arange(len(keys))
        breaks = is_first | (closes.elapsed > max_age) | closes.is_split | (closes.event >= 0)
        stretch = breaks.cumsum()
        ends = np.flatnonzero((starts >= 0) & (stretch[starts] == stretch))
        return cls(starts[ends], ends)


class WeeklyProfits(NamedTuple):
    """Of protection on the run and of its share hedge, bought a week before each close.

    They are per unit of notional, and blank where there is no such week or there was no hedge.
    """

    credit: np.ndarray
    equity: np.ndarray

    @classmethod
    def of(cls, tape: Day, closes: Closes, max_age: int) -> Self:
        """For every curve, whether or not it is traded."""
        starts, ends = Weeks.of(closes, max_age)
        ages = tape.roll[ends] - tape.roll[starts]
        is_known = ~np.isnan(tape.delta[starts, 0]) & (ages < tape.upfront.shape[1])
        starts, ends, ages = starts[is_known], ends[is_known], ages[is_known]
        credit, equity = np.full((2, len(closes.day)), np.nan)
        credit[ends] = tape.upfront[ends, ages] - tape.upfront[starts, 0]
        equity[ends] = -tape.delta[starts, 0] * (tape.price[ends] / tape.price[starts] - 1)
        return cls(credit, equity)

    def variance_removed(self, closes: slice) -> float:
        """The fraction of the variance that the hedge takes away; negative if it adds some."""
        is_known = ~np.isnan(self.credit[closes])
        credit, equity = self.credit[closes][is_known], self.equity[closes][is_known]
        if len(credit) < 2 or not credit.var():
            return np.nan
        return 1 - (credit + equity).var() / credit.var()
