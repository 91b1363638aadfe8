"""The days on which each curve is marked, in order, with its gaps, dividends and default."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from calibrate.arbitrage.marks import Marks
from calibrate.arbitrage.trading import Day
from calibrate.market.legs import roll_number
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows, latest_rows
from calibrate.tables.status import RowStatus
from calibrate.tables.table import NO_DATE, Table
from jaxcredit.market.dates import DAYS_PER_YEAR, ONE_DAY

# A default this soon after the data end still settles, as quotes often stop before the event.
DAYS_TO_SETTLE = 45


@dataclass(frozen=True)
class Closes:
    """By curve and then by date. A default is a close too, and its curve's last."""

    days: Table  # all of the market's
    day: np.ndarray  # a row of those; for a default, that of the close before
    date: np.ndarray
    event: np.ndarray  # the row of the credit events, or -1

    @classmethod
    def of(cls, days: Table, usable: np.ndarray) -> Self:
        """The days that are `usable`."""
        rows = np.flatnonzero(usable)
        dates = np.maximum(days["date"][rows].view(np.int64), -(2**30))  # an unreadable one first
        rows = rows[np.argsort(days["curve"][rows] * 2**32 + dates)]
        return cls(days, rows, days["date"][rows], np.full(len(rows), -1))

    def take(self, rows: np.ndarray | slice) -> Self:
        """A copy with these rows."""
        return type(self)(self.days, self.day[rows], self.date[rows], self.event[rows])

    @cached_property
    def curve(self) -> np.ndarray:
        """The number of each close's curve."""
        return self.days["curve"][self.day]

    @cached_property
    def previous(self) -> np.ndarray:
        """The close before each, or itself if it is its curve's first."""
        return np.arange(len(self.day)) - (np.diff(self.curve, prepend=-1) == 0)

    @cached_property
    def elapsed(self) -> np.ndarray:
        """Days since `previous`."""
        return (self.date - self.date[self.previous]).astype(float)

    @cached_property
    def is_split(self) -> np.ndarray:
        """Whether the price and the number of shares have moved as in a split since `previous`."""
        price, shares = (np.log(self.days[name][self.day]) for name in ("price", "shares"))
        moved, issued = price - price[self.previous], shares - shares[self.previous]
        return (np.abs(issued) > 0.35) & (np.abs(moved + issued) < 0.1)

    @cached_property
    def lasts(self) -> np.ndarray:
        """Each curve's last close."""
        return np.flatnonzero(np.diff(self.curve, append=-1) != 0)

    def ages_needed(self, months: int, max_holding: int) -> int:
        """How many contracts there are that a trade may hold on one day: more after a long gap."""
        earliest = self.date[self.previous] - (max_holding - 1) * ONE_DAY
        ages = roll_number(self.date) - roll_number(earliest)
        return int(min(ages.max(initial=0), months // 3)) + 1

    def with_defaults(self, events: Table, latest: np.datetime64) -> Self:
        """A further close for each curve whose name defaults by `latest`."""
        lasts = self.lasts
        event = first_events(events, self.days["name"][self.day[lasts]])
        settles = (event >= 0) & (events["date"][event] <= latest)
        lasts, event = lasts[settles], event[settles]
        day = np.insert(self.day, lasts + 1, self.day[lasts])
        date = np.insert(self.date, lasts + 1, events["date"][event])
        return type(self)(self.days, day, date, np.insert(self.event, lasts + 1, event))


def first_events(events: Table, names: np.ndarray) -> np.ndarray:
    """The row of each name's earliest credit event, or -1."""
    earliest = {events["name"][row]: row for row in np.argsort(events["date"])[::-1]}
    return np.array([earliest.get(name, -1) for name in names], int)


def tradable_days(days: Table, events: Table | None) -> np.ndarray:
    """Which have a curve, a share price of their own date, and no default so far."""
    is_old = days["price_age"] > 0
    cause = "the share price is from an earlier date, so nothing is marked or traded"
    days.status.warn(is_old, cause)
    defaulted = np.zeros(len(days), bool)
    if events is not None:
        names = days["name"][group_rows(days["curve"])[1]]
        dates = np.append(events["date"], NO_DATE)[first_events(events, names)][days["curve"]]
        defaulted = days["date"] >= dates
        days.status.warn(defaulted, lambda day: f"not traded since the default on {dates[day]}")
    return days.status.ok & ~is_old & ~defaulted


def fail_days_after_bad_dividends(days: Table, dividends: Table) -> None:
    """Shares cannot be held across a dividend that is not known."""
    dividends.status.fail(
        dividends["basis"] == "weight",
        "bad_input",
        lambda row: f"{dividends.place(row, 'weight')}: a backtest needs the amount per share",
    )
    if (bad := np.flatnonzero(~dividends.status.ok)).size:
        dates = dividends["date"][bad]
        dates = np.where(np.isnat(dates), np.datetime64("1900-01-01"), dates)
        found = latest_rows(dividends["name"][bad], dates, days["name"], days["date"])
        hit = np.flatnonzero(found >= 0)
        days.status.inherit(hit, dividends.status, bad[found[hit]])


def describe_breaks(closes: Closes, max_age: int) -> RowStatus:
    """A message for each close that follows a gap, or what looks like a split of the shares."""
    days, remarks, previous = closes.days, RowStatus.all_ok(len(closes.day)), closes.previous
    skipped = np.flatnonzero(~days.status.ok | (days["price_age"] > 0))

    def gap(close: int) -> str:
        since, until = closes.date[previous[close]], closes.date[close]
        own = skipped[days["curve"][skipped] == closes.curve[close]]
        between = own[(days["date"][own] > since) & (days["date"][own] < until)]
        cause = days.status.message[between[-1]] if between.size else "the cds table has no row"
        return f"gap of {(until - since).astype(int)} days from {since} to {until}: {cause}"

    remarks.warn(closes.elapsed > max_age, gap)
    remarks.warn(
        closes.is_split,
        lambda close: (
            f"on {closes.date[close]} price and shares move as in a split, which counts as a "
            "profit or loss; adjust the prices"
        ),
    )
    return remarks


def trading_days(
    closes: Closes,
    marks: Marks,
    legs: tuple[np.ndarray, np.ndarray],
    signals: tuple[np.ndarray, np.ndarray],
    coupon: float,
    max_age: int,
    dividends: Table | None,
) -> Day:
    """What the trading rule reads at each close, but for the terms of defaults."""
    days, contracts = closes.days, marks.contracts
    day, previous, elapsed = closes.day, closes.previous, closes.elapsed
    session, price, years = contracts.session[day], days["price"][day], elapsed / DAYS_PER_YEAR
    if dividends is None:
        dividend = (price * days["dividend_yield"][day])[previous] * years
    else:
        dividend = _cash_dividends(closes, dividends)
    short_rate = np.asarray(contracts.rates.forward_rates)[session[previous], 0]
    model_bp, delta = signals
    loss, annuity, delta = (by_age.take(day, axis=0) for by_age in (*legs, delta))
    return Day(
        date=closes.date.astype(float),
        elapsed=elapsed,
        follows_gap=elapsed > max_age,
        is_default=closes.event >= 0,
        roll=contracts.rolls[session],
        maturity=contracts.maturities[session, 0].astype(float),
        accrued=coupon * contracts.accrued[session],
        coupon=np.full(len(day), coupon),
        market=marks.spread_bp[day] * BASIS_POINT,
        model=model_bp[day] * BASIS_POINT,
        half_spread=marks.half_spread_bp[day] * BASIS_POINT,
        price=price,
        last_price=price[previous],
        dividend=dividend,
        interest=np.expm1(short_rate * years),
        upfront=loss - coupon * annuity,
        annuity=annuity,
        delta=delta,
    )


def settle_defaults(
    tape: Day, closes: Closes, events: Table, firms: Table, remarks: RowStatus
) -> None:
    """Write each default's payout and share price into its close."""
    rows = np.flatnonzero(closes.event >= 0)
    event = events.take(closes.event[rows])
    dates = np.where(np.isin(firms["date"], event["date"]), firms["date"], NO_DATE)
    quoted = latest_rows(firms["name"], dates, event["name"], event["date"])
    is_quoted = (quoted >= 0) & (firms["date"][quoted] == event["date"]) & firms.status.ok[quoted]
    no_price, no_recovery = np.isnan(event["price"]), np.isnan(event["recovery"])
    recovery = np.where(no_recovery, closes.days["recovery"][closes.day[rows]], event["recovery"])
    tape.upfront[rows] = 1 - recovery[:, None]
    tape.price[rows] = np.select([~no_price, is_quoted], [event["price"], firms["price"][quoted]])
    tape.accrued[rows], tape.market[rows], tape.model[rows] = 0.0, 0.0, np.nan
    remarks.warn(rows[no_recovery], "the credit event has no recovery, so the curve's is used")
    cause = "there is no share price on the date of the default, so the shares are worth zero"
    remarks.warn(rows[no_price & ~is_quoted], cause)


def _cash_dividends(closes: Closes, dividends: Table) -> np.ndarray:
    """Each goes to the first close on or after its ex-dividend date."""
    paid, lasts = np.zeros(len(closes.day)), closes.lasts
    for first, last in zip(np.append(0, lasts + 1), lasts, strict=False):
        own = (dividends["name"] == closes.days["name"][closes.day[last]]) & dividends.status.ok
        close = first + np.searchsorted(closes.date[first : last + 1], dividends["date"][own])
        np.add.at(paid, close[close <= last], dividends["size"][own][close <= last])
    return paid
