"""Black-Scholes with an intensity that is a power of the share price, times a curve of hazards.

The curve has one rate for each CDS quote, as a bootstrap has. `hazard` is the first, and
`hazard_step_k` is the change in its logarithm at the maturity of the k-th quote, so a step that is
frozen at zero carries the rate before it on. The options are left to set `vol` and `power`.
"""

from collections.abc import Container
from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from calibrate.fitting.cds_bootstrap import cds_curves, fit_cds_curves
from calibrate.fitting.freezing import Freezing
from calibrate.fitting.parameters import ANY_NUMBER, Choices, Specs, fitted_daily
from calibrate.fitting.recipe import Problem, Recipe, from_fields
from calibrate.market.curves import MAX_QUOTES
from calibrate.market.market import Market
from calibrate.quotes.base import Params
from calibrate.recipes.jump_to_default.recipe import HAZARD, VOL, share_recipe
from jaxcredit import HazardCurve, JumpToDefaultBlackScholes, Solution, year_fraction
from jaxcredit.market.discount import Discount

# The miss of a CDS quote falls with the square of its weight, and this leaves hundredths of a bp.
_EXACT_WEIGHT = 100.0
_REPRICED_BP = 0.1
_MIN_START = 1e-4  # of a hazard, whose logarithm must exist

_STEP = fitted_daily(0.0, (-12.0, 12.0), ANY_NUMBER, needs="cds")
_STEPS = {f"hazard_step_{k}": _STEP._replace(after_quotes=k) for k in range(1, MAX_QUOTES)}
_PARAMETERS = {
    "vol": VOL,
    "hazard": HAZARD._replace(start=0.02),
    **_STEPS,
    "power": fitted_daily(1.0, (0.0, 8.0)),
}


def _choose_steps(recipe: Recipe, market: Market, choices: Choices) -> tuple[Specs, Choices]:
    """A step for each quote but the last, on the curve that has most."""
    most = market.quote_counts[market.curves.status.ok].max(initial=1)
    rates = 1 if _wants_one_hazard(market, choices) else most
    return {name: x for name, x in recipe.parameters.items() if x.after_quotes < rates}, choices


def _wants_one_hazard(market: Market, choices: Choices) -> bool:
    """After any choice about `hazard`, or if CDS alone are to fit what steps would leave loose."""
    insisted = {*choices.free, *choices.shared, *choices.penalty}
    if "hazard" in (*insisted, *choices.fix, *choices.per_date, *choices.bounds):
        return True
    return bool(insisted - _STEPS.keys()) and not len(market.options)


def _steps_among(names: Container[str]) -> list[str]:
    return [name for name in _STEPS if name in names]


def _hold_to_cds(problem: Problem) -> None:
    """Start from the bootstrapped hazards, and weigh the quotes of a curve that has them highly."""
    market, table, choices = problem.market, problem.market.curves, problem.choices
    curves = np.flatnonzero(table.status.ok & (market.quote_counts > 0))
    if not curves.size or _wants_one_hazard(market, choices):
        return
    plain = _bootstrapped(market)
    has_hazards, causes = plain.curves.status.ok, plain.curves.status.message
    table.status.warn(~has_hazards, lambda curve: f"one hazard serves all times ({causes[curve]})")
    curves = curves[has_hazards[curves]]
    hazards = np.fmax(cds_curves(plain, curves)["hazards"], _MIN_START)
    starts = [hazards[:, 0], *np.diff(np.log(hazards)).T]
    for name, start in zip(["hazard", *_steps_among(problem.plan.names)], starts, strict=False):
        if name not in choices.fix:
            table[name][curves] = start
    if "cds_weight" not in choices.keywords:
        is_exact = has_hazards[market.cds["day"]] & (market.cds["weight"] > 0)
        market.cds.columns["weight"] = np.where(is_exact, _EXACT_WEIGHT, market.cds["weight"])


def _idle_steps(problem: Problem) -> list[tuple[str, np.ndarray, str]]:
    if not (steps := _steps_among([free.name for free in problem.plan.free])):
        return []
    market = problem.market
    lacks_hazards = market.curves.status.ok & ~_bootstrapped(market).curves.status.ok
    return [(name, lacks_hazards, "no hazards reprice the cds") for name in steps]


def _bootstrapped(market: Market) -> Market:
    fit_cds_curves(plain := market.copy())
    return plain


def _warn_of_misses(problem: Problem) -> None:
    table, cds = problem.market.curves, problem.market.cds
    if "cds_weight" in problem.choices.keywords or "model" not in cds.columns:
        return
    rows, worst = np.flatnonzero(cds["weight"] == _EXACT_WEIGHT), np.zeros(len(table))
    np.fmax.at(worst, cds["day"][rows], np.abs(cds["model"] - cds["market"])[rows])
    table.status.warn(
        worst > _REPRICED_BP, lambda curve: f"the hazards miss a cds by {worst[curve]:.2g} bp"
    )


def _nodes(market: Market, curves: np.ndarray) -> Params:
    """The years to each quote, if the fit has steps. The last repeats on a curve with fewer."""
    if not (steps := _steps_among(market.curves.columns)):
        return {}
    rows = market.quote_rows[curves].take(np.arange(len(steps) + 1), axis=1, mode="clip")
    years = year_fraction(market.curves["date"][curves, None], market.cds["maturity"][rows])
    return {"hazard_times": np.where(rows >= 0, years, 1.0)}


def _build(params: Params, discount: Discount) -> Solution[JumpToDefaultBlackScholes]:
    if steps := [params[name] for name in _steps_among(params)]:
        hazards = params["hazard"] * jnp.exp(jnp.cumsum(jnp.array([0.0, *steps])))
        params = params | {"hazard": HazardCurve(times=params["hazard_times"], hazards=hazards)}
    price = params["share_price"]
    return from_fields(JumpToDefaultBlackScholes, params, discount, reference_price=price)


_USUAL = share_recipe(
    "jump-to-default-black-scholes",
    _PARAMETERS,
    _build,
    freezing=Freezing(credit_order=("hazard", *_STEPS, "vol", "power"), own_reasons=_idle_steps),
    retries={"hazard": (0.1, 0.003), "power": (0.3, 3.0)},
    is_stiff=True,
    configure=_choose_steps,
    compares_names=True,  # in that choice
    arrays=_nodes,
)
RECIPE = replace(
    _USUAL, prepare=(*_USUAL.prepare, _hold_to_cds), review=(*_USUAL.review, _warn_of_misses)
)
