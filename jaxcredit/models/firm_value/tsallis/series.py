"""Chebyshev polynomials whose derivatives of any order stay quick to compile."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.chebyshev import chebder

from jaxcredit.numerics.types import Real


def basis(size: int, fraction: Real) -> jax.Array:
    """The first `size` polynomials on [0, 1], along a last axis; constant beyond."""
    return _chebyshev(size, jnp.where(fraction < 0, 0.0, jnp.where(fraction > 1, 1.0, fraction)))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _chebyshev(size: int, fraction: jax.Array) -> jax.Array:
    # The product makes XLA store the cosines. It would otherwise work them out again at each use.
    return jnp.cos(np.arange(size) * jnp.arccos(2 * fraction - 1)[..., None]) @ np.eye(size)


@_chebyshev.defjvp
def _chebyshev_jvp(size: int, primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    # The slopes are sums of the polynomials themselves; that of arccos is infinite at the ends.
    values = _chebyshev(size, *primals)
    return values, (values @ _slopes(size)) * tangents[0][..., None]


@cache
def _slopes(size: int) -> np.ndarray:
    return np.vstack([2 * chebder(np.eye(size)), np.zeros(size)])
