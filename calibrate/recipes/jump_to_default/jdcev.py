"""JDCEV."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from calibrate.recipes.base import Values
from calibrate.recipes.jump_to_default.base import HAZARD, VOL, fitted
from calibrate.recipes.jump_to_default.recipe import JumpToDefaultRecipe
from calibrate.recipes.planning import Setting
from jaxcredit.market.discount import Discount
from jaxcredit.models.jump_to_default.jdcev import JDCEV, JDCEVFamily


class JDCEVRecipe(JumpToDefaultRecipe):
    """Fits the volatility at today's price, as `vol_scale` moves in step with the elasticity."""

    name = "jdcev"
    settings: ClassVar[Mapping[str, Setting]] = {
        "spot_vol": VOL,
        "vol_scale": Setting(
            1.0, (1e-30, 1e30), (1e-30, math.inf), shared=False, replaces="spot_vol"
        ),
        "intensity_constant": HAZARD,
        "elasticity": fitted(-0.5, (-4.0, -0.02), -math.inf, 0.0)._replace(
            why="the model, whose elasticity must be negative"
        ),
        "intensity_variance_loading": fitted(0.1, (0.0, 10.0)),
    }
    credit_order: ClassVar[tuple[str, ...]] = tuple(settings)
    reach: ClassVar[float] = 30.0  # short of underflow, as prices keep their digits
    further_starts: ClassVar[Mapping[str, tuple[float, ...]]] = {
        "intensity_constant": (0.02, 0.03, 0.0),
        "elasticity": (-0.15, -1.5, -1.0),
        "intensity_variance_loading": (0.05, 0.01, 1.0),
    }

    def model(self, values: Values, discount: Discount) -> JDCEVFamily:
        """One share."""
        return JDCEV(**diffusion_fields(values))

    def first_guesses(self, vols: np.ndarray, values: Values) -> Values:
        """The market's volatility, in either form."""
        return {
            "spot_vol": vols,
            "vol_scale": vols * values["share_price"] ** -values["elasticity"],
        }

    def describe(self, model: Any) -> Values:
        """The form of the volatility that was not fitted."""
        return {"spot_vol": model.spot_vol, "vol_scale": model.vol_scale}


def diffusion_fields(values: Values) -> Values:
    """Those that JDCEV has with or without a clock."""
    names = ("elasticity", "intensity_constant", "intensity_variance_loading")
    fields = {name: values[name] for name in ("share_price", "dividend_yield", *names)}
    if "vol_scale" in values:
        return fields | {"vol_scale": values["vol_scale"]}
    scale = values["spot_vol"] * values["share_price"] ** -values["elasticity"]
    return fields | {"vol_scale": scale}
