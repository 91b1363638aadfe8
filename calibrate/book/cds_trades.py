"""CDS trades."""

from typing import Any

import jax
import jax.numpy as jnp

from calibrate.book.figures import Figures, calibrated_risks
from calibrate.book.fitted import Fitted
from calibrate.book.holdings import Batch, Holding
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Recipe
from calibrate.runtime.batches import take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows

CDS_PRICES = ("pv", "clean_upfront", "accrued", "cash_settlement", "par_spread_bp")

_NAMES = (*CDS_PRICES, "ir01", "recovery01", "jump_to_default")


def value_cds(batch: Batch, fitted: Fitted) -> Figures:
    """Prices and risk through the calibration."""
    recipe, market = fitted.recipe, fitted.market
    curve, first = group_rows(batch.days)
    exposure = take_rows(recipe.exposure(market, fitted.plan, batch.days[first]), curve)
    rows = batch.run(_value_bundle, exposure, market.rates_of(batch.days), static=(recipe,))
    return Figures(dict(zip(_NAMES, rows, strict=False)), rows[len(_NAMES) :])


def _value_bundle(recipe: Recipe, trades: Holding, exposure: Any, rates: RateCurve) -> jax.Array:
    """One array, as each further output costs time: `_NAMES`, then the CS01 of each quote."""
    valuation, slopes = recipe.value_trades(trades.instrument, exposure, rates)
    figures = valuation._asdict() | calibrated_risks(slopes)
    figures["par_spread_bp"] = valuation.par_spread / BASIS_POINT
    return jnp.vstack([*(figures[name] for name in _NAMES), slopes[:-2]])
