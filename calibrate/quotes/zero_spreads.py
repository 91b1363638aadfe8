"""CDS quotes read as the spreads of a firm's zero-coupon debt, as the Tsallis papers read them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.quotes.base import Builder, Gather, Models, Params, QuoteSet
from calibrate.quotes.cds import curves_to_compare, record_comparison
from calibrate.runtime.batches import run_batch
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows
from jaxcredit.instruments.cds.leg_weights import LegWeights
from jaxcredit.instruments.cds.quotes import quoted_spread_from_upfront, upfront_from_quoted_spread
from jaxcredit.instruments.cds.schedule import ACCRUAL_PER_YEAR
from jaxcredit.market.cds_dates import cds_tenor_months
from jaxcredit.market.dates import DAYS_PER_YEAR
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.types import Real

EXTRAPOLATED = (
    "leverage, volatility or rate is beyond the model's table, so values are extrapolated"
)


class TenorQuotes(NamedTuple):
    """One curve's quotes by tenor.

    Attributes:
        years: The tenor, or the time to a maturity, without the padding that no curve uses.
        market_bp: A spread or an upfront, as it was quoted.
        weight: Of each residual.
        contracts: The schedules, which are needed only where some quote is an upfront.
    """

    years: Any
    market_bp: Any
    weight: Any
    contracts: Quotes | None

    @classmethod
    def of(cls, market: Market, curves: np.ndarray) -> Self:
        """The quotes of `curves`, an array of any shape."""
        table, rows = market.cds, market.quote_rows[curves]
        if not len(table):
            return cls(np.ones(rows.shape), np.zeros(rows.shape), np.zeros(rows.shape), None)
        years = (table["maturity"] - table["date"]).astype(float) / DAYS_PER_YEAR
        tenor, first = group_rows(table["tenor"])
        for code in np.unique(tenor[rows[rows >= 0]]):
            if label := table["tenor"][first[code]]:
                years[tenor == code] = cds_tenor_months(label) / 12
        is_real = np.arange(rows.shape[-1]) < market.quote_counts[curves][..., None]
        has_upfront = (table["quote_type"] == "upfront")[rows].any()
        return cls(
            np.where(rows >= 0, years[rows], 1.0)[..., : market.quote_counts.max(initial=1)],
            np.where(rows >= 0, table["market"][rows], 100.0),
            np.where(is_real, table["weight"][rows], 0.0),
            replace(market.quotes_of(curves), any_quoted=False) if has_upfront else None,
        )

    def shifted(self, shifts_bp: Real) -> Self:
        """Each quote moved in its own terms."""
        return self._replace(market_bp=self.market_bp + shifts_bp)

    def spreads_bp(self, recovery: Real, discount: Discount) -> jax.Array:
        """The quotes, with upfronts turned into quoted spreads."""
        return self._converted(quoted_spread_from_upfront, self.market_bp, recovery, discount)

    def as_quoted(self, spreads_bp: jax.Array, recovery: Real, discount: Discount) -> jax.Array:
        """A spread for each of `years`, in the terms of each quote."""
        padded = self.padded(spreads_bp)
        return self._converted(upfront_from_quoted_spread, padded, recovery, discount)

    def padded(self, by_tenor: jax.Array) -> jax.Array:
        """One figure for each quote, the last repeating."""
        return jnp.pad(by_tenor, (0, len(self.weight) - len(by_tenor)), mode="edge")

    def _converted(
        self, convert: Callable, amounts_bp: jax.Array, recovery: Real, discount: Discount
    ) -> jax.Array:
        if self.contracts is None:
            return amounts_bp
        is_upfront = ~jnp.logical_or(self.contracts.is_par, self.contracts.is_quoted)
        cds, _ = self.contracts.contracts(recovery, discount)
        amounts = jnp.where(is_upfront, amounts_bp * BASIS_POINT, 0.01)
        converted, converged = convert(cds, amounts, discount)
        converted_bp = jnp.where(converged, converted / BASIS_POINT, jnp.nan)
        return jnp.where(is_upfront, converted_bp, amounts_bp)


@dataclass(frozen=True)
class ZeroSpreadQuotes(QuoteSet):
    """The spread of a firm whose debt is all due at the quote's tenor, against that quote.

    The model needs a `horizon`, a `credit_spread` and the `within_table` of `Tsallis`.
    """

    why_not_repriced: ClassVar[str] = (
        "this does not reprice the cds quotes: the fit matched them as zero-coupon spreads, with "
        "the model's own recovery, and a trade is valued on its default curve at the market's"
    )

    def gather(self, market: Market) -> Gather:
        """The quotes by tenor."""
        return partial(TenorQuotes.of, market)

    def prepare(self, quotes: TenorQuotes, model: Any, params: Params, discount: Discount) -> Any:
        """The quotes, and each as a spread."""
        return quotes, quotes.spreads_bp(params["recovery"], discount)

    def residuals(self, prepared: Any, model: Any, params: Params, discount: Discount) -> jax.Array:
        """Model less market spread in bp."""
        quotes, market_bp = prepared
        return quotes.padded(zero_spreads_bp(model, quotes.years, discount)) - market_bp

    def compare(self, market: Market, models: Models, is_repriced: np.ndarray) -> None:
        """Fill the quotes' `model` and `survival`, and their curves' `rmse` in bp."""
        curves = curves_to_compare(market, is_repriced)
        if not curves.size:
            return
        quotes = TenorQuotes.of(market, curves)
        inputs = models.params(curves), quotes, market.rates_of(curves)
        columns, is_covered = run_batch(_reprice, *inputs, static=(models.builder,), cost=4)
        market.curves.status.warn(curves[~is_covered], EXTRAPOLATED)
        record_comparison(market, curves, quotes, columns)

    def standard_spread(
        self, model: Any, tenor: float, recovery: Real, weights: LegWeights, discount: Discount
    ) -> tuple[jax.Array, jax.Array, Any]:
        """As for `CdsQuotes`. The spread stands for the quote, and so for a flat hazard."""
        at_tenor = replace(model, horizon=tenor)
        spread = at_tenor.credit_spread(discount)
        hazard = spread * ACCRUAL_PER_YEAR / (1 - recovery)
        is_covered = model.within_table(discount) & at_tenor.within_table(discount)
        return spread, weights.legs(-jnp.expm1(-hazard * weights.times)), is_covered


def zero_spreads_bp(firm: Any, years: jax.Array, discount: Discount) -> jax.Array:
    """The firm's spread if all its debt were due after each of `years`."""
    return jax.vmap(lambda t: replace(firm, horizon=t).credit_spread(discount))(years) / BASIS_POINT


def _reprice(
    builder: Builder, params: Params, quotes: TenorQuotes, rates: RateCurve
) -> tuple[Params, jax.Array]:
    discount = rates.discount()
    model = builder.model(params, discount)
    spreads_bp = params.get("spreads_bp")  # which a recipe may have found with the model
    if spreads_bp is None:
        spreads_bp = zero_spreads_bp(model, quotes.years, discount)
    is_covered = jax.vmap(lambda t: replace(model, horizon=t).within_table(discount))(quotes.years)
    quoted = quotes.as_quoted(spreads_bp, params["recovery"], discount)
    survival = quotes.padded(model.survival(quotes.years, discount))
    return {"model": quoted, "survival": survival}, is_covered.all()
