"""What the recipes of all jump-to-default models share: each date fits all that it identifies."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from calibrate.fitting.freezing import Freezing
from calibrate.fitting.least_squares import LeastSquares
from calibrate.fitting.panels import Panels
from calibrate.fitting.parameters import POSITIVE, RECOVERY, ParameterSpec, Specs, fitted_daily
from calibrate.fitting.recipe import Problem, Recipe
from calibrate.quotes.base import Build, Params
from calibrate.quotes.chains import fitted_option_counts, valid_options
from calibrate.quotes.options import OptionQuotes, mean_of_fitted
from calibrate.recipes.jump_to_default import share
from calibrate.recipes.jump_to_default.implied_curve import CdsAndImpliedCurve
from calibrate.solver.descent import SolverSettings
from calibrate.tables.grouping import group_rows
from calibrate.tables.status import InputError
from jaxcredit.instruments.cds.leg_weights import Basis

# From each curve's typical volatility and the default parameters, to better starts.
Guess: TypeAlias = Callable[[np.ndarray, Params], Params]

VOL = fitted_daily(0.35, (0.005, 10.0), POSITIVE)
HAZARD = fitted_daily(0.0, (0.0, 10.0))

_OF_THE_SHARE = {
    "share_price": ParameterSpec(1.0, POSITIVE, POSITIVE, is_observed=True),
    "dividend_yield": ParameterSpec(0.0, (-1.0, 1.0), (-1.0, math.inf), is_observed=True),
}
_ALONE = 128  # on a CPU this cost gives a panel a chunk of its own, where it waits for no other


def _flat_vol(vols: np.ndarray, params: Params) -> Params:
    return {"vol": vols, "long_run_vol": vols}


def share_recipe(
    name: str,
    parameters: Specs,
    build: Build,
    *,
    freezing: Freezing,
    retries: Mapping[str, Sequence[float]],
    credit_retries: Mapping[str, Sequence[float]] | None = None,
    guess: Guess = _flat_vol,
    reach: float = 4.5,
    basis: Basis | None = None,
    is_stiff: bool = False,
    **changes: Any,
) -> Recipe:
    """The recipe of a model of one defaultable share.

    Args:
        name: As users give it.
        parameters: In order of need: with too few quotes, the last are frozen.
        build: As for `Recipe`, from those, a `share_price` and a `dividend_yield`.
        freezing: As for `LeastSquares`, and so are `retries` and `credit_retries`.
        guess: Where its fits start.
        reach: As for `OptionQuotes`.
        basis: As for `CdsQuotes`.
        is_stiff: As for `SolverSettings`.
        **changes: Further fields of `Recipe`.
    """
    method = LeastSquares(
        starts=partial(_starts, guess),
        retries=retries,
        credit_retries=credit_retries or {},
        freezing=freezing,
        settings=SolverSettings(is_stiff=is_stiff),
        panel_sizes=(1, 2, 4, 8, 16, 32, 64),
        cost=_ALONE,
    )
    usual = Recipe(
        name=name,
        parameters={**parameters, **_OF_THE_SHARE, "recovery": RECOVERY},
        build=build,
        method=method,
        quotes=(OptionQuotes(reach), CdsAndImpliedCurve(basis)),
        tables=("options or cds",),
        optional_tables=("firms", "dividends"),
        keywords=("cds_weight",),
        prepare=(_apply_choices, share.fill_shares),
        review=(_add_errors, _warn_of_missing_quotes),
        has_share=share.has_share,
        implied_yields=share.implied_yields,
        cost=128,
        options_replace_firms=True,
        why_no_value="check fixed values",
        if_undefined="the model gives no {}",
    )
    return replace(usual, **changes)


def _apply_choices(problem: Problem) -> None:
    market, choices = problem.market, problem.choices
    if not (cds_weight := choices.keywords.get("cds_weight", 1.0)) > 0:
        raise InputError(f"cds_weight: {cds_weight:g} is not positive")
    market.cds.columns["weight"] = market.cds["weight"] * cds_weight
    if "dividends" in choices.tables and not len(market.options):
        market.notes.append(f"{problem.recipe.name} uses the dividends table only with options")


def _starts(guess: Guess, panels: Panels) -> Params:
    """Starts within the bounds, since a parameter that is frozen stays at its own."""
    market, free = panels.problem.market, panels.problem.plan.free
    starts = {p.name: np.clip(panels.params[p.name], p.lower, p.upper) for p in free}
    guesses = guess(share.typical_vols(market), panels.params | starts)
    name = group_rows(*market.curves.keys.values())[0]
    for p in free:
        start = guesses.get(p.name, starts[p.name])
        if p.shared:
            start = (np.bincount(name, start) / np.bincount(name))[name]
        starts[p.name] = np.clip(start, p.lower, p.upper)
    return starts


def _add_errors(problem: Problem) -> None:
    """Add the error of one flat volatility. Without CDS, `rmse` is that of the options."""
    market, table = problem.market, problem.market.curves
    table.add_blank("option_rmse", "flat_vol", "flat_vol_rmse")
    if len(options := market.options):
        table.columns["flat_vol"] = mean_of_fitted(market, options["market"])
        squares = (table["flat_vol"][options["day"]] - options["market"]) ** 2
        table.columns["flat_vol_rmse"] = np.sqrt(mean_of_fitted(market, squares))
    table.columns["cds_rmse_bp"] = table.columns.pop("rmse")
    has_cds = market.quote_counts > 0
    table.columns["rmse"] = np.where(has_cds, table["cds_rmse_bp"], table["option_rmse"])


def _warn_of_missing_quotes(problem: Problem) -> None:
    """Say where a fit rests on less than the user gave it."""
    market, table, options = problem.market, problem.market.curves, problem.market.options
    cause = "no options or firm give a share price, so it is taken as 1"
    table.status.warn(table["share_source"] == "normalised", cause)
    if not len(options):
        return
    cause = "no option of this name and date can be fitted, so the fit is to cds alone"
    table.status.warn(fitted_option_counts(market) == 0, cause)
    cause = "no cds quote has this name and date, so the fit is to options alone"
    table.status.warn((market.quote_counts == 0) & (len(market.cds) > 0), cause)
    given = np.bincount(options["day"], minlength=len(table))
    valid = np.bincount(options["day"][valid_options(market)], minlength=len(table))
    cause = "most of its options failed: check the unit of their prices and spot"
    table.status.warn((valid > 0) & (2 * valid < given), cause)
