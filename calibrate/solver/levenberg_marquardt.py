"""Levenberg-Marquardt as an optax transformation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from calibrate.solver.arrow import Arrow, Split, dot, largest

_MIN_DAMPING = 1e-12


class _Point(NamedTuple):
    params: Split
    value: jax.Array
    gradient: Split
    curvature: Arrow


class LevenbergMarquardtState(NamedTuple):
    """The best point so far, and how far its quadratic model is trusted."""

    best: _Point
    damping: jax.Array
    reach: jax.Array


def levenberg_marquardt(
    damping: float = 1e-3, first_step: float = 1.0
) -> optax.GradientTransformationExtraArgs:
    """The Levenberg-Marquardt method for half a sum of squares, as an optax optimiser.

    For a vector of parameters with residuals r and Jacobian J, call `update(J.T @ r, state, params,
    value=r @ r / 2, gauss_newton=J.T @ J)`. Each update costs one such evaluation: after a step
    that raised the value, the next update goes back to the best point and takes a shorter step from
    there.

    Args:
        damping: The fraction of its diagonal that is added to the Gauss-Newton matrix at first.
        first_step: The maximum by which the first update moves any parameter.

    Returns:
        The optimiser, with `init` and `update`, which `least_squares` uses by default.
    """

    def init(params: Any) -> LevenbergMarquardtState:
        x = _as_split(params)
        best = _Point(x, jnp.asarray(jnp.inf, float), optax.tree.zeros_like(x), Arrow.zeros(x))
        return LevenbergMarquardtState(best, *jnp.array([damping, first_step], float))

    def update(
        updates: Any,
        state: LevenbergMarquardtState,
        params: Any = None,
        *,
        value: jax.Array,
        gauss_newton: Any,
        **unused: Any,
    ) -> tuple[Any, LevenbergMarquardtState]:
        x = _as_split(params)
        if not isinstance(gauss_newton, Arrow):
            gauss_newton = Arrow.zeros(x)._replace(shared=gauss_newton)
        step, state = _advance(state, _Point(x, value, _as_split(updates), gauss_newton))
        return (step if isinstance(params, Split) else step.shared), state

    return optax.GradientTransformationExtraArgs(init, update)


def _advance(state: LevenbergMarquardtState, new: _Point) -> tuple[Split, LevenbergMarquardtState]:
    old = state.best
    moved = optax.tree.sub(new.params, old.params)
    # Close to the optimum the value changes by less than its rounding, but steps still help.
    better = (new.value <= old.value * (1 + 1e-12)) & jnp.isfinite(largest(new.gradient))
    best = optax.tree.where(better, new._replace(curvature=_curvature(old, new, moved)), old)
    damping = jnp.maximum(state.damping * jnp.where(better, 0.2, 4.0), _MIN_DAMPING)
    # Steps lengthen slowly, so as not to leap over the nearest minimum into another valley.
    reach = jnp.where(better, jnp.maximum(state.reach, 1.2 * largest(moved)), largest(moved) / 4)

    ridge = jax.tree.map(lambda d: damping * d + 1e-200, best.curvature.diagonal())
    downhill = best.curvature.plus_diagonal(ridge).solve(best.gradient)
    length = jnp.minimum(1.0, reach / (largest(downhill) + 1e-200))
    target = optax.tree.add_scale(best.params, -length, downhill)
    return optax.tree.sub(target, new.params), LevenbergMarquardtState(best, damping, reach)


def _curvature(old: _Point, new: _Point, moved: Split) -> Arrow:
    """The Gauss-Newton matrix while the value falls fast, else one that learns from the steps.

    Where a model cannot match its quotes, Gauss-Newton misjudges the curvature and crawls.
    """
    change = optax.tree.sub(new.gradient, old.gradient)
    measured = dot(moved, change)
    dates, own = moved.own.shape
    if dates > 1 and own:
        # Learning would tie the dates together, so only the matrix's size is corrected.
        expected = dot(moved, new.curvature.times(moved))
        stiffness = jnp.maximum(measured / expected, 0.1)
        learned, sound = optax.tree.scale(stiffness, new.curvature), expected > 0
    else:
        # BFGS, as in Fletcher and Xu's hybrid method. A zero row is a parameter held on a bound.
        pushed = old.curvature.times(moved)
        expected = dot(moved, pushed)
        learned = jax.tree.map(
            lambda matrix, gain, loss: matrix + gain / measured - loss / expected,
            *(old.curvature, _outer(change), _outer(pushed)),
        )
        was_free, is_free = (jax.tree.map(jnp.sign, p.curvature.diagonal()) for p in (old, new))
        same_bounds = largest(optax.tree.sub(was_free, is_free)) == 0
        sound = same_bounds & (expected > 0) & (measured > 1e-3 * expected)
    return optax.tree.where(sound & (new.value > 0.8 * old.value), learned, new.curvature)


def _outer(vector: Split) -> Arrow:
    shared, own = vector
    return Arrow(shared[:, None] * shared, own[..., None] * shared, own[..., None] * own[:, None])


def _as_split(params: Any) -> Split:
    return params if isinstance(params, Split) else Split(jnp.asarray(params), jnp.zeros((0, 0)))
