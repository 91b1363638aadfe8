"""Heston with an intensity that rises with the variance.

There is one `hazard` for all times, so the CDS curve has the shape of the expected variance.
"""

from functools import partial

from calibrate.fitting.freezing import Freezing
from calibrate.fitting.parameters import fitted_daily
from calibrate.fitting.recipe import from_fields
from calibrate.recipes.jump_to_default.recipe import HAZARD, VOL, share_recipe
from jaxcredit import JumpToDefaultHeston

_PARAMETERS = {
    "vol": VOL,
    "intensity_variance_loading": fitted_daily(0.1, (0.0, 10.0)),
    "long_run_vol": VOL,
    "correlation": fitted_daily(-0.5, (-0.98, 0.98), (-1.0, 1.0)),
    "vol_of_vol": fitted_daily(0.5, (0.01, 10.0)),
    "hazard": HAZARD,
    "mean_reversion": fitted_daily(1.0, (0.01, 50.0)),
}
_CREDIT_ORDER = ("intensity_variance_loading", "long_run_vol", "mean_reversion", "hazard")


RECIPE = share_recipe(
    "jump-to-default-heston",
    _PARAMETERS,
    partial(from_fields, JumpToDefaultHeston),
    freezing=Freezing(_CREDIT_ORDER),
    retries={
        "hazard": (0.04, 0.0),
        "intensity_variance_loading": (0.0, 0.5),
        "correlation": (-0.8, 0.0),
        "vol_of_vol": (1.5, 0.3),
        "mean_reversion": (4.0, 0.2),
    },
    credit_retries={"hazard": (0.5,), "intensity_variance_loading": (4.0,)},  # a firm in distress
    reach=5.0,
)
