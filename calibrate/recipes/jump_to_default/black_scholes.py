"""Black-Scholes with an intensity that is a power of the share price, and `hazard` today."""

from calibrate.fitting.freezing import Freezing
from calibrate.fitting.parameters import fitted_daily
from calibrate.fitting.recipe import from_fields
from calibrate.quotes.base import Params
from calibrate.recipes.jump_to_default.recipe import HAZARD, VOL, share_recipe
from jaxcredit import JumpToDefaultBlackScholes, Solution
from jaxcredit.market.discount import Discount

_PARAMETERS = {
    "vol": VOL,
    "hazard": HAZARD._replace(start=0.02),
    "power": fitted_daily(1.0, (0.0, 8.0)),
}


def _build(params: Params, discount: Discount) -> Solution[JumpToDefaultBlackScholes]:
    price = params["share_price"]
    return from_fields(JumpToDefaultBlackScholes, params, discount, reference_price=price)


RECIPE = share_recipe(
    "jump-to-default-black-scholes",
    _PARAMETERS,
    _build,
    freezing=Freezing(credit_order=("hazard", "vol", "power")),
    retries={"hazard": (0.1, 0.003), "power": (0.3, 3.0)},
)
