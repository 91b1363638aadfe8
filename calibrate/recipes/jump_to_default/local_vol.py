"""Local volatility, with an intensity that depends on time alone.

In each period the logarithm of the volatility is a parabola in that of the share price, between
half and twice today's. Later periods are described by their changes, so that holding a parameter
at zero carries the period before it on.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from calibrate.recipes.base import Values
from calibrate.recipes.jump_to_default.base import HAZARD, VOL, fitted
from calibrate.recipes.jump_to_default.recipe import JumpToDefaultRecipe
from calibrate.recipes.planning import Setting
from jaxcredit.market.discount import Discount
from jaxcredit.models.hazard import HazardCurve
from jaxcredit.models.jump_to_default.local_vol import JumpToDefaultLocalVol

_KNOTS = math.log(2) * np.linspace(-1, 1, 5)
_VOL_CHANGES = {"3M": 0.25, "1Y": 1.0}
_HAZARD_CHANGES = {"1Y": 1.0, "3Y": 3.0, "5Y": 5.0}
_LAST_END = 100.0  # any later time would do, as the last period goes on for ever

_SHAPE = fitted(0.0, (-4.0, 4.0), -math.inf, math.inf)
_OF_VOL = {
    f"{name}_change_{tenor}": years
    for name in ("vol", "skew", "smile")
    for tenor, years in _VOL_CHANGES.items()
}
_OF_HAZARD = {f"hazard_change_{tenor}": years for tenor, years in _HAZARD_CHANGES.items()}


class LocalVolRecipe(JumpToDefaultRecipe):
    """Three periods of volatility, and with CDS four of hazard."""

    name = "jump-to-default-local-vol"
    settings: ClassVar[Mapping[str, Setting]] = {
        "vol": VOL,
        "hazard": HAZARD._replace(start=0.01),
        **dict.fromkeys(("skew", *_OF_HAZARD, "smile", *_OF_VOL), _SHAPE),
    }
    needs_cds: ClassVar[tuple[str, ...]] = tuple(_OF_HAZARD)
    credit_order: ClassVar[tuple[str, ...]] = ("hazard", *_OF_HAZARD)
    begins_at: ClassVar[Mapping[str, float]] = _OF_VOL | _OF_HAZARD
    further_starts: ClassVar[Mapping[str, tuple[float, ...]]] = {
        "hazard": (0.05, 0.002),
        "skew": (0.3, -1.0),
    }

    def model(self, values: Values, discount: Discount) -> JumpToDefaultLocalVol:
        """One share."""

        def changes(name: str, tenors: Mapping[str, float]) -> jnp.ndarray:
            steps = [values[f"{name}_change_{tenor}"] for tenor in tenors]
            return jnp.cumsum(jnp.array([0.0, *steps]))

        level, skew, smile = (changes(n, _VOL_CHANGES)[:, None] for n in ("vol", "skew", "smile"))
        shape = (values["skew"] + skew + (values["smile"] + smile) * _KNOTS) * _KNOTS
        return JumpToDefaultLocalVol(
            share_price=values["share_price"],
            dividend_yield=values["dividend_yield"],
            times=np.array([*_VOL_CHANGES.values(), _LAST_END]),
            prices=values["share_price"] * np.exp(_KNOTS),
            vols=values["vol"] * jnp.exp(level + shape),
            hazard=HazardCurve(
                times=np.array([*_HAZARD_CHANGES.values(), _LAST_END]),
                hazards=values["hazard"] * jnp.exp(changes("hazard", _HAZARD_CHANGES)),
            ),
        )
