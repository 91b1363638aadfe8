"""The modified Bessel function of real order, which JAX lacks."""

import math
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from numpy.polynomial import Polynomial

_DEBYE_TERMS = 10
_DEGREE = 3 * _DEBYE_TERMS
_SERIES_RADIUS = 21.0  # of hypot(order, x); both expansions are good to 2e-12 there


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


def scaled_bessel_i(order: jax.Array, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """`I(order, x) * exp(-x) / x**order` as `exp(exponent) * factor`, for `order > 0`, `x >= 0`.

    The caller adds its own exponents to the first, so that nothing overflows.
    """
    powers = order[..., None] ** (2.0 * np.arange(_DEBYE_TERMS + 1))
    debye = (powers[..., None, :] * _debye_table()).sum(axis=-1)
    n = np.arange(_DEGREE + 1.0)
    series = jnp.exp(
        gammaln(order[..., None] + 1) - gammaln(order[..., None] + 1 + n) - gammaln(n + 1)
    )
    radius = jnp.sqrt(order * order + x * x)
    near = radius < _SERIES_RADIUS
    variable = jnp.where(near, x * x / 4, 1 / radius)
    total = jnp.zeros_like(variable)
    for k in reversed(range(_DEGREE + 1)):
        total = total * variable + jnp.where(near, series[..., k], debye[..., k])
    exponent = jnp.where(
        near,
        -x - order * math.log(2) - gammaln(order + 1),
        order * (order / (radius + x) - jnp.log(order + radius)),
    )
    return exponent, total * jnp.where(near, 1.0, jax.lax.rsqrt(2 * math.pi * radius))
