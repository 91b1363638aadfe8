"""Bond trades."""

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.figures import (
    Calibration,
    Figures,
    calibrated_risks,
    calibrations,
    value_through_fit,
)
from calibrate.book.fitted import Fitted
from calibrate.book.holdings import Batch, Holding
from calibrate.recipes.base import Recipe
from calibrate.tables.cds import BASIS_POINT
from jaxcredit import key_rate_risk

_KEY_YEARS = (1, 2, 3, 5, 7, 10, 20, 30)

BOND_PRICES = ("clean_price", "dirty_price", "yield", "z_spread_bp")
KEY_RATES = tuple(f"key_rate01_{years}Y" for years in _KEY_YEARS)


def value_bonds(batch: Batch, fitted: Fitted) -> Figures:
    """Prices, yields and risk."""
    return Figures(*batch.run(_value_bond, calibrations(batch, fitted), static=(fitted.recipe,)))


def _value_bond(
    recipe: Recipe, holding: Holding, calibration: Calibration
) -> tuple[dict[str, jax.Array], jax.Array]:
    _, slopes = value_through_fit(recipe, holding, calibration)
    bond, discount = holding.instrument, calibration.rates.discount()
    model = recipe.model(calibration.values, discount)
    valuation = bond.valuation(model, discount)
    solved = (
        bond.yield_to_maturity(valuation.clean_price),
        bond.z_spread(valuation.clean_price, discount),
    )
    promised, z_spread = (jnp.where(converged, value, jnp.nan) for value, converged in solved)
    key_rates = key_rate_risk(bond, model, discount, np.array(_KEY_YEARS, float)) * BASIS_POINT
    columns = valuation._asdict() | calibrated_risks(slopes)
    columns |= dict(zip(KEY_RATES, key_rates, strict=True))
    columns["accrued"] = valuation.accrued * jnp.abs(bond.notional) / 100
    return columns | {"yield": promised, "z_spread_bp": z_spread / BASIS_POINT}, slopes[:-2]
