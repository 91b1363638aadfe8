"""What valuing any kind of trade gives."""

from typing import NamedTuple

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from calibrate.book.fitted import Fitted
from calibrate.book.holdings import Batch, Holding
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Recipe, Values, through_fit
from calibrate.runtime.batches import take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows

_PERCENTAGE_POINT = 0.01


class Figures(NamedTuple):
    """The trades run along the last axis."""

    columns: dict[str, np.ndarray]
    cs01_by_slot: np.ndarray  # a row for each slot of the curve's CDS quotes, or none


class Calibration(NamedTuple):
    """One day's fit, and how it moves with the market."""

    values: Values
    slopes: Values
    rates: RateCurve
    shares: np.ndarray


def calibrations(batch: Batch, fitted: Fitted) -> Calibration:
    """That of each line."""
    recipe, market, plan = fitted.recipe, fitted.market, fitted.plan
    same, first = group_rows(batch.days)
    days = batch.days[first]
    found = recipe.values(market, plan, days), recipe.slopes(market, plan, days)
    return take_rows(Calibration(*found, market.rates_of(days), fitted.shares(days)), same)


def value_through_fit(
    recipe: Recipe, holding: Holding, calibration: Calibration
) -> tuple[jax.Array, jax.Array]:
    """A value and its derivatives, in the rows of `Recipe.slopes`, by one reverse pass."""
    values, slopes, rates, shares = calibration

    def value(fitted: Values, rate_shift: jax.Array, recovery_shift: jax.Array) -> jax.Array:
        moved, discount = values | fitted, rates.discount(rate_shift)
        position = holding.position(moved["recovery"] + recovery_shift, shares)
        return position.value(recipe.model(moved, discount), discount)

    fitted = {name: values[name] for name in slopes}
    pv, (by_fitted, by_rate, by_recovery) = jax.value_and_grad(value, (0, 1, 2))(fitted, 0.0, 0.0)
    return pv, through_fit(slopes, ravel_pytree(by_fitted)[0], by_rate, by_recovery)


def calibrated_risks(slopes: jax.Array) -> dict[str, jax.Array]:
    """The last two rows of derivatives through a calibration, in the units of the tables."""
    return {"ir01": slopes[-2] * BASIS_POINT, "recovery01": slopes[-1] * _PERCENTAGE_POINT}
