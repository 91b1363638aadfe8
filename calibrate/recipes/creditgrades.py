"""CreditGrades, with one barrier for all of a name's dates, fitted to its CDS if there are any."""

from functools import partial

import jax.numpy as jnp

from calibrate.fitting.least_squares import LeastSquares
from calibrate.fitting.parameters import RECOVERY, ParameterSpec
from calibrate.fitting.recipe import Recipe, from_fields
from calibrate.quotes.base import Params
from calibrate.quotes.shared_legs import SharedLegs
from calibrate.recipes.firm import EQUITY_VOL, FIRM_INPUTS, HORIZON, firm_recipe
from calibrate.solver.descent import SolverSettings
from calibrate.tables.cds import BASIS_POINT
from jaxcredit import CreditGrades, Equity, Solution, ZeroCouponBond, omicron
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.types import Real

_PARAMETERS = {
    # Above one it is no longer a recovery, but firms with little debt need that room.
    "mean_barrier_fraction": ParameterSpec(0.5, (0.001, 20.0), fitted=True),
    "barrier_vol": ParameterSpec(0.3, (0.01, 2.0)),
    "equity_vol": EQUITY_VOL,
    "horizon": HORIZON,
    "recovery": RECOVERY,
}
# The usual formula is so smooth in time that the stand-in is mostly right to 1e-10 bp. The exact
# one starts as the square root of time, which these weights do not follow.
_ON_SHARED_LEGS = LeastSquares(
    surrogate=SharedLegs(), surrogate_tolerance=1e-5, surrogate_settings=SolverSettings()
)


def _one_share(exact: bool, params: Params, discount: Discount) -> Solution[CreditGrades]:
    share = {"share_price": params["price"], "debt_per_share": params["debt"] / params["shares"]}
    return from_fields(CreditGrades, params | share, discount, exact=exact)


def _all_shares(model: CreditGrades, params: Params, discount: Discount) -> Real:
    return model.equity_value() * params["shares"]


def _describe(model: CreditGrades, params: Params, discount: Discount) -> Params:
    """The measures at the firm's horizon, with money for the whole firm."""
    horizon, recovery = params["horizon"], params["recovery"]
    bond = ZeroCouponBond(maturity=horizon, recovery=recovery)
    at_once, by_horizon = model.default_probability(jnp.array([0.0, horizon]))
    return {
        "assets": model.assets * params["shares"],
        "asset_vol": model.asset_vol,
        "default_probability": by_horizon,
        "distance_to_default": model.distance_to_default(horizon=horizon),
        "spread_bp": bond.spread(model, discount) / BASIS_POINT,
        "omicron": omicron(Equity(), model, discount, reference=bond) * params["shares"],
        "instant_default_probability": at_once,
        "published_spread_bp": model.published_spread(horizon, recovery, discount) / BASIS_POINT,
    }


def _recipe(name: str, exact: bool) -> Recipe:
    build, inputs = partial(_one_share, exact), (*FIRM_INPUTS, "dividend_yield")
    own = {"inputs": inputs, "method": LeastSquares() if exact else _ON_SHARED_LEGS}
    return firm_recipe(name, _PARAMETERS, build, _describe, _all_shares, **own)


RECIPES = (_recipe("creditgrades", exact=False), _recipe("creditgrades-exact", exact=True))
