"""Bond trades."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from calibrate.book.figures import Figures, calibrated_risks
from calibrate.engine.batches import run_batch, take_rows
from calibrate.market.bonds import bonds_of
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Plan, Recipe, Values, through_fit
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows
from calibrate.tables.table import Table
from jaxcredit import Bond, key_rate_risk

_KEY_YEARS = (1, 2, 3, 5, 7, 10, 20, 30)

BOND_PRICES = ("clean_price", "dirty_price", "yield", "z_spread_bp")
KEY_RATES = tuple(f"key_rate01_{years}Y" for years in _KEY_YEARS)


def value_bonds(
    trades: Table, days: np.ndarray, market: Market, recipe: Recipe, plan: Plan
) -> Figures:
    """Each trade on the day at its place in `days`."""
    bonds = bonds_of(market, trades, np.arange(len(trades)), days)
    bonds = replace(bonds, notional=trades["notional"] * trades["side"])
    curve, first = group_rows(days)
    fitted = recipe.values(market, plan, days[first]), recipe.slopes(market, plan, days[first])
    inputs = (bonds, *take_rows(fitted, curve), market.rates_of(days))
    columns, cs01_by_slot = run_batch(_value_bond, *inputs, static=(recipe,), cost=recipe.cost)
    return Figures(columns, cs01_by_slot.T)


def _value_bond(
    recipe: Recipe, bond: Bond, values: Values, slopes: Values, rates: RateCurve
) -> tuple[dict[str, jax.Array], jax.Array]:
    def value(fitted: Values, rate_shift: jax.Array, recovery_shift: jax.Array) -> jax.Array:
        moved, discount = values | fitted, rates.discount(rate_shift)
        held = replace(bond, recovery=moved["recovery"] + recovery_shift)
        return held.value(recipe.model(moved, discount), discount)

    fitted = {name: values[name] for name in slopes}
    by_fitted, by_rate, by_recovery = jax.grad(value, (0, 1, 2))(fitted, 0.0, 0.0)
    total = through_fit(slopes, ravel_pytree(by_fitted)[0], by_rate, by_recovery)

    discount = rates.discount()
    model = recipe.model(values, discount)
    valuation = bond.valuation(model, discount)
    solved = (
        bond.yield_to_maturity(valuation.clean_price),
        bond.z_spread(valuation.clean_price, discount),
    )
    promised, z_spread = (jnp.where(converged, value, jnp.nan) for value, converged in solved)
    key_rates = key_rate_risk(bond, model, discount, np.array(_KEY_YEARS, float)) * BASIS_POINT
    columns = (
        valuation._asdict() | calibrated_risks(total) | dict(zip(KEY_RATES, key_rates, strict=True))
    )
    columns["accrued"] = valuation.accrued * jnp.abs(bond.notional) / 100
    return columns | {"yield": promised, "z_spread_bp": z_spread / BASIS_POINT}, total[:-2]
