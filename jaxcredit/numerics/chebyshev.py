"""Polynomials on [0, 1] in the Chebyshev basis."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev


@cache
def chebyshev_grid(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Interior nodes, and the matrix that turns values at them into coefficients."""
    nodes = chebyshev.chebpts1(size)
    return (nodes + 1) / 2, np.linalg.inv(chebyshev.chebvander(nodes, size - 1))


def chebyshev_sums(points: jax.Array, weights: jax.Array, size: int) -> jax.Array:
    """Each of the first `size` polynomials, summed with `weights` along the last axis of `points`.

    The polynomials take the place of that axis.
    """
    x = 2 * points - 1

    def advance(pair: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple, jax.Array]:
        current, following = pair
        return (following, 2 * x * following - current), current.sum(axis=-1)

    start = jnp.broadcast_to(weights, x.shape), weights * x
    return jnp.moveaxis(jax.lax.scan(advance, start, length=size)[1], 0, -1)
