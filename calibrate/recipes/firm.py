"""What the recipes of all models of a firm share: equity from its table, the rest from its CDS.

A date without CDS quotes is fitted to the firm's bonds. Beside CDS they are only compared.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.fitting.least_squares import LeastSquares
from calibrate.fitting.parameters import POSITIVE, ParameterSpec, Specs
from calibrate.fitting.recipe import Describe, Presolve, Problem, Recipe, fields_among
from calibrate.quotes.base import Build, Params
from calibrate.quotes.cds import CdsQuotes
from calibrate.quotes.fitted_bonds import FittedBonds
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.firms import MIN_RETURNS
from jaxcredit import Solution
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.types import Real

EquityValue: TypeAlias = Callable[[Any, Params, Discount], Real]

FIRM_INPUTS = ("price", "shares", "debt")

EQUITY_VOL = ParameterSpec(0.4, (0.01, 5.0), POSITIVE, is_default=False, shared=False)
ASSET_VOL = EQUITY_VOL._replace(start=0.25, bounds=(0.001, 5.0), replaces="equity_vol")
VOLS = {"equity_vol": EQUITY_VOL, "asset_vol": ASSET_VOL}
HORIZON = ParameterSpec(1.0, (0.1, 50.0), POSITIVE)
PAYOUT_RATE = ParameterSpec(0.0, (0.0, 0.5), domain=(0.0, 1.0))
UNKNOWNS = ("assets", "asset_vol")


def firm_fields(kind: Any, params: Params) -> Params:
    """Those of `params` that are fields of the model, but for its assets and their volatility."""
    return {name: x for name, x in fields_among(kind, params).items() if name not in UNKNOWNS}


def from_equity(kind: Any, params: Params, discount: Discount) -> Solution[Any]:
    """The whole firm, solved from its equity and whichever of `VOLS` is given."""
    if "assets" in params:
        return known_firm(kind, params)
    vols = {name: params.get(name) for name in VOLS}
    equity = jnp.asarray(params["price"] * params["shares"])
    return kind.from_equity(equity=equity, discount=discount, **vols, **firm_fields(kind, params))


def known_firm(kind: Any, params: Params, **constants: Any) -> Solution[Any]:
    """The firm whose assets have been solved for, and are NaN if none were found."""
    firm = kind(**fields_among(kind, params), **constants)
    return Solution(firm, jnp.isfinite(firm.assets))


def equity_errors(
    firm: Any, params: Params, discount: Discount, levered_vol: Callable | None = None
) -> jax.Array:
    """The relative error in the firm's equity, and in its volatility if that is given.

    `levered_vol` turns the equity's elasticity to the assets into that volatility.
    """
    market_cap = params["price"] * params["shares"]
    equity, exposure = jax.jvp(
        lambda assets: replace(firm, assets=assets).equity_value(discount),
        (firm.assets,),
        (firm.assets,),
    )
    if "equity_vol" not in params:
        return jnp.array([equity / market_cap - 1])
    elasticity = exposure / equity
    vol = elasticity * firm.asset_vol if levered_vol is None else levered_vol(elasticity)
    return jnp.array([equity / market_cap, vol / params["equity_vol"]]) - 1


FROM_EQUITY = Presolve(UNKNOWNS, equity_errors)


def _own_equity(model: Any, params: Params, discount: Discount) -> Real:
    return model.equity_value(discount)


def firm_recipe(
    name: str,
    parameters: Specs,
    build: Build,
    describe: Describe,
    equity_value: EquityValue = _own_equity,
    **changes: Any,
) -> Recipe:
    """The recipe of a model that is built from a firm's price, shares and debt.

    Args:
        name: As for `Recipe`, and so are `parameters`, `build` and `describe`.
        equity_value: The model's value of all the shares. Without CDS, `rmse` is its error in bp.
        **changes: Further fields of `Recipe`.
    """
    usual = Recipe(
        name=name,
        parameters=parameters,
        build=build,
        method=LeastSquares(),
        describe=partial(_describe_with_error, describe, equity_value),
        tables=("firms",),
        quotes=(CdsQuotes(), FittedBonds()),
        optional_tables=("cds", "bonds"),
        inputs=FIRM_INPUTS,
        prepare=(_require_equity_vol,),
        if_undefined="{} is undefined for a firm that cannot default",
    )
    return replace(usual, **changes)


def warn_of_insolvency(problem: Problem, owed: str = "debt", words: str = "debt's face") -> None:
    """The survival curve of a firm that owes more than it owns is zero from the start."""
    curves = problem.market.curves
    cause = f"assets are below the {words}, so a cds sees default at once"
    curves.status.warn(curves["assets"] < curves[owed], cause)


def _require_equity_vol(problem: Problem) -> None:
    curves = problem.market.curves

    def no_vol(curve: int) -> str:
        lack = f"{curves['name'][curve]} has none by {curves['date'][curve]}"
        estimate = f"{MIN_RETURNS + 1} moving prices to estimate it"
        return f"firms, column equity_vol: {lack}, nor {estimate}"

    if "equity_vol" in problem.plan.given:
        curves.status.fail(np.isnan(curves["equity_vol"]), "short_history", no_vol)


def _describe_with_error(
    describe: Describe, equity_value: EquityValue, model: Any, params: Params, discount: Discount
) -> Params:
    repriced = equity_value(model, params, discount) / (params["price"] * params["shares"])
    return describe(model, params, discount) | {"rmse": jnp.abs(repriced - 1) / BASIS_POINT}
