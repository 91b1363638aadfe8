"""Local volatility in three periods, with an intensity in four that depends on time alone.

In each period the logarithm of the volatility is a parabola in that of the share price, between
half and twice today's. Later periods are described by their changes, so that freezing a parameter
at zero carries the period before it on.
"""

import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.fitting.freezing import Freezing
from calibrate.fitting.parameters import ANY_NUMBER, fitted_daily
from calibrate.fitting.recipe import Direct
from calibrate.quotes.base import Params
from calibrate.recipes.jump_to_default.recipe import HAZARD, VOL, share_recipe
from jaxcredit import HazardCurve, JumpToDefaultLocalVol
from jaxcredit.market.discount import Discount

_KNOTS = math.log(2) * np.linspace(-1, 1, 5)
_VOL_CHANGES = {"3M": 0.25, "1Y": 1.0}
_HAZARD_CHANGES = {"1Y": 1.0, "3Y": 3.0, "5Y": 5.0}
_LAST_END = 100.0  # any later time would do, as the last period goes on for ever

_SHAPE = fitted_daily(0.0, (-4.0, 4.0), ANY_NUMBER)
_OF_VOL = {
    f"{name}_change_{tenor}": _SHAPE._replace(begins_at=years)
    for name in ("vol", "skew", "smile")
    for tenor, years in _VOL_CHANGES.items()
}
_OF_HAZARD = {
    f"hazard_change_{tenor}": _SHAPE._replace(begins_at=years, needs="cds")
    for tenor, years in _HAZARD_CHANGES.items()
}
_PARAMETERS = {
    "vol": VOL,
    "hazard": HAZARD._replace(start=0.01),
    "skew": _SHAPE,
    **_OF_HAZARD,
    "smile": _SHAPE,
    **_OF_VOL,
}


def _model(params: Params, discount: Discount) -> JumpToDefaultLocalVol:
    def changes(name: str, tenors: Mapping[str, float]) -> jax.Array:
        steps = [params[f"{name}_change_{tenor}"] for tenor in tenors]
        return jnp.cumsum(jnp.array([0.0, *steps]))

    level, skew, smile = (changes(n, _VOL_CHANGES)[:, None] for n in ("vol", "skew", "smile"))
    shape = (params["skew"] + skew + (params["smile"] + smile) * _KNOTS) * _KNOTS
    return JumpToDefaultLocalVol(
        share_price=params["share_price"],
        dividend_yield=params["dividend_yield"],
        times=np.array([*_VOL_CHANGES.values(), _LAST_END]),
        prices=params["share_price"] * np.exp(_KNOTS),
        vols=params["vol"] * jnp.exp(level + shape),
        hazard=HazardCurve(
            times=np.array([*_HAZARD_CHANGES.values(), _LAST_END]),
            hazards=params["hazard"] * jnp.exp(changes("hazard", _HAZARD_CHANGES)),
        ),
    )


RECIPE = share_recipe(
    "jump-to-default-local-vol",
    _PARAMETERS,
    Direct(_model),
    freezing=Freezing(credit_order=("hazard", *_OF_HAZARD)),
    retries={"hazard": (0.05, 0.002), "skew": (0.3, -1.0)},
)
