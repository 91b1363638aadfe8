"""Roots, differentiated implicitly and never through their iterations."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.numerics.linear import invert_small
from jaxcredit.numerics.types import Real

Function = Callable[[jax.Array], jax.Array]

_MAX_STEPS = 100


class _Search(NamedTuple):
    x: jax.Array
    lower: jax.Array
    upper: jax.Array
    last_step: jax.Array
    earlier_step: jax.Array
    done: jax.Array
    steps: jax.Array


def search_root(
    f: Function, guess: Real, lower: Real, upper: Real, *, negligible: Real = 0.0
) -> jax.Array:
    """Newton's method kept inside a bracket by bisection; not differentiable.

    `f` acts on each element alone, is negative left of its root and positive right of it. The
    search also ends where `|f| <= negligible`. Without a root it ends on the bracket, so the
    caller judges the answer by its residual. Scale `x` so that its size is near one.
    """
    x, low, high = jnp.broadcast_arrays(*(jnp.asarray(v, float) for v in (guess, lower, upper)))
    epsilon = float(jnp.finfo(x.dtype).eps)

    def advance(search: _Search) -> _Search:
        x = search.x
        value, slope = jax.jvp(f, (x,), (jnp.ones_like(x),))
        lower = jnp.where(value < 0, x, search.lower)
        upper = jnp.where(value > 0, x, search.upper)
        newton = x - value / slope
        shrinking = jnp.abs(newton - x) <= search.earlier_step / 2
        # A Newton step squares the error, so half the digits in the step mean all in the root.
        # Such a step must not hang on the bracket: the sign of `value` is then only rounding,
        # which the compiler may work out differently for `moved` and for `done`.
        final = jnp.abs(newton - x) <= epsilon**0.5 / 8 * (1 + jnp.abs(x))
        trusted = final | ((newton >= lower) & (newton <= upper) & shrinking)
        settled = search.done | ~(jnp.abs(value) > negligible)  # NaN settles too
        moved = jnp.where(settled, x, jnp.where(trusted, newton, (lower + upper) / 2))
        step = jnp.abs(moved - x)
        done = settled | final | (step <= epsilon * (1 + jnp.abs(x)))
        return _Search(moved, lower, upper, step, search.last_step, done, search.steps + 1)

    width = 2 * (high - low)
    start = _Search(
        jnp.clip(x, low, high), low, high, width, width, jnp.zeros(x.shape, bool), jnp.array(0)
    )
    return jax.lax.while_loop(lambda s: ~s.done.all() & (s.steps < _MAX_STEPS), advance, start).x


def find_root(f: Function, guess: Real, lower: Real, upper: Real) -> jax.Array:
    """`search_root`, differentiable to any order in whatever `f` closes over."""
    guess = jnp.asarray(guess, float)
    shape = jnp.broadcast_shapes(jax.eval_shape(f, guess).shape, jnp.shape(lower), jnp.shape(upper))
    return jax.lax.custom_root(
        f,
        jnp.broadcast_to(guess, shape),
        lambda g, x: search_root(g, x, lower, upper),
        lambda linear, y: y / linear(jnp.ones_like(y)),
    )


def implicit_root(f: Function, root: jax.Array) -> jax.Array:
    """A known root of the system `f`, given the derivatives that `f = 0` implies.

    The Jacobian of `f` must be triangular, as in a bootstrap, or positive definite.
    """

    def solve_linear(linear: Function, y: jax.Array) -> jax.Array:
        jacobian = jax.jacfwd(linear)(jnp.zeros_like(y))
        # An unknown that nothing depends on any more gets no derivative instead of a NaN.
        idle = jnp.abs(jnp.diag(jacobian)) < jnp.finfo(y.dtype).tiny ** 0.25
        inverse = invert_small(jacobian + jnp.diag(jnp.where(idle, 1.0, 0.0)))
        return (inverse * y).sum(axis=1)

    return jax.lax.custom_root(f, jax.lax.stop_gradient(root), lambda _, x: x, solve_linear)
