"""The firm-value models beyond Merton's, each solved from the equity and its volatility.

Market tables do not give taxes, coupons, jumps or the dynamics of rates. The values below are
round assumptions, which appear in the results and which `fix` and `free` change.
"""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxcredit as jc
from calibrate.market.market import Market
from calibrate.recipes.barrier_guess import guess_barriers
from calibrate.recipes.base import Values
from calibrate.recipes.firm import FirmRecipe
from calibrate.recipes.planning import (
    ASSET_VOL,
    EQUITY_VOL,
    HORIZON,
    PAYOUT_RATE,
    POSITIVE,
    RECOVERY,
    Setting,
)
from calibrate.tables.cds import BASIS_POINT
from jaxcredit.market.discount import Discount, discount_factor

_GESKE_PAYMENTS = 10
_FRACTION = (0.0, math.nextafter(1.0, 2.0))

_BARRIER = Setting(0.6, (0.01, 20.0), POSITIVE)
_RECOVERED = Setting(1.0, (0.0, 1.0), _FRACTION)
_COVENANT = {
    "barrier_fraction": _BARRIER._replace(fitted=True),
    "barrier_recovery": _RECOVERED,
    "horizon_recovery": _RECOVERED,
}
_RANDOM_RATES = {
    "mean_reversion": Setting(0.2, (0.01, 5.0), POSITIVE),
    "rate_vol": Setting(0.01, (0.0, 0.05)),
    "correlation": Setting(0.0, (-0.95, 0.95), (-1.0, 1.0)),
}
_COUPON = {
    "coupon_rate": Setting(0.05, (0.001, 0.9), (0.0, 1.0)),
    "payout_rate": PAYOUT_RATE._replace(start=0.03),
}
_TRADE_OFF = _COUPON | {
    "tax_rate": Setting(0.25, (0.0, 0.6), (0.0, 1.0)),
    "barrier_recovery": _RECOVERED._replace(start=0.5),
}


class StructuralRecipe(FirmRecipe):
    """For a model that values its own equity. `terms` are its fields beside the firm's own."""

    def __init__(self, name: str, kind: Any, terms: Mapping[str, Setting], cost: int = 1) -> None:
        self.name, self.kind, self.terms, self.cost = name, kind, tuple(terms), cost
        usual = {"equity_vol": EQUITY_VOL, "asset_vol": ASSET_VOL, "horizon": HORIZON}
        self.settings = {**terms, **usual, "recovery": RECOVERY}

    def build(self, values: Values, discount: Discount) -> jc.Solution[Any]:
        """The whole firm."""
        return _from_equity(self.kind, values, discount, self.fields(values))

    def fields(self, values: Values) -> Values:
        """The model's fields, but for the assets and their volatility."""
        names = ("debt", "horizon", *self.terms)
        return {name: values[name] for name in names if name in self.kind.__dataclass_fields__}

    def describe(self, model: Any, values: Values, discount: Discount) -> Values:
        """At the firm's horizon. The distance is Merton's d2 on this model's assets."""
        horizon, assets, asset_vol = values["horizon"], model.assets, model.asset_vol
        payout_rate = values.get("payout_rate", 0.0)
        merton = jc.Merton(
            assets=assets,
            asset_vol=asset_vol,
            debt=values["debt"],
            horizon=horizon,
            payout_rate=payout_rate,
        )
        bond = jc.ZeroCouponBond(maturity=horizon, recovery=values["recovery"])
        columns = {
            "assets": assets,
            "asset_vol": values.get("asset_vol", asset_vol),
            "default_probability": model.default_probability(horizon, discount),
            "distance_to_default": merton.distance_to_default(discount),
        }
        figures = _spread_and_omicron(model, bond, discount)
        if hasattr(model, "terminal_default_probability"):  # and so owes one payment
            columns["terminal_default_probability"] = model.terminal_default_probability(discount)
            # A barrier this high repays the creditors early, where a CDS assumes that they lose.
            recovered = values["barrier_fraction"] * values["barrier_recovery"]
            repays = recovered >= discount_factor(discount, horizon)
            own = _spread_and_omicron(model, jc.FirmDebt(), discount)
            figures = {name: jnp.where(repays, figures[name], own[name]) for name in figures}
            figures["debt_spread_bp"] = own["spread_bp"]
        columns |= figures
        if hasattr(model, "default_barrier"):
            columns["default_barrier"] = model.default_barrier(discount)
        if isinstance(model, jc.FirmValueModel):
            columns["debt_value"] = model.debt_value(discount)
        return columns

    def first_guesses(self, market: Market, starts: Values) -> Values:
        """Spreads are all but zero until the barrier nears the assets, so start there."""
        return (
            {"barrier_fraction": guess_barriers(market, starts)}
            if "barrier_fraction" in starts
            else {}
        )

    def warn(self, market: Market) -> None:
        """Where the model's own debt cannot lose."""
        if "debt_spread_bp" in market.curves.columns:
            market.curves.status.warn(
                market.curves["debt_spread_bp"] != market.curves["spread_bp"],
                "default at this barrier repays the debt in full, so spread_bp and omicron refer "
                "to a bond with the recovery of the cds",
            )


class GeskeRecipe(StructuralRecipe):
    """Ten even coupons up to the horizon, when the debt is repaid."""

    def fields(self, values: Values) -> Values:
        """The schedule."""
        dates = np.arange(1, _GESKE_PAYMENTS + 1) / _GESKE_PAYMENTS
        coupon = values["coupon_rate"] * values["horizon"] / _GESKE_PAYMENTS
        return {
            "payments": values["debt"] * (coupon + (dates == 1)),
            "payment_times": values["horizon"] * dates,
            "payout_rate": values["payout_rate"],
        }


class BorrowedAssetsRecipe(StructuralRecipe):
    """For a model without equity, which takes the assets of Black-Cox with the same barrier."""

    def build(self, values: Values, discount: Discount) -> jc.Solution[Any]:
        """Duffie-Lando's last exact value is taken to equal today's report."""
        firm, converged = self._black_cox(values, discount)
        known = {"assets": firm.assets, "asset_vol": firm.asset_vol, "known_assets": firm.assets}
        known["barrier"] = values["barrier_fraction"] * values["debt"]
        fields = {k: v for k, v in known.items() if k in self.kind.__dataclass_fields__}
        return jc.Solution(self.kind(**fields, **self.fields(values)), converged)

    def equity_value(self, model: Any, values: Values, discount: Discount) -> Any:
        """Black-Cox's."""
        return self._black_cox(values, discount).value.equity_value(discount)

    def _black_cox(self, values: Values, discount: Discount) -> jc.Solution[Any]:
        names = ("debt", "horizon", "barrier_fraction", "payout_rate")
        return _from_equity(jc.BlackCox, values, discount, {name: values[name] for name in names})


def _spread_and_omicron(model: Any, reference: Any, discount: Discount) -> Values:
    figures = {"spread_bp": reference.spread(model, discount) / BASIS_POINT}
    if isinstance(model, jc.EquityModel):
        figures["omicron"] = jc.omicron(jc.Equity(), model, discount, reference=reference)
    return figures


def _from_equity(kind: Any, values: Values, discount: Discount, fields: Values) -> jc.Solution[Any]:
    return kind.from_equity(
        equity=jnp.asarray(values["price"] * values["shares"]),
        equity_vol=values.get("equity_vol"),
        asset_vol=values.get("asset_vol"),
        discount=discount,
        **fields,
    )


_PLAIN_BARRIER = {"barrier_fraction": _BARRIER, "payout_rate": PAYOUT_RATE}
_JUMPS = {
    "jump_rate": Setting(0.05, (0.001, 5.0)),
    "jump_mean": Setting(-0.5, (-3.0, 1.0), (-math.inf, math.inf)),
    "jump_vol": Setting(0.5, (0.01, 2.0), POSITIVE),
}
_NOISE = {"noise": Setting(0.1, (0.005, 1.0), POSITIVE), "years_since_known": HORIZON}
_SLOW = 128  # the cost of a model whose equity is a numerical solution

RECIPES = (
    StructuralRecipe(
        "black-cox",
        jc.BlackCox,
        _COVENANT
        | {"payout_rate": PAYOUT_RATE, "barrier_growth": Setting(0.0, (0.0, 0.5), (-1.0, 1.0))},
    ),
    StructuralRecipe("briys-de-varenne", jc.BriysDeVarenne, _COVENANT | _RANDOM_RATES),
    StructuralRecipe("leland", jc.Leland, _TRADE_OFF),
    StructuralRecipe("leland-toft", jc.LelandToft, _TRADE_OFF),
    StructuralRecipe("zhou", jc.Zhou, _COVENANT | _PLAIN_BARRIER | _JUMPS, _SLOW),
    GeskeRecipe("geske", jc.Geske, _COUPON | {"payout_rate": PAYOUT_RATE}, _SLOW),
    BorrowedAssetsRecipe(
        "longstaff-schwartz", jc.LongstaffSchwartz, _PLAIN_BARRIER | _RANDOM_RATES, _SLOW
    ),
    BorrowedAssetsRecipe("duffie-lando", jc.DuffieLando, _PLAIN_BARRIER | _NOISE, 8),
)
