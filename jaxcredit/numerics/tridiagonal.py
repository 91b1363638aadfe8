"""Tridiagonal systems, plain and between obstacles. The last axis is the system's; others batch."""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxcredit.numerics.types import Real

_SETTLED = 1e-13  # relative change below which a node that changes sides is only rounding


class Tridiagonal(NamedTuple):
    """Each row's weights on the node below, its own and the one above; zero beyond the ends."""

    below: jax.Array
    diagonal: jax.Array
    above: jax.Array

    def times(self, values: jax.Array) -> jax.Array:
        """The matrix applied to `values`."""
        before, after = neighbours(values)
        return self.below * before + self.diagonal * values + self.above * after

    def solve(self, target: jax.Array) -> jax.Array:
        """The values that the matrix maps to `target`."""
        return _solve(*jnp.broadcast_arrays(*self), target)

    def transposed(self) -> Self:
        """The transpose."""
        below, above = jnp.roll(self.above, 1, axis=-1), jnp.roll(self.below, -1, axis=-1)
        return type(self)(below, self.diagonal, above)

    def identity_minus(self, scale: Real) -> Self:
        """The identity less `scale` times the matrix."""
        return type(self)(-scale * self.below, 1 - scale * self.diagonal, -scale * self.above)


def neighbours(values: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The value before each node and the one after it; each end is its own missing neighbour."""
    padded = jnp.concatenate([values[..., :1], values, values[..., -1:]], axis=-1)
    return padded[..., :-2], padded[..., 2:]


def solve_between(
    matrix: Tridiagonal, target: jax.Array, lower: Real, upper: Real, guess: jax.Array
) -> jax.Array:
    """Values within the obstacles that solve each row where they touch neither.

    The complementarity problem is solved exactly, by policy iteration from `guess`, and
    differentiated with the nodes in contact held so. `lower` prevails where the obstacles cross.
    The result is NaN if the iteration does not settle.
    """
    *bands, target, lower, upper, guess = jnp.broadcast_arrays(*matrix, target, lower, upper, guess)
    upper = jnp.where(upper < lower, lower, upper)
    return _solve_between(Tridiagonal(*bands), target, lower, upper, guess)[0]


# LAPACK's routine compiles to one call, and its Jacobians run 15 times as fast as those of a scan.
@partial(jnp.vectorize, signature="(n),(n),(n),(n)->(n)")
def _solve(below: jax.Array, diagonal: jax.Array, above: jax.Array, target: jax.Array) -> jax.Array:
    return jax.lax.linalg.tridiagonal_solve(below, diagonal, above, target[:, None])[:, 0]


def _solve_pinned(
    matrix: Tridiagonal, target: jax.Array, lower: jax.Array, upper: jax.Array, side: jax.Array
) -> jax.Array:
    """With the nodes whose `side` is negative on `lower`, and those where positive on `upper`."""
    rows = (jnp.where(side == 0, *pair) for pair in zip(matrix, (0.0, 1.0, 0.0), strict=True))
    pinned = jnp.where(side < 0, lower, jnp.where(side > 0, upper, target))
    return Tridiagonal(*rows).solve(pinned)


@jax.custom_jvp
def _solve_between(
    matrix: Tridiagonal, target: jax.Array, lower: jax.Array, upper: jax.Array, guess: jax.Array
) -> tuple[jax.Array, jax.Array]:
    def side_of(values: jax.Array) -> jax.Array:
        wanted = values + (target - matrix.times(values)) / matrix.diagonal
        # The margin frees a node that lies on its obstacle only by rounding.
        margin = _SETTLED * jnp.abs(wanted) + 1e-100
        return jnp.where(wanted + margin < lower, -1.0, jnp.where(wanted - margin > upper, 1.0, 0))

    def improve(state: tuple) -> tuple:
        count, _, before, _, side = state
        values = _solve_pinned(matrix, target, lower, upper, side)
        following = side_of(values)
        moved = jnp.abs(values - before) > 1e3 * _SETTLED * jnp.abs(values).max(-1, keepdims=True)
        unsettled = (following != side).any() & (moved.any() | (count == 0))
        return count + 1, unsettled, values, side, following

    first = side_of(guess)
    _, unsettled, values, side, _ = jax.lax.while_loop(
        lambda state: state[1] & (state[0] < 2 * guess.shape[-1]),
        improve,
        (0, True, guess, first, first),
    )
    return jnp.where(unsettled, jnp.nan, values), side


@_solve_between.defjvp
def _solve_between_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    values, side = _solve_between(*primals)
    d_matrix, d_target, d_lower, d_upper, _ = tangents
    slope = _solve_pinned(primals[0], d_target - d_matrix.times(values), d_lower, d_upper, side)
    return (values, side), (slope, jnp.zeros_like(side))
