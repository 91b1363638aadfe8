"""First passage of a Brownian motion with drift through zero.

The motion starts at `distance`, which is zero or more. Time enters only through totals over the
period: the `mean` and `variance` of the motion's change, and `decay`, a rate times the period.
"""

import math

import jax
import jax.numpy as jnp

from jaxcredit.numerics.special import normal_cdf, normal_pdf
from jaxcredit.numerics.types import Real

_OUT_OF_REACH = 1e4  # stands in for the infinite log distance to a level of zero
_SERIES_BELOW = -30.0


def log_distance(value: Real, level: Real) -> jax.Array:
    """ln(value / level), finite and with zero slopes where either is zero."""
    edge = (value <= 0) | (level <= 0)
    ratio = jnp.where(edge, 1.0, value) / jnp.where(edge, 1.0, level)
    return jnp.where(edge, jnp.where(level <= 0, _OUT_OF_REACH, -_OUT_OF_REACH), jnp.log(ratio))


def headroom(value: Real, barrier: Real) -> jax.Array:
    """`log_distance`, or zero at and below the barrier, where the passage is immediate."""
    return jnp.where(value <= barrier, 0.0, log_distance(value, barrier))


def positive(variance: Real) -> jax.Array:
    """Zero replaced by a variance below rounding, at which formulas give their certain limit."""
    variance = jnp.asarray(variance, float)
    return jnp.where(variance <= 0, jnp.finfo(variance.dtype).eps ** 2, variance)


@jax.jit
def hit_probability(distance: Real, mean: Real, variance: Real) -> jax.Array:
    """Probability of reaching zero within the period."""
    inputs = jnp.broadcast_arrays(distance, mean, positive(variance))
    return jnp.where(distance <= 0, 1.0, _hit(*(x.astype(float) for x in inputs))[0])


@jax.custom_jvp
def _hit(distance: jax.Array, mean: jax.Array, variance: jax.Array) -> tuple[jax.Array, jax.Array]:
    """`hit_probability`, and the part of it in which the motion ends above zero."""
    deviation = jnp.sqrt(variance)
    score, tilt = (distance + mean) / deviation, -2 * mean * distance / variance
    came_back = _tilted_cdf((mean - distance) / deviation, tilt, -score * score / 2)
    return normal_cdf(-score) + came_back, came_back


@_hit.defjvp
def _hit_jvp(
    primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]
) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]:
    # The two terms share a density, which makes this far shorter to compile than their own rules.
    (x, mean, variance), (dx, d_mean, d_variance) = primals, tangents
    hit, came_back = _hit(*primals)
    precision = 1 / variance
    density = jnp.exp(-((x + mean) ** 2) * precision / 2) * jnp.sqrt(precision / (2 * math.pi))
    relative = d_variance * precision
    tilted = -2 * came_back * precision * (mean * dx + x * (d_mean - mean * relative))
    d_hit = tilted + density * (x * relative - 2 * dx)
    d_came_back = tilted + density * (d_mean - dx + (x - mean) * relative / 2)
    return (hit, came_back), (d_hit, d_came_back)


def driftless_fall(distance: Real, variance: Real, side: Real = 1.0) -> jax.Array:
    """Probability that a lognormal martingale's log falls by `distance`, or for `side` -1 does not.

    It is `hit_probability` at a mean of `-variance / 2`, where nothing overflows and the plain
    formula is cheaper. Without variance it is zero on either side.
    """
    probability = _fall(distance, jnp.where(variance <= 0, 1.0, variance), side)[0]
    return jnp.where(variance <= 0, 0.0, probability)


@jax.custom_jvp
def _fall(
    distance: Real, variance: Real, side: Real
) -> tuple[jax.Array, jax.Array, jax.Array, Real]:
    """`driftless_fall`, and the three terms of which all its derivatives are made."""
    deviation = jnp.sqrt(variance)
    scaled = distance / deviation
    comes_back = jnp.exp(distance) * normal_cdf(-deviation / 2 - scaled)
    probability = normal_cdf(side * (deviation / 2 - scaled)) + side * comes_back
    return probability, comes_back, normal_pdf(deviation / 2 - scaled) / deviation, 1 / variance


@_fall.defjvp
def _fall_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    (x, variance, side), (dx, d_variance, _) = primals, tangents
    found = _, comes_back, density, precision = _fall(*primals)
    relative, gap = d_variance * precision, x - variance / 2
    nearer, tilted = density * (x * relative / 2 - dx), comes_back * dx
    d_square = gap * precision * (2 * dx - d_variance - gap * relative)
    return found, (
        side * (tilted + 2 * nearer),
        tilted + nearer - density * d_variance / 4,
        -density * (d_square + relative) / 2,
        -precision * relative,
    )


@jax.jit
def knockout_odds(
    distance: Real, margin: Real, mean: Real, variance: Real
) -> tuple[jax.Array, jax.Array]:
    """Probabilities of failing and of passing, each with its own digits.

    To pass, the motion must stay above zero and end less than `margin` below its start, where
    `margin <= distance`.
    """
    per_deviation = 1 / jnp.sqrt(positive(variance))
    score, reach = (margin + mean) * per_deviation, 2 * distance * per_deviation
    log_density = -0.5 * score * score - reach * ((distance - margin) * per_deviation)
    came_back = _tilted_cdf(score - reach, -reach * (mean * per_deviation), log_density)
    return _either_side(*jnp.broadcast_arrays(score, came_back, distance <= 0))


@jax.custom_jvp
def _either_side(
    score: jax.Array, came_back: jax.Array, is_out: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """N(-score) + `came_back`, and one less that. Both come from the smaller tail."""
    tail = normal_cdf(-jnp.abs(score))
    fails = jnp.where(score < 0, 1 - tail, tail) + came_back
    passes = jnp.where(score < 0, tail, 1 - tail) - came_back
    return jnp.where(is_out, 1.0, fails), jnp.where(is_out, 0.0, passes)


@_either_side.defjvp
def _either_side_jvp(
    primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]
) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]:
    # The slopes need none of the choices between the tails.
    (score, _, is_out), (d_score, d_came_back, _) = primals, tangents
    d_passes = jnp.where(is_out, 0.0, normal_pdf(score) * d_score - d_came_back)
    return _either_side(*primals), (-d_passes, d_passes)


@jax.jit
def hit_value(
    distance: Real, mean: Real, variance: Real, decay: Real
) -> tuple[jax.Array, jax.Array]:
    """Value of one unit paid on reaching zero within the period, and its mean over all shorter
    periods."""
    variance = positive(variance)
    deviation, speed = jnp.sqrt(variance), tilted_speed(mean, variance, decay)
    log_density = -((distance + mean) ** 2) / (2 * variance) - decay
    falling = _tilted_cdf(
        (speed - distance) / deviation,
        -distance * passage_exponent(mean, variance, decay),
        log_density,
    )
    rising = _tilted_cdf(
        -(speed + distance) / deviation,
        distance * passage_exponent(-mean, variance, decay),
        log_density,
    )
    return falling + rising, falling + rising + (rising - falling) * distance / speed


def passage_exponent(mean: Real, variance: Real, decay: Real) -> jax.Array:
    """With no limit on time, one unit paid at zero is worth exp(-exponent * distance)."""
    variance = positive(variance)
    # Each form is free of cancellation for one sign of the drift.
    total = tilted_speed(mean, variance, decay) + jnp.where(mean < 0, -mean, mean)
    return jnp.where(mean < 0, 2 * decay / total, total / variance)


def tilted_speed(mean: Real, variance: Real, decay: Real) -> jax.Array:
    """Size of the drift under the measure that absorbs the discounting."""
    # A negative decay can bring the square to zero. Values are even in the root, so the last
    # term keeps their slopes finite there and changes them only by rounding.
    return jnp.sqrt(mean * mean + (2 * decay + 1e-15) * variance + 1e-15 * mean * mean)


@jax.custom_jvp
def _tilted_cdf(score: jax.Array, tilt: jax.Array, log_density: jax.Array) -> jax.Array:
    """exp(tilt) N(score), which at low volatility is a huge number times a tiny one.

    `log_density` is `tilt - score**2 / 2`, in a form that the caller has freed of cancellation.
    """
    far = score < (_SERIES_BELOW if score.dtype == jnp.float64 else _SERIES_BELOW / 3)
    inverse = 1 / (score * score)
    series = 1 - 13 * inverse
    for odd in (11, 9, 7, 5, 3, 1):
        series = 1 - odd * inverse * series
    rest = jnp.where(far, series / (-math.sqrt(2 * math.pi) * score), normal_cdf(score))
    return jnp.exp(jnp.where(far, log_density, tilt)) * rest


@_tilted_cdf.defjvp
def _tilted_cdf_jvp(
    primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]
) -> tuple[jax.Array, jax.Array]:
    value, density = _tilted_cdf(*primals), jnp.exp(primals[2]) / math.sqrt(2 * math.pi)
    return value, density * tangents[0] + value * tangents[1]
