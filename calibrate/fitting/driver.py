"""The one way in which every recipe is fitted: plan, prepare, solve, describe, compare, review."""

from collections import OrderedDict
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.fitting.calibration import Calibration
from calibrate.fitting.omicron import add_omicron01
from calibrate.fitting.parameters import Choices, Plan
from calibrate.fitting.presolve import on_all_curves, presolve
from calibrate.fitting.recipe import Describe, Problem, Recipe
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.quotes.base import Builder, Models, Params
from calibrate.runtime.batches import run_batch, take_rows

_MANY_CURVES = 512


def calibrate(recipe: Recipe, market: Market, choices: Choices) -> Calibration:
    """Fit a recipe to every curve of a market, which is left as it was.

    Raises:
        InputError: If the choices make no sense for this model or these tables.
    """
    specs = recipe.parameters
    if recipe.configure is not None:
        specs, choices = recipe.configure(recipe, market, choices)
    quoted = {kind.table for kind in recipe.quotes if len(getattr(market, kind.table))}
    plan = recipe.method.plan(recipe.name, specs, choices, quoted)
    return solve(pose(recipe, plan, market, choices))


def pose(recipe: Recipe, plan: Plan, market: Market, choices: Choices) -> Problem:
    """The problem on a copy of `market`, with its quotes screened and its inputs worked out.

    Each parameter gets a column: its fixed value, or else the firm's own, or else its default.
    """
    problem = Problem(recipe, plan, market.copy(), choices)
    curves = problem.market.curves
    for name, spec in recipe.parameters.items():
        if name in choices.fix or (name in plan.names and name not in curves.columns):
            default = spec.start if spec.is_default else np.nan
            curves.columns[name] = np.full(len(curves), choices.fix.get(name, default), float)
    for kind in recipe.quotes:
        kind.screen(problem.market)
    for step in recipe.prepare:
        step(problem)
    return problem


def solve(problem: Problem) -> Calibration:
    """Find the parameters of a problem that is posed, and report on them."""
    recipe, market = problem.recipe, problem.market
    repriced = recipe.method.solve(problem)
    live = np.flatnonzero(market.curves.status.ok)
    solved = on_all_curves(problem, live, presolve(problem, live))

    def params(curves: np.ndarray) -> Params:
        return problem.params(curves) | take_rows(solved, curves)

    models = Models(problem.builder, params, recipe.cost, recipe.why_no_value)
    if recipe.describe is not None:
        _add_descriptions(problem, models)
    for kind in recipe.quotes:
        kind.compare(market, models, repriced.get(kind.table, np.zeros(len(market.curves), bool)))
    for step in (recipe.method.review, *recipe.review):
        step(problem)
    market.fail_quotes_of_failed_curves()
    return Calibration(recipe, problem.plan, market, solved)


def _add_descriptions(problem: Problem, models: Models) -> None:
    recipe, market, table = problem.recipe, problem.market, problem.market.curves
    curves = np.flatnonzero(table.status.ok)
    inputs = models.params(curves), market.rates_of(curves)
    static = recipe.describe, models.builder
    # For a cheap model, launching a chunk of the usual size takes longer than its formulas do.
    cost = 1 / 8 if recipe.cost == 1 and len(curves) >= _MANY_CURVES else recipe.cost
    columns, is_built, firms = run_batch(_describe, *inputs, static=static, cost=cost)

    def no_assets(curve: int) -> str:
        equity = f"the equity of {table.label(curve)} and its volatility"
        return f"no assets above the barrier reprice {equity} at these parameters and rates"

    table.status.fail(curves[~is_built], "no_solution", no_assets)
    if "rmse" in columns and "rmse" in table.columns:  # the quotes' own replaces the equity's
        of_quotes = table.columns.pop("rmse")[curves]
        columns["rmse"] = np.where(np.isnan(of_quotes), columns["rmse"], of_quotes)
    for name, column in columns.items():
        if name not in problem.plan.names:
            is_finite = np.isfinite(column)
            table.fill(name, curves, np.where(is_finite, column + 0.0, np.nan))  # never -0.0
            if recipe.if_undefined:
                table.status.warn(curves[~is_finite], recipe.if_undefined.format(name))
    if firms is not None:
        add_omicron01(market, curves, firms, recipe.cost)


def _describe(
    describe: Describe, builder: Builder, params: Params, rates: RateCurve
) -> tuple[Params, jax.Array, Any]:
    """The columns, whether the model exists, and the model itself if it has an Omicron."""
    discount = rates.discount()
    model, is_built = builder.solve(params, discount)
    # JAX would sort the keys of a plain dict.
    columns = OrderedDict(describe(model, params, discount))
    return columns, jnp.asarray(is_built), model if "omicron" in columns else None
