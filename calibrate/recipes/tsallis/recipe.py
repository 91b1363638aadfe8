"""The Tsallis model: assets solved on each date, q and alpha fitted to zero-coupon spreads."""

import math
from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Choices, Plan, Values
from calibrate.recipes.comparison import record_comparison
from calibrate.recipes.firm import FirmRecipe
from calibrate.recipes.planning import EQUITY_VOL, HORIZON, POSITIVE, RECOVERY, Setting, make_plan
from calibrate.recipes.tsallis.matching import ZeroCouponSpreads
from calibrate.recipes.tsallis.spreads import SHAPE, TenorQuotes, firm_of, solve_days
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.status import InputError
from jaxcredit import Equity, Solution, omicron
from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.tsallis.model import ALPHA_DOMAIN, Q_DOMAIN, Tsallis
from jaxcredit.models.firm_value.tsallis.noise import Q_LIMIT

_COVERED = "within_table"
_EXTRAPOLATED = (
    "leverage, volatility or rate is beyond the model's table, so values are extrapolated"
)


class TsallisRecipe(FirmRecipe):
    """One q and one alpha for all of a name's dates and tenors."""

    name = "tsallis"
    matching = ZeroCouponSpreads()
    settings: Mapping[str, Setting] = {
        "q": Setting(
            1.25, (1.0, 1.66), (1.0, Q_LIMIT), is_default=False, fitted=True, why=Q_DOMAIN
        ),
        "alpha": Setting(
            0.4,
            (0.01, 1.0),
            (math.ulp(0.0), math.nextafter(1.0, 2.0)),
            is_default=False,
            fitted=True,
            why=ALPHA_DOMAIN,
        ),
        "equity_vol": EQUITY_VOL,
        "vol_window": Setting(1.0, (0.01, 10.0), POSITIVE),
        "horizon": HORIZON,
        "recovery": RECOVERY,
    }

    def fit(self, market: Market, choices: Choices) -> Plan:
        """As for any firm, but the quotes are compared with zero-coupon spreads."""
        plan = make_plan(self.name, self.settings, choices, len(market.cds) > 0)
        if not len(market.cds) and not set(SHAPE) <= set(choices.fix):
            raise InputError(
                "tsallis needs cds quotes to fit q and alpha to, or both of them fixed"
            )
        if "recovery" in choices.free:
            raise InputError("tsallis cannot fit recovery: its creditors recover the assets")
        self.fill_settings(market, plan, choices)
        if plan.free:
            self._fit_free(market, plan, choices)
        self._solve_and_compare(market, plan)
        self.warn(market)
        return plan

    def build(self, values: Values, discount: Discount) -> Solution[Tsallis]:
        """The whole firm, on the table. It is solved for unless `values` has its assets."""
        if "assets" not in values:
            return firm_of(values, discount)
        terms = {name: values[name] for name in ("assets", "asset_vol", "debt", "horizon", *SHAPE)}
        return Solution(Tsallis(**terms, interpolated=True), jnp.isfinite(values["assets"]))

    def describe(self, model: Tsallis, values: Values, discount: Discount) -> Values:
        """All at the firm's horizon. The distance is the d2 that has the same probability."""
        probability = model.terminal_default_probability(discount)
        return {
            "assets": model.assets,
            "asset_vol": model.asset_vol,
            "default_probability": probability,
            "distance_to_default": -ndtri(probability),
            "spread_bp": model.credit_spread(discount) / BASIS_POINT,
            "omicron": omicron(Equity(), model, discount),
            "debt_value": model.debt_value(discount),
            "equity_delta": model.equity_delta(discount),
            "equity_delta_moving": model.equity_delta(discount, moving_reference=True),
            _COVERED: model.within_table(discount).astype(float),
        }

    def warn(self, market: Market) -> None:
        """Of insolvent firms, and of those that the table does not cover."""
        days = market.curves
        cause = "assets are below the debt's face, so a cds sees default at once"
        days.status.warn(days["assets"] < days["debt"], cause)
        days.status.warn(days.columns.pop(_COVERED) == 0, _EXTRAPOLATED)

    def _solve_and_compare(self, market: Market, plan: Plan) -> None:
        """Each day is solved once, by code that the fit has already compiled."""
        days = np.flatnonzero(market.curves.status.ok)
        values, quotes = self.values(market, plan, days), TenorQuotes.of(market, days)
        rates = market.rates_of(days)
        assets, asset_vol, spreads_bp = solve_days(values, quotes.years, rates)
        solved = {"assets": assets, "asset_vol": asset_vol}
        self._describe_days(market, plan, solved)

        for column in ("model", "survival"):
            market.cds.fill(column, days[:0], np.zeros(0))
        quoted = (market.curves.status.ok & (market.quote_counts > 0))[days]
        if not quoted.any():
            return
        days, quotes, *rest = take_rows((days, quotes, values | solved, spreads_bp, rates), quoted)
        columns, covered = run_batch(_compare, quotes, *rest, static=(self,), cost=4)
        market.curves.status.warn(days[~covered], _EXTRAPOLATED)
        cause = "the model's spread has no counterpart in the terms of its quote"
        record_comparison(market, days, quotes, columns, cause)


def _compare(
    recipe: TsallisRecipe,
    quotes: TenorQuotes,
    values: Values,
    spreads_bp: jax.Array,
    rates: RateCurve,
) -> tuple[Values, jax.Array]:
    discount = rates.discount()
    model = recipe.build(values, discount).value
    covered = jax.vmap(lambda t: replace(model, horizon=t).within_table(discount))(quotes.years)
    return {
        "model": quotes.as_quoted(spreads_bp, values["recovery"], discount),
        "survival": quotes.padded(model.survival(quotes.years, discount)),
    }, covered.all()


RECIPES = (TsallisRecipe(),)
