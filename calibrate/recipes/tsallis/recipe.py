"""The Tsallis model: assets solved on each date, and one q and alpha for all of a name's quotes."""

import math
from dataclasses import replace

import numpy as np
from jax.scipy.special import ndtri

from calibrate.fitting.least_squares import LeastSquares
from calibrate.fitting.parameters import POSITIVE, RECOVERY, Choices, ParameterSpec, Specs
from calibrate.fitting.recipe import Presolve, Problem, Recipe
from calibrate.market.market import Market
from calibrate.quotes.base import Params
from calibrate.quotes.zero_spreads import EXTRAPOLATED, TenorQuotes, ZeroSpreadQuotes
from calibrate.recipes.firm import EQUITY_VOL, HORIZON, UNKNOWNS, firm_recipe, warn_of_insolvency
from calibrate.recipes.one_rate import one_rate_error, warn_of_one_rate
from calibrate.recipes.tsallis.firms import SHAPE, build, errors, solve_firms
from calibrate.recipes.tsallis.survey import fit_from_survey
from calibrate.solver.descent import SolverSettings
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.status import InputError
from jaxcredit import Equity, omicron
from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.tsallis.model import ALPHA_DOMAIN, Q_DOMAIN, Tsallis
from jaxcredit.models.firm_value.tsallis.noise import Q_LIMIT

_ABOVE_ZERO_TO_ONE = (math.ulp(0.0), math.nextafter(1.0, 2.0))
_PARAMETERS = {
    "q": ParameterSpec(
        1.25, (1.0, 1.66), (1.0, Q_LIMIT), is_default=False, fitted=True, why=Q_DOMAIN
    ),
    "alpha": ParameterSpec(
        0.4, (0.01, 1.0), _ABOVE_ZERO_TO_ONE, is_default=False, fitted=True, why=ALPHA_DOMAIN
    ),
    "equity_vol": EQUITY_VOL,
    "vol_window": ParameterSpec(1.0, (0.01, 10.0), POSITIVE),
    "horizon": HORIZON,
    "recovery": RECOVERY,
}
_METHOD = LeastSquares(
    survey=fit_from_survey,
    surveyed=SHAPE,
    settings=SolverSettings(tolerance=1e-6, is_near=True),
    linear=SHAPE,  # their valley is nearly straight
    warm_started=UNKNOWNS,
    panel_sizes=(1, 16, 64, 256, 512),
    cost=2,  # small chunks, as each takes as many steps as its slowest firm
)


def _check_choices(recipe: Recipe, market: Market, choices: Choices) -> tuple[Specs, Choices]:
    if not len(market.cds) and not set(SHAPE) <= set(choices.fix):
        raise InputError("tsallis needs cds quotes to fit q and alpha to, or both of them fixed")
    if "recovery" in choices.free:
        raise InputError("tsallis cannot fit recovery: its creditors recover the assets")
    return recipe.parameters, choices


def _search(problem: Problem, curves: np.ndarray) -> Params:
    """By code that the survey has already compiled."""
    years = TenorQuotes.of(problem.market, curves).years
    return solve_firms(problem.params(curves), years, problem.market.rates_of(curves))._asdict()


def _describe(model: Tsallis, params: Params, discount: Discount) -> Params:
    """The measures at the firm's horizon. The distance is the d2 that has the same probability."""
    model = replace(model, reference_assets=model.assets)  # so that all share one read of the table
    probability = model.terminal_default_probability(discount)
    return {
        "assets": model.assets,
        "asset_vol": model.asset_vol,
        "default_probability": probability,
        "distance_to_default": -ndtri(probability),
        "spread_bp": model.credit_spread(discount) / BASIS_POINT,
        "omicron": omicron(Equity(), model, discount),
        "debt_value": model.debt_value(discount),
        "equity_delta": model.equity_delta(discount),
        "equity_delta_moving": model.equity_delta(discount, moving_reference=True),
        "within_table": model.within_table(discount).astype(float),
    } | one_rate_error(model, params, discount)


def _warn_of_extrapolation(problem: Problem) -> None:
    curves = problem.market.curves
    curves.status.warn(curves.columns.pop("within_table") == 0, EXTRAPOLATED)


RECIPES = (
    firm_recipe(
        "tsallis",
        _PARAMETERS,
        build,
        _describe,
        method=_METHOD,
        quotes=(ZeroSpreadQuotes(),),
        optional_tables=("cds",),
        configure=_check_choices,
        presolve=Presolve(UNKNOWNS, errors, _search),
        cost=4,
        review=(warn_of_insolvency, _warn_of_extrapolation, warn_of_one_rate),
    ),
)
