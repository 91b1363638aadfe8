"""CreditGrades, with the barrier fitted to the CDS if there are any."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp

from calibrate.recipes.base import Values
from calibrate.recipes.firm import FirmRecipe
from calibrate.recipes.planning import EQUITY_VOL, HORIZON, RECOVERY, Setting
from calibrate.tables.cds import BASIS_POINT
from jaxcredit import CreditGrades, Equity, Solution, ZeroCouponBond, omicron
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.types import Real


class CreditGradesRecipe(FirmRecipe):
    """One mean barrier fraction for all of a name's dates."""

    inputs: ClassVar[tuple[str, ...]] = (*FirmRecipe.inputs, "dividend_yield")
    settings: Mapping[str, Setting] = {
        # Above one it is no longer a recovery, but firms with little debt need that room.
        "mean_barrier_fraction": Setting(0.5, (0.001, 20.0), fitted=True),
        "barrier_vol": Setting(0.3, (0.01, 2.0)),
        "equity_vol": EQUITY_VOL,
        "horizon": HORIZON,
        "recovery": RECOVERY,
    }

    def __init__(self, *, exact: bool) -> None:
        self.name, self.exact = "creditgrades-exact" if exact else "creditgrades", exact

    def build(self, values: Values, discount: Discount) -> Solution[CreditGrades]:
        """One share."""
        model = CreditGrades(
            share_price=values["price"],
            debt_per_share=values["debt"] / values["shares"],
            equity_vol=values["equity_vol"],
            mean_barrier_fraction=values["mean_barrier_fraction"],
            barrier_vol=values["barrier_vol"],
            dividend_yield=values["dividend_yield"],
            exact=self.exact,
        )
        return Solution(model, jnp.array(True))

    def equity_value(self, model: CreditGrades, values: Values, discount: Discount) -> Real:
        """The model has one share."""
        return model.equity_value() * values["shares"]

    def describe(self, model: CreditGrades, values: Values, discount: Discount) -> Values:
        """All at the firm's horizon, with money for the whole firm."""
        horizon, recovery = values["horizon"], values["recovery"]
        bond = ZeroCouponBond(maturity=horizon, recovery=recovery)
        at_once, by_horizon = model.default_probability(jnp.array([0.0, horizon]))
        return {
            "assets": model.assets * values["shares"],
            "asset_vol": model.asset_vol,
            "default_probability": by_horizon,
            "distance_to_default": model.distance_to_default(horizon=horizon),
            "spread_bp": bond.spread(model, discount) / BASIS_POINT,
            "omicron": omicron(Equity(), model, discount, reference=bond) * values["shares"],
            "instant_default_probability": at_once,
            "published_spread_bp": model.published_spread(horizon, recovery, discount)
            / BASIS_POINT,
        }


RECIPES = (CreditGradesRecipe(exact=False), CreditGradesRecipe(exact=True))
