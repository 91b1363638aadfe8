"""The density of a tempered stable sum of jumps, smooth in the index through zero.

The Levy density is `activity * s**(-index - 1) * exp(-decay * s)`. Inverting the Laplace transform
through its saddle point splits the density of `log s` into `exp(-rate) * G`: `rate` is Chernoff's
exponent, and G depends only on the index and on one number, the `sharpness` of the saddle.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.scipy.special import gammaln

from jaxcredit.numerics.elementwise import elementwise
from jaxcredit.numerics.special import decay_moment

_SERIES_BELOW = -0.5  # the index under which jumps are few enough to count
_SERIES_TERMS = 64

# A trapezoid rule for integrands like exp(x - exp(x)), with steps that grow in the left tail.
_STEP = 0.27
_GRID = _STEP * np.arange(40) - 6.2
_OFFSETS, _WEIGHTS = _GRID - np.exp(-_GRID - 2), _STEP * (1 + np.exp(-_GRID - 2))


def log_sharpness(log_size: jax.Array, log_activity: jax.Array, index: jax.Array) -> jax.Array:
    """The logarithm of the size times its saddle point."""
    return (log_activity + gammaln(1 - index) - index * log_size) / (1 - index)


def chernoff_rate(
    log_size: jax.Array, log_sharp: jax.Array, index: jax.Array, log_decay: jax.Array
) -> jax.Array:
    """Minus the logarithm of Chernoff's bound on the tail beyond this size."""
    shift = log_sharp - log_size - log_decay  # log of the saddle point over the decay
    mirrored = jnp.where(index * shift < 0, index * shift, 0.0)
    jumps = jnp.exp(log_sharp - mirrored) * shift * decay_moment(0, index * shift - 2 * mirrored)
    return jnp.exp(log_size + log_decay) - jnp.exp(log_sharp) + jumps


def log_saddle_factor(index: jax.Array, log_sharp: jax.Array) -> jax.Array:
    """log G, for one `index` below one."""
    return jax.lax.cond(
        index < _SERIES_BELOW,
        lambda: _by_counting(jnp.where(index < _SERIES_BELOW, index, -1.0), log_sharp),
        lambda: _by_descent(jnp.where(index < _SERIES_BELOW, 0.0, index), log_sharp),
    )


@elementwise
def _by_counting(index: jax.Array, log_sharp: jax.Array) -> jax.Array:
    """A Poisson number of gamma jumps. A wide sum over that number may skip terms."""
    shape, sharp = -index, jnp.exp(log_sharp)
    likeliest = stop_gradient(sharp / shape)[..., None]
    stride = jnp.maximum(jnp.sqrt(likeliest / stop_gradient(1 + shape)) / 3.5, 1.0)
    counts = jnp.maximum(jnp.floor(likeliest - 28 * stride), 1) + stride * np.arange(_SERIES_TERMS)
    log_each = ((1 + shape) * log_sharp - jnp.log(shape))[..., None]
    terms = counts * log_each - gammaln(counts + 1) - gammaln(counts * shape) + jnp.log(stride)
    return jax.nn.logsumexp(terms, axis=-1) - sharp * (1 + 1 / shape)


@elementwise
def _by_descent(index: jax.Array, log_sharp: jax.Array) -> jax.Array:
    """Zolotarev's integral along the path of steepest descent, which has no cancellation."""
    angle, rest, log_weights = stop_gradient(_angles(index, log_sharp))
    log_sharp = log_sharp[..., None]
    sine, cosine = jnp.sin(jnp.minimum(angle, rest)), jnp.cos(angle)
    half_sinc = _sinc(index * angle / 2)
    half_sine = half_sinc * index * angle / 2
    inner_cosine = 1 - 2 * half_sine * half_sine
    # The radius of the path, to the power of `index - 1`.
    ratio = sine / (angle * half_sinc * jnp.cos(index * angle / 2))
    log_radius = jnp.log(ratio) / (index - 1)
    sharp, reach = jnp.exp(log_sharp), jnp.exp(log_sharp + log_radius)
    jumps = reach * ratio * log_radius * decay_moment(0, index * log_radius) * inner_cosine
    exponent = reach * cosine - sharp - jumps + sharp * half_sine * half_sinc * angle
    speed = (cosine - ratio * inner_cosine) ** 2 + ((1 - index) * sine) ** 2
    exponent += 2 * (log_sharp + log_radius) + log_weights
    top = stop_gradient(exponent.max(axis=-1))
    total = (speed * jnp.exp(exponent - top[..., None])).sum(axis=-1)
    return top + jnp.log(total / (math.pi * (1 - index)))


def _angles(index: jax.Array, log_sharp: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Angles, pi less them, and log weights, placed where the path's radius less one is near
    `exp(level)`, for levels around the integrand's peak."""
    rest = 1 - index
    peak = -log_sharp - jnp.log(rest)
    far = jnp.maximum(peak, 0.0)
    level = (peak - jnp.log((1 + far) / (1 + rest * far)))[..., None] + _OFFSETS
    log_radius = jax.nn.softplus(level)
    excess, knee = jnp.expm1(rest * log_radius), 2 * _sinc(math.pi * index)
    fraction = jnp.sqrt(excess / (excess + knee))
    remainder = knee / (excess + knee)
    slope = math.pi / 2 * rest * remainder * (1 + excess) / (excess + knee) / fraction
    log_weights = jnp.log(slope * _WEIGHTS) + level - log_radius
    return math.pi * fraction, math.pi * remainder / (1 + fraction), log_weights


def _sinc(x: jax.Array) -> jax.Array:
    """sin(x) / x for `|x| <= pi`, by its series, whose derivatives hold at zero too."""
    return jnp.polyval(
        np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(13, -1, -1)]), x * x
    )
