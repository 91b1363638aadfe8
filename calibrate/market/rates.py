"""A discount curve for each date and currency."""

from typing import NamedTuple

import jax
import numpy as np

from calibrate.market.selection import check_age
from calibrate.runtime.kernels import cached_jit
from calibrate.runtime.padding import RATE_NODES, pad_size
from calibrate.tables.grouping import group_rows, latest_rows, padded_members
from calibrate.tables.status import RowStatus, repeated
from calibrate.tables.table import Table
from jaxcredit.market.currencies import (
    STANDARDS,
    calendar_days,
    standard_calendar,
    standard_convention,
)
from jaxcredit.market.dates import ONE_DAY, Tenor, add_months, year_fraction
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.swaps import SWAP_CONVENTIONS, FixedLegs, fixed_legs, solve_par_curve
from jaxcredit.numerics.types import Real

MAX_NODES = 128


class RateCurve(NamedTuple):
    """A discount curve, and how it moves when all the rates that it was built from rise."""

    times: Real
    forward_rates: Real
    slopes: Real

    def discount(self, shift: Real | None = None) -> DiscountCurve:
        """The curve; with `shift`, right to first order, which is all that `ir01` asks."""
        moved = self.forward_rates if shift is None else self.forward_rates + shift * self.slopes
        return DiscountCurve(times=self.times, forward_rates=moved)


class MovedRates(NamedTuple):
    """Discount curves in place of a market's own, and the place among them of each of some rows."""

    curves: RateCurve
    places: np.ndarray


def flat_curves(curves: Table, rate: float) -> RateCurve:
    """Give all the curves one flat rate curve."""
    curves.columns["rate_curve"] = np.zeros(len(curves), int)
    return RateCurve(np.ones((1, 1)), np.full((1, 1), rate), np.ones((1, 1)))


def curves_from_rates(
    curves: Table, rates: Table, max_age: int, notes: list[str]
) -> tuple[RateCurve, Table | None]:
    """Build the rate curves that `curves` need. Each gains its place among them as `rate_curve`.

    Tenors count from a curve's own date, even where its rates are from an earlier date. A
    curve on the swaps of a currency that has standard holidays gains their name as `calendar`.

    Returns:
        The rate curves, and their quotes as `Market.rate_quotes` holds them.
    """
    quote_set, first = group_rows(rates["date"], rates["currency"])
    source = _latest_rates(curves, rates, first)
    check_age(curves.status, curves["date"], rates, source, max_age)
    set_status = _check_sets(rates, quote_set, first)
    curves.status.inherit(np.arange(len(curves)), set_status, quote_set[source])

    live = np.flatnonzero(curves.status.ok)
    if not live.size:
        return flat_curves(curves, 0.0), None
    position, leaders = group_rows(curves["date"][live], source[live])
    curves.columns["rate_curve"] = np.zeros(len(curves), int)
    curves["rate_curve"][live] = position
    dates, sets = curves["date"][live[leaders]], quote_set[source[live[leaders]]]

    sizes = np.bincount(quote_set)
    width = pad_size(sizes[sets].max(), RATE_NODES)
    members = padded_members(quote_set, max(width, sizes.max()))[0][sets, :width]
    status = RowStatus.all_ok(len(dates))
    rate_curves = _zero_curves(dates, rates, members, sizes[sets], status)
    currencies, calendars = rates["currency"][members[:, 0]], repeated("", len(dates))
    conventions = repeated("", len(dates))
    for rate_curve in np.flatnonzero(~np.isnan(rates["swap_rate"][members[:, 0]])):
        rows, date = members[rate_curve, : sizes[sets[rate_curve]]], dates[rate_curve]
        if rates["convention"][rows[0]] != "treasury":
            calendars[rate_curve] = standard_calendar(currencies[rate_curve], date)
        try:
            stated, holidays = rates["convention"][rows[0]], calendar_days(calendars[rate_curve])
            conventions[rate_curve] = _convention_of(stated, currencies[rate_curve], date, notes)
            solved = _swap_curve(date, rates, rows, conventions[rate_curve], holidays)
        except ValueError as error:
            status.fail(np.array([rate_curve]), "bad_input", f"{rates.place(rows[0])}: {error}")
            continue
        for whole, part in zip(rate_curves, solved, strict=True):
            np.asarray(whole)[rate_curve] = np.pad(part, (0, width - len(rows)), mode="edge")
    curves.status.inherit(live, status, position)
    if (calendars != "").any():
        quoted = curves.columns.get("currency", repeated("", len(curves)))[live]
        is_own = (quoted == "") | (quoted == currencies[position])
        curves.columns["calendar"] = repeated("", len(curves))
        curves["calendar"][live[is_own]] = calendars[position[is_own]]

    owners, ranks = np.nonzero(np.arange(width) < sizes[sets, None])
    rows = members[owners, ranks]
    quotes = {name: rates[name][rows] for name in ("currency", "months", "days")}
    quotes["quote"] = np.fmin(rates["zero_rate"], rates["swap_rate"])[rows]
    quotes |= {
        "rate_curve": owners,
        "convention": conventions[owners],
        "calendar": calendars[owners],
    }
    return rate_curves, Table(quotes, RowStatus.all_ok(len(rows)))


def _latest_rates(curves: Table, rates: Table, first: np.ndarray) -> np.ndarray:
    """Find for each curve a row of the rates that it uses."""
    known = sorted(set(rates["currency"][first]))
    currency = curves.columns.get("currency", repeated("", len(curves)))
    if len(known) == 1:
        currency = repeated(known[0], len(curves))
    elif "" in known:
        currency = np.where(np.isin(currency, known), currency, "")
    else:
        cause = f"{rates.source} has several currencies ({', '.join(known)}) and this row has none"
        curves.status.fail(currency == "", "ambiguous", cause)
    found = latest_rows(rates["currency"][first], rates["date"][first], currency, curves["date"])

    def describe(curve: int) -> str:
        wanted = f"{currency[curve]} rates".strip()
        return f"{rates.source} has no {wanted} on or before {curves['date'][curve]}"

    curves.status.fail(found < 0, "no_match", describe)
    return first[found]


def _check_sets(rates: Table, quote_set: np.ndarray, first: np.ndarray) -> RowStatus:
    is_swap = ~np.isnan(rates["swap_rate"])
    leader = first[quote_set]
    faults = {
        "mixes zero rates and swap rates": is_swap != is_swap[leader],
        "mixes conventions": is_swap & (rates["convention"] != rates["convention"][leader]),
        f"has over {MAX_NODES} tenors": (np.bincount(quote_set) > MAX_NODES)[quote_set],
    }
    status = RowStatus.all_ok(len(first))
    status.inherit(quote_set, rates.status, np.arange(len(rates)))
    for cause, rows in faults.items():
        for row in np.flatnonzero(rows):
            status.fail(quote_set[[row]], "bad_input", f"{rates.place(row)}: the curve {cause}")
    return status


def _zero_curves(
    dates: np.ndarray, rates: Table, members: np.ndarray, sizes: np.ndarray, status: RowStatus
) -> RateCurve:
    ends = add_months(dates[:, None], rates["months"][members]) + rates["days"][members] * ONE_DAY
    padding = np.arange(members.shape[1]) >= sizes[:, None]
    times = year_fraction(dates[:, None], ends)
    order = np.argsort(np.where(padding, np.inf, times), axis=1)
    times, rows = (np.take_along_axis(values, order, axis=1) for values in (times, members))
    lengths = np.diff(times, prepend=0.0)
    growth = np.diff(times * rates["zero_rate"][rows], prepend=0.0)

    clash = (lengths == 0) & ~padding
    for curve in np.flatnonzero(clash.any(axis=1)):
        place = rates.place(rows[curve, clash[curve].argmax()], "tenor")
        cause = f"from {dates[curve]}, this ends on the same day as another tenor"
        status.fail(np.array([curve]), "conflict", f"{place}: {cause}")
    # Padding repeats the last node, which carries the last forward rate on.
    node = np.minimum(np.arange(members.shape[1]), sizes[:, None] - 1)
    forward_rates = growth / np.where(lengths == 0, 1.0, lengths)
    padded = (np.take_along_axis(values, node, axis=1) for values in (times, forward_rates))
    return RateCurve(next(padded), next(padded), np.ones(times.shape))


def _swap_curve(
    date: np.datetime64, rates: Table, rows: np.ndarray, convention: str, holidays: np.ndarray
) -> RateCurve:
    tenors = [Tenor(int(rates["months"][row]), int(rates["days"][row])) for row in rows]
    order, legs = fixed_legs(np.asarray(date), tenors, SWAP_CONVENTIONS[convention], holidays)
    curve, converged = _solve_with_slopes(legs, rates["swap_rate"][rows[order]])
    if not converged:
        raise ValueError("no discount curve prices all the swaps of this date at par")
    return curve


def _convention_of(stated: str, currency: str, date: np.datetime64, notes: list[str]) -> str:
    """The convention that a table states, or else the standard one of its currency and date."""
    if stated == "ois" and currency in STANDARDS:
        return STANDARDS[currency].overnight
    if stated:
        return stated
    try:
        convention = standard_convention(currency or "USD", date)
    except ValueError as error:
        raise ValueError(f"{error}. Add a column convention, or give zero rates") from None
    named = "ois" if SWAP_CONVENTIONS[convention] == SWAP_CONVENTIONS["ois"] else convention
    note = f"{currency} swap rates without a convention are taken as {named}".strip()
    notes.extend({note}.difference(notes))
    return convention


@cached_jit
def _solve_with_slopes(legs: FixedLegs, rates: jax.Array) -> tuple[RateCurve, jax.Array]:
    curve, moves, converged = jax.jvp(
        lambda shift: tuple(solve_par_curve(legs, rates + shift)), (0.0,), (1.0,), has_aux=True
    )
    return RateCurve(curve.times, curve.forward_rates, moves.forward_rates), converged
