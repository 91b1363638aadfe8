"""Merton's model, solved from the equity and its volatility."""

from collections.abc import Mapping

from calibrate.market.market import Market
from calibrate.recipes.base import Values
from calibrate.recipes.firm import FirmRecipe
from calibrate.recipes.planning import (
    ASSET_VOL,
    EQUITY_VOL,
    HORIZON,
    PAYOUT_RATE,
    RECOVERY,
    Setting,
)
from calibrate.tables.cds import BASIS_POINT
from jaxcredit import Equity, Merton, Solution, omicron
from jaxcredit.market.discount import Discount


class MertonRecipe(FirmRecipe):
    """Nothing is free by default: CDS quotes are only compared with the model."""

    name = "merton"
    settings: Mapping[str, Setting] = {
        "equity_vol": EQUITY_VOL,
        "asset_vol": ASSET_VOL,
        "horizon": HORIZON,
        "payout_rate": PAYOUT_RATE,
        "recovery": RECOVERY,
    }

    def build(self, values: Values, discount: Discount) -> Solution[Merton]:
        """The whole firm."""
        return Merton.from_equity(
            equity=values["price"] * values["shares"],
            equity_vol=values.get("equity_vol"),
            asset_vol=values.get("asset_vol"),
            debt=values["debt"],
            horizon=values["horizon"],
            payout_rate=values["payout_rate"],
            discount=discount,
        )

    def describe(self, model: Merton, values: Values, discount: Discount) -> Values:
        """All at the firm's horizon."""
        return {
            "assets": model.assets,
            "asset_vol": values.get("asset_vol", model.asset_vol),
            "default_probability": model.terminal_default_probability(discount),
            "distance_to_default": model.distance_to_default(discount),
            "spread_bp": model.credit_spread(discount) / BASIS_POINT,
            "omicron": omicron(Equity(), model, discount),
            "debt_value": model.debt_value(discount),
            "expected_recovery": model.expected_recovery(discount),
            "hedge_ratio": model.hedge_ratio(discount),
        }

    def warn(self, market: Market) -> None:
        """The survival curve of an insolvent firm is zero from the start."""
        days = market.curves
        cause = "assets are below the debt's face, so a cds sees default at once"
        days.status.warn(days["assets"] < days["debt"], cause)


RECIPES = (MertonRecipe(),)
