"""Shares and the claims on them, and the Greeks of any trade under a model that has shares."""

from dataclasses import replace

import jax
import numpy as np

from calibrate.book.figures import (
    Calibration,
    Figures,
    calibrated_risks,
    calibrations,
    value_through_fit,
)
from calibrate.book.fitted import Fitted, State
from calibrate.book.holdings import Batch, Holding
from calibrate.recipes.base import Recipe
from jaxcredit import Exposure, exposure

GREEKS = Exposure._fields[:-1]


def value_equity_claims(batch: Batch, fitted: Fitted) -> Figures:
    """The `price` of one, the holding's value, and its risk through the calibration."""
    inputs = calibrations(batch, fitted)
    return Figures(*batch.run(_value_claim, inputs, static=(fitted.recipe,)))


def exposures(batch: Batch, fitted: Fitted) -> dict[str, np.ndarray]:
    """The fields of `Exposure`, against the price of one share."""
    return batch.run(_exposure, fitted.states(batch.days))._asdict()


def _value_claim(
    recipe: Recipe, holding: Holding, calibration: Calibration
) -> tuple[dict[str, jax.Array], jax.Array]:
    price, slopes = value_through_fit(recipe, replace(holding, quantity=1.0), calibration)
    slopes *= holding.quantity
    return {"price": price, "pv": price * holding.quantity} | calibrated_risks(slopes), slopes[:-2]


def _exposure(holding: Holding, state: State) -> Exposure:
    found = exposure(holding.position(state.recovery, state.shares), state.model, state.discount)
    return found._replace(delta=found.delta * state.shares, gamma=found.gamma * state.shares**2)
