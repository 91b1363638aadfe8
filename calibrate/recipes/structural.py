"""The firm-value models beyond Merton's, each solved from the equity and its volatility.

Market tables do not give taxes, coupons, jumps or the dynamics of rates. The values below are
round assumptions, which appear in the results and which `fix` and `free` change.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxcredit as jc
from calibrate.fitting.least_squares import LeastSquares
from calibrate.fitting.parameters import ANY_NUMBER, POSITIVE, RECOVERY, ParameterSpec, Specs
from calibrate.fitting.recipe import Presolve, Problem, Recipe
from calibrate.quotes.base import Params
from calibrate.recipes.barrier_guess import guess_barriers
from calibrate.recipes.firm import (
    HORIZON,
    PAYOUT_RATE,
    UNKNOWNS,
    VOLS,
    equity_errors,
    firm_fields,
    firm_recipe,
    from_equity,
)
from calibrate.recipes.one_rate import one_rate_error, warn_of_one_rate
from calibrate.tables.cds import BASIS_POINT
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.firm_value.structural import zero_coupon_spread

_GESKE_PAYMENTS = 10
_NUMERICAL_COST = 128  # of a model whose equity is a numerical solution
_CURVE_COST = 16  # of one that needs a numerical correction on a rate curve

_BARRIER = ParameterSpec(0.6, (0.01, 20.0), POSITIVE)
_TO_ONE = math.nextafter(1.0, 2.0)
_RECOVERED = ParameterSpec(1.0, (0.0, 1.0), (0.0, _TO_ONE))
_COVENANT = {
    "barrier_fraction": _BARRIER._replace(fitted=True),
    "barrier_recovery": _RECOVERED,
    "horizon_recovery": _RECOVERED,
}
_GROWING_BARRIER = {
    "payout_rate": PAYOUT_RATE,
    "barrier_growth": ParameterSpec(0.0, (0.0, 0.5), (-1.0, 1.0)),
}
_PLAIN_BARRIER = {"barrier_fraction": _BARRIER, "payout_rate": PAYOUT_RATE}
_RANDOM_RATES = {
    "mean_reversion": ParameterSpec(0.2, (0.01, 5.0), POSITIVE),
    "rate_vol": ParameterSpec(0.01, (0.0, 0.05)),
    "correlation": ParameterSpec(0.0, (-0.95, 0.95), (-1.0, 1.0)),
}
_COUPON = {"coupon_rate": ParameterSpec(0.05, (0.001, 0.9), (0.0, 1.0)), "payout_rate": PAYOUT_RATE}
_TRADE_OFF = _COUPON | {
    "payout_rate": PAYOUT_RATE._replace(start=0.03),
    "tax_rate": ParameterSpec(0.25, (0.0, 0.6), (0.0, 1.0)),
    "barrier_recovery": _RECOVERED._replace(start=0.5),
}
_OF_FIRM = ParameterSpec(0.0, (0.0, 1.0), is_default=False, is_observed=True)
_CLASSES = {"senior_fraction": _OF_FIRM._replace(start=0.7, domain=(0.0, _TO_ONE))}
_RENEGOTIATION = _COUPON | {
    "payout_rate": PAYOUT_RATE._replace(start=0.03),
    "operating_cost": _OF_FIRM,
    "scrap_value": _OF_FIRM,
    "creditor_revenue": ParameterSpec(0.8, (0.05, 1.0), (math.ulp(0.0), _TO_ONE)),
    "creditor_cost": ParameterSpec(1.0, (1.0, 3.0), (1.0, math.inf)),
}
_JUMPS = {
    "jump_rate": ParameterSpec(0.05, (0.001, 5.0)),
    "jump_mean": ParameterSpec(-0.5, (-3.0, 1.0), ANY_NUMBER),
    "jump_vol": ParameterSpec(0.5, (0.01, 2.0), POSITIVE),
}
_NOISE = {"noise": ParameterSpec(0.1, (0.005, 1.0), POSITIVE), "years_since_known": HORIZON}


def _with_even_coupons(kind: Any, params: Params, discount: Discount) -> jc.Solution[Any]:
    """Ten even coupons up to the horizon, when the debt is repaid."""
    dates = np.arange(1, _GESKE_PAYMENTS + 1) / _GESKE_PAYMENTS
    coupon = params["coupon_rate"] * params["horizon"] / _GESKE_PAYMENTS
    payments, times = params["debt"] * (coupon + (dates == 1)), params["horizon"] * dates
    return from_equity(kind, params | {"payments": payments, "payment_times": times}, discount)


def _on_black_cox_assets(kind: Any, params: Params, discount: Discount) -> jc.Solution[Any]:
    """For a model without equity. Duffie-Lando's last exact value is taken to be today's report."""
    firm, converged = from_equity(jc.BlackCox, params, discount)
    known = {"known_assets": firm.assets, "barrier": params["barrier_fraction"] * params["debt"]}
    model = kind(assets=firm.assets, asset_vol=firm.asset_vol, **firm_fields(kind, params | known))
    return jc.Solution(model, converged)


def _with_equity(model: Any, params: Params, discount: Discount) -> Any:
    """The model, or else the Black-Cox firm that gave it its assets."""
    if isinstance(model, jc.EquityModel):
        return model
    return from_equity(jc.BlackCox, params, discount).value


def _equity_value(model: Any, params: Params, discount: Discount) -> Any:
    return _with_equity(model, params, discount).equity_value(discount)


def _equity_errors(model: Any, params: Params, discount: Discount) -> Any:
    firm = _with_equity(model, params, discount)
    return equity_errors(firm, params, discount, firm._levered_vol)


def _describe(model: Any, params: Params, discount: Discount) -> Params:
    """The measures at the firm's horizon. The distance is Merton's d2 on this model's assets."""
    horizon, assets = params["horizon"], model.assets
    merton = jc.Merton(assets=assets, asset_vol=model.asset_vol, **firm_fields(jc.Merton, params))
    columns = {
        "assets": assets,
        "asset_vol": model.asset_vol,
        "default_probability": model.default_probability(horizon, discount),
        "distance_to_default": merton.distance_to_default(discount),
    }
    bond = jc.ZeroCouponBond(maturity=horizon, recovery=params["recovery"])
    measures = _spread_and_omicron(model, bond, discount)
    if hasattr(model, "terminal_default_probability"):  # and so owes one payment
        columns["terminal_default_probability"] = model.terminal_default_probability(discount)
        # A barrier this high repays the creditors early, where a CDS assumes that they lose.
        recovered = params["barrier_fraction"] * params["barrier_recovery"]
        repays = recovered >= discount_factor(discount, horizon)
        own = _spread_and_omicron(model, jc.FirmDebt(), discount)
        measures = {name: jnp.where(repays, measures[name], own[name]) for name in measures}
        measures["debt_spread_bp"] = own["spread_bp"]
    columns |= measures
    if hasattr(model, "default_barrier"):
        columns["default_barrier"] = model.default_barrier(discount)
    if isinstance(model, jc.FirmValueModel):
        columns["debt_value"] = model.debt_value(discount)
    if isinstance(model, jc.SeniorJunior):
        senior, junior = model._classes(discount)
        for name, (value, loss) in {"senior": senior, "junior": junior}.items():
            columns[f"{name}_value"] = value
            columns[f"{name}_spread_bp"] = zero_coupon_spread(value, loss, horizon) / BASIS_POINT
    if isinstance(model, jc.MellaBarralPerraudin):
        columns["liquidation_barrier"] = model.liquidation_barrier(discount)
        columns["debt_yield_spread_bp"] = model.credit_spread(discount) / BASIS_POINT
    return columns | one_rate_error(model, params, discount)


def _spread_and_omicron(model: Any, reference: Any, discount: Discount) -> Params:
    measures = {"spread_bp": reference.spread(model, discount) / BASIS_POINT}
    if isinstance(model, jc.EquityModel):
        measures["omicron"] = jc.omicron(jc.Equity(), model, discount, reference=reference)
    return measures


def _warn_of_safe_debt(problem: Problem) -> None:
    curves = problem.market.curves
    if "debt_spread_bp" in curves.columns:
        curves.status.warn(
            curves["debt_spread_bp"] != curves["spread_bp"],
            "default at this barrier repays the debt in full, so spread_bp and omicron refer "
            "to a bond with the recovery of the cds",
        )


def _with_table_terms(recipe: Recipe) -> Recipe:
    return replace(recipe, prepare=(*recipe.prepare, _read_table_terms))


def _read_table_terms(problem: Problem) -> None:
    """Take the parameters that the table of firms may hold, and say where a firm lacks one."""
    curves, fixed = problem.market.curves, problem.choices.fix
    if "senior_fraction" in problem.plan.given and "senior_fraction" not in fixed:
        senior = curves.columns.get("senior_debt", np.full(len(curves), np.nan))
        curves.columns["senior_fraction"] = senior / np.where(curves["debt"] > 0, curves["debt"], 1)
    for name, spec in problem.recipe.parameters.items():
        if spec.is_observed:
            column = "senior_debt" if name == "senior_fraction" else name
            is_blank = np.isnan(curves[name])
            curves[name][is_blank] = spec.start
            cause = f"the firm has no {column}, so {name} is taken as {spec.start:g}"
            curves.status.warn(is_blank & curves.status.ok, cause)


def _recipe(name: str, kind: Any, terms: Specs, build: Any = from_equity, cost: int = 1) -> Recipe:
    return firm_recipe(
        name,
        {**terms, **VOLS, "horizon": HORIZON, "recovery": RECOVERY},
        partial(build, kind),
        _describe,
        _equity_value,
        method=LeastSquares(starts=guess_barriers if "barrier_fraction" in terms else None),
        presolve=Presolve(UNKNOWNS, _equity_errors),
        review=(_warn_of_safe_debt, warn_of_one_rate),
        cost=cost,
    )


RECIPES = (
    _recipe("black-cox", jc.BlackCox, _COVENANT | _GROWING_BARRIER, cost=_CURVE_COST),
    _with_table_terms(
        _recipe(
            "senior-junior",
            jc.SeniorJunior,
            _COVENANT | _GROWING_BARRIER | _CLASSES,
            cost=_CURVE_COST,
        )
    ),
    _recipe("briys-de-varenne", jc.BriysDeVarenne, _COVENANT | _RANDOM_RATES),
    _recipe("leland", jc.Leland, _TRADE_OFF),
    _recipe("leland-toft", jc.LelandToft, _TRADE_OFF),
    _with_table_terms(_recipe("mella-barral-perraudin", jc.MellaBarralPerraudin, _RENEGOTIATION)),
    _recipe("zhou", jc.Zhou, _COVENANT | _PLAIN_BARRIER | _JUMPS, cost=_NUMERICAL_COST),
    _recipe("geske", jc.Geske, _COUPON, _with_even_coupons, _NUMERICAL_COST),
    _recipe(
        "longstaff-schwartz",
        jc.LongstaffSchwartz,
        _PLAIN_BARRIER | _RANDOM_RATES,
        _on_black_cox_assets,
        _NUMERICAL_COST,
    ),
    _recipe("duffie-lando", jc.DuffieLando, _PLAIN_BARRIER | _NOISE, _on_black_cox_assets, 8),
)
