"""Smooth functions of time as sums of exponentials, whose means follow from a Laplace transform.

A function that is zero at zero becomes `Re sum(coefficients * (1 - exp(-RATES * s)))`. The rates
are fixed and lie on a ray of the complex plane: with real rates the coefficients would be huge and
cancel. Measure `s` so that the function's first changes take a time of about one.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.numerics.types import Real

RATES = np.geomspace(4e-6, 300.0, 96) * np.exp(1j * np.radians(42.0))
FAR = 1e4  # later times count for less and less, as a slow tail never levels off

_SHORTEST, _LONGEST = 0.01, 1e7  # grids are even up to the first, then geometric up to the second
_SPAN = float(np.log1p(_LONGEST / _SHORTEST))
_RIDGE = 1e-12
_TABLE_STEPS, _STENCIL = 512, 8


def grid_times(steps: int) -> np.ndarray:
    """Times from zero on, at which `interpolate` takes a function's values."""
    return _SHORTEST * np.expm1(np.linspace(0.0, _SPAN, steps + 1))


SAMPLE_TIMES = grid_times(256)[1:]


class ExponentialSum(NamedTuple):
    """Functions on the leading axes, and the largest errors of their sums."""

    coefficients: jax.Array  # complex, one for each of RATES on the last axis
    near_error: jax.Array  # up to the time FAR
    far_error: jax.Array

    @classmethod
    def through(cls, values: jax.Array) -> "ExponentialSum":
        """The sums that best fit `values` at SAMPLE_TIMES, which run along the last axis."""
        basis, left, right = _least_squares()
        # The product of the two factors would lose the digits that each of them keeps.
        parts = jax.lax.optimization_barrier(values @ left) @ right
        # Errors between the samples were found to be up to twice those at them.
        errors = 3 * jnp.abs(jax.lax.stop_gradient(parts @ basis.T - values))
        real, imaginary = jnp.split(parts, 2, axis=-1)
        near = errors[..., SAMPLE_TIMES < FAR].max(axis=-1)
        return cls(real - 1j * imaginary, near, errors.max(axis=-1))

    def mean(self, exponents: jax.Array) -> jax.Array:
        """The mean at a random time whose Laplace transform at RATES is `exp(-exponents)`."""
        return -(self.coefficients * jnp.expm1(-exponents)).real.sum(axis=-1)

    def error(self, exponents: jax.Array) -> jax.Array:
        """The error of `mean`, given the time's exponents at 1, 2 and 3 over FAR."""
        # The mean of (1 - exp(-time / FAR))**3 bounds the probability of passing FAR.
        beyond = 4 * jnp.expm1(-jax.lax.stop_gradient(exponents)) @ np.array([-3.0, 3.0, -1.0])
        return self.near_error + jnp.minimum(jnp.abs(beyond), 1.0) * self.far_error

    def mean_after(self, exponents: jax.Array, delays: jax.Array) -> jax.Array:
        """`mean` at the random time plus each of `delays`, with one function for each column.

        It is read from a table, so that a delay costs a few products and no exponential.
        """
        damped = self.coefficients * jnp.exp(-exponents)
        table = jnp.concatenate([damped.real, -damped.imag], axis=-1) @ _table_basis().T
        return self.mean(exponents) + interpolate(table, delays)


def _basis(times: Real) -> np.ndarray:
    terms = -np.expm1(-np.multiply.outer(times, RATES))
    return np.hstack([terms.real, terms.imag])


@cache
def _least_squares() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    basis, weights = _basis(SAMPLE_TIMES), 1 / (1 + (SAMPLE_TIMES[:, None] / FAR) ** 1.5)
    left, sizes, right = np.linalg.svd(weights * basis, full_matrices=False)
    return basis, weights * left, (sizes / (sizes**2 + _RIDGE**2))[:, None] * right


@cache
def _table_basis() -> np.ndarray:
    return _basis(grid_times(_TABLE_STEPS))


def interpolate(table: jax.Array, times: jax.Array) -> jax.Array:
    """Functions at `times`, with a column for each row of `table`, their values at `grid_times`.

    It is Newton's polynomial through the nearest entries.
    """
    steps = table.shape[1] - 1
    place = jnp.log1p(jnp.minimum(times, _LONGEST) / _SHORTEST) * (steps / _SPAN)
    first = jnp.clip(place.astype(int) + 1 - _STENCIL // 2, 0, steps + 1 - _STENCIL)
    differences = [table]
    for _ in range(1, _STENCIL):
        differences.append(jnp.diff(differences[-1]))
    rows, value = np.arange(len(table)), jnp.zeros_like(place)
    for order in reversed(range(_STENCIL)):
        entries = differences[order].at[rows, first].get(mode="promise_in_bounds")
        value = entries + value * (place - first - order) / (order + 1)
    return value
