"""Exact draws of the killed JDCEV diffusion and of its lifetime, in business time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jax.scipy.special import gammaln

from jaxcredit.models.jump_to_default.diffusion import JDCEVDiffusion
from jaxcredit.numerics.first_order import slope_only
from jaxcredit.numerics.streams import Stream, normal, uniform, words
from jaxcredit.numerics.variates import (
    draw_gamma,
    gamma_cdf_over_density,
    gamma_quantile_slope,
    gamma_tail_start,
    redraw_gamma_below,
)

_LARGEST_LOG = 200.0  # beyond it a firm is dead to every digit, and exponentials might overflow
_INSTANT = 1e-30


class ShareDraw(NamedTuple):
    """Draws of the diffusion. Whether it is alive is a step, so its chance carries the slope."""

    alive: jax.Array
    price_if_alive: jax.Array  # drawn on every path, dead or alive
    chance: jax.Array  # zero, with the slope of the probability of `alive` given all other draws


def draw_shares(stream: Stream, diffusion: JDCEVDiffusion, times: jax.Array) -> ShareDraw:
    """The diffusions after `times` (paths, names) of business time.

    With z the distance to zero and V a gamma variate, the firm is alive with probability
    `exp(-intensity_constant * time) * (1 - V / z)**loading`, and its price is then a power of a
    noncentral chi-square of noncentrality 2 (z - V).
    """
    gamma_stream, below_stream, normal_stream, alive_stream = words(stream, 4)
    shape, loading = jnp.asarray(diffusion.shape), jnp.asarray(diffusion.loading)
    growth = diffusion.growth
    times = jnp.maximum(times, _INSTANT)
    discounted = jnp.exp(-diffusion.intensity_constant * times)
    times = jnp.minimum(times, stop_gradient(_LARGEST_LOG * shape / jnp.abs(growth)))
    distance = jnp.exp(jnp.maximum(diffusion.log_distance(times), -2 * _LARGEST_LOG))

    shapes = jnp.stack([shape, loading + 0.5])[:, None]
    first, central = draw_gamma(gamma_stream, jnp.broadcast_to(shapes, (2, *times.shape)))
    central += slope_only(shapes[1] * gamma_quantile_slope(shapes[1], central))
    # Given V < z, V / z stands still as it nears one, where the chance's slope is infinite.
    below = redraw_gamma_below(below_stream, first, shape, distance)
    moved, chance_below = _slopes_below(below, shape, distance)
    left = jnp.maximum(1 - (below + moved) / distance, 1e-16)
    chance = discounted * jnp.exp(loading * jnp.log(left))
    alive = (first < distance) & (uniform(alive_stream, times.shape) < chance)

    step = normal(normal_stream, times.shape)
    square = (step / jnp.sqrt(2 * distance) + jnp.sqrt(left)) ** 2 + central / distance
    log_return = jnp.minimum(growth * times + shape * jnp.log(square), _LARGEST_LOG)
    price = jnp.exp(log_return) * diffusion.share_price
    return ShareDraw(alive, price, slope_only(chance * chance_below))


def draw_lifetimes(stream: Stream, diffusion: JDCEVDiffusion, paths: int) -> jax.Array:
    """The business time at which each diffusion is killed, (paths, names); infinite if never."""
    gamma_stream, uniform_stream = words(stream, 2)
    size = (paths, *jnp.shape(diffusion.shape))
    first, second = jnp.log(uniform(uniform_stream, (2, *size)))
    gamma = draw_gamma(gamma_stream, jnp.broadcast_to(diffusion.shape, size))
    beta = -jnp.expm1(first / jnp.abs(diffusion.loading))
    slope = diffusion.vol_scale * diffusion.share_price**diffusion.elasticity * diffusion.elasticity
    driftless = beta / (2 * slope**2 * gamma)  # when the distance would fall to gamma / beta
    spent = diffusion.growth / diffusion.shape * driftless
    stretch = jnp.where(spent == 0, 1.0, -jnp.log1p(-spent) / spent)
    diffusing = jnp.where(spent < 1, driftless * stretch, jnp.inf)
    return jnp.minimum(diffusing, -second / jnp.abs(diffusion.intensity_constant))


def _slopes_below(
    draws: jax.Array, shape: jax.Array, limit: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """How gamma `draws` conditional on lying below `limit` move, and the condition's chance."""
    limit = jnp.minimum(limit, stop_gradient(gamma_tail_start(shape)))
    shape_now, limit_now = stop_gradient((shape, limit))
    points = jnp.stack([jnp.minimum(draws, limit_now), limit_now])
    ratio, limit_ratio = gamma_cdf_over_density(shape, points)
    quantile, limit_quantile = gamma_quantile_slope(shape, points)
    density = jnp.exp((shape_now - 1) * jnp.log(limit_now) - limit_now - gammaln(shape_now))
    freed = limit - limit_quantile * shape  # the limit's move against its quantile's
    moved = slope_only(quantile * shape + ratio / limit_ratio * freed)
    return moved, density * (limit_ratio + slope_only(freed))
