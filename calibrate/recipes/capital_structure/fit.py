"""The capital structure model fitted to quotes that are already on its periods."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from calibrate.solver.least_squares import least_squares, optimum_jacobian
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
_UNIT = 1e-4  # of a residual that the solver may call small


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
    optimum = least_squares(
        lambda values, _: _residuals(start, anchor_leverage, weights, values, (quotes, discount)),
        _parameters(start),
        jnp.zeros(1),
        starts=starts,
        optimizer=optimizer,
        max_steps=_MAX_STEPS,
    )
    model = replace(start, **_by_field(start, optimum.values))
    residuals = capital_structure_residuals(
        model, quotes, discount, anchor_leverage=anchor_leverage, weights=weights
    )
    on_bound = jnp.stack(list(optimum.on_bound.values())).any()
    return CapitalStructureFit(model, residuals, optimum.converged, on_bound)


def capital_structure_jacobian(
    fitted: CapitalStructure,
    market_after: Callable[[Any], tuple[CapitalStructureQuotes, Discount]],
    no_move: Any,
    anchor_leverage: Real,
    weights: CapitalStructureWeights,
) -> dict[str, Any]:
    """The derivatives of an earlier fit's volatilities and leverages, as `optimum_jacobian`'s."""
    residuals = partial(_residuals, fitted, anchor_leverage, weights)
    jacobian = optimum_jacobian(
        residuals,
        _parameters(fitted),
        lambda move: _as_one_date(market_after(move)),
        no_move,
        weights=jnp.ones((1, 1)),
    )
    return _by_field(fitted, jacobian)


def _residuals(
    start: CapitalStructure,
    anchor_leverage: Real,
    weights: CapitalStructureWeights | None,
    values: dict[str, jax.Array],
    market: tuple[CapitalStructureQuotes, Discount],
) -> jax.Array:
    model = replace(start, **_by_field(start, values))
    terms = capital_structure_residuals(
        model, *market, anchor_leverage=anchor_leverage, weights=weights
    )
    return terms.vector / _UNIT


def _parameters(start: CapitalStructure) -> dict[str, Parameter]:
    return {
        f"{field}{period}": Parameter(start=value, lower=lower, upper=upper)
        for field, (lower, upper) in BOUNDS.items()
        for period, value in enumerate(jnp.asarray(getattr(start, field)))
    }


def _as_one_date(market: Any) -> Any:
    return jax.tree.map(lambda x: jnp.asarray(x)[None], market)


def _by_field(model: CapitalStructure, by_period: dict[str, Any]) -> dict[str, Any]:
    """Results for each of `_parameters`, stacked along a first axis of periods."""
    periods = range(jnp.size(model.period_ends))
    return {
        field: jax.tree.map(lambda *x: jnp.stack(x), *(by_period[f"{field}{k}"] for k in periods))
        for field in BOUNDS
    }
