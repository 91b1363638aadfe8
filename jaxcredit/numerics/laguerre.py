"""Generalised Laguerre polynomials, which JAX lacks. Degrees run along a new last axis."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.numerics.types import Real


def scaled_laguerre(order: Real, x: Real, count: int, scale: Real = 1.0) -> jax.Array:
    """`scale * L(x) / L(0)` for the first `count` degrees, at most `scale * exp(x / 2)` in size."""

    # Recurring on differences keeps the digits of a small x.
    def advance(state: tuple[jax.Array, jax.Array], degree: Real) -> tuple[tuple, jax.Array]:
        value, difference = state
        difference = (degree * difference - x * value) / (degree + order + 1)
        return (value + difference, difference), value

    zero = jnp.zeros(jnp.broadcast_shapes(*(jnp.shape(v) for v in (order, x, scale))))
    return jnp.moveaxis(jax.lax.scan(advance, (zero + scale, zero), np.arange(count))[1], 0, -1)


def log_laguerre_at_zero(order: Real, count: int) -> jax.Array:
    """The logarithm of `L(0)`, which is the product of `1 + order / k` for k up to the degree."""
    inverses = np.concatenate([[0.0], 1 / np.arange(1, count)])
    return jnp.cumsum(jnp.log1p(jnp.asarray(order)[..., None] * inverses), axis=-1)
