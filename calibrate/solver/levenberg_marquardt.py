"""Levenberg-Marquardt as an optax transformation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from calibrate.solver.arrow import Arrow, Split, dot, largest

_MIN_DAMPING = 1e-12
# A correction is damped so that it moves across a narrow valley, and hardly along it.
_CORRECTIONS, _CORRECTION_DAMPING = 3, 1e-5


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


class _Correcting(NamedTuple):
    search: LevenbergMarquardtState
    corrections: jax.Array  # since the last step of the search
    value: jax.Array  # at the last point
    is_curved: jax.Array  # whether a correction has ever saved a step


def correcting_levenberg_marquardt() -> optax.GradientTransformationExtraArgs:
    """The same on a `Split`, for a problem in which some residuals weigh far more than the others.

    Those make a narrow, curved valley, out of which any useful step climbs. So a step that raised
    the value is first brought back to the floor, and only then judged.
    """

    def init(params: Split) -> _Correcting:
        search: Any = levenberg_marquardt(_CORRECTION_DAMPING).init(params)
        return _Correcting(search, jnp.zeros(()), search.best.value, jnp.array(False))

    def update(
        updates: Any, state: Any, params: Any, *, value: jax.Array, gauss_newton: Arrow, **_: Any
    ) -> tuple[Split, _Correcting]:
        excess = value - state.search.best.value * (1 + 1e-12)
        is_falling = (state.corrections == 0) | (value - state.value < -excess)
        corrects = (excess > 0) & is_falling & (state.corrections < _CORRECTIONS)
        corrects &= jnp.isfinite(value + largest(updates))
        ridge = jax.tree.map(lambda d: _CORRECTION_DAMPING * d + 1e-200, gauss_newton.diagonal())
        across = gauss_newton.plus_diagonal(ridge).solve(updates)
        length = jnp.minimum(1.0, state.search.reach / (largest(across) + 1e-200))
        correction = optax.tree.scale(-length, across), state.search

        # A matrix that is learned from earlier steps would point along the valley as it was there.
        is_curved = state.is_curved | ((excess <= 0) & (state.corrections > 0))
        advance = _advance(state.search, _Point(params, value, updates, gauss_newton), ~is_curved)
        step, search = optax.tree.where(corrects, correction, advance)
        corrections = jnp.where(corrects, state.corrections + 1, 0)
        return step, _Correcting(search, corrections, value, is_curved)

    return optax.GradientTransformationExtraArgs(init, update)


def _advance(
    state: LevenbergMarquardtState, new: _Point, may_learn: jax.Array | None = None
) -> tuple[Split, LevenbergMarquardtState]:
    old = state.best
    moved = optax.tree.sub(new.params, old.params)
    # Close to the optimum the value changes by less than its rounding, but steps still help.
    better = (new.value <= old.value * (1 + 1e-12)) & jnp.isfinite(largest(new.gradient))
    curvature = _curvature(old, new, moved)
    if may_learn is not None:
        curvature = optax.tree.where(may_learn, curvature, new.curvature)
    best = optax.tree.where(better, new._replace(curvature=curvature), old)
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
