"""Tridiagonal systems, plain and between obstacles. The last axis is the system's; others batch."""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxcredit.numerics.reciprocals import reciprocal
from jaxcredit.numerics.types import Real

_SETTLED = 3e-14  # of the values: a miss this small is the arithmetic's own


class Tridiagonal(NamedTuple):
    """Each row's weights on the node below, its own and the one above; zero beyond the ends."""

    below: jax.Array
    diagonal: jax.Array
    above: jax.Array

    def times(self, values: jax.Array) -> jax.Array:
        """The matrix applied to `values`."""
        before, after = neighbours(values)
        return self.below * before + self.diagonal * values + self.above * after

    def transposed_times(self, values: jax.Array) -> jax.Array:
        """The transpose applied to `values`."""
        down, up = _shifted(self.below * values, -1), _shifted(self.above * values, 1)
        return down + self.diagonal * values + up

    def solve(self, target: jax.Array) -> jax.Array:
        """The values that the matrix maps to `target`."""
        return _solve(*jnp.broadcast_arrays(*self), target)

    def transposed(self) -> Self:
        """The transpose."""
        return type(self)(_shifted(self.above, 1), self.diagonal, _shifted(self.below, -1))

    def identity_minus(self, scale: Real) -> Self:
        """The identity less `scale` times the matrix."""
        return type(self)(-self.below * scale, 1 - self.diagonal * scale, -self.above * scale)


def neighbours(values: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The value before each node and the one after it; each end is its own missing neighbour."""
    padded = jnp.concatenate([values[..., :1], values, values[..., -1:]], axis=-1)
    return padded[..., :-2], padded[..., 2:]


def _shifted(values: jax.Array, places: int) -> jax.Array:
    """Each value so many nodes higher, with zeros where none arrives."""
    padding = [(0, 0, 0)] * (values.ndim - 1) + [(places, -places, 0)]
    return jax.lax.pad(values, jnp.zeros((), values.dtype), padding)


def rounded_corner(gap: jax.Array, width: Real) -> tuple[jax.Array, jax.Array]:
    """What to add to max(gap, 0), within `width` of zero, to smooth it; and the slope of that.

    The sum is the mean of that maximum under a triangle, which reaches `width` each way.
    """
    near = jnp.abs(gap) < width
    side = jnp.where(gap > 0, 1.0, -1.0)
    width = jnp.where(near, width, 1.0)
    inside = 1 - jnp.where(near, side * gap, 1.0) * reciprocal(width)
    return width * inside**3 / 6, -side * inside**2 / 2


def solve_between(
    matrix: Tridiagonal,
    target: jax.Array,
    lower: Real,
    upper: Real,
    guess: jax.Array,
    rounding: Real | None = None,
) -> jax.Array:
    """Values within the obstacles that solve each row where they touch neither.

    The complementarity problem is solved by Newton's method from `guess`, and differentiated
    implicitly. `lower` prevails where the obstacles cross. NaN if the iteration does not settle.

    Nodes leave an obstacle one by one, so second derivatives miss the movement of the point of
    contact. With `rounding`, the size of the force that holds a node on `lower`, they leave that
    obstacle gradually instead, and second derivatives are right.
    """
    *bands, target, lower, upper, guess = jnp.broadcast_arrays(*matrix, target, lower, upper, guess)
    upper = jnp.where(upper < lower, lower, upper)
    return _settle(_Problem(Tridiagonal(*bands), target, lower, upper, rounding), guess)


# LAPACK's routine compiles to one call, and its Jacobians run 15 times as fast as those of a scan.
@partial(jnp.vectorize, signature="(n),(n),(n),(n)->(n)")
def _solve(below: jax.Array, diagonal: jax.Array, above: jax.Array, target: jax.Array) -> jax.Array:
    matrix = Tridiagonal(below, diagonal, above)

    # Like LAPACK, and unlike `Tridiagonal.times`, this ignores any weights beyond the ends.
    def times(values: jax.Array) -> jax.Array:
        padded = jnp.pad(values, 1)
        return below * padded[:-2] + diagonal * values + above * padded[2:]

    return jax.lax.custom_linear_solve(
        times,
        target,
        lambda _, known: _solve_columns(matrix, known[:, None])[:, 0],
        lambda _, known: _solve_columns(matrix.transposed(), known[:, None])[:, 0],
    )


@jax.custom_batching.custom_vmap
def _solve_columns(matrix: Tridiagonal, targets: jax.Array) -> jax.Array:
    return jax.lax.linalg.tridiagonal_solve(*matrix, targets)


@_solve_columns.def_vmap
def _(size: int, batched: list, matrix: Tridiagonal, targets: jax.Array) -> tuple[jax.Array, bool]:
    if not any(batched[0]):
        columns = jnp.moveaxis(targets, 0, 1)
        solved = _solve_columns(matrix, columns.reshape(len(columns), -1))
        return jnp.moveaxis(solved.reshape(columns.shape), 1, 0), True

    def of_each(array: jax.Array, is_batched: bool) -> jax.Array:
        return array if is_batched else jnp.broadcast_to(array, (size, *array.shape))

    matrix = Tridiagonal(*map(of_each, matrix, batched[0]))
    targets = of_each(targets, batched[1])
    if jax.default_backend() != "cpu":
        return jax.lax.linalg.tridiagonal_solve(*matrix, targets), True
    # Given a batch, jaxlib waits on XLA's threads from one of them. As many such calls at once as
    # there are cores would wait for ever.
    return jax.lax.map(lambda each: _solve_columns(*each), (matrix, targets)), True


class _Problem(NamedTuple):
    matrix: Tridiagonal
    target: jax.Array
    lower: jax.Array
    upper: jax.Array
    rounding: Real | None

    def miss(self, values: jax.Array) -> tuple[jax.Array, jax.Array]:
        """How far each node would move with its neighbours held, and how free it is: 0 to 1."""
        wanted = values + (self.target - self.matrix.times(values)) / self.matrix.diagonal
        low, high = wanted <= self.lower, wanted > self.upper
        moved = jnp.where(low, self.lower, jnp.where(high, self.upper, wanted))
        freedom = jnp.where(low | high, 0.0, 1.0)
        if self.rounding is not None:
            width = jnp.where(high, 0.0, self.rounding / self.matrix.diagonal)
            lift, slope = rounded_corner(wanted - self.lower, width)
            moved, freedom = moved + lift, freedom + slope
        return moved - values, freedom

    def correction(self, miss: jax.Array, freedom: jax.Array) -> jax.Array:
        """The change in the values that takes away a small `miss`."""
        below, diagonal, above = self.matrix
        return Tridiagonal(freedom * below, diagonal, freedom * above).solve(diagonal * miss)


@jax.custom_jvp
def _settle(problem: _Problem, guess: jax.Array) -> jax.Array:
    def improve(state: tuple) -> tuple:
        count, _, values, miss = state
        values += problem.correction(*miss)
        miss, size = problem.miss(values), jnp.abs(values)
        allowed = _SETTLED * (size + size.mean(axis=-1, keepdims=True)) + 1e-200
        return count + 1, (jnp.abs(miss[0]) > allowed).any(), values, miss

    _, unsettled, values, _ = jax.lax.while_loop(
        lambda state: state[1] & (state[0] < 2 * guess.shape[-1]),
        improve,
        (0, True, guess, problem.miss(guess)),
    )
    return jnp.where(unsettled, jnp.nan, values)


@_settle.defjvp
def _settle_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    values = _settle(*primals)
    (_, freedom), (miss, _) = jax.jvp(lambda moved: moved.miss(values), primals[:1], tangents[:1])
    return values, primals[0].correction(miss, freedom)
