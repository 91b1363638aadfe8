"""The traced part of the recipe: one day, from its hazard curves and volatilities."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp

from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Values
from calibrate.recipes.capital_structure.fit import known_capital_structure
from calibrate.recipes.capital_structure.inputs import (
    ThreeMarkets,
)
from calibrate.recipes.capital_structure.verdict import market_spreads
from jaxcredit import (
    CapitalStructure,
    CapitalStructureQuotes,
    CapitalStructureWeights,
    HazardCurve,
    capital_structure_residuals,
)
from jaxcredit.market.discount import Discount

WEIGHTS = vars(CapitalStructureWeights())


def objective_terms(values: Values) -> dict[str, Any]:
    """The anchor and weights, as keywords of the residuals."""
    weights = CapitalStructureWeights(**{term: values[f"{term}_weight"] for term in WEIGHTS})
    return {"anchor_leverage": values["anchor_leverage"], "weights": weights}


def _on_periods(
    values: Values, markets: ThreeMarkets, discount: Discount
) -> CapitalStructureQuotes:
    # NaN goes in only at the end, where it cannot reach a derivative.
    bonds, cds = (
        HazardCurve(times=c["times"], hazards=jnp.nan_to_num(c["hazards"])) for c in markets[:2]
    )
    quotes = CapitalStructureQuotes.from_curves(
        values["period_ends"],
        discount,
        bond_curve=bonds,
        cds_curve=cds,
        option_expiries=markets.option_expiries,
        atm_vols=markets.atm_vols,
        recovery=values["recovery"],
    )
    no_bonds, no_cds = (jnp.isnan(curve["hazards"][0]) for curve in markets[:2])
    return replace(
        quotes,
        default_probabilities=jnp.where(no_bonds, jnp.nan, quotes.default_probabilities),
        spreads=jnp.where(no_cds, jnp.nan, quotes.spreads),
    )


def solve_day(
    recipe: Any,
    starts: int,
    optimizer: Any,
    values: Values,
    markets: ThreeMarkets,
    rates: RateCurve,
) -> tuple[CapitalStructure, Values, jax.Array, jax.Array]:
    """The model, its columns, whether it was found, and whether it touches a bound."""
    discount = rates.discount()
    quotes = _on_periods(values, markets, discount)
    model, found, on_bound = recipe.solve(
        values, quotes, discount, starts=starts, optimizer=optimizer
    )
    errors = capital_structure_residuals(model, quotes, discount, **objective_terms(values))
    columns = {
        f"{name}_misfit": (getattr(errors, name) ** 2).sum() for name in ("bond", "cds", "vol")
    }
    return (
        model,
        columns | {"misfit": errors.misfit} | market_spreads(model, values, markets),
        found,
        on_bound,
    )


def day_slopes(
    recipe: Any,
    values: Values,
    markets: ThreeMarkets,
    moves: list[jax.Array],
    rates: RateCurve,
) -> Values:
    """`Recipe.slopes`, given those of the two hazard curves as `moves`."""

    def fitted(shifts: jax.Array) -> Values:
        bonds, cds = (
            curve | {"hazards": curve["hazards"] + move @ shifts}
            for curve, move in zip(markets[:2], moves, strict=True)
        )
        moved, discount = (
            values | {"recovery": values["recovery"] + shifts[-1]},
            rates.discount(shifts[-2]),
        )
        quotes = _on_periods(moved, markets._replace(bond_curve=bonds, cds_curve=cds), discount)
        model = known_capital_structure(
            recipe.model(values, discount), quotes, discount, **objective_terms(values)
        )
        return {"equity_vols": model.equity_vols, "leverages": model.leverages}

    return jax.jacfwd(fitted)(jnp.zeros(moves[0].shape[-1]))


def atm_vol(recipe: Any, values: Values, years: jax.Array) -> jax.Array:
    """The model's volatility for one option."""
    return recipe.model(values, 0.0).atm_vol(years)
