"""The gamma function, cheap to compile."""

import math

import jax
import jax.numpy as jnp

from jaxcredit.numerics.types import Real

_STIRLING = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


@jax.jit
def log_gamma(x: Real) -> jax.Array:
    """log Gamma(x) for `0 < x < 1e30`, by Stirling's series ten steps further on.

    `gammaln` and its derivatives also serve negative arguments, and take far longer to compile.
    """
    inverse, pair = 1 / (x + 10.0), x * (x + 9.0)
    series: Real = 0.0
    for coefficient in _STIRLING:
        series = series * inverse * inverse + coefficient
    steps = pair * (pair + 8) * (pair + 14) * (pair + 18) * (pair + 20)
    stirling = jnp.log(x + 10.0) * (x + 9.5) - x + series * inverse
    return stirling - jnp.log(steps) + (math.log(2 * math.pi) / 2 - 10)
