"""Exact draws of tempered stable clocks, with what makes their first derivatives unbiased."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jax.scipy.special import digamma, erfcx, gammaln, polygamma

from jaxcredit.models.jump_to_default.clocks import TemperedStableClock
from jaxcredit.numerics.first_order import slope_only
from jaxcredit.numerics.streams import Stream, key_of, normal, uniform, words
from jaxcredit.numerics.types import Real
from jaxcredit.numerics.variates import draw_gamma, gamma_quantile_slope

_MAX_PIECES = 100_000
_LARGEST_LOG = 200.0  # of an untempered jump, which may otherwise overflow


class ClockDraw(NamedTuple):
    """Draws of clocks. The derivative of `E[f(time)]` is that of `E[f(time) * (1 + score)]`."""

    time: jax.Array  # years of business time
    score: jax.Array  # zero, with the slope of the log likelihood that `time` does not carry


def draw_clocks(stream: Stream, clocks: TemperedStableClock, t: Real, paths: int) -> ClockDraw:
    """Clocks after `t` years, with `paths` on a new first axis. Families may be mixed.

    An index between 0 and 1, other than a half, costs time in proportion to
    `levy_scale * t * levy_decay**index / index`; where that passes 100,000 the draw is NaN.
    """
    drift, mass, index, decay = jnp.broadcast_arrays(
        clocks.drift * t, clocks.levy_scale * t, clocks.levy_index, clocks.levy_decay
    )
    shape = (paths, *mass.shape)
    families = (
        (_gamma_jumps, index <= 0, -1.0),
        (_inverse_gaussian, index == 0.5, 0.5),
        (_tempered_stable, (index > 0) & (index != 0.5), 0.5),
    )
    total = ClockDraw(jnp.broadcast_to(drift, shape), jnp.zeros(shape))
    for fresh, (draw, belongs, idle_index) in zip(words(stream, 3), families, strict=True):
        used = belongs & (mass > 0)
        parameters = jnp.where(used, mass, 0.01), jnp.where(used, index, idle_index)
        part = jax.lax.cond(
            used.any(),
            lambda *given, draw=draw: draw(*given, shape),
            lambda *_: ClockDraw(jnp.zeros(shape), jnp.zeros(shape)),
            fresh,
            *parameters,
            jnp.where(used, decay, 1.0),
        )
        total = ClockDraw(*(a + jnp.where(used, b, 0.0) for a, b in zip(total, part, strict=True)))
    return total


def _gamma_jumps(
    stream: Stream, mass: jax.Array, index: jax.Array, decay: jax.Array, shape: tuple[int, ...]
) -> ClockDraw:
    """A gamma clock, or for a negative index a Poisson number of gamma jumps."""
    count_stream, size_stream = words(stream, 2)
    countable = index < 0
    jump_shape = jnp.where(countable, -index, 1.0)
    log_mean = jnp.log(mass) + gammaln(jump_shape) - jump_shape * jnp.log(decay)
    mean = jnp.where(countable, jnp.exp(log_mean), 0.0)
    count = jax.random.poisson(key_of(count_stream), stop_gradient(mean), shape).astype(float)
    moves = ~countable | (count > 0)
    total_shape = jnp.where(countable, jump_shape * jnp.maximum(count, 1.0), mass)
    size = draw_gamma(size_stream, total_shape)

    # The gamma law's score in the index, from the slope of the Laplace exponent at index zero.
    mass_now, decay_now = stop_gradient((mass, decay))
    surprise = jnp.log(size) - digamma(mass_now)
    index_score = mass_now * (
        (jnp.euler_gamma + jnp.log(decay_now)) * surprise
        - (surprise**2 - polygamma(1, mass_now)) / 2
    )
    score = jnp.where(countable, count * log_mean - mean, index * index_score)
    size = size + slope_only(total_shape * gamma_quantile_slope(total_shape, size))
    return ClockDraw(jnp.where(moves, size / decay, 0.0), slope_only(score))


def _inverse_gaussian(
    stream: Stream, mass: jax.Array, index: jax.Array, decay: jax.Array, shape: tuple[int, ...]
) -> ClockDraw:
    """When a Brownian motion with drift `speed` reaches `level` (Michael, Schucany and Haas)."""
    normal_stream, side_stream, angle_stream = words(stream, 3)
    moving = jnp.sqrt(2 * jnp.pi) * mass, _power(2 * decay, 0.5)
    level, speed = stop_gradient(moving)
    squared = normal(normal_stream, shape) ** 2
    product = 2 * level * speed
    early = 2 * level**2 / (product + squared + jnp.sqrt(squared * (squared + 2 * product)))
    is_early = uniform(side_stream, shape) * (level + speed * early) <= level
    time = jnp.maximum(jnp.where(is_early, early, level**2 / (speed**2 * early)), 1e-100)

    # The choice of side is a step, so differentiate the quantile instead: -d(cdf) / density.
    mills = jnp.sqrt(jnp.pi / 2) * erfcx((speed * time + level) / jnp.sqrt(2 * time))
    in_speed = -2 * time * jnp.sqrt(time) * mills
    in_level = (2 * time + speed * in_speed) / level

    # The index has no such slope. Its score needs Kanter's angle, drawn here given the time.
    tangent = jnp.abs(normal(angle_stream, shape)) * jnp.sqrt(time) / level
    mass_now, decay_now = stop_gradient((mass, decay))
    score = _kanter_log_density(time, 2 * jnp.arctan(tangent), mass_now, index, decay_now)
    return ClockDraw(
        time + slope_only(in_level * moving[0] + in_speed * moving[1]), slope_only(score)
    )


def _tempered_stable(
    stream: Stream, mass: jax.Array, index: jax.Array, decay: jax.Array, shape: tuple[int, ...]
) -> ClockDraw:
    """A sum of stable pieces (Kanter, 1975), each kept with probability exp(-decay * piece)."""
    log_scale = _log_stable_scale(mass, index)
    tilt = jnp.exp(log_scale) * _power(decay, index)
    pieces = jnp.maximum(jnp.ceil(stop_gradient(tilt)), 1.0)
    feasible = pieces <= _MAX_PIECES
    log_piece, index_now, decay_now = stop_gradient((log_scale - jnp.log(pieces), index, decay))

    def next_try(state: tuple) -> tuple:
        stream, time, in_index, missing = state
        stream, fresh = words(stream, 2)
        angle, first, second = uniform(fresh, (3, *shape))

        def log_size(index: jax.Array) -> jax.Array:
            wait = (1 - index) * jnp.log(-jnp.log(first))
            return (log_piece + _log_zolotarev(jnp.pi * angle, index) - wait) / index

        logarithm, slope = jax.jvp(log_size, (index_now,), (jnp.ones_like(index_now),))
        piece = jnp.exp(jnp.minimum(logarithm, _LARGEST_LOG))
        kept = (missing > 0) & ~(decay_now * piece > -jnp.log(second))
        piece = jnp.where(kept, piece, 0.0)
        return stream, time + piece, in_index + piece * slope, missing - kept

    missing = jnp.broadcast_to(jnp.where(feasible, pieces, 0.0), shape)
    start = stream, jnp.zeros(shape), jnp.zeros(shape), missing
    _, time, in_index, _ = jax.lax.while_loop(lambda s: (s[-1] > 0).any(), next_try, start)
    time = time + slope_only(time / index_now * log_scale + in_index * index)
    return ClockDraw(jnp.where(feasible, time, jnp.nan), slope_only(tilt - decay * time))


def _kanter_log_density(
    time: jax.Array, angle: jax.Array, mass: jax.Array, index: jax.Array, decay: jax.Array
) -> jax.Array:
    """Of a tempered stable time together with its angle, less terms that hold no index."""
    log_scale = _log_stable_scale(mass, index)
    log_wait = (log_scale + _log_zolotarev(angle, index) - index * jnp.log(time)) / (1 - index)
    tilt = jnp.exp(log_scale) * _power(decay, index)
    return jnp.log(index / (1 - index)) + log_wait - jnp.exp(log_wait) + tilt


def _log_stable_scale(mass: jax.Array, index: jax.Array) -> jax.Array:
    """The logarithm of d, where the untempered clock has the transform exp(-d * u**index)."""
    return jnp.log(mass / index) + gammaln(1 - index)


def _log_zolotarev(angle: jax.Array, index: jax.Array) -> jax.Array:
    rest = 1 - index
    return (
        index * jnp.log(jnp.sin(index * angle))
        + rest * jnp.log(jnp.sin(rest * angle))
        - jnp.log(jnp.sin(angle))
    )


def _power(base: jax.Array, exponent: Real) -> jax.Array:
    """With finite slopes at a base of zero, so that those in other parameters stay defined."""
    return jnp.where(base > 0, jnp.where(base > 0, base, 1.0) ** exponent, 0.0)
