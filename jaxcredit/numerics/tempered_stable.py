"""The density of a tempered stable sum of jumps, smooth in the index through zero.

The Levy density is `activity * s**(-index - 1) * exp(-decay * s)`. Inverting the Laplace transform
through its saddle point splits the density of `log s` into `exp(-rate) * G`: `rate` is Chernoff's
exponent, and G depends only on the index and on one number, the `sharpness` of the saddle.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxcredit.numerics.gamma import log_gamma
from jaxcredit.numerics.node_sums import sum_over_nodes
from jaxcredit.numerics.special import decay_moment

_SERIES_BELOW = -0.25  # the index under which jumps are few enough to count
_SERIES_TERMS = 64

_TAIL_RATES = np.array([30.0, 44.0])  # nodes end where each tail is below exp(-rate)
_LOG_RANGE = np.array([-200.0, 230.0])

# A trapezoid rule for integrands like exp(x - exp(x)), with steps that grow in the left tail.
_STEP = 0.29
_GRID = _STEP * np.arange(42) - 7.7
_OFFSETS, _WEIGHTS = _GRID - np.exp(-_GRID - 4), _STEP * (1 + np.exp(-_GRID - 4))


def log_sharpness(log_size: jax.Array, log_strength: jax.Array, index: jax.Array) -> jax.Array:
    """The logarithm of the size times its saddle point; strength is activity * Gamma(1 - index)."""
    return (log_strength - index * log_size) / (1 - index)


def chernoff_rate(
    log_size: jax.Array, log_sharp: jax.Array, index: jax.Array, log_decay: jax.Array
) -> jax.Array:
    """Minus the logarithm of Chernoff's bound on the tail beyond this size."""
    shift = log_sharp - log_size - log_decay  # log of the saddle point over the decay
    mirrored = jnp.where(index * shift < 0, index * shift, 0.0)
    jumps = jnp.exp(log_sharp - mirrored) * shift * decay_moment(0, index * shift - 2 * mirrored)
    return jnp.exp(log_size + log_decay) - jnp.exp(log_sharp) + jumps


def jump_nodes(
    log_strength: jax.Array, index: jax.Array, log_decays: jax.Array, count: int
) -> tuple[jax.Array, jax.Array]:
    """Trapezoid nodes and widths in the logarithm of the size, along a new last axis.

    They suit each of `log_decays`, along its first axis, and functions that vary on scales of one.
    """
    low, high = _ends(log_strength, index, log_decays)
    low, high = low.min(axis=0), high.max(axis=0)
    # Steps grow quickly below `shallow`, where sizes matter little, and in an untempered tail.
    top = jnp.where(high < 25, high, 11.0)
    high = jnp.minimum(high, (32 + jnp.maximum(log_strength, 0.0)) / jnp.maximum(index, 0.1))
    typical = jnp.minimum(top - 4, 0.0)
    low = jnp.maximum(low, typical - 24 / jnp.maximum(0.5 - index, 0.5))
    shallow = jnp.maximum(low, typical - 7 / (1 - jnp.where(index > 0, index, index / 2)))
    # Above index 1/2 the density starts abruptly, so steps are shorter up to a knee.
    fine, knee = jnp.minimum((1 - index) / jnp.maximum(index, 0.5), 1.0), 7.0
    length = jnp.minimum((top - shallow) / fine, top - shallow + (1 - fine) * knee)
    x = length[..., None] * np.linspace(0.0, 1.0, count)
    bent = fine * x + (1 - fine) * (jax.nn.softplus(x - knee) - np.logaddexp(0, -knee))
    stretch = (top - shallow)[..., None] / bent[..., -1:]
    plunge = (shallow - low)[..., None] * jnp.exp(-x / 1.2)
    climb = jnp.maximum(high - top, 0.0)[..., None] * jnp.exp((x - length[..., None]) / 1.2)
    slope = stretch * (fine + (1 - fine) * jax.nn.sigmoid(x - knee)) + (plunge + climb) / 1.2
    return shallow[..., None] + stretch * bent - plunge + climb, slope * x[..., 1:2]


def _ends(
    log_strength: jax.Array, index: jax.Array, log_decay: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Logarithms of the sizes beyond which both tails are negligible, by bisection."""
    log_mean = jnp.clip(log_strength + (index - 1) * log_decay, *_LOG_RANGE)

    def advance(bracket: tuple[jax.Array, ...], _: None) -> tuple[tuple, None]:
        inner, outer = bracket
        middle = (inner + outer) / 2
        log_sharp = log_sharpness(middle, log_strength[..., None], index)
        within = chernoff_rate(middle, log_sharp, index, log_decay[..., None]) < _TAIL_RATES
        return (jnp.where(within, middle, inner), jnp.where(within, outer, middle)), None

    start = tuple(jnp.broadcast_arrays(log_mean[..., None], _LOG_RANGE))
    ends = jax.lax.scan(advance, start, length=26)[0][1]
    return ends[..., 0], ends[..., 1]


def log_saddle_factor(index: jax.Array, log_sharp: jax.Array) -> jax.Array:
    """log G, for one `index` below one."""
    # G is summed in the unit of its limit for a small or a large sharpness.
    log_unit = stop_gradient(log_sharp * jnp.where(log_sharp < 0, 1 - index, 0.5))
    few = index < _SERIES_BELOW
    total = jax.lax.cond(
        few,
        lambda: _by_counting(jnp.where(few, index, -1.0), jnp.where(few, log_sharp, 0.0), log_unit),
        lambda: _by_descent(jnp.where(few, 0.0, index), jnp.where(few, 0.0, log_sharp), log_unit),
    )
    return log_unit + jnp.log(total + 1e-150)


def _with_slopes(term: Callable, index: jax.Array, log_sharp: jax.Array) -> tuple[jax.Array, ...]:
    value, by_index = jax.jvp(lambda x: term(x, log_sharp), (index,), (jnp.ones_like(index),))
    by_sharp = jax.jvp(lambda x: term(index, x), (log_sharp,), (jnp.ones_like(log_sharp),))[1]
    return value, by_index, by_sharp


def _by_counting(index: jax.Array, log_sharp: jax.Array, log_unit: jax.Array) -> jax.Array:
    """A Poisson number of gamma jumps. A wide sum over that number may skip terms."""
    likeliest = jnp.exp(log_sharp) / -index
    stride = jnp.maximum(jnp.sqrt(likeliest / (1 - index)) / 4.2, 1.0)
    first = jnp.maximum(jnp.floor(likeliest - 30 * stride), 1)
    context = stop_gradient((first, stride, log_unit))
    return sum_over_nodes(_count_term, np.arange(_SERIES_TERMS), (index, log_sharp), context)


def _count_term(step: jax.Array, arguments: tuple, context: tuple) -> tuple[jax.Array, ...]:
    first, stride, log_unit = context
    count = first + stride * step

    def term(index: jax.Array, log_sharp: jax.Array) -> jax.Array:
        log_each = (1 - index) * log_sharp - jnp.log(-index)
        exponent = count * log_each - log_gamma(count + 1) - log_gamma(-count * index)
        return stride * jnp.exp(exponent - jnp.exp(log_sharp) * (1 - 1 / index) - log_unit)

    return _with_slopes(term, *arguments)


def _by_descent(index: jax.Array, log_sharp: jax.Array, log_unit: jax.Array) -> jax.Array:
    """Zolotarev's integral along the path of steepest descent, which has no cancellation.

    Angles are placed where the path's radius, less one, is near `exp(peak + offset)`.
    """
    rest = 1 - index
    peak = -log_sharp - jnp.log(rest)
    far = jnp.maximum(peak, 0.0)
    peak -= jnp.log((1 + far) / (1 + rest * far))
    context = stop_gradient((peak, rest, 2 * _sinc(math.pi * index), log_unit))
    return sum_over_nodes(_descent_term, (_OFFSETS, _WEIGHTS), (index, log_sharp), context) / rest


def _descent_term(node: tuple, arguments: tuple, context: tuple) -> tuple[jax.Array, ...]:
    (offset, weight), (peak, rest, knee, log_unit) = node, context
    log_guess = jax.nn.softplus(peak + offset)
    excess = jnp.expm1(rest * log_guess)
    inverse = 1 / (excess + knee)
    fraction = jnp.sqrt(excess * inverse)  # of pi
    weight *= rest / 2 * (knee * inverse) * ((1 + excess) * inverse) / fraction
    angle = math.pi * fraction
    acute = jnp.minimum(angle, math.pi * knee * inverse / (1 + fraction))
    sine, cosine = acute * _sinc(acute), (math.pi / 2 - angle) * _sinc(math.pi / 2 - angle)

    def term(index: jax.Array, log_sharp: jax.Array) -> jax.Array:
        inner_sinc, half_sinc = _sinc(index * angle), _sinc(index * angle / 2)
        versine = index * (half_sinc * angle) ** 2 / 2  # of index * angle, over the index
        inner_cosine = 1 - index * versine
        ratio = sine / (angle * inner_sinc)  # the path's radius, to the power of index - 1
        log_radius = jnp.log(ratio) / (index - 1)
        sharp, reach = jnp.exp(log_sharp), jnp.exp(log_sharp + log_radius)
        jumps = reach * ratio * log_radius * decay_moment(0, index * log_radius) * inner_cosine
        exponent = reach * cosine - jumps + sharp * (versine - 1) + 2 * (log_sharp + log_radius)
        speed = (cosine - ratio * inner_cosine) ** 2 + ((1 - index) * sine) ** 2
        return weight * speed * jnp.exp(exponent + peak + offset - log_guess - log_unit)

    return _with_slopes(term, *arguments)


def _sinc(x: jax.Array) -> jax.Array:
    """sin(x) / x for `|x| <= pi`, by its series, whose derivatives hold at zero too."""
    total, square = jnp.zeros_like(x), x * x
    for k in reversed(range(14)):
        total = 1 / math.factorial(2 * k + 1) - square * total
    return total
