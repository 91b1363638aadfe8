"""The standard contracts of each date, with leg weights that all names of that date share."""

from functools import cache
from typing import Any

import jax
import numpy as np

from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.runtime.batches import run_batch
from calibrate.tables.grouping import group_rows, padded_members
from jaxcredit import CDS, year_fraction
from jaxcredit.instruments.cds.leg_weights import Basis, LegWeights, leg_weights
from jaxcredit.market.cds_dates import maturity_after_months
from jaxcredit.market.dates import date_in_month
from jaxcredit.market.discount import discount_factor
from jaxcredit.numerics.types import Real

AGES = 4  # contracts valued together: the one on the run, and those that were before it
LINE = 16  # names that share one copy of their date's weights

BASIS = Basis(nodes=15, has_early_cuts=False)

_WIDTHS = (1, 4, 6, 8, 10, 12, 16)
_GRID_COST = 3  # the work of laying out a grid, against that of valuing a cheap model on it
_FEWEST_IN_LINES = 512  # fewer curves would not repay the compiling of another shape


class Contracts:
    """The contracts of a run. A session is a date with one discount curve and one calendar.

    Attributes:
        months: The tenor.
        session: Of each of the market's days, or -1. All that follows is by session.
        dates: The trade dates.
        rates: The discount curves.
        rolls: As by `roll_number`.
        maturities: With a column for each age.
        accrued: The ACT/360 years of the running coupon period.
        weights: Of the contracts by age, valued for cash settlement.
    """

    def __init__(self, market: Market, months: int, ages: int) -> None:
        """For the days that are ok, of which there must be some; at least `ages` for each."""
        days, live = market.curves, np.flatnonzero(market.curves.status.ok)
        self.months, self.session = months, np.full(len(days), -1)
        shared = days["date"], days["rate_curve"], market.calendars.places
        self.session[live], first = group_rows(*(column[live] for column in shared))
        self.dates, self.rates = days["date"][live[first]], market.rates_of(live[first])
        self.rolls = roll_number(self.dates)
        earlier = np.maximum(self.rolls[:, None] - np.arange(-(-ages // AGES) * AGES), 0)
        self.maturities = maturity_after_months(_roll_dates(), months)[earlier]
        years = year_fraction(self.dates, self.maturities[:, 0])
        # In blocks, so that a later need of older contracts changes no digit of the younger.
        blocks = []
        for block in np.split(self.maturities, self.maturities.shape[1] // AGES, axis=1):
            cds = unit_contracts(market, live[first], block)
            blocks.append(run_batch(_weights, cds, years, self.rates))
        weights, riskless, accrued = (np.concatenate(x, axis=-1) for x in zip(*blocks, strict=True))
        self.accrued = accrued[:, 0]
        self.weights = LegWeights(years[:, None] * BASIS.positions[1:] ** 2, weights, riskless)


class Lines:
    """A list of days, laid out in lines for a function of one session.

    Attributes:
        members: Positions in the list; the first of a line also pads it.
        sessions: Of each line.
        place: Of each item of the list, among the flattened members.
    """

    def __init__(self, session_of_day: np.ndarray, width: int = LINE) -> None:
        self.members, is_real = padded_members(session_of_day, width)
        self.sessions = session_of_day[self.members[:, 0]]
        self.place = np.empty(len(session_of_day), int)
        self.place[self.members[is_real]] = np.flatnonzero(is_real)

    def listed(self, results: Any) -> Any:
        """Results by line, in the order of the list."""
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]).take(self.place, 0), results)


def line_width(groups: np.ndarray, cost: int) -> int:
    """How many curves are to share one grid, given their groups of the same contracts.

    Beside a model that has a `cost`, the grid is too little work to be worth sharing.
    """
    if cost > 1 or len(groups) < _FEWEST_IN_LINES:
        return 1
    sizes = np.bincount(groups)
    return min(_WIDTHS, key=lambda width: np.ceil(sizes / width).sum() * (width + _GRID_COST))


def line_cost(width: int, cost: int) -> int:
    """The `cost` of such a line for `run_batch`, from that of its model."""
    return max(cost, width // 2)


def roll_number(dates: np.ndarray) -> np.ndarray:
    """Rises by one whenever standard maturities step forward. An age is a difference of two."""
    return np.searchsorted(_roll_dates(), dates, side="right") - 1


@cache
def _roll_dates() -> np.ndarray:
    first, end = np.array(["1860-03", "2201-01"], "datetime64[M]").astype(int)
    quarters = date_in_month(np.arange(first, end, 3), 20)
    return quarters[np.unique(maturity_after_months(quarters, 0), return_index=True)[1]]


def unit_contracts(market: Market, days: np.ndarray, maturities: np.ndarray) -> CDS:
    """A line of contracts for each of these days, without coupon or recovery."""
    strip, final = market.schedules_of(days, maturities)
    zeros = np.zeros(len(days))
    return CDS(strip=strip, final=final, coupon=zeros, recovery=zeros, notional=zeros + 1)


def weights_to(market: Market, days: np.ndarray, maturities: np.ndarray) -> LegWeights:
    """The weights of one standard contract for each of these days, which ends at its maturity."""
    years = year_fraction(market.curves["date"][days], maturities)
    # As wide as a block of `Contracts`, so that the two share one compiled program.
    cds = unit_contracts(market, days, maturities[:, None].repeat(AGES, axis=1))
    weights, riskless, _ = run_batch(_weights, cds, years, market.rates_of(days))
    times = years[:, None] * BASIS.positions[1:] ** 2
    return LegWeights(times, weights[..., :1], riskless[..., :1])


def _weights(cds: CDS, years: Real, rates: RateCurve) -> tuple[Real, ...]:
    discount = rates.discount()
    _, weights, riskless = leg_weights(cds, discount, BASIS, years)
    factor = discount_factor(discount, cds.strip.settlement)
    return weights / factor, riskless / factor, cds.accrued_fraction
