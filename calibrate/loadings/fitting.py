"""Loadings fitted to correlations, or to the quotes of baskets and tranches."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from calibrate.loadings.freedom import Freedom
from calibrate.solver.least_squares import least_squares
from calibrate.solver.objective import Values
from jaxcredit.instruments.base import Instrument, check_pair
from jaxcredit.instruments.basket_option import is_simulated
from jaxcredit.instruments.portfolio.swap import PortfolioSwap
from jaxcredit.market.discount import Discount
from jaxcredit.models.portfolio.multi_name.model import MultiNameJDCEV, default_law
from jaxcredit.numerics.checks import Condition, require
from jaxcredit.numerics.first_order import refuse_derivatives
from jaxcredit.numerics.types import Real

# From a model and its terms, to figures and their standard errors, each along one axis.
Figures = Callable[[MultiNameJDCEV, Any], tuple[jax.Array, jax.Array]]

_SMALL_ERROR = 1e-4  # of a correlation, an upfront or a price; the engine's unit
_SIMULATED_STEPS = 25


class LoadingsFit(NamedTuple):
    """A fit. Check `converged`, and then `errors`: the best loadings may still fit badly."""

    model: MultiNameJDCEV  # with the fitted loadings
    errors: jax.Array  # model less target, in the targets' order and unit; NaN where left out
    converged: jax.Array  # no step could improve the fit; in a simulation, by more than its noise
    identified: jax.Array  # the targets pin down everything that was fitted


def fit_loadings_to_correlations(
    model: MultiNameJDCEV,
    correlations: Real,
    t: Real,
    discount: Discount,
    *,
    kind: Literal["default", "return"] = "default",
    groups: Sequence[Any] | None = None,
    free: Sequence[str] = (),
    hold_defaults_at: Real | None = None,
) -> LoadingsFit:
    """The loadings whose correlations over `t` years are nearest, starting from the model's.

    `correlations` is one number for all pairs, or a symmetric matrix with NaN for a pair to leave
    out. By default each name has loadings of its own; see `fit_loadings_to_quotes` for the rest.
    """
    if kind not in _CORRELATIONS:
        raise ValueError(f"kind {kind!r} is neither 'default' nor 'return'")
    count, given = model.name_count, jnp.asarray(correlations, float)
    if count < 2 or given.shape not in ((), (count, count)):
        raise ValueError(f"correlations of the shape {given.shape} do not suit {count} names")
    matrix, pairs = jnp.broadcast_to(given, (count, count)), np.triu_indices(count, 1)
    targets, mirrored = matrix[pairs], matrix.T[pairs]
    same = jnp.isclose(targets, mirrored, equal_nan=True)
    too_large = "names {} and {} have a correlation of {}"
    require([Condition(~(abs(targets) > 1), too_large, (*pairs, targets))])
    unequal = "names {} and {} have two correlations, {} and {}"
    require([Condition(same, unequal, (*pairs, targets, mirrored))])
    freedom = Freedom.of(model, range(count) if groups is None else groups, free)
    figures = _CORRELATIONS[kind]
    found = _fit(figures, freedom, False, model, (t, discount), targets, 1.0, hold_defaults_at)
    lacking = f"names {{}} and {{}} have no {kind} correlation; `{kind}_correlation` says why"
    require([Condition(jnp.isfinite(found.errors) | jnp.isnan(targets), lacking, pairs)])
    upper = jnp.zeros((count, count)).at[pairs].set(found.errors)
    return found._replace(errors=upper + upper.T)


def fit_loadings_to_quotes(
    model: MultiNameJDCEV,
    instruments: Sequence[Instrument],
    quotes: Real,
    discount: Discount,
    *,
    weights: Real = 1.0,
    groups: Sequence[Any] | None = None,
    free: Sequence[str] = (),
    hold_defaults_at: Real | None = None,
) -> LoadingsFit:
    """The loadings that best reprice the quotes, starting from the model's.

    A fit scales the starting loadings, so one that is zero stays zero. Unless an option has to be
    simulated, the result is differentiable in the quotes.

    Args:
        quotes: one for each value of the instruments, in order; NaN leaves one out. A tranche or
            an nth-to-default swap is quoted by its upfront per unit of notional, so give a par
            spread as the coupon and an upfront of zero. A basket option is quoted by its price.
        weights: multiply the errors; one for all quotes, or one for each.
        groups: a label for each name; names with one label share a scale on each factor. By
            default all do.
        free: "levy_scale" or "levy_decay", to fit these of each factor as well.
        hold_defaults_at: years. A larger loading hastens default; with this, each diffusion is
            slowed or quickened to keep its probability of default by then as it is in `model`.
    """
    if not instruments:
        raise ValueError("there are no instruments to fit to")
    for instrument in instruments:
        check_pair(instrument, model)
    terms, targets = (tuple(instruments), discount), jnp.asarray(quotes, float).ravel()
    weights, places = jnp.asarray(weights, float), (np.arange(targets.size),)
    if weights.shape not in ((), targets.shape):
        raise ValueError(f"there are {weights.size} weights for {targets.size} quotes")
    require([Condition(~jnp.isinf(targets), "quote {} is infinite", places)])
    require([Condition(weights >= 0, "weights must be zero or more, not {}", (weights,))])
    simulated = any(is_simulated(instrument, model) for instrument in instruments)
    freedom = Freedom.of(model, [0] * model.name_count if groups is None else groups, free)
    found = _fit(_quotes, freedom, simulated, model, terms, targets, weights, hold_defaults_at)
    valued = jnp.isfinite(found.errors) | jnp.isnan(targets) | (weights == 0)
    lacking = (
        "the starting model has no value for quote {}, as its series or its integral does not "
        "converge; give an option the method 'simulation', or the model more `nodes`"
    )
    require([Condition(valued, lacking, places)])
    return found


def _correlations(method: Any, model: MultiNameJDCEV, terms: tuple) -> tuple[jax.Array, jax.Array]:
    found = method(model, *terms)[np.triu_indices(model.name_count, 1)]
    return found, jnp.zeros_like(found)


_CORRELATIONS = {
    "default": partial(_correlations, MultiNameJDCEV.default_correlation),
    "return": partial(_correlations, MultiNameJDCEV.return_correlation),
}


def _quotes(model: MultiNameJDCEV, terms: tuple) -> tuple[jax.Array, jax.Array]:
    instruments, discount = terms

    def quote(instrument: Any) -> jax.Array:
        if is_simulated(instrument, model):
            return jnp.stack(instrument.simulate(model, discount))[:, None]
        if isinstance(instrument, PortfolioSwap):
            found = instrument.valuation(default_law(model), discount).upfront.ravel()
        else:
            found = instrument.value(model, discount).ravel()
        return jnp.stack([found, jnp.zeros_like(found)])

    figures, errors = jnp.concatenate([quote(instrument) for instrument in instruments], axis=1)
    return figures, errors


@partial(jax.jit, static_argnums=(0, 1, 2))
def _fit(
    figures: Figures,
    freedom: Freedom,
    simulated: bool,
    model: MultiNameJDCEV,
    terms: Any,
    targets: jax.Array,
    weights: Real,
    horizon: Real | None,
) -> LoadingsFit:
    if simulated:
        reason = "a fit to simulated prices has no derivatives; they would need second ones"
        model, terms, targets = refuse_derivatives((model, terms, targets), reason)
    model_at = freedom.models(model, horizon)
    used = ~jnp.isnan(targets) & (jnp.asarray(weights) > 0)
    scales, wanted = jnp.where(used, weights / _SMALL_ERROR, 0.0), jnp.where(used, targets, 0.0)

    @jax.jit
    def misses(values: Values) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        found, noise = figures(model_at(values), terms)
        if found.shape != targets.shape:
            raise ValueError(f"there are {targets.size} quotes for {found.size} values")
        return found - wanted, (found - wanted, noise)

    linearised = jax.jit(jax.jacfwd(misses, has_aux=True))

    def residuals(values: Values, _: Any) -> jax.Array:
        if not simulated:
            return misses(values)[0]
        # The engine traces second derivatives, which a simulation refuses and a tangent lacks.
        slopes, (missed, _) = linearised(stop_gradient(values))
        return missed + sum(slopes[name] * (x - stop_gradient(x)) for name, x in values.items())

    steps, parameters = _SIMULATED_STEPS if simulated else None, freedom.parameters()
    found = least_squares(residuals, parameters, jnp.zeros(1), weights=scales, max_steps=steps)
    converged = found.converged
    if simulated:
        slopes, (missed, noise) = linearised(found.values)
        converged = _within_noise(slopes, found.on_bound, scales, missed, noise)
    return LoadingsFit(
        model_at(found.values),
        jnp.where(used, stop_gradient(found.residuals[0]), jnp.nan),
        converged & used.any(),
        jnp.stack(list(found.identified.values())).all(),
    )


def _within_noise(
    slopes: Values, on_bound: Values, scales: jax.Array, missed: jax.Array, noise: jax.Array
) -> jax.Array:
    """Whether one more Gauss-Newton step would move the prices by less than half their noise.

    On fixed paths a price has tiny steps where a default appears, so no gradient ever vanishes.
    """
    columns = jnp.stack([scales * x * ~on_bound[name] for name, x in slopes.items()], axis=1)
    step = jnp.linalg.lstsq(columns, scales * missed)[0]
    return jnp.linalg.norm(columns @ step) <= jnp.linalg.norm(scales * noise) / 2
