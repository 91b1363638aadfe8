"""CDS quotes of any type. Their residuals are par spreads in bp."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.contracts import Quotes
from calibrate.market.legs import Lines, line_cost, line_width
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.quotes.base import Builder, Gather, Models, Params, QuoteSet
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.cds import BASIS_POINT
from jaxcredit.instruments.cds.contract import CDS, grid_for, valuation_from_legs
from jaxcredit.instruments.cds.default_leg import is_sampled
from jaxcredit.instruments.cds.leg_weights import Basis, LegWeights, leg_weights, piece_weights
from jaxcredit.instruments.cds.legs import LegGrid, legs_on_grid
from jaxcredit.instruments.cds.schedule import CouponStrip, FinalPeriod
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.base import default_probability_if_alive
from jaxcredit.numerics.mapping import map_first_axis
from jaxcredit.numerics.types import Real

MIN_ANNUITY = 0.02  # years, below which a model sees default at once and has no spread


@dataclass(frozen=True)
class CdsQuotes(QuoteSet):
    """Standard contracts, valued on the model's default curve.

    Attributes:
        basis: For a model that is expensive at each time, the few times at which a fit samples
            its curve. The values that are reported always come from the full legs.
    """

    basis: Basis | None = None

    def gather(self, market: Market) -> Gather:
        """The quotes with their schedules."""
        return market.quotes_of

    def prepare(self, quotes: Quotes, model: Any, params: Params, discount: Discount) -> Any:
        """The quotes, their contracts, what is paid for each, and the legs' grid or weights."""
        cds, paid = _contracts(quotes, params["recovery"], discount)
        if self.basis is not None:
            return quotes, cds, paid, leg_weights(cds, discount, self.basis, jnp.max(cds.maturity))
        grid = grid_for(cds, model, discount)
        return quotes, cds, paid, piece_weights(cds, grid, discount) if is_sampled(model) else grid

    def at_recovery(self, prepared: Any, recovery: jax.Array, discount: Discount) -> Any:
        """The upfront of a quoted spread depends on the recovery."""
        quotes, *_, grid = prepared
        return (
            (quotes, *_contracts(quotes, recovery, discount), grid)
            if quotes.any_quoted
            else prepared
        )

    def residuals(self, prepared: Any, model: Any, params: Params, discount: Discount) -> jax.Array:
        """Model less market spread in bp."""
        _, cds, paid, grid = prepared
        if isinstance(grid, LegGrid):
            valuation = valuation_from_legs(cds, legs_on_grid(grid, model, discount), discount)
            legs = valuation.protection, valuation.risky_annuity
        else:
            legs = grid.legs(model.default_probability(grid.times, discount))
        return spread_residuals(legs, cds.coupon, paid, params["recovery"])

    def compare(self, market: Market, models: Models, is_repriced: np.ndarray) -> None:
        """Fill the quotes' `model` and `survival`, and their curves' `rmse` in bp."""
        curves = curves_to_compare(market, is_repriced)
        if curves.size:
            record_comparison(market, curves, *reprice(market, models, curves)[:2])

    def standard_spread(
        self, model: Any, tenor: float, recovery: Real, weights: LegWeights, discount: Discount
    ) -> tuple[jax.Array, jax.Array, Any]:
        """For the screen: the first contract's spread, all the legs, and if they can be trusted."""
        legs = weights.legs(default_probability_if_alive(model, weights.times, discount))
        spread = (1 - recovery) * legs[0, 0] / jnp.maximum(legs[1, 0], MIN_ANNUITY)
        return jnp.maximum(spread, 0.0), legs, jnp.array(True)


def spread_residuals(legs: Any, coupon: Real, paid: Real, recovery: Real) -> jax.Array:
    """Model less market spread in bp, where an upfront is spread over the model's annuity."""
    protection, risky_annuity = legs
    return (((1 - recovery) * protection - paid) / risky_annuity - coupon) / BASIS_POINT


def curves_to_compare(market: Market, is_repriced: np.ndarray) -> np.ndarray:
    """The curves that are ok and quoted, and still lack the model's values. Adds the columns."""
    market.curves.add_blank("rmse")
    market.cds.add_blank("model", "survival")
    return np.flatnonzero(market.curves.status.ok & (market.quote_counts > 0) & ~is_repriced)


def reprice(
    market: Market, models: Models, curves: np.ndarray
) -> tuple[Quotes, Params, np.ndarray]:
    """The `quoted_terms` of `curves`, the columns that the full legs give, and the residuals."""
    quotes, (groups, _) = market.quoted_terms(curves), market.same_contracts(curves)
    lines = Lines(groups, width := line_width(groups, models.cost))
    own, leaders = (models.params(curves), quotes), curves[lines.members[:, 0]]
    shared = *market.quoted_schedules(leaders), market.rates_of(leaders)
    inputs, cost = (take_rows(own, lines.members), *shared), line_cost(width, models.cost)
    found = run_batch(_reprice, *inputs, static=(models.builder,), cost=cost)
    columns, residuals = lines.listed(found)
    return quotes, columns, residuals


def record_comparison(market: Market, curves: np.ndarray, quotes: Any, columns: Params) -> None:
    """Fill the quotes' `columns` and the curves' `rmse`. A curve that lacks a value fails."""
    market.fill_quotes(curves, columns)
    cause = "the model's value of a cds has no counterpart in the terms of its quote"
    has_values = np.isfinite(columns["model"]).all(axis=1)
    market.curves.status.fail(curves[~has_values], "no_solution", cause)
    is_fitted = np.asarray(quotes.weight) > 0
    squares = np.where(is_fitted, columns["model"] - quotes.market_bp, 0.0) ** 2
    counts = np.maximum(is_fitted.sum(axis=1), 1)
    market.curves.fill("rmse", curves, np.sqrt(squares.sum(axis=1) / counts))


def _contracts(quotes: Quotes, recovery: Real, discount: Discount) -> tuple[CDS, jax.Array]:
    """The quoted contracts, and the value today of each one's clean upfront."""
    cds, upfronts = quotes.contracts(recovery, discount)
    return cds, upfronts * discount_factor(discount, cds.strip.settlement)


def _reprice(
    builder: Builder, line: tuple, strip: CouponStrip, final: FinalPeriod, rates: RateCurve
) -> tuple[Params, jax.Array]:
    discount = rates.discount()

    def on_curve(params: Params, terms: Quotes) -> tuple[Params, jax.Array]:
        model, quotes = builder.model(params, discount), replace(terms, strip=strip, final=final)
        cds, paid = _contracts(quotes, params["recovery"], discount)
        valuation = cds.valuation(model, discount)
        columns = {
            "model": quotes.model_bp(cds, valuation, discount),
            "survival": 1 - default_probability_if_alive(model, cds.maturity, discount),
        }
        legs = valuation.protection, valuation.risky_annuity
        return columns, spread_residuals(legs, cds.coupon, paid, params["recovery"])

    return map_first_axis(on_curve, *line)
