"""The modified Bessel function of real order, which JAX lacks."""

import math
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import Polynomial

from jaxcredit.numerics.gamma import log_gamma
from jaxcredit.numerics.types import Real

_DEBYE_TERMS = 10
_DEGREE = 31  # Debye's needs three for each term
_BLOCK = 8  # degrees in each pass of Horner's rule
_SERIES_RADIUS = 21.0  # of hypot(order, x); both expansions are good to 2e-12 there


class ScaledBessel(NamedTuple):
    """`I(order, x) * exp(-x) / x**order` and its slopes, each to be multiplied by `exp(exponent)`.

    The caller adds its own exponents first, so that nothing overflows.
    """

    exponent: jax.Array
    value: jax.Array
    by_log_x: jax.Array
    by_order: jax.Array


@cache
def _debye_table() -> np.ndarray:
    """Entry (n, j) multiplies `order**(2 j) / hypot(order, x)**n` in Debye's expansion."""
    table = np.zeros((_DEGREE + 1, _DEBYE_TERMS + 1))
    t, term = Polynomial([0.0, 1.0]), Polynomial([1.0])
    for k in range(_DEBYE_TERMS + 1):
        for j in range(k + 1):
            table[k + 2 * j, j] = term.coef[k + 2 * j]
        term = t**2 * (1 - t**2) * term.deriv() / 2 + ((1 - 5 * t**2) * term).integ() / 8
    return table


def bessel_coefficients(order: jax.Array) -> jax.Array:
    """What `scaled_bessel_i` needs of an `order > 0`: polynomials, along three new first axes.

    The axes are the degree; the power series or Debye's expansion; and the value or a slope.
    """
    n = np.arange(_DEGREE + 1.0).reshape(-1, *[1] * order.ndim)
    log_factorials = np.cumsum(np.log(np.maximum(n, 1)), axis=0)

    def both(order: jax.Array) -> jax.Array:
        series = jnp.exp(-log_gamma(order + 1 + n) - log_factorials - order * math.log(2))
        debye: Real = 0.0
        for column in _debye_table().T[::-1]:
            debye = debye * order * order + column.reshape(n.shape) / math.sqrt(2 * math.pi)
        return jnp.stack([series, debye], axis=1)

    value, by_order = jax.jvp(both, (order,), (jnp.ones_like(order),))
    return jnp.stack([value, value * np.stack([2 * n, -n - 0.5], axis=1), by_order], axis=2)


def scaled_bessel_i(order: jax.Array, coefficients: jax.Array, x: jax.Array) -> ScaledBessel:
    """The scaled function at `x >= 0`, given the `bessel_coefficients` of its `order`."""
    radius = jnp.sqrt(order * order + x * x)
    near, inverse = radius < _SERIES_RADIUS, 1 / radius
    variable = jnp.where(near, x * x / 4, inverse)
    table = jnp.expand_dims(coefficients, range(3, 3 + radius.ndim - order.ndim))

    def horner(total: jax.Array, block: jax.Array) -> tuple[jax.Array, None]:
        for k in reversed(range(_BLOCK)):
            total = total * variable + jnp.where(near, block[k, 0], block[k, 1])
        return total, None

    # Unrolled in full, the polynomials would be compiled and computed again for each use.
    blocks = table.reshape(-1, _BLOCK, *table.shape[1:])
    total = jax.lax.scan(horner, jnp.zeros((3, *radius.shape)), blocks, reverse=True)[0]
    value, by_log_variable, by_order = total * jnp.where(near, 1.0, jnp.sqrt(inverse))
    excess, log_sum = order * order / (radius + x), jnp.log(order + radius)
    by_radius = by_log_variable * inverse * inverse
    return ScaledBessel(
        jnp.where(near, -x, excess - order * log_sum),
        value,
        jnp.where(near, by_log_variable - x * value, (excess - order) * value + x * x * by_radius),
        jnp.where(near, by_order, by_order - log_sum * value + order * by_radius),
    )
