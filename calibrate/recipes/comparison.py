"""Each CDS quote beside a fitted model's value of it."""

from typing import Any

import numpy as np

from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Plan, Recipe, Values
from calibrate.runtime.batches import run_batch
from jaxcredit.models.base import default_probability_if_alive


def compare_cds(market: Market, recipe: Recipe, plan: Plan) -> None:
    """Fill the quotes' `model` and `survival`, and their days' `rmse` in bp."""
    days = np.flatnonzero(market.curves.status.ok & (market.quote_counts > 0))
    market.curves.fill("rmse", days[:0], np.zeros(0))
    for column in ("model", "survival"):
        market.cds.fill(column, days[:0], np.zeros(0))
    if not days.size:
        return
    quotes, values = market.quotes_of(days), recipe.values(market, plan, days)
    columns = run_batch(
        _compare, values, quotes, market.rates_of(days), static=(recipe,), cost=recipe.cost
    )
    cause = "the model's value of a cds has no counterpart in the terms of its quote"
    record_comparison(market, days, quotes, columns, cause)


def record_comparison(
    market: Market, days: np.ndarray, quotes: Any, columns: Values, cause: str
) -> None:
    """Fill the quotes' columns and the days' `rmse`; a day that lacks a value fails for `cause`."""
    market.fill_quotes(days, columns)
    market.curves.status.fail(
        days[~np.isfinite(columns["model"]).all(axis=1)], "no_solution", cause
    )
    is_real = np.asarray(quotes.weight) > 0
    errors = np.where(is_real, columns["model"] - quotes.market_bp, 0.0)
    market.curves.fill("rmse", days, np.sqrt((errors**2).sum(axis=1) / is_real.sum(axis=1)))


def _compare(recipe: Recipe, values: Values, quotes: Quotes, rates: RateCurve) -> Values:
    discount = rates.discount()
    model = recipe.model(values, discount)
    cds, _ = quotes.contracts(values["recovery"], discount)
    return {
        "model": quotes.model_bp(cds, cds.valuation(model, discount), discount),
        "survival": 1 - default_probability_if_alive(model, cds.maturity, discount),
    }
