"""Loadings fitted to correlations, or to the quotes of baskets and tranches."""

from collections.abc import Callable, Hashable, Sequence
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
    """A multi-name JDCEV model whose factor loadings have been fitted.

    Check `converged` and then `errors`, since the best loadings may still fit badly.

    Attributes:
        model: The model with the fitted loadings.
        errors: The model less each target, in the targets' order and unit; NaN where one was left
            out. For correlations it is a symmetric matrix.
        converged: Whether no step could improve the fit, or for simulated prices improve it by more
            than their noise.
        identified: Whether the targets determine everything that was fitted.
    """

    model: MultiNameJDCEV
    errors: jax.Array
    converged: jax.Array
    identified: jax.Array


def fit_loadings_to_correlations(
    model: MultiNameJDCEV,
    correlations: Real,
    t: Real,
    discount: Discount,
    *,
    kind: Literal["default", "return"] = "default",
    groups: Sequence[Hashable] | None = None,
    free: Sequence[str] = (),
    hold_defaults_at: Real | None = None,
) -> LoadingsFit:
    """Fit a multi-name model's factor loadings to correlations of default or of returns.

    Args:
        model: The starting model. The fit scales its loadings, so one that is zero stays zero.
        correlations: One number for all pairs of names, or a symmetric matrix with NaN for a pair
            to leave out.
        t: The horizon of the correlations, in years.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        kind: "default" for the correlations of default events, or "return" for those of the shares'
            simple returns.
        groups: A label for each name; names with the same label share one scale on each factor. By
            default each name has its own.
        free: The fields of each factor to fit as well, from "levy_scale" and "levy_decay".
        hold_defaults_at: A horizon in years. A larger loading hastens default; with this, each
            diffusion is slowed or quickened to keep its probability of default by then as it is in
            `model`.

    Returns:
        The fitted model, its matrix of errors and its status.

    Raises:
        ValueError: The correlations have the wrong shape, are not symmetric or lie outside [-1, 1];
            `kind`, `groups` or `free` cannot be used; every loading is zero; or the model has no
            correlation for a pair.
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
    found = _fit(
        figures, freedom, False, None, model, (t, discount), targets, 1.0, hold_defaults_at
    )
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
    groups: Sequence[Hashable] | None = None,
    free: Sequence[str] = (),
    hold_defaults_at: Real | None = None,
    max_steps: int | None = None,
) -> LoadingsFit:
    """Fit a multi-name model's factor loadings to quotes of tranches and baskets.

    Unless an option has to be simulated, the result is differentiable in the quotes.

    Args:
        model: The starting model. The fit scales its loadings, so one that is zero stays zero.
        instruments: The quoted tranches, nth-to-default swaps and basket options.
        quotes: One for each value of the instruments, in order; NaN leaves one out. A tranche or an
            nth-to-default swap is quoted by its upfront per unit of notional, so give a par spread
            as the coupon and an upfront of zero. A basket option is quoted by its price.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        weights: The factors that multiply the errors: one for all quotes, or one for each.
        groups: A label for each name; names with the same label share one scale on each factor. By
            default all names do.
        free: The fields of each factor to fit as well, from "levy_scale" and "levy_decay".
        hold_defaults_at: A horizon in years. A larger loading hastens default; with this, each
            diffusion is slowed or quickened to keep its probability of default by then as it is in
            `model`.
        max_steps: The most steps that the search may take; by default 200, or 25 if it simulates.

    Returns:
        The fitted model, its error in each quote and its status.

    Raises:
        TypeError: The model cannot value an instrument.
        ValueError: The quotes, weights, `groups` or `free` do not suit the instruments or the
            model; every loading is zero; or the starting model has no value for a quote.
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
    steps = _SIMULATED_STEPS if simulated and max_steps is None else max_steps
    found = _fit(
        _quotes, freedom, simulated, steps, model, terms, targets, weights, hold_defaults_at
    )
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


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _fit(
    figures: Figures,
    freedom: Freedom,
    simulated: bool,
    steps: int | None,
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

    parameters = freedom.parameters()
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
