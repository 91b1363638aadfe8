"""The limit `q = 1`: constant elasticity of variance, absorbed at zero.

Schroder's formula needs noncentral chi-square probabilities whose arguments grow without bound as
alpha nears one. They are found here by inverting the Laplace transform in variables that stay
finite, so that one smooth expression covers Merton's model too.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.models.firm_value.tsallis.noise import box_cox, log1p_ratio
from jaxcredit.models.firm_value.tsallis.scaled import Claims
from jaxcredit.numerics.types import Real

# The integrand falls like a unit Gaussian and has no pole within one of the line, so the midpoint
# rule errs by about exp(-2 pi / step).
_STEP = 0.18
_NODES = _STEP * (np.arange(48) + 0.5)


def cev_claims(alpha: Real, deviation: Real, log_leverage: Real) -> Claims:
    """The claims on dX = deviation X^alpha dW over unit time, to about 1e-13."""
    skew, leverage = 1 - alpha, jnp.exp(log_leverage)
    power, gap = jnp.exp(skew * log_leverage), 2 * box_cox(log_leverage, 2 * skew) / deviation
    below, above = jax.vmap(_noncentral_chi_square)(
        jnp.array([skew * deviation, skew * deviation / power]),
        jnp.array([-gap, gap / power]),
        jnp.array([power**2, power**-2]),
        jnp.array([deviation, (1 + 2 * skew) * deviation / power]),
    )
    repaid, defaulted, recovered = below[0], above[0], below[1] / leverage
    return Claims(above[1] - leverage * repaid, defaulted - recovered, repaid + recovered)


def _noncentral_chi_square(
    unit: jax.Array, gap: jax.Array, ratio: jax.Array, freedom: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The probabilities below and above x, the smaller one to full relative accuracy.

    For noncentrality c and k degrees of freedom, `unit` is 1 / sqrt(x), `gap` is (x - c) unit,
    `ratio` is c / x and `freedom` is k unit. The transform's argument is (w^2 - 1) / 2 along the
    line w = 1 + unit (offset + i theta), which passes near the saddle point.
    """
    offset = _offset(*jax.lax.stop_gradient((unit, gap, ratio, freedom)))
    z = offset + 1j * _NODES
    w, a = 1 + unit * z, z * (2 + unit * z)
    exponent = a / 2 * (gap + ratio * a / w**2) - freedom * z * log1p_ratio(unit * z)
    tail = _STEP / math.pi * (jnp.exp(exponent) * 2 * w / a).real.sum()
    return jnp.where(offset > 0, tail, 1 + tail), jnp.where(offset > 0, 1 - tail, -tail)


def _offset(unit: jax.Array, gap: jax.Array, ratio: jax.Array, freedom: jax.Array) -> jax.Array:
    """The saddle point, moved if need be to keep clear of the poles at w = 1 and w = 0."""
    k = freedom * unit
    square = (k + jnp.sqrt(k**2 + 4 * ratio)) / 2
    saddle = (freedom * square - gap) / ((square + 1) * (jnp.sqrt(square) + 1))
    return jnp.where(
        (saddle < 0) & (unit < 0.25), jnp.minimum(saddle, -1.0), jnp.maximum(saddle, 1.0)
    )
