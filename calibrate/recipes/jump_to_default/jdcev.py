"""JDCEV. It fits the volatility at today's price, as `vol_scale` moves with the elasticity."""

import math
from typing import Any

import numpy as np

from calibrate.fitting.freezing import Freezing
from calibrate.fitting.parameters import ParameterSpec, fitted_daily
from calibrate.fitting.recipe import from_fields
from calibrate.quotes.base import Params
from calibrate.recipes.jump_to_default.recipe import HAZARD, VOL, share_recipe
from jaxcredit import JDCEV, Solution
from jaxcredit.market.discount import Discount

PARAMETERS = {
    "spot_vol": VOL,
    "vol_scale": ParameterSpec(
        1.0, (1e-30, 1e30), (1e-30, math.inf), shared=False, replaces="spot_vol"
    ),
    "intensity_constant": HAZARD,
    "elasticity": fitted_daily(
        -0.5, (-4.0, -0.02), (-math.inf, 0.0), why="the model, whose elasticity must be negative"
    ),
    "intensity_variance_loading": fitted_daily(0.1, (0.0, 10.0)),
}
RETRIES = {
    "intensity_constant": (0.02, 0.03, 0.0),
    "elasticity": (-0.15, -1.5, -1.0),
    "intensity_variance_loading": (0.05, 0.01, 1.0),
}
# A curve that dips is fitted best by a calm share whose volatility soars as it falls.
_CALM = {"spot_vol": (0.15,), "intensity_constant": (0.02,), "elasticity": (-4.0,)}


def with_vol_scale(params: Params) -> Params:
    """The parameters, with the form of the volatility that the model takes."""
    return params if "vol_scale" in params else params | guess(params["spot_vol"], params)


def guess(vols: np.ndarray, params: Params) -> Params:
    """A volatility at today's price, in both of its forms."""
    return {"spot_vol": vols, "vol_scale": vols * params["share_price"] ** -params["elasticity"]}


def describe(model: Any, params: Params, discount: Discount) -> Params:
    """Both forms of the volatility, of which only one was fitted."""
    return {"spot_vol": model.spot_vol, "vol_scale": model.vol_scale}


def _build(params: Params, discount: Discount) -> Solution[JDCEV]:
    return from_fields(JDCEV, with_vol_scale(params), discount)


RECIPE = share_recipe(
    "jdcev",
    PARAMETERS,
    _build,
    freezing=Freezing(credit_order=tuple(PARAMETERS)),
    retries=RETRIES,
    credit_retries=_CALM,
    guess=guess,
    reach=30.0,  # short of underflow, as prices keep their digits
    describe=describe,
)
