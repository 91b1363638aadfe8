"""The calibration of a model that learns across names, for the screen and for the backtest."""

from typing import NamedTuple

import numpy as np

from calibrate.arbitrage.calibration import spaced_samples
from calibrate.arbitrage.implied import FirmModel
from calibrate.pooling.design import warn_of_blanks
from calibrate.pooling.folds import MIN_NAMES
from calibrate.pooling.method import DATES, PooledFirst, on_constant_drivers, too_few_names
from calibrate.pooling.pool import Pool
from calibrate.pooling.quotes import Spreads, Terms
from calibrate.pooling.regression import Link
from calibrate.pooling.scores import log_gap
from calibrate.quotes.base import Params
from calibrate.tables.grouping import group_rows
from calibrate.tables.status import RowStatus
from jaxcredit.instruments.cds.leg_weights import LegWeights


class FromPeers(NamedTuple):
    """What the other names teach about each of some days.

    Attributes:
        parameters: Learned without any quote of the day's own name.
        status: Of that calibration.
        errors: The count, mean, standard deviation and root mean square of the other names' gaps,
            each of which is out of sample too.
        loses: Whether those gaps are no smaller than those of one spread for all.
    """

    parameters: Params
    status: RowStatus
    errors: tuple[np.ndarray, ...]
    loses: np.ndarray


def learns_across_names(model: FirmModel) -> bool:
    """Whether the model has a parameter to learn in this way."""
    method = model.recipe.method
    return isinstance(method, PooledFirst) and bool(method.to_learn(model.problem))


def calibrated_names(model: FirmModel) -> list[str]:
    """The parameters that any model takes from the quotes."""
    names, method = [free.name for free in model.plan.free], model.recipe.method
    if isinstance(method, PooledFirst) and learns_across_names(model):
        names += [*method.to_learn(model.problem), *method.to_derive(model.problem)]
    return list(dict.fromkeys(names))


def from_peers(
    model: FirmModel, latest: np.ndarray, status: RowStatus, notes: list[str]
) -> FromPeers:
    """Calibrate each of the `latest` days that is ok in `status`, which gains its warnings."""
    table, (method, pool), days = model.days, _pool(model), latest[status.ok]
    name = group_rows(table["name"][days])[0]
    if (count := name.max(initial=-1) + 1) < MIN_NAMES:
        outcomes, blank = RowStatus.all_ok(len(days)), np.full(len(days), np.nan)
        cause = f"{too_few_names(model.recipe.name, count)}; creditgrades can use a name's history"
        outcomes.fail(outcomes.ok.copy(), "no_match", cause)
        starts = {link.name: np.full(len(days), link.start) for link in pool.links}
        return FromPeers(starts, outcomes, (blank,) * 4, np.zeros(len(days), bool))

    drivers = [driver for link in pool.links for driver in link.drivers]
    notes += on_constant_drivers(drivers, days)
    warn_of_blanks(status, drivers, latest)
    parameters, outcomes = method.from_other_names(model.problem, pool, days, days)
    gaps = log_gap(model.market_bp[days], pool.spreads_bp(days, parameters))
    is_used = np.isfinite(gaps) & outcomes.ok

    def over_others(values: np.ndarray) -> np.ndarray:
        by_name = np.bincount(name, np.where(is_used, values, 0.0))
        return (by_name.sum() - by_name)[name]

    counts = over_others(np.ones(len(days)))
    divisors = np.where(counts > 1, counts, np.nan)

    def mean_and_scatter(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = over_others(values) / divisors
        squares = np.maximum(over_others(values**2) - divisors * mean**2, 0.0)
        return mean, np.sqrt(squares / (divisors - 1))

    rmse = np.sqrt(over_others(gaps**2) / divisors)
    loses = rmse >= mean_and_scatter(log_gap(model.market_bp[days], 0.0))[1]
    return FromPeers(parameters, outcomes, (counts, *mean_and_scatter(gaps), rmse), loses)


def from_earlier_dates(
    model: FirmModel,
    days: np.ndarray,
    is_wanted: np.ndarray,
    lookback: int,
    refit: int,
    min_history: int,
) -> tuple[np.ndarray, Params]:
    """Those of `days` that are wanted and can have a signal, with the parameters of each.

    `days` are by curve and then by date. All names share one schedule, which counts from the first
    date of any, and each calibration learns from the earlier dates of all of them.
    """
    table, (method, pool) = model.days, _pool(model)
    rank = np.unique(table["date"][days], return_inverse=True)[1]
    since_first_fit = rank - min_history
    cause = f"no signal until {min_history} earlier dates can be fitted"
    table.status.warn(days[since_first_fit < 0], cause)
    judged = np.flatnonzero(is_wanted & (since_first_fit >= 0))
    ends, choices = np.unique(rank[judged] - since_first_fit[judged] % refit, return_inverse=True)

    stride = len(days) + 1
    places, starts = table["curve"][days] * stride + rank, np.unique(table["curve"][days]) * stride
    samples = []
    for end in ends:
        first, last = np.searchsorted(places, [starts + max(end - lookback, 0), starts + end])
        spaced, is_real = spaced_samples(days, first[last > first], last[last > first], DATES)
        samples.append(spaced[is_real])
    trained = pool.train(samples)
    parameters, outcomes = method.predict(model.problem, pool, trained, choices, days[judged])
    table.status.inherit(days[judged], outcomes, np.arange(len(judged)))
    table.status.inherit_warnings(days[judged], outcomes, np.arange(len(judged)))
    counts = np.array([len(set(table["name"][sample])) for sample in samples], int)
    cause = f"fewer than {MIN_NAMES} names teach the model, so it rests mostly on their own past"
    table.status.warn(days[judged[counts[choices] < MIN_NAMES]], cause)
    return days[judged], parameters


def _pool(model: FirmModel) -> tuple[PooledFirst, Pool]:
    """The pool whose spreads are those of the contract on the run, one for each day."""
    method, contracts = model.recipe.method, model.contracts
    assert isinstance(method, PooledFirst)
    times, *by_age = contracts.weights
    newest = LegWeights(times, *(np.asarray(weights)[..., :1] for weights in by_age))
    tenors = np.full(len(contracts.dates), contracts.months / 12)
    spreads = Spreads(
        curve=np.arange(len(model.days)),
        market_bp=model.market_bp,
        contract=contracts.session,
        terms=Terms(tenors, newest, contracts.rates),
    )
    further = [
        Link(name, float(np.clip(model.recipe.parameters[name].start, lower, upper)), lower, upper)
        for name, lower, upper, *_ in model.plan.free
        if name not in method.pooled
    ]
    return method, method.pool(model.problem, spreads, further)
