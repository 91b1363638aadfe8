"""A model's free parameters, fitted to samples of quotes that leave out the one to be judged."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.arbitrage.implied import FirmModel, cds_kind
from calibrate.fitting.least_squares import LeastSquares
from calibrate.fitting.objective import Panel, PanelObjective, panel_optimum
from calibrate.market.legs import LINE
from calibrate.pooling.scores import FLOOR_BP, log_gap
from calibrate.quotes.base import Builder, Params, Residuals
from calibrate.quotes.cds import CdsQuotes
from calibrate.quotes.zero_spreads import ZeroSpreadQuotes
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.solver.descent import SolverSettings
from calibrate.solver.parameters import even_points
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.status import RowStatus
from jaxcredit.instruments.cds.leg_weights import LegWeights
from jaxcredit.market.discount import Discount

_PERCENT = 100.0  # the solver takes one for a small error
_UNSOLVED = 10.0  # the gap that a day counts as where the model has no spread
_SETTINGS = SolverSettings(tolerance=1e-5)  # far within the scatter of any sample
_STARTS = LINE // 2
_DECADES = 200  # bounds further apart than this factor are searched in logarithms
_RISE = 1.05  # of the share price, to tell on which side of a hump a start lies


class Samples(NamedTuple):
    """A line of the market's days for each fit. The first of a line guides its start."""

    days: np.ndarray
    is_real: np.ndarray


def spaced_samples(days: np.ndarray, first: np.ndarray, end: np.ndarray, size: int) -> Samples:
    """Up to `size` evenly spaced of each `days[first:end]`, the last leading."""
    counts = np.minimum(end - first, size)[:, None]
    steps = np.arange(size) * (end - first - 1)[:, None] // np.maximum(counts - 1, 1)
    is_real = np.arange(size) < counts
    return Samples(days[end[:, None] - 1 - np.where(is_real, steps, 0)], is_real)


def fit_samples(model: FirmModel, samples: Samples) -> tuple[Params, RowStatus]:
    """The parameters that give each sample the least squared `log_gap`, and each one's status."""
    plan, contracts, status = model.plan, model.contracts, RowStatus.all_ok(len(samples.days))
    if not plan.free or not len(samples.days):
        return {free.name: np.zeros(0) for free in plan.free}, status
    times, *by_age = contracts.weights
    newest = LegWeights(times, *(np.asarray(weights)[..., :1] for weights in by_age))
    legs, rates = take_rows((newest, contracts.rates), contracts.session[samples.days])
    quotes = _SampleQuote(model.market_bp[samples.days], legs, np.ones(samples.days.shape))
    params = take_rows(model.values, samples.days)
    for name, starts in _starts(model, samples.days[:, 0]).items():
        params[name][:] = starts[:, None]

    recipe = model.recipe
    assert isinstance(recipe.method, LeastSquares)
    gaps = _LogGaps(cds_kind(recipe), contracts.months / 12)
    objective = PanelObjective(Builder(recipe.build), (gaps,), plan.free, recipe.method.linear)
    panels = Panel(params, (quotes,), rates, samples.is_real)
    cost = recipe.cost * samples.days.shape[1] * 2 // 3
    found = run_batch(panel_optimum, panels, static=(objective, _SETTINGS), cost=cost)
    for name, *_ in plan.free:
        status.warn(found.on_bound[name], f"{name} is on a bound")
        status.warn(~found.identified[name], f"the quotes do not identify {name}")
    names = ", ".join(free.name for free in plan.free)
    status.fail(~found.converged, "not_converged", f"the fit of {names} did not converge")
    return found.values, status


def _starts(model: FirmModel, days: np.ndarray) -> Params:
    """Of points spread between the bounds, the one that comes nearest to each day's quote.

    A spread that rises with a barrier may fall again, and beyond that hump it falls with the share
    price too. A fit there would trade the wrong way round, so such points come last.
    """
    free = model.plan.free
    fractions = (np.arange(_STARTS)[:, None] + 0.5) / _STARTS
    if len(free) > 1:
        fractions = even_points(_STARTS, len(free))
    points = {
        p.name: p.lower * (p.upper / p.lower) ** x
        if 0 < p.lower < p.upper / _DECADES
        else p.lower + (p.upper - p.lower) * x
        for p, x in zip(free, fractions.T, strict=True)
    }
    changes = {name: np.tile(values, 2 * len(days)) for name, values in points.items()}
    changes["price"] = np.outer(model.values["price"][days], [1.0, _RISE]).repeat(_STARTS)
    implied = model.implied(days.repeat(2 * _STARTS), changes)
    spreads = np.where(implied.has_spread, implied.spread_bp, np.inf).reshape(-1, 2, _STARTS)
    now, richer = spreads[:, 0], spreads[:, 1]
    # Without the floor, since no fit finds its way off a plain where the spread is zero.
    misses = np.abs(np.log((now + 1e-30) / (model.market_bp[days, None] + FLOOR_BP)))
    best = (misses + 1e3 * (richer > now)).argmin(axis=1)
    return {name: values[best] for name, values in points.items()}


class _SampleQuote(NamedTuple):
    market_bp: Any
    legs: LegWeights
    weight: Any


@dataclass(frozen=True)
class _LogGaps(Residuals):
    """The `log_gap` of the contract on the run, in percent."""

    kind: CdsQuotes | ZeroSpreadQuotes
    tenor: float

    unsolved: ClassVar[float] = _PERCENT * _UNSOLVED

    def residuals(self, prepared: Any, model: Any, params: Params, discount: Discount) -> jax.Array:
        terms = self.tenor, params["recovery"], prepared.legs, discount
        spread, *_ = self.kind.standard_spread(model, *terms)
        gap = log_gap(prepared.market_bp, spread / BASIS_POINT, jnp.log)
        return _PERCENT * jnp.where(jnp.abs(gap) < _UNSOLVED, gap, _UNSOLVED)[None]
