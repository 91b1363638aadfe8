"""Chebyshev polynomials whose derivatives of any order stay quick to compile."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.chebyshev import chebder

from jaxcredit.numerics.closed_form import from_derivatives
from jaxcredit.numerics.types import Real


def basis(size: int, fraction: Real, *, is_continued: bool = False) -> jax.Array:
    """The first `size` polynomials on [0, 1], along a last axis.

    Beyond that they are constant, or if `is_continued` they follow their tangents.
    """
    return from_derivatives(partial(_derivatives, size, is_continued))(fraction)


def _derivatives(size: int, is_continued: bool, fraction: jax.Array, order: int) -> list[jax.Array]:
    # They are sums of the polynomials themselves; the slope of arccos is infinite at the ends.
    within = jnp.clip(fraction, 0.0, 1.0)
    # The product makes XLA store the cosines. It would otherwise work them out again at each use.
    found = [jnp.cos(np.arange(size) * jnp.arccos(2 * within - 1)[..., None]) @ np.eye(size)]
    # Compared with the ends, since a fused multiply-add can leave rounding in `fraction - within`.
    is_inside, degree = ((fraction >= 0) & (fraction <= 1))[..., None], int(is_continued)
    for _ in range(max(order, degree)):
        found.append(found[-1] @ _slopes(size))
    found[degree + 1 :] = [jnp.where(is_inside, each, 0.0) for each in found[degree + 1 :]]
    if is_continued:
        found[0] += (fraction - within)[..., None] * found[1]
    return found[: order + 1]


@cache
def _slopes(size: int) -> np.ndarray:
    return np.vstack([2 * chebder(np.eye(size)), np.zeros(size)])
