"""Merton's model, solved from the equity and its volatility.

Nothing is free by default, so CDS quotes are only compared with the model.
"""

from calibrate.fitting.parameters import RECOVERY
from calibrate.quotes.base import Params
from calibrate.recipes.firm import (
    ASSET_VOL,
    EQUITY_VOL,
    HORIZON,
    PAYOUT_RATE,
    firm_recipe,
    warn_of_insolvency,
)
from calibrate.tables.cds import BASIS_POINT
from jaxcredit import Equity, Merton, Solution, omicron
from jaxcredit.market.discount import Discount

PARAMETERS = {
    "equity_vol": EQUITY_VOL,
    "asset_vol": ASSET_VOL,
    "horizon": HORIZON,
    "payout_rate": PAYOUT_RATE,
    "recovery": RECOVERY,
}


def build(params: Params, discount: Discount) -> Solution[Merton]:
    """The whole firm."""
    return Merton.from_equity(
        equity=params["price"] * params["shares"],
        equity_vol=params.get("equity_vol"),
        asset_vol=params.get("asset_vol"),
        debt=params["debt"],
        horizon=params["horizon"],
        payout_rate=params["payout_rate"],
        discount=discount,
    )


def describe(model: Merton, params: Params, discount: Discount) -> Params:
    """The firm's measures at its horizon."""
    return {
        "assets": model.assets,
        "asset_vol": params.get("asset_vol", model.asset_vol),
        "default_probability": model.terminal_default_probability(discount),
        "distance_to_default": model.distance_to_default(discount),
        "spread_bp": model.credit_spread(discount) / BASIS_POINT,
        "omicron": omicron(Equity(), model, discount),
        "debt_value": model.debt_value(discount),
        "expected_recovery": model.expected_recovery(discount),
        "hedge_ratio": model.hedge_ratio(discount),
    }


RECIPES = (firm_recipe("merton", PARAMETERS, build, describe, review=(warn_of_insolvency,)),)
