"""Past share prices, each with the debt and the rate of its own date."""

import numpy as np

from calibrate.engine.batches import run_batch, take_rows
from calibrate.market.rates import RateCurve, curves_from_rates
from calibrate.market.selection import Selection
from calibrate.tables.grouping import group_rows
from calibrate.tables.table import Table
from jaxcredit.numerics.types import Real


def share_history(
    firms: Table, rates: Table | float, selection: Selection, max_age: int
) -> tuple[Table, RateCurve | float]:
    """The sound rows of the selected names on any date, by name and date, and their curves."""
    rows = np.flatnonzero(firms.verdicts.ok & selection.covers_names(firms["name"]))
    names = group_rows(firms["name"][rows])[0]
    history = firms.take(rows[np.lexsort((firms["date"][rows], names))])
    if not isinstance(rates, Table):
        return history, rates
    curves = curves_from_rates(history, rates, max_age, [])
    return history.take(np.flatnonzero(history.verdicts.ok)), curves


def rates_to_horizon(history: Table, curves: RateCurve | float) -> np.ndarray:
    """The zero rate from each row's date to its horizon."""
    if not isinstance(curves, RateCurve):
        return np.full(len(history), curves)
    same, first = group_rows(history["rate_curve"], history["horizon"])
    distinct = take_rows(curves, history["rate_curve"][first])
    return run_batch(_zero_rate, distinct, history["horizon"][first])[same]


def _zero_rate(rates: RateCurve, years: Real) -> Real:
    return rates.discount().zero_rate(years)
