"""The Feller model, fitted to CDS, to options or to both.

Each date has a time to default and a growth rate, and with options a volatility of its dividends.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.fitting.least_squares import LeastSquares
from calibrate.fitting.parameters import Specs
from calibrate.fitting.recipe import Direct, Problem, Recipe
from calibrate.quotes.base import Params
from calibrate.quotes.cds import CdsQuotes
from calibrate.quotes.options import OptionQuotes
from calibrate.recipes.feller import parameters, shares
from calibrate.recipes.feller.legs import FellerLegs
from calibrate.recipes.feller.ratings import imply_ratings
from calibrate.recipes.feller.starts import start_from_regression
from jaxcredit import Feller, FellerEquity
from jaxcredit.market.discount import Discount

_POOR_FIT = 0.1  # error over the typical quote
_REACH = 30.0  # standard deviations; short of underflow, as prices keep their digits

_METHOD = LeastSquares(
    starts=start_from_regression,
    # A curve is often matched almost as well with the other sign of the growth rate.
    retries={"time_to_default": [2.0, 8.0, 4.0, 30.0], "growth_rate": [0.5, 0.1, -0.2, -0.1]},
    surrogate=FellerLegs(),
    panel_sizes=(1, 8, 32, 128),
)


def _describe(model: Feller, params: Params, discount: Discount) -> Params:
    columns = {
        "adimensional_time": model.growth_rate * model.time_to_default,
        "critical_time": model.critical_time,
        "transition_width": model.transition_width,
        "eventual_default_probability": model.eventual_default_probability,
    }
    if isinstance(model, FellerEquity):
        columns["dividend_level"] = jnp.asarray(model.dividend_level)
    return columns


def _prepaid_forward(model: FellerEquity, expiries: jax.Array) -> jax.Array:
    return jnp.where(model.dividend_level > 0, model.prepaid_forward(expiries), jnp.nan)


def _note_poor_fit(problem: Problem) -> None:
    market = problem.market
    curves = np.flatnonzero(market.curves.status.ok & (market.quote_counts > 0))
    if not curves.size:
        return
    error = np.median(market.curves["rmse"][curves])
    if error > _POOR_FIT * np.median(np.abs(market.cds["market"][market.quote_rows[curves]])):
        market.notes.append(
            f"the fit is poor, with a median rmse of {error:.3g} bp; feller's spreads start from "
            "zero and have one hump, unlike most market curves"
        )


def _recipe(name: str, driver: Specs) -> Recipe:
    """Only options can tell of a `driver` that jumps, so it needs them."""
    of_share = {**parameters.SHARE, **driver}
    # Each strike of variance gamma has its own Fourier terms, and a surface's would take gigabytes.
    options = OptionQuotes(_REACH, _prepaid_forward, line_by_line="variance_rate" in driver)
    return Recipe(
        name=name,
        parameters=parameters.CREDIT | of_share,
        build=Direct(shares.model_of),
        method=_METHOD,
        describe=_describe,
        quotes=(options, CdsQuotes()),
        tables=("options",) if driver else ("cds or options",),
        optional_tables=("cds", "dividends", "transitions"),
        arrays=partial(shares.share_params, of_share),
        configure=parameters.without_idle_parameters,
        prepare=(parameters.refuse_infinite_dividends, shares.list_dividends),
        review=(shares.blank_missing_shares, _note_poor_fit, imply_ratings),
        compares_names=True,  # in its note on a poor fit
        has_share=shares.has_share,
        why_no_value=(
            "with options, the listed dividends may be worth more than the share, or the share may "
            "have no finite value"
        ),
    )


RECIPES = (
    _recipe("feller", {}),
    _recipe("feller-jump-diffusion", parameters.JUMP_DIFFUSION),
    _recipe("feller-variance-gamma", parameters.VARIANCE_GAMMA),
)
