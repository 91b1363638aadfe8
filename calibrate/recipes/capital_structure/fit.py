"""The capital structure model fitted to quotes that are already on its periods."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from calibrate.solver.least_squares import known_optimum, least_squares
from calibrate.solver.parameters import Parameter
from jaxcredit import (
    CapitalStructure,
    CapitalStructureQuotes,
    CapitalStructureResiduals,
    CapitalStructureWeights,
    capital_structure_residuals,
)
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.types import Real

BOUNDS = {"equity_vols": (0.01, 5.0), "leverages": (0.01, 200.0)}

_MAX_STEPS = 5000  # markets that contradict each other take hundreds
_UNIT = 1e-4  # of a residual that the engine may call small


class CapitalStructureFit(NamedTuple):
    """The best model, and how far it lies from each market."""

    model: CapitalStructure  # differentiable in the quotes
    residuals: CapitalStructureResiduals  # at the best model
    converged: jax.Array  # whether the search reached a minimum
    on_bound: jax.Array  # whether any volatility or leverage is


def fit_capital_structure(
    start: CapitalStructure,
    quotes: CapitalStructureQuotes,
    discount: Discount,
    *,
    anchor_leverage: Real,
    weights: CapitalStructureWeights | None = None,
    starts: int = 1,
    optimizer: Any = None,
) -> CapitalStructureFit:
    """Fit the volatilities and leverages of `start`, keeping its periods and other fields.

    Written for one firm: use `jax.jit`, and `jax.vmap` for several. Volatilities stay between
    0.01 and 5, and leverages between 0.01 and 200. `anchor_leverage` and `weights` are those of
    `capital_structure_residuals`; `starts` and `optimizer` those of `least_squares`.
    """
    problem = _problem(start, quotes, discount, anchor_leverage, weights)
    optimum = least_squares(**problem, starts=starts, optimizer=optimizer, max_steps=_MAX_STEPS)
    model = _with_values(start, optimum.values)
    residuals = capital_structure_residuals(
        model, quotes, discount, anchor_leverage=anchor_leverage, weights=weights
    )
    on_bound = jnp.stack(list(optimum.on_bound.values())).any()
    return CapitalStructureFit(model, residuals, optimum.converged, on_bound)


def known_capital_structure(
    fitted: CapitalStructure,
    quotes: CapitalStructureQuotes,
    discount: Discount,
    anchor_leverage: Real,
    weights: CapitalStructureWeights,
) -> CapitalStructure:
    """A model fitted earlier, differentiable as if it were fitted now."""
    problem = _problem(fitted, quotes, discount, anchor_leverage, weights)
    return _with_values(fitted, known_optimum(**problem))


def _problem(
    start: CapitalStructure,
    quotes: CapitalStructureQuotes,
    discount: Discount,
    anchor_leverage: Real,
    weights: CapitalStructureWeights | None,
) -> dict[str, Any]:
    def residuals(values: dict[str, jax.Array], _: jax.Array) -> jax.Array:
        model = _with_values(start, values)
        terms = capital_structure_residuals(
            model, quotes, discount, anchor_leverage=anchor_leverage, weights=weights
        )
        return terms.vector / _UNIT

    parameters = {
        f"{field}{period}": Parameter(start=value, lower=lower, upper=upper)
        for field, (lower, upper) in BOUNDS.items()
        for period, value in enumerate(jnp.asarray(getattr(start, field)))
    }
    return {"residuals": residuals, "parameters": parameters, "data": jnp.zeros(1)}


def _with_values(model: CapitalStructure, values: dict[str, jax.Array]) -> CapitalStructure:
    periods = range(jnp.size(model.period_ends))
    fields: Any = {field: jnp.stack([values[f"{field}{k}"] for k in periods]) for field in BOUNDS}
    return replace(model, **fields)
