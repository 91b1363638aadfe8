"""The loop that takes an optimiser's steps."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from calibrate.solver.arrow import Split, largest
from calibrate.solver.levenberg_marquardt import (
    correcting_levenberg_marquardt,
    levenberg_marquardt,
)
from calibrate.solver.objective import Evaluation, Objective

# How far one more step may move the repricing errors, relative to their size and in all.
CONVERGED = (1e-4, 1e-6)
_MIN_MOVE = 1e-9
_NEAR_DAMPING = 1e-5  # more would shorten every step along a narrow valley


class SolverSettings(NamedTuple):
    """How an optimum is looked for. `least_squares` explains the first three."""

    optimizer: optax.GradientTransformation | None = None
    starts: int = 1
    max_steps: int | None = None
    tolerance: float = 1e-7  # how far one more step may move the errors, relative to their size
    # A start in the right valley needs less caution. A step then ends at the first bound that it
    # meets, and later steps run along it. The last step is taken on trust, without an evaluation,
    # if steps are shrinking so fast that the next would be within the tolerance.
    is_near: bool = False
    is_stiff: bool = False  # whether some residuals may weigh so much that they are all but exact


class Found(NamedTuple):
    """The end of a descent."""

    best: Evaluation
    gain: jax.Array  # possible from there
    steps: jax.Array


def descend(objective: Objective, settings: SolverSettings, start: Split) -> Found:
    """The best point from any of the starts."""
    if settings.starts < 1:
        raise ValueError(f"starts must be at least 1, not {settings.starts}")
    from_start = partial(_descend_once, objective, settings)
    if settings.starts == 1:
        return from_start(start)
    tries = jax.vmap(from_start)(objective.coordinates.spread_starts(settings.starts))
    winner = is_lowest(jnp.nan_to_num(tries.best.value, nan=jnp.inf)).argmax()
    return jax.tree.map(lambda values: values[winner], tries)


def is_lowest(objectives: Any) -> Any:
    """Which along the first axis are as low as any, within rounding."""
    return objectives <= objectives.min(axis=0) * (1 + 1e-9) + 1e-12


class _Descent(NamedTuple):
    x: Split
    guesses: jax.Array
    state: Any
    best: Evaluation
    gain: jax.Array  # possible from `best`
    is_trusted: jax.Array  # whether `x` is the answer
    done: jax.Array
    steps: jax.Array


def _descend_once(objective: Objective, settings: SolverSettings, start: Split) -> Found:
    usual = levenberg_marquardt(_NEAR_DAMPING) if settings.is_near else levenberg_marquardt()
    move = objective.coordinates.stopped if settings.is_near else objective.coordinates.moved
    if is_stiff := settings.is_stiff and settings.optimizer is None:
        # A step that is cut in one coordinate alone would leave the valley.
        usual = correcting_levenberg_marquardt()
        move = partial(objective.coordinates.stopped, by_any=True)
    transformation = optax.with_extra_args_support(settings.optimizer or usual)
    usual_steps = 200 if settings.optimizer is None else 5000
    max_steps = usual_steps if settings.max_steps is None else max(settings.max_steps, 1)

    def advance(descent: _Descent) -> _Descent:
        warm = replace(objective, guesses=descent.guesses)
        point = warm.evaluate_within_bounds(descent.x, looking_ahead=settings.is_near or is_stiff)
        better = (descent.steps == 0) | (point.value <= descent.best.value * (1 + 1e-12))
        updates, state = transformation.update(
            point.gradient,
            descent.state,
            point.x,
            value=point.value,
            grad=point.gradient,
            # A line search hands on each keyword that it does not know, and refuses any left over.
            value_fn=lambda x, gauss_newton=None: warm.value(x),
            gauss_newton=point.gauss_newton,
        )
        x = move(point.x, updates)
        # A schedule may begin with a learning rate of zero, so the first step never stalls.
        stalled = ~(largest(optax.tree.sub(x, point.x)) > 1e-13) & (descent.steps > 0)
        gain, limit = point.possible_gain(), point.allowance(settings.tolerance, _MIN_MOVE)
        is_trusted = jnp.array(False)
        if settings.is_near and settings.optimizer is None:
            is_converged = gain <= point.allowance(*CONVERGED)
            is_trusted = better & is_converged & (gain**2 < limit * descent.gain)
        done = stalled | is_trusted | (better & (gain <= limit))
        best, gain = optax.tree.where(better, (point, gain), (descent.best, descent.gain))
        steps = descent.steps + 1
        return _Descent(x, best.guesses_at(x), state, best, gain, is_trusted, done, steps)

    blank = optax.tree.zeros_like(jax.eval_shape(objective.evaluate, start))
    state, zero, no = transformation.init(start), jnp.zeros(()), jnp.array(False)
    first = _Descent(start, objective.guesses, state, blank, zero, no, no, zero)
    last = jax.lax.while_loop(lambda d: ~d.done & (d.steps < max_steps), advance, first)
    x = optax.tree.where(last.is_trusted, last.x, last.best.x)
    return Found(last.best._replace(x=x), last.gain, last.steps)
