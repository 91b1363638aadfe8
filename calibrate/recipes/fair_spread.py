"""A barrier model above a floor of hazard, both learned from the quotes of other names."""

import jax.numpy as jnp
import numpy as np

from calibrate.fitting.parameters import POSITIVE, RECOVERY, ParameterSpec, fitted_daily
from calibrate.fitting.recipe import from_fields
from calibrate.pooling.method import Pooled, PooledFirst
from calibrate.pooling.regression import Regression
from calibrate.quotes.base import Params
from calibrate.recipes.firm import EQUITY_VOL, HORIZON, firm_recipe
from calibrate.tables.cds import BASIS_POINT
from jaxcredit import FairSpread, Solution, ZeroCouponBond
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.types import Real

_PARAMETERS = {
    "hazard": fitted_daily(0.01, (1e-6, 5.0)),
    "vol_scale": ParameterSpec(1.0, (0.05, 10.0)),
    "floor_elasticity": ParameterSpec(0.0, (0.0, 10.0), is_observed=True),
    "barrier_fraction": ParameterSpec(0.5, (0.01, 20.0), POSITIVE),
    "equity_vol": EQUITY_VOL,
    "horizon": HORIZON,
    "recovery": RECOVERY,
}
# With these signs the floor, like the barrier, never falls as the debt rises or the share falls.
_FLOOR = Pooled(
    drivers=("size", "leverage", "volatility", "rating", "sector", "tier"),
    signs={"size": -1, "leverage": 1, "volatility": 1},
)


def _elasticity(regression: Regression, firms: Params) -> np.ndarray:
    """The share price moves the floor through the firm's size and its leverage."""
    leverage = firms["debt"] / (firms["debt"] + firms["price"] * firms["shares"])
    by_leverage = regression.slope("hazard", "leverage") * leverage * (1 - leverage)
    return by_leverage - regression.slope("hazard", "size")


def _one_share(params: Params, discount: Discount) -> Solution[FairSpread]:
    share = {"share_price": params["price"], "floor_price": params["price"]}
    share["debt_per_share"] = params["debt"] / params["shares"]
    return from_fields(FairSpread, params | share, discount)


def _all_shares(model: FairSpread, params: Params, discount: Discount) -> Real:
    return model.equity_value() * params["shares"]


def _describe(model: FairSpread, params: Params, discount: Discount) -> Params:
    """The measures at the firm's horizon, with money for the whole firm."""
    bond = ZeroCouponBond(maturity=params["horizon"], recovery=params["recovery"])
    return {
        "assets": model.assets * params["shares"],
        "asset_vol": model.asset_vol,
        "default_probability": model.default_probability(jnp.asarray(params["horizon"])),
        "spread_bp": bond.spread(model, discount) / BASIS_POINT,
    }


_METHOD = PooledFirst(
    pooled={"hazard": _FLOOR, "vol_scale": Pooled(width=0.5)},
    derived={"floor_elasticity": _elasticity},
)

RECIPES = (
    firm_recipe("fair-spread", _PARAMETERS, _one_share, _describe, _all_shares, method=_METHOD),
)
