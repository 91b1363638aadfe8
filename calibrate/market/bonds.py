"""Rows of bond terms as the library's instruments."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from calibrate.market.market import Market
from calibrate.market.rights import built_with_rights, rows_by_id, stated_terms
from calibrate.runtime.batches import take_rows
from calibrate.tables.bond_terms import FIRST_PERIOD, split_day_counts
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.rows import Row
from calibrate.tables.table import Table
from jaxcredit import Bond, year_fraction
from jaxcredit.instruments.bond_schedule import ExerciseDates
from jaxcredit.instruments.convertible.terms import TermsError
from jaxcredit.market.dates import DAYS_PER_YEAR

RATE_MODEL = ("rate_vol", "rate_reversion")
KEY_YEARS = (1, 2, 3, 5, 7, 10, 20, 30)  # the maturities by which a bond's risks are bucketed


def bonds_of(market: Market, table: Table, rows: np.ndarray, days: np.ndarray) -> Bond:
    """100 of face of each of `rows`, an array of any shape, as seen on the day at its place."""
    distinct, first, same = np.unique(rows, return_index=True, return_inverse=True)
    days = days.ravel()[first]
    terms = _shared_terms(market, table, distinct, days)
    bonds = _on_curves(market, days, partial(Bond.fixed, coupon=table["coupon"][distinct], **terms))
    return take_rows(bonds, same.reshape(rows.shape))


def floating_notes_of(
    market: Market, trades: Table, rows: np.ndarray, days: np.ndarray, marked_on: np.ndarray
) -> Bond:
    """100 of face of each floating-rate note. One that lacks a fixing which it needs is failed.

    Args:
        market: Its curves give the dates and the recoveries.
        trades: The table of terms.
        rows: Of `trades`.
        days: For each, the row of the market's curves on which it is seen.
        marked_on: For each, the date whose period has the `current_coupon`.

    Returns:
        The notes.
    """
    terms, current = _shared_terms(market, trades, rows, days), trades["current_coupon"][rows]
    margin = trades["margin_bp"][rows] * BASIS_POINT
    build = partial(Bond.floating, margin=margin, current_coupon=np.nan_to_num(current), **terms)
    notes = _on_curves(market, days, build)
    resets: Any = notes.resets
    start, end = resets.starts[:, 0], resets.ends[:, 0]
    marked = year_fraction(terms["valuation_date"], marked_on)
    is_current = (start <= marked) & (marked < end)
    is_known = is_current & ~np.isnan(current)
    is_lacking = ~is_known & (start < np.maximum(marked, 0)) & (end > 0)
    began = terms["valuation_date"] + np.rint(DAYS_PER_YEAR * start).astype(int)
    for at in np.flatnonzero(is_lacking):
        cause = (
            f"the period that began on {began[at]} has no fixing; give its rate, with the margin"
        )
        if not is_current[at]:
            cause = (
                f"it is the rate on {marked_on[at]}, so the period from {began[at]} has no fixing"
            )
        Row(trades, rows[at]).fail("bad_input", "current_coupon", cause)
    for at in np.flatnonzero((marked == 0) & (start > 0) & ~np.isnan(current)):
        cause = f"the buyer's first period begins on {began[at]}, and its rate is projected"
        Row(trades, rows[at]).warn(f"current_coupon is not used: {cause}")
    return replace(notes, resets=resets._replace(is_set=resets.is_set * is_known[:, None]))


def callable_bonds_of(
    market: Market, trades: Table, rows: np.ndarray, days: np.ndarray, schedules: Table | None
) -> Bond:
    """100 of face of each bond with calls or puts, as `bonds_of` gives them.

    A trade whose terms contradict each other is failed, and a plain bond holds its place.
    """
    terms, scheduled = _shared_terms(market, trades, rows, days), rows_by_id(schedules)
    payments = np.shape(bonds_of(market, trades, rows, days).payment_times)[-1]
    common: dict[str, Any] = {"recovery_of": market.recovery_of, "payments": payments}
    filler = Bond.callable("2000-01-03", "2000-07-03", coupon=0.0, rate_vol=0.0, **common)
    bonds = []
    for at, row in enumerate(rows.tolist()):
        trade, holidays = Row(trades, row), market.holidays_of(days[at])
        build = partial(_callable_bond, trade, holidays=holidays, **take_rows(terms, at), **common)
        bonds.append(built_with_rights(trade, scheduled, build) or filler)
    size = max(len(bond.rights.times) for bond in bonds)  # type: ignore[union-attr, arg-type]
    bonds = [replace(bond, rights=_padded(bond.rights, size)) for bond in bonds]
    return jax.tree.map(lambda *fields: np.stack(fields), *bonds)


def nearest_keys(quotes: Table, rows: np.ndarray) -> np.ndarray:
    """For these rows of the bond quotes, the position of the nearest of `KEY_YEARS` to maturity."""
    years, keys = year_fraction(quotes["date"][rows], quotes["maturity"][rows]), np.array(KEY_YEARS)
    return np.searchsorted((keys[:-1] + keys[1:]) / 2, years)


def _shared_terms(
    market: Market, table: Table, rows: np.ndarray, days: np.ndarray
) -> dict[str, Any]:
    """The arguments that every kind of bond takes, each with an element for each row."""
    day_count, end_of_month = split_day_counts(table["day_count"][rows])
    return {
        "valuation_date": market.curves["date"][days],
        "maturity": table["maturity"][rows],
        "frequency": table["frequency"][rows].astype(int),
        "day_count": day_count,
        "end_of_month": end_of_month,
        "settlement_days": table["settlement_days"][rows].astype(int),
        "recovery": market.curves["recovery"][days],
        **{name: table[name][rows] for name in FIRST_PERIOD if name in table.columns},
    }


def _on_curves(market: Market, days: np.ndarray, build: Callable[..., Bond]) -> Bond:
    """What `build` makes with the market's kind of recovery, and the holidays of each day."""
    calendars, build = market.calendars.take(days), partial(build, recovery_of=market.recovery_of)
    built = [build(holidays=holidays) for holidays in calendars.holidays]
    # A holiday can move settlement past a coupon, and so shorten the padded schedules.
    if len(sizes := {np.shape(bonds.payment_times)[-1] for bonds in built}) > 1:
        built = [build(holidays=holidays, payments=max(sizes)) for holidays in calendars.holidays]
    return calendars.pick(built)


def _callable_bond(trade: Row, **terms: Any) -> Bond:
    rate_model = stated_terms(trade, RATE_MODEL)
    if "rate_vol" not in rate_model:
        raise TermsError("rate_vol", "is missing, and a call or a put needs it; 100 bp is 0.01")
    bond: Any = Bond.callable(coupon=trade["coupon"], **rate_model, **terms)
    if not (bond.rights.call_prices.any() or bond.rights.put_prices.any()):
        trade.warn("every call and put has lapsed; give a call that stays open a call_start")
    return bond


def _padded(rights: Any, size: int) -> ExerciseDates:
    """Further dates at maturity, on which nothing happens."""
    spare = (0, size - len(rights.times))
    times = np.pad(rights.times, spare, "edge")
    return ExerciseDates(*(np.pad(field, spare) for field in rights))._replace(times=times)
