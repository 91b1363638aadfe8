"""The Tsallis model: assets solved on each date, q and alpha fitted to zero-coupon spreads."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from calibrate.engine.batches import run_batch
from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Choices, Plan, Values
from calibrate.recipes.comparison import record_comparison
from calibrate.recipes.firm import FirmRecipe
from calibrate.recipes.panel import Build, Matching
from calibrate.recipes.planning import EQUITY_VOL, HORIZON, POSITIVE, RECOVERY, Setting, make_plan
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.verdicts import InputError
from jaxcredit import Equity, Solution, omicron
from jaxcredit.instruments.cds_quotes import quoted_spread_from_upfront, upfront_from_quoted_spread
from jaxcredit.market.cds_dates import cds_tenor_months
from jaxcredit.market.dates import DAYS_PER_YEAR
from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.tsallis.model import ALPHA_DOMAIN, Q_DOMAIN, Tsallis
from jaxcredit.models.firm_value.tsallis.noise import Q_LIMIT
from jaxcredit.numerics.types import Real


class TenorQuotes(NamedTuple):
    """One day's quotes, each read as a zero-coupon spread."""

    years: Any  # the tenor, or the time to a maturity; without the padding that no day uses
    market_bp: Any
    weight: Any
    contracts: Quotes | None  # only where some quote is an upfront

    def shifted(self, shifts_bp: Real) -> Self:
        """Each quote moved in its own terms."""
        return self._replace(market_bp=self.market_bp + shifts_bp)

    def converted(
        self, convert: Any, amounts_bp: jax.Array, recovery: Real, discount: Discount
    ) -> jax.Array:
        """The amounts, with those of upfront quotes turned into quoted spreads or back."""
        if self.contracts is None:
            return amounts_bp
        is_upfront = ~jnp.logical_or(self.contracts.is_par, self.contracts.is_quoted)
        cds, _ = self.contracts.contracts(recovery, discount)
        amounts = jnp.where(is_upfront, amounts_bp * BASIS_POINT, 0.01)
        converted, converged = convert(cds, amounts, discount)
        return jnp.where(
            is_upfront, jnp.where(converged, converted / BASIS_POINT, jnp.nan), amounts_bp
        )

    def model_spreads_bp(self, model: Tsallis, discount: Discount) -> jax.Array:
        """The firm's spread if all its debt were due at each tenor."""
        spreads = jax.vmap(lambda t: replace(model, horizon=t).credit_spread(discount))(self.years)
        return self.padded(spreads / BASIS_POINT)

    def padded(self, by_tenor: jax.Array) -> jax.Array:
        """One for each slot, the last repeating."""
        return jnp.pad(by_tenor, (0, len(self.weight) - len(by_tenor)), mode="edge")


class ZeroCouponMatching(Matching):
    """The model's zero-coupon spread against the quoted spread of the same tenor."""

    panel_sizes = (1, 16, 64, 256, 512)
    # Spreads rise with q and then fall, as the same realised volatility implies a smaller
    # asset_vol. Each side may have a minimum.
    further_starts = ({"q": 1.58},)

    def quotes_of(self, market: Market, days: np.ndarray) -> TenorQuotes:
        """No schedules are needed unless there are upfronts."""
        table, rows = market.quotes, market.quote_rows[days]
        used = rows[..., : market.quote_counts[days].max(initial=1)]
        years = (table["maturity"][used] - table["date"][used]).astype(float) / DAYS_PER_YEAR
        tenors = table["tenor"][used]
        for tenor in set(tenors.ravel()) - {""}:
            years[tenors == tenor] = cds_tenor_months(tenor) / 12
        is_real = np.arange(rows.shape[-1]) < market.quote_counts[days][..., None]
        has_upfront = (table["quote_type"][rows] == "upfront").any()
        return TenorQuotes(
            np.where(used >= 0, years, 1.0),
            np.where(rows >= 0, table["market"][rows], 100.0),
            np.where(is_real, table["weight"][rows], 0.0),
            replace(market.quotes_of(days), any_quoted=False) if has_upfront else None,
        )

    def prepare(self, build: Build, values: Values, quotes: Any, discount: Discount) -> Any:
        """The quotes and their spreads."""
        terms = quotes.market_bp, values["recovery"], discount
        return quotes, quotes.converted(quoted_spread_from_upfront, *terms)

    def errors_bp(self, model: Any, values: Values, prepared: Any, discount: Discount) -> jax.Array:
        """Model less market spread."""
        quotes, spreads_bp = prepared
        return quotes.model_spreads_bp(model, discount) - spreads_bp


class TsallisRecipe(FirmRecipe):
    """One q and one alpha for all of a name's dates and tenors."""

    name = "tsallis"
    matching = ZeroCouponMatching()
    settings: ClassVar[Mapping[str, Setting]] = {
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
        plan = make_plan(self.name, self.settings, choices, len(market.quotes) > 0)
        if not len(market.quotes) and not {"q", "alpha"} <= set(choices.fix):
            raise InputError(
                "tsallis needs cds quotes to fit q and alpha to, or both of them fixed"
            )
        if "recovery" in choices.free:
            raise InputError("tsallis cannot fit recovery: its creditors recover the assets")
        self._fill_settings(market, plan, choices)
        if plan.free:
            self._fit_free(market, plan, choices)
        self._describe_days(market, plan)
        self._compare_spreads(market, plan)
        self.warn(market)
        return plan

    def build(self, values: Values, discount: Discount) -> Solution[Tsallis]:
        """The whole firm, on the table."""
        return Tsallis.from_equity(
            equity=values["price"] * values["shares"],
            discount=discount,
            interpolated=True,
            **{n: values[n] for n in ("equity_vol", "debt", "horizon", "q", "alpha", "vol_window")},
        )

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
        days = market.days
        cause = "assets are below the debt's face, so a cds sees default at once"
        days.verdicts.warn(days["assets"] < days["debt"], cause)
        days.verdicts.warn(days.columns.pop(_COVERED) == 0, _EXTRAPOLATED)

    def _compare_spreads(self, market: Market, plan: Plan) -> None:
        days = np.flatnonzero(market.days.verdicts.ok & (market.quote_counts > 0))
        for column in ("model", "survival"):
            market.quotes.fill(column, days[:0], np.zeros(0))
        if not days.size:
            return
        quotes, values = self.matching.quotes_of(market, days), self.values(market, plan, days)
        columns, covered = run_batch(
            _compare, values, quotes, market.rates_of(days), static=(self,), cost=4
        )
        market.days.verdicts.warn(days[~covered], _EXTRAPOLATED)
        cause = "the model's spread has no counterpart in the terms of its quote"
        record_comparison(market, days, quotes, columns, cause)


_COVERED = "within_table"
_EXTRAPOLATED = (
    "leverage, volatility or rate is beyond the model's table, so values are extrapolated"
)


def _compare(
    recipe: TsallisRecipe, values: Values, quotes: TenorQuotes, rates: RateCurve
) -> tuple[Values, jax.Array]:
    discount = rates.discount()
    model = recipe.build(values, discount).value
    terms = quotes.model_spreads_bp(model, discount), values["recovery"], discount
    covered = jax.vmap(lambda t: replace(model, horizon=t).within_table(discount))(quotes.years)
    return {
        "model": quotes.converted(upfront_from_quoted_spread, *terms),
        "survival": quotes.padded(model.survival(quotes.years, discount)),
    }, covered.all()


RECIPES = (TsallisRecipe(),)
