"""Standard CDS cut into pieces, once for all the names with the same date, rates and calendar."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from calibrate.market.interpolated import Interpolated
from calibrate.market.market import Market
from calibrate.market.rates import MovedRates, RateCurve
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.runtime.padding import CDS_PIECES, pad_size
from calibrate.tables.grouping import group_rows, places_in, sorted_distinct
from jaxcredit.instruments.cds.polynomials import (
    slopes_on_polynomials,
    sums_on_polynomials,
    tabulate,
)
from jaxcredit.instruments.cds.schedule import ACCRUAL_PER_YEAR, DAY, SETTLEMENT_DAYS
from jaxcredit.instruments.cds.sweep import Ending, Piece, Sums, sums_alone, sums_and_slopes
from jaxcredit.market.cds_dates import coupon_dates, periods_needed
from jaxcredit.market.dates import DAYS_PER_YEAR, ONE_DAY, add_business_days, adjust
from jaxcredit.numerics.types import Real

# A grid is a date with a discount curve and a calendar. Time is counted in whole days, so that ties
# are exact, and each grid's count begins this much after that of the grid before.
_DAYS_IN_GRID = 2**20
_DAILY_COUPON = ACCRUAL_PER_YEAR * DAY
_NEIGHBOURS = 8  # grids whose names may be mixed, to bring those with equal work together
_SEGMENTS_AT_ONCE, _SLOPES_AT_ONCE, _POLYNOMIALS_AT_ONCE = 2048, 776, 32_768
# Polynomials pay for their compiling from so many segments, of which so many are alike. Scenarios
# need more programs for them. A market needs one in place of another, and shares one with its book.
_LEAST_TO_INTERPOLATE, _LEAST_IN_SCENARIOS, _LEAST_ALIKE = 4000, 20_000, 50


class Segments(NamedTuple):
    """Contracts, each from some node of its curve to its maturity.

    Attributes:
        which: For each contract, its place on the last axis of the arrays of distinct segments.
        pieces: The fields of `Piece`. Each segment has a blank one, and then its own in order.
        spans: Of each distinct segment, the places of its blank piece and of its last.
        endings: The fields of `Ending`, likewise.
        grids: The number of each one's grid. They come in this order.
        accruals: The years of coupon that each has accrued.
        settlements: Its discount factor to cash settlement, and that factor's slope in the rates.
        polynomials: The table of their sums as polynomials, if many share them. Outside scenarios
            it has their slopes too.
    """

    which: np.ndarray
    pieces: np.ndarray
    spans: np.ndarray
    endings: np.ndarray
    grids: np.ndarray
    accruals: np.ndarray
    settlements: np.ndarray
    polynomials: np.ndarray | None = None

    @property
    def accrued(self) -> np.ndarray:
        """The years of coupon that each contract has accrued."""
        return self.accruals[self.which]

    @property
    def settlement(self) -> np.ndarray:
        """Each contract's discount factor to cash settlement, above its slope in the rates."""
        return self.settlements.take(self.which, axis=-1)

    def of(self, names: np.ndarray) -> "Segments":
        """Those at these places of the last axis."""
        return self._replace(which=self.which.take(names, axis=-1))

    def sums(self, hazards: np.ndarray, *, with_slopes: bool = True) -> Sums:
        """The sums at these hazards, on a first axis with their slopes in hazard and rates."""
        in_line, flat = self._replace(which=self.which.ravel()), hazards.ravel()
        kernel, width = sums_alone, _SEGMENTS_AT_ONCE
        if with_slopes:
            kernel, width = sums_and_slopes, _SLOPES_AT_ONCE
        if self.polynomials is None:
            found = in_line.sweep(kernel, width, flat)
        else:
            interpolated = Interpolated(self.polynomials, in_line.which)
            if with_slopes:
                found = slopes_on_polynomials(*interpolated, flat)
            else:
                found = interpolated.run(sums_on_polynomials, _POLYNOMIALS_AT_ONCE, flat)
            if (far := np.flatnonzero(interpolated.is_beyond_reach(flat))).size:
                found[..., far] = in_line.of(far).sweep(kernel, width, flat[far])
        return Sums(*found.reshape(*found.shape[:2], *hazards.shape))

    def sweep(
        self, kernel: Callable[..., jax.Array], width: int, *inputs: np.ndarray | int
    ) -> np.ndarray:
        """`kernel(pieces, spans, endings, *inputs)`, on bundles of `width` names.

        The names lie on the last axis of the result and of each array. A number serves them all.
        """
        # A bundle takes as long as its longest segments, and carries all the pieces in its range.
        which = np.atleast_2d(self.which)
        counts = (self.spans[1] - self.spans[0]).astype(np.int16)[which]
        order = np.lexsort((*counts, self.grids[which[0]] // _NEIGHBOURS))
        members = np.pad(order, (0, -len(order) % width), mode="edge").reshape(-1, width)

        def bundled(values: np.ndarray | int) -> np.ndarray:
            if isinstance(values, int):
                return np.full(len(members), values)
            return np.moveaxis(values.take(members, axis=-1), -2, 0)

        own = bundled(self.which)
        first = self.spans[0, own.reshape(len(own), -1).min(axis=1)]
        last = self.spans[1, own.reshape(len(own), -1).max(axis=1)]
        rows = first[:, None] + np.arange(pad_size((last - first).max() + 1, CDS_PIECES))
        spans = self.spans.take(own, axis=1) - first.reshape(-1, *[1] * self.which.ndim)
        found = run_batch(
            kernel,
            np.moveaxis(self.pieces.take(rows, axis=1, mode="clip"), 0, 1),
            np.moveaxis(spans, 0, -2),
            np.moveaxis(self.endings.take(own, axis=1), 0, -2),
            *map(bundled, inputs),
            cost=width,
        )
        in_order = np.moveaxis(found, 0, -2).reshape(*found.shape[1:-1], -1)
        return in_order.take(places_in(order), axis=-1)


def cut_segments(
    market: Market,
    curves: np.ndarray,
    starts: np.ndarray,
    maturities: np.ndarray,
    moved: MovedRates | None = None,
) -> Segments:
    """Cut contracts at their coupon dates and at the nodes of their discount curves.

    Args:
        market: It gives each curve its date, its rates and its holidays.
        curves: Rows of its curves, one for each place of the last axis of the other arrays.
        starts: The days from the curve's date to the start of each segment.
        maturities: Likewise, to its contract's maturity, or zero if that has passed. A segment
            that starts there has no pieces and no coupons.
        moved: In scenarios, the rates of each of `curves`.
    """
    table, is_in_scenarios = market.curves, moved is not None
    moved = moved or MovedRates(market.rate_curves, table["rate_curve"][curves])
    grid, leaders = group_rows(table["date"][curves], moved.places, market.calendars.places[curves])
    keys = (grid * _DAYS_IN_GRID + starts) * _DAYS_IN_GRID + maturities
    which, distinct = sorted_distinct(keys.ravel())
    start, days = np.divmod(distinct, _DAYS_IN_GRID)
    grids, owners = start // _DAYS_IN_GRID, curves[leaders]
    today = grids * _DAYS_IN_GRID
    end = today + days

    periods, *of_contracts = _schedules(market, owners, grids, days)
    final_start, payment, settlement = (today + each for each in of_contracts)
    rates = _Rates(take_rows(moved.curves, moved.places[leaders]))
    pieces, spans, rolled = _pieces(periods, rates, start, end, final_start)

    accrual = np.where(end > start, (end + 1 - final_start) * _DAILY_COUPON, 0.0)
    final_coupon = accrual * _discount(rates.integral(payment) - rates.integral(end))
    running_since = np.minimum(periods[grids, 0], final_start - today)
    segments = Segments(
        which.reshape(keys.shape),
        np.stack(pieces),
        spans,
        np.stack(Ending(*final_coupon, *rolled)),
        grids,
        np.where(days > 0, (1 - running_since) * _DAILY_COUPON, 0.0),
        _discount(rates.integral(settlement)),
    )
    least = _LEAST_IN_SCENARIOS if is_in_scenarios else _LEAST_TO_INTERPOLATE
    if which.size < max(least, _LEAST_ALIKE * len(distinct)):
        return segments
    sweep = partial(_of_each, segments, with_slopes=not is_in_scenarios)
    return segments._replace(polynomials=tabulate(sweep, np.maximum(end - start, 0) * DAY))


def _schedules(
    market: Market, owners: np.ndarray, grids: np.ndarray, days: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The days of `CouponStrip` and `FinalPeriod`, looked up in one calendar for all the grids.

    Returns:
        From its own date, each grid's coupon dates; and for each contract that ends in `days`, the
        start of its final period, the payment of that, and its cash settlement.
    """
    dates, calendars = market.curves["date"][owners], market.calendars.take(owners)
    first, own_dates = dates.min(), dates[grids]
    maturities = own_dates + days * ONE_DAY
    width = periods_needed(own_dates, maturities) + 2
    strips, finals = [], []
    for holidays in calendars.holidays:
        paid = coupon_dates(first - ONE_DAY, periods_needed(first, dates.max()) + width, holidays)
        running = np.searchsorted(paid, dates + ONE_DAY, "right") - 1
        strips.append(paid[running[:, None] + np.arange(width)] - dates[:, None])
        start = paid[np.searchsorted(paid, maturities) - 1]
        settlement = add_business_days(dates, SETTLEMENT_DAYS, holidays)[grids]
        payment = adjust(maturities, holidays=holidays)
        finals.append([date - own_dates for date in (start, payment, settlement)])
    of_contracts = calendars._replace(places=calendars.places[grids]).pick(finals)
    return tuple(each.astype(np.int64) for each in (calendars.pick(strips), *of_contracts))


def _of_each(segments: Segments, hazards: np.ndarray, *, with_slopes: bool) -> Sums:
    """The sums of the distinct segments, at each row of hazards."""
    each = segments._replace(which=np.indices(hazards.shape)[1])
    return each.sums(hazards, with_slopes=with_slopes)


class _Rates:
    """The forward rates of all the grids, per day. Each result has a first axis for its slope."""

    def __init__(self, curves: RateCurve) -> None:
        ends = _days(curves.times)
        starts = np.hstack([np.zeros_like(ends[:, :1]), ends[:, :-1]])
        levels = np.stack([np.asarray(curves.forward_rates), np.asarray(curves.slopes)]) * DAY
        within = levels * (ends - starts)
        self.nodes, self._levels = _in_line(starts), levels.reshape(2, -1)
        self._integrals = (within.cumsum(axis=-1) - within).reshape(2, -1)

    def after(self, days: np.ndarray) -> np.ndarray:
        return self._levels.take(self._step(days), axis=1)

    def integral(self, days: np.ndarray) -> np.ndarray:
        step = self._step(days)
        since_node = self._levels.take(step, axis=1) * (days - self.nodes[step])
        return self._integrals.take(step, axis=1) + since_node

    def _step(self, days: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.nodes, days, "right") - 1


def _pieces(
    periods: np.ndarray, rates: _Rates, start: np.ndarray, end: np.ndarray, final_start: np.ndarray
) -> tuple[Piece, np.ndarray, np.ndarray]:
    """The pieces of the segments, their spans, and the fields of `Ending` that tell of a roll."""
    # A coupon is earned by surviving the day before it is paid, and the next period begins then.
    earned = _in_line(np.hstack([np.zeros_like(periods[:, :1]), periods[:, 1:] - 1]))
    cuts = pd.unique(np.sort(np.concatenate([earned, rates.nodes])))
    period, rate = np.searchsorted(earned, cuts, "right") - 1, rates.after(cuts)
    accruals = np.diff(periods, prepend=periods[:, :1]).ravel()[period] * _DAILY_COUPON
    coupons = np.where(earned[period] == cuts, accruals, 0.0) * _discount(rate)

    first = np.searchsorted(cuts, start, "right") - 1
    counts = np.where(end > start, np.searchsorted(cuts, end) - first, 0)
    last = np.cumsum(counts + 1) - 1
    blank, owner = last - counts, np.repeat(np.arange(len(start)), counts + 1)
    cut = np.arange(len(owner)) + (first - 1 - blank)[owner]
    begin = np.maximum(cuts[cut], start[owner])
    length = np.maximum(np.minimum(cuts[cut + 1], end[owner]) - begin, 0)
    coupon = coupons.take(cut, axis=1) * ((begin == cuts[cut]) & (length > 0))

    # The extra day of a final period belongs to the next period of the strip.
    period_start = _in_line(periods)[period][cut]
    overrun = np.maximum(period_start - final_start[owner], 0)
    rolled = np.vstack([coupon[:, last] * (overrun[last] > 0), overrun[last] * _DAILY_COUPON])
    # Periods begin at the end of the day before, and the standard model adds half a day more.
    accrued = (begin - period_start + overrun + 1.5) * _DAILY_COUPON
    interest = rate.take(cut, axis=1) * length
    pieces = Piece(length * DAY, accrued, *interest, *(coupon * (overrun == 0)))
    return pieces, np.stack([blank, last]).astype(np.int32), rolled


def _discount(integral: np.ndarray) -> np.ndarray:
    """A discount factor above its slope, from an integrated rate above its own."""
    factor = np.exp(-integral[0])
    return np.stack([factor, -factor * integral[1]])


def _days(years: Real) -> np.ndarray:
    return np.rint(np.asarray(years) * DAYS_PER_YEAR).astype(np.int64)


def _in_line(days: np.ndarray) -> np.ndarray:
    """Days that have a row for each grid, on one axis."""
    return (days + _DAYS_IN_GRID * np.arange(len(days))[:, None]).ravel()
