"""Kummer's function at a negative argument, where `jax.scipy.special.hyp1f1` is silently wrong."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.scipy.special import gammaln

from jaxcredit.numerics.elementwise import elementwise
from jaxcredit.numerics.quadrature import gauss_legendre

_REACH = 34.0  # integrands are followed until they have fallen by this many powers of e
_STEPS = np.arange(72) - 35.5
_TAIL_NODES = 24


def kummer_probabilities(
    shape: jax.Array, power: jax.Array, log_z: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """`log F` and `1 - F`, each to its own last digits, where F = E (1 - V / z)_+ ** power.

    V is a gamma variable of this `shape`, which makes
    F = z**shape Gamma(power + 1) / Gamma(shape + power + 1) 1F1(shape; shape + power + 1; -z).
    """
    large = log_z > jnp.log((shape + 0.5) * (power + 1))
    smaller = _smaller_side(shape, power, log_z, large)
    complement = jnp.where(large, smaller, 0.0)
    log_f = jnp.where(large, jnp.log1p(-complement), smaller)
    return log_f, jnp.where(large, smaller, -jnp.expm1(log_f))


@elementwise
def _smaller_side(
    shape: jax.Array, power: jax.Array, log_z: jax.Array, large: jax.Array
) -> jax.Array:
    """`1 - F` where z is `large`, else `log F`, by the trapezoid rule in the logit of V / z."""
    flip, z = large > 0, jnp.exp(log_z)
    left, right = jnp.where(flip, shape + 1, shape), jnp.where(flip, 1.0, power + 1)
    logit, weights, peak = stop_gradient(_logit_rule(left, right, z))
    log_rest = -jax.nn.softplus(logit)  # of 1 - V / z
    log_part = logit + log_rest
    exponent = shape[..., None] * log_part + log_rest - z[..., None] * jnp.exp(log_part)
    thinned = power[..., None] * log_rest
    terms = jnp.exp(exponent - peak[..., None] + jnp.where(flip[..., None], 0.0, thinned))
    total = (weights * terms * jnp.where(flip[..., None], -jnp.expm1(thinned), 1.0)).sum(axis=-1)
    log_scale = shape * log_z - gammaln(shape)
    beyond = jnp.exp(log_scale - z) * _gamma_tail(shape, jnp.where(flip, z, shape + 1))
    log_f = log_scale + peak + jnp.log(jnp.where(flip, 1.0, total))
    return jnp.where(flip, jnp.exp(log_scale + peak) * total + beyond, log_f)


def _logit_rule(
    left: jax.Array, right: jax.Array, z: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Logits and weights for `s**left (1 - s)**right exp(-z s)`, and the log of its peak.

    Steps are even around the peak, and then grow just fast enough to reach both ends.
    """
    total = left + right + z
    root = jnp.sqrt((z - left + right) ** 2 + 4 * left * right)
    mode = 2 * left / (total + root)
    curvature = mode * (1 - mode) * root
    step = 0.3 / jnp.sqrt(1 + curvature) * (1 + curvature / (curvature + 30))
    ends = (_REACH / rate + jnp.sqrt(2 * _REACH / (1 + curvature)) for rate in (left, right))
    below, above = (jnp.maximum(end - step * _STEPS[-1], 0.0)[..., None] for end in ends)
    growth = 0.25
    rising, falling = (np.exp(growth * (sign * _STEPS - _STEPS[-1])) for sign in (1, -1))
    log_mode, log_rest = jnp.log(mode), jnp.log1p(-mode)
    logit = (log_mode - log_rest)[..., None] + step[..., None] * _STEPS
    return (
        logit + above * rising - below * falling,
        step[..., None] + growth * (above * rising + below * falling),
        left * log_mode + right * log_rest - z * mode,
    )


def _gamma_tail(shape: jax.Array, z: jax.Array) -> jax.Array:
    """The upper incomplete gamma function over `z**shape exp(-z)`, for `z > shape`."""
    end = 2 * _REACH / (z - shape + jnp.sqrt((z - shape) ** 2 + 2 * _REACH * z))
    end = stop_gradient(jnp.log1p((_REACH + shape * end) / z))
    nodes, weights = gauss_legendre(_TAIL_NODES)
    y = end[..., None] * nodes
    return end * (weights * jnp.exp(shape[..., None] * y - z[..., None] * jnp.expm1(y))).sum(-1)
