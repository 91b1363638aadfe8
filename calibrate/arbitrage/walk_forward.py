"""Each day's signal, from parameters fitted to that curve's earlier dates alone."""

from typing import NamedTuple

import numpy as np

from calibrate.api.arguments import as_count
from calibrate.api.choices import MAX_DAYS
from calibrate.arbitrage.across_names import from_earlier_dates, learns_across_names
from calibrate.arbitrage.calibration import fit_samples, spaced_samples
from calibrate.arbitrage.closes import Closes
from calibrate.arbitrage.implied import FirmModel, judge_hump, judge_implied
from calibrate.quotes.base import Params
from calibrate.runtime.batches import take_rows
from calibrate.tables.grouping import group_rows, rank_within

_SAMPLE = 12  # dates of each window; neighbouring days say much the same


class Schedule(NamedTuple):
    """When parameters are fitted, in dates that have a quote and a share price."""

    lookback: int = 252
    refit: int = 63
    min_history: int = 10


def checked_schedule(**counts: object) -> Schedule:
    """A schedule of the user's counts of dates."""
    return Schedule(**{name: as_count(name, count, 1, MAX_DAYS) for name, count in counts.items()})


def walk_forward(
    model: FirmModel,
    closes: Closes,
    is_wanted: np.ndarray,
    schedule: Schedule,
    *,
    signals: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """The model's spread and `Implied.delta` on all of the market's days; blank where unknown.

    Only the closes that are wanted get a signal. The model's table gains the parameters. The
    schedule counts from a curve's first date, never from its last. Beyond the model's hump a day
    has a hedge and no spread, if the spreads are to serve as `signals`.
    """
    table, status = model.days, model.days.status
    usable = status.ok[closes.day]
    days, is_wanted, rank = closes.day[usable], is_wanted[usable], rank_within(closes.curve[usable])
    parameters: Params = {}
    if learns_across_names(model):
        days, parameters = from_earlier_dates(model, days, is_wanted, *schedule)
    elif model.plan.free:
        since_first_fit = rank - schedule.min_history
        cause = f"no signal until {schedule.min_history} earlier dates can be fitted"
        status.warn(days[since_first_fit < 0], cause)
        judged = np.flatnonzero(is_wanted & (since_first_fit >= 0))
        fitted_on = judged - since_first_fit[judged] % schedule.refit
        fit, leaders = group_rows(fitted_on)
        ends = fitted_on[leaders]
        firsts = ends - np.minimum(rank[ends], schedule.lookback)
        fitted, outcomes = fit_samples(model, spaced_samples(days, firsts, ends, _SAMPLE))
        days, parameters = days[judged], take_rows(fitted, fit)
        status.inherit(days, outcomes, fit)
        for remark in set(outcomes.message[outcomes.ok]) - {""}:
            status.warn(days[(outcomes.message == remark)[fit]], remark)
    else:
        days = days[is_wanted]

    spread_bp = np.full(len(table), np.nan)
    delta = np.full((len(table), model.contracts.maturities.shape[1]), np.nan)
    for name, values in parameters.items():
        table.columns[name] = np.full(len(table), np.nan)
        table[name][days] = values
    if days.size:
        implied = model.implied(days, parameters)
        judge_implied(status, days, implied)
        spread_bp[days], delta[days] = implied.spread_bp, implied.delta
        if signals:
            spread_bp[days[judge_hump(status, days, implied)]] = np.nan
        spread_bp[~status.ok], delta[~status.ok] = np.nan, np.nan
    return spread_bp, delta
