"""Merton's model, solved from the equity and its volatility.

Nothing is free by default, so CDS quotes are only compared with the model.
"""

from functools import partial

from calibrate.fitting.parameters import RECOVERY
from calibrate.quotes.base import Params
from calibrate.recipes import firm
from calibrate.tables.cds import BASIS_POINT
from jaxcredit import Equity, Merton, omicron
from jaxcredit.market.discount import Discount

_TERMS = {"horizon": firm.HORIZON, "payout_rate": firm.PAYOUT_RATE, "recovery": RECOVERY}
build = partial(firm.from_equity, Merton)


def describe(model: Merton, params: Params, discount: Discount) -> Params:
    """The firm's measures at its horizon."""
    return {
        "assets": model.assets,
        "asset_vol": model.asset_vol,
        "default_probability": model.terminal_default_probability(discount),
        "distance_to_default": model.distance_to_default(discount),
        "spread_bp": model.credit_spread(discount) / BASIS_POINT,
        "omicron": omicron(Equity(), model, discount),
        "debt_value": model.debt_value(discount),
        "expected_recovery": model.expected_recovery(discount),
        "hedge_ratio": model.hedge_ratio(discount),
    }


RECIPES = (
    firm.firm_recipe(
        "merton",
        firm.VOLS | _TERMS,
        build,
        describe,
        presolve=firm.FROM_EQUITY,
        review=(firm.warn_of_insolvency,),
    ),
)
