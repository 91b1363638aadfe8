"""Any recipe, with a floor of hazard added."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calibrate.fitting.bootstrap import HAZARD
from calibrate.fitting.least_squares import LeastSquares
from calibrate.fitting.parameters import RECOVERY, ParameterSpec
from calibrate.fitting.recipe import Direct, Recipe
from calibrate.quotes.base import Build, Params
from jaxcredit import HazardCurve, HazardFloor, Solution
from jaxcredit.market.discount import Discount

FLOOR = ParameterSpec(0.005, (1e-6, 5.0))


def _flat_hazard(params: Params, discount: Discount) -> HazardCurve:
    return HazardCurve(times=np.ones(1), hazards=params["hazard"][None])


# A bootstrap has a rate for each quote, and so nothing to pool. Its floor is all that is left.
FLAT_HAZARD = Recipe(
    name=HAZARD.name,
    parameters={"hazard": FLOOR._replace(start=0.02, fitted=True), "recovery": RECOVERY},
    build=Direct(_flat_hazard),
    method=LeastSquares(),
)


def floor_among(recipe: Recipe, chosen: set[str]) -> str | None:
    """Which of the parameters that a user has named is a floor to add, if any.

    It is `hazard_floor`, or simply `hazard` for a model that has no hazard of its own.
    """
    return min(chosen & {"hazard", "hazard_floor"} - recipe.parameters.keys(), default=None)


@dataclass(frozen=True)
class Floored:
    """A `Recipe.build` of the same models above the floor that the parameter `name` gives."""

    build: Build
    name: str

    def __call__(self, params: Params, discount: Discount) -> Solution[Any]:
        """The model, and whether the one beneath the floor exists."""
        own = {name: value for name, value in params.items() if name != self.name}
        model, is_built = self.build(own, discount)
        return Solution(HazardFloor(model=model, hazard=params[self.name]), is_built)
