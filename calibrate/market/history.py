"""Past share prices, each with the debt and the rate of its own date."""

import numpy as np

from calibrate.market.rates import RateCurve, curves_from_rates
from calibrate.market.selection import Selection
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.grouping import group_rows
from calibrate.tables.table import Table
from jaxcredit.numerics.types import Real


def share_history(
    firms: Table, rates: Table | float, selection: Selection, max_age: int
) -> tuple[Table, RateCurve | float]:
    """Return the valid rows of the selected names, by name and date, and their rate curves.

    `faults` counts the rows left out so far, and `fault` says why the latest was.
    """
    rows = np.flatnonzero(~np.isnat(firms["date"]) & selection.covers_names(firms["name"]))
    names = group_rows(firms["name"][rows])[0]
    history = firms.take(rows[np.lexsort((firms["date"][rows], names))])
    discount = (
        curves_from_rates(history, rates, max_age, [])[0] if isinstance(rates, Table) else rates
    )
    faulty = ~history.status.ok
    latest_fault = np.maximum.accumulate(np.where(faulty, np.arange(len(history)), 0))
    history.columns |= {"faults": faulty.cumsum(), "fault": history.status.message[latest_fault]}
    return history.take(np.flatnonzero(~faulty)), discount


def rates_to_horizon(history: Table, rate_curves: RateCurve | float) -> np.ndarray:
    """The zero rate from each row's date to its horizon."""
    if not isinstance(rate_curves, RateCurve):
        return np.full(len(history), rate_curves)
    same, first = group_rows(history["rate_curve"], history["horizon"])
    distinct = take_rows(rate_curves, history["rate_curve"][first])
    return run_batch(_zero_rate, distinct, history["horizon"][first])[same]


def _zero_rate(rates: RateCurve, years: Real) -> Real:
    return rates.discount().zero_rate(years)
