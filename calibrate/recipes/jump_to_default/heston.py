"""Heston with an intensity that rises with the variance."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from calibrate.recipes.base import Values
from calibrate.recipes.jump_to_default.base import HAZARD, VOL, fitted
from calibrate.recipes.jump_to_default.recipe import JumpToDefaultRecipe
from calibrate.recipes.planning import Setting
from jaxcredit.market.discount import Discount
from jaxcredit.models.jump_to_default.heston import JumpToDefaultHeston


class HestonRecipe(JumpToDefaultRecipe):
    """One `hazard` for all times, so the CDS curve has the shape of the expected variance."""

    name = "jump-to-default-heston"
    settings: ClassVar[Mapping[str, Setting]] = {
        "vol": VOL,
        "intensity_variance_loading": fitted(0.1, (0.0, 10.0)),
        "long_run_vol": VOL,
        "correlation": fitted(-0.5, (-0.98, 0.98), -1.0, 1.0),
        "vol_of_vol": fitted(0.5, (0.01, 10.0)),
        "hazard": HAZARD,
        "mean_reversion": fitted(1.0, (0.01, 50.0)),
    }
    credit_order: ClassVar[tuple[str, ...]] = (
        "intensity_variance_loading",
        "long_run_vol",
        "mean_reversion",
        "hazard",
    )
    reach: ClassVar[float] = 5.0
    further_starts: ClassVar[Mapping[str, tuple[float, ...]]] = {
        "hazard": (0.04, 0.0),
        "intensity_variance_loading": (0.0, 0.5),
        "correlation": (-0.8, 0.0),
        "vol_of_vol": (1.5, 0.3),
        "mean_reversion": (4.0, 0.2),
    }

    def model(self, values: Values, discount: Discount) -> JumpToDefaultHeston:
        """One share."""
        names = ("share_price", "dividend_yield", *self.settings)
        return JumpToDefaultHeston(**{name: values[name] for name in names})

    def first_guesses(self, vols: np.ndarray, values: Values) -> Values:
        """A flat term structure."""
        return {"vol": vols, "long_run_vol": vols}
