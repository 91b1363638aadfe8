"""Black-Scholes with an intensity that is a power of the share price."""

from collections.abc import Mapping
from typing import ClassVar

from calibrate.recipes.base import Values
from calibrate.recipes.jump_to_default.base import HAZARD, VOL, fitted
from calibrate.recipes.jump_to_default.recipe import JumpToDefaultRecipe
from calibrate.recipes.planning import Setting
from jaxcredit.market.discount import Discount
from jaxcredit.models.jump_to_default.black_scholes import JumpToDefaultBlackScholes


class BlackScholesRecipe(JumpToDefaultRecipe):
    """`hazard` is the intensity at the day's share price."""

    name = "jump-to-default-black-scholes"
    settings: ClassVar[Mapping[str, Setting]] = {
        "vol": VOL,
        "hazard": HAZARD._replace(start=0.02),
        "power": fitted(1.0, (0.0, 8.0)),
    }
    credit_order: ClassVar[tuple[str, ...]] = ("hazard", "vol", "power")
    further_starts: ClassVar[Mapping[str, tuple[float, ...]]] = {
        "hazard": (0.1, 0.003),
        "power": (0.3, 3.0),
    }

    def model(self, values: Values, discount: Discount) -> JumpToDefaultBlackScholes:
        """One share."""
        fields = {name: values[name] for name in ("share_price", "dividend_yield", *self.settings)}
        return JumpToDefaultBlackScholes(**fields, reference_price=values["share_price"])
