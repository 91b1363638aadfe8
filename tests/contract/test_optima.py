"""On hard curves, no wide search by SciPy finds a better fit than a recipe's own.

The search shares only the model's errors with the recipe. It reads them from the fit's own program,
which returns those of its start if no quote has a weight, and so it compiles nothing.
"""

from functools import partial

import jax
import numpy as np
import pytest
from scipy import optimize
from scipy.stats import qmc

import calibrate
from calibrate.fitting.least_squares import LeastSquares, _gather
from calibrate.fitting.objective import panel_optimum
from calibrate.recipes import BY_NAME
from calibrate.recipes.capital_structure.fit import BOUNDS
from calibrate.recipes.capital_structure.inputs import three_markets
from calibrate.recipes.capital_structure.method import _objective, _on_periods
from calibrate.runtime.batches import run_batch, take_rows
from tests.regression import markets as m
from tests.regression.jobs import on_one_worker

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

HARD_CURVES = {
    "inverted": [3696.0, 2100.0, 1600.0, 1300.0],
    "distressed": [6000.0, 5500.0, 5300.0, 5200.0],
    "kinked": [40.0, 300.0, 220.0, 330.0],
    "dipping": [440.0, 380.0, 365.0, 370.0],
}
MODELS = [
    model
    for model in calibrate.MODELS
    if isinstance(BY_NAME[model].method, LeastSquares)
    and sum(spec.fitted for spec in BY_NAME[model].parameters.values()) > 1
]
EXPENSIVE = ("tsallis", "subordinated-jdcev", "feller-jump-diffusion", "feller-variance-gamma")
# The points that are tried, how many of the best are polished, and the steps of each polish.
EFFORT = dict.fromkeys(MODELS, (64, 3, 25)) | dict.fromkeys(EXPENSIVE, (16, 1, 8))
# Each of its prices takes a tenth of a second, and its credit is that of the other Feller models.
FEWER_CURVES = {"feller-variance-gamma": ["inverted"]}
BESIDE_CDS = ("firms", "options", "bonds")


def hard_fit(model):
    """To the CDS alone, unless the model needs another table."""
    inputs, needed = dict(m.INPUTS[model]), BY_NAME[model].tables
    names = FEWER_CURVES.get(model, HARD_CURVES)
    for table, of_name in (("options", m.options), ("firms", m.firms)):
        inputs[table] = m.stack(*map(of_name, names)) if table in needed else None
    inputs["cds"] = m.stack(*(m.cds(name, HARD_CURVES[name]) for name in names))
    return calibrate.fit(model, rate=m.RATE, **inputs)


class Errors:
    """The weighted errors of each curve of a fit, at any values of the parameters that it fits."""

    def __init__(self, fit):
        problem = fit._calibration._problem
        method, everywhere = problem.recipe.method, np.ones(len(fit.parameters), bool)
        panels = method.panels(problem)
        (batch,) = panels.batches(everywhere)
        # Only what no quote could tell of stays held, and not what the fit has found to be loose.
        reasons = method.freezing.reasons(panels) if method.freezing else {}
        objective = method._objective(problem, batch)
        self.free = [p for p in objective.free if not any(reasons.get(p.name, ""))]
        self.panels = _gather(panels, batch, dict.fromkeys(reasons, ~everywhere))
        self.fitted = np.hstack([self.panels.params[p.name] for p in self.free])
        static, cost = (objective, method.settings), method._cost(problem, batch)
        self._solve = partial(run_batch, panel_optimum, static=static, cost=cost)

    def __call__(self, curve, points):
        panels = take_rows(self.panels, np.full(len(points), curve))
        for free, values in zip(self.free, points.T, strict=True):
            panels.params[free.name][:, 0] = values
        weights = np.hstack([each[0, 0] for each in panels.quote_weights])
        errors = self._solve(panels._replace(is_real=~panels.is_real)).residuals[:, 0]
        weights = np.append(weights, np.ones(errors.shape[1] - len(weights)))  # any roughness
        return np.nan_to_num(np.where(weights > 0, weights * errors, 0.0), nan=1e6)


def between_bounds(free, fractions):
    """Evenly in the logarithm where that has a meaning, and else densely near zero."""
    columns = []
    for (_, lower, upper, *_), x in zip(free, fractions.T, strict=True):
        if lower > 0:
            columns.append(lower * (upper / lower) ** x)
        else:
            low, high = np.arcsinh(np.array([lower, upper]) / 0.05)
            columns.append(np.clip(0.05 * np.sinh(low + (high - low) * x), lower, upper))
    return np.transpose(columns)


def least_found(errors, curve, tried, polished, steps):
    """The least sum of squares, by finite differences from the best of a Sobol sequence."""
    size = len(errors.free)

    def at(fractions):
        return errors(curve, between_bounds(errors.free, np.atleast_2d(fractions)))

    def jacobian(x):
        bumps = np.where(x < 0.5, 1e-6, -1e-6)
        found = at(np.vstack([x, x + np.diag(bumps)]))
        return (found[1:] - found[0]).T / bumps

    points = qmc.Sobol(size, seed=0).random(tried)
    starts = points[np.argsort((at(points) ** 2).sum(axis=1))[:polished]]
    polish = partial(optimize.least_squares, lambda x: at(x)[0], jac=jacobian, bounds=(0, 1))
    return min(2 * polish(start, max_nfev=steps).cost for start in starts)


@pytest.mark.parametrize("model", on_one_worker(MODELS))
def test_no_wide_search_beats_the_fit_of_a_hard_curve(model):
    fit = hard_fit(model)
    assert set(fit.parameters["status"]) == {"ok"}
    errors, beaten = Errors(fit), {}
    for curve, name in enumerate(fit.parameters["name"]):
        own = (errors(curve, errors.fitted[curve, None]) ** 2).sum()
        # Holding a loose parameter may cost 1 or 5%, so nothing beats a fit that is within 1.
        if own > 1:
            least = least_found(errors, curve, *EFFORT[model])
            if own > least + max(1.0, 0.05 * least):
                beaten[name] = own, least
    assert beaten == {}


@pytest.mark.parametrize("model", on_one_worker(["capital-structure"]))
def test_no_wide_search_beats_the_fit_by_periods_of_a_hard_curve(model):
    inputs = {kind: m.stack(*map(getattr(m, kind), HARD_CURVES)) for kind in BESIDE_CDS}
    inputs["cds"] = m.stack(*(m.cds(name, spreads) for name, spreads in HARD_CURVES.items()))
    fit = calibrate.fit(model, rate=m.RATE, **inputs)
    problem, curves = fit._calibration._problem, np.flatnonzero(fit.parameters["status"] == "ok")
    assert len(curves) == len(HARD_CURVES)
    params = problem.params(curves) | {"outstanding": np.ones(len(curves))}
    markets = params, three_markets(problem.market, curves)

    @jax.jit
    def errors_at(point, params, quoted):
        fields = dict(zip(BOUNDS, point.reshape(len(BOUNDS), -1), strict=True))
        firm = problem.builder.model(params | fields, m.RATE)
        return _objective(firm, params).errors(firm, _on_periods(params, quoted, m.RATE), m.RATE)

    def errors(curve, points):
        found = [errors_at(point, *take_rows(markets, curve)).vector for point in points]
        return np.nan_to_num(found, nan=1e6)

    periods = params["period_ends"].shape[1]
    errors.free = [(name, *bounds) for name, bounds in BOUNDS.items() for _ in range(periods)]
    for curve in curves:
        own = (errors(curve, [np.hstack([params[name][curve] for name in BOUNDS])]) ** 2).sum()
        least = least_found(errors, curve, 64, 4, 40)
        assert least / 2 < own < 1.01 * least, fit.parameters["name"][curve]
