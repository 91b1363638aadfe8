"""A Feller fit beside its quotes, on the full pricers."""

from collections import OrderedDict
from typing import Any

import jax
import numpy as np

from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Values
from calibrate.recipes.feller.settings import (
    CREDIT,
)
from calibrate.recipes.feller.shares import (
    Surface,
    credit_of,
    firm_of,
    has_options,
    implied_vols,
    surfaces,
)
from calibrate.runtime.batches import run_batch
from calibrate.tables.cds import BASIS_POINT
from jaxcredit.market.discount import discount_factor

_POOR_FIT = 0.1  # error over the typical quote


def compare_cds(market: Market, values: Values, chosen: np.ndarray) -> np.ndarray:
    """Reprice the `chosen` days' CDS. Returns the residuals of the fit, a line for every day."""
    days = np.flatnonzero(chosen & (market.quote_counts > 0))
    residuals = np.zeros(market.quote_rows.shape)
    for table, column in (
        (market.curves, "rmse"),
        *((market.cds, c) for c in ("model", "survival")),
    ):
        table.fill(column, days[:0], np.zeros(0))
    if not days.size:
        return residuals
    quotes, credit = market.quotes_of(days), {name: values[name][days] for name in CREDIT}
    model, survival, residuals[days] = run_batch(_cds, credit, quotes, market.rates_of(days))
    market.fill_quotes(days, {"model": model, "survival": survival})
    used = np.asarray(quotes.weight) > 0
    squares = np.where(used, model - quotes.market_bp, 0.0) ** 2
    market.curves.fill("rmse", days, np.sqrt(squares.sum(axis=1) / np.maximum(used.sum(axis=1), 1)))
    return residuals


def _cds(values: Values, quotes: Quotes, rates: RateCurve) -> tuple[jax.Array, ...]:
    discount, credit = rates.discount(), credit_of(values)
    cds, upfronts = quotes.contracts(values["recovery"], discount)
    valuation = cds.valuation(credit, discount)
    excess = (valuation.clean_upfront - upfronts) * discount_factor(discount, cds.strip.settlement)
    return (
        quotes.model_bp(cds, valuation, discount),
        credit.survival(cds.maturity),
        excess / valuation.risky_annuity / BASIS_POINT,
    )


def describe_days(market: Market, values: Values) -> None:
    """Add the figures that follow from each fitted day's parameters."""
    table = market.curves
    unpriced = (market.quote_counts > 0) & ~np.isfinite(table["rmse"])
    cause = "the model's value of a cds has no counterpart in the terms of its quote"
    table.status.fail(unpriced, "no_solution", cause)
    days = np.flatnonzero(table.status.ok)
    for name, column in run_batch(_describe, {name: values[name][days] for name in CREDIT}).items():
        table.fill(name, days, column)


def _describe(values: Values) -> Values:
    credit = credit_of(values)
    # JAX would sort the keys of a plain dict.
    return OrderedDict(
        adimensional_time=credit.growth_rate * credit.time_to_default,
        critical_time=credit.critical_time,
        transition_width=credit.transition_width,
        eventual_default_probability=credit.eventual_default_probability,
    )


def compare_options(market: Market, values: Values) -> None:
    """Reprice the options, failing the days whose share has no value."""
    table, options, quoted = market.curves, market.options, has_options(market)
    table.status.warn(~quoted, "no options on this date, so no share")
    days = np.flatnonzero(table.status.ok & quoted)
    for whole, column in ((table, "dividend_level"), (table, "option_rmse"), (options, "model")):
        whole.fill(column, days[:0], np.zeros(0))
    if not days.size:
        return
    surface, rows = surfaces(market, days)
    own = {name: column[days] for name, column in values.items()}
    level, vols, found = run_batch(_options, own, surface, market.rates_of(days), cost=128)
    table.fill("dividend_level", days, level)
    options.fill("model", rows[rows >= 0], np.where(found, vols, np.nan)[rows >= 0])
    options.status.warn(
        rows[(rows >= 0) & ~found], "the model's price is too small for a volatility"
    )
    squares = np.where(rows >= 0, vols - surface.market, 0.0) ** 2
    table.fill("option_rmse", days, np.sqrt(squares.sum((1, 2)) / (rows >= 0).sum((1, 2))))
    cause = "the listed dividends are worth more than the share, or the share has no finite value"
    table.status.fail(
        days[~(level > 0) | np.isnan(table["option_rmse"][days])], "no_solution", cause
    )


def _options(values: Values, surface: Surface, rates: RateCurve) -> tuple[Any, ...]:
    discount = rates.discount()
    firm = firm_of(values, discount)
    return firm.dividend_level, *implied_vols(firm, surface, discount)


def note_poor_fit(market: Market) -> None:
    """Say so if the typical error is large beside the typical quote."""
    days = np.flatnonzero(market.curves.status.ok & (market.quote_counts > 0))
    if not days.size:
        return
    error = np.median(market.curves["rmse"][days])
    if error > _POOR_FIT * np.median(np.abs(market.cds["market"][market.quote_rows[days]])):
        market.notes.append(
            f"the fit is poor, with a median rmse of {error:.3g} bp; feller's spreads start from "
            "zero and have one hump, unlike most market curves"
        )
