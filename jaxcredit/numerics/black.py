"""Black's formula."""

import math

import jax
import jax.numpy as jnp

from jaxcredit.numerics.roots import search_root
from jaxcredit.numerics.special import FAR_TAIL, normal_cdf, normal_pdf
from jaxcredit.numerics.types import Real, Solution


def safe_sqrt(x: Real) -> jax.Array:
    """Square root that is zero, with a zero slope in place of NaN, for `x <= 0`."""
    return jnp.where(x <= 0, 0.0, jnp.sqrt(jnp.where(x <= 0, 1.0, x)))


def black_distances(forward: Real, strike: Real, deviation: Real) -> tuple[jax.Array, jax.Array]:
    """d1 and d2. Where a zero input makes the outcome certain, both are far in the right tail
    or the left, with zero slopes."""
    certain = (forward <= 0) | (strike <= 0) | (deviation <= 0)
    f, k, w = (jnp.where(certain, 1.0, value) for value in (forward, strike, deviation))
    d2 = jnp.log(f / k) / w - w / 2
    tail = jnp.where(forward >= strike, FAR_TAIL, -FAR_TAIL)
    return jnp.where(certain, tail, d2 + w), jnp.where(certain, tail, d2)


def black(forward: Real, strike: Real, deviation: Real, sign: Real) -> jax.Array:
    """Undiscounted call (`sign` 1) or put (-1) on a lognormal with this standard deviation."""
    d1, d2 = black_distances(forward, strike, deviation)
    return (normal_cdf(d1 * sign) * forward - normal_cdf(d2 * sign) * strike) * sign


def implied_deviation(value: Real, forward: Real, strike: Real, sign: Real) -> Solution[jax.Array]:
    """The standard deviation at which `black` gives `value`; differentiable.

    There is none unless the value lies strictly between the option's bounds. A stand-in with
    finite derivatives is then returned, unconverged.
    """
    # The option out of the money has the same time value, and no intrinsic value to cancel it.
    # One comparison picks every branch, so that their kinks at the money cancel in derivatives.
    above = strike >= forward
    low, high = jnp.where(above, forward, strike), jnp.where(above, strike, forward)
    time_value = value - jnp.where(above == (sign > 0), 0.0, high - low)
    possible = (time_value > 0) & (time_value < low) & jnp.isfinite(high)
    low, high = jnp.where(possible, low, 2.0), jnp.where(possible, high, 2.0)
    share, distance = jnp.where(possible, time_value, 1.0) / low, jnp.log(high / low)
    deviation = _deviation(share, distance)
    found, share, distance = jax.lax.stop_gradient((deviation, share, distance))
    error = _odds(found, distance) - jnp.log(share / (1 - share))
    return Solution(deviation, (jnp.abs(error) < 1e-7 + 1e-11 / found) & possible)


def _odds(deviation: jax.Array, distance: jax.Array) -> jax.Array:
    """Log odds of the time value as a share of its bound, at this absolute log moneyness."""
    d1 = deviation / 2 - distance / deviation
    paid, tail = jnp.exp(distance) * normal_cdf(d1 - deviation), normal_cdf(-jnp.abs(d1))
    share, rest = jnp.where(d1 < 0, tail, 1 - tail) - paid, jnp.where(d1 < 0, 1 - tail, tail) + paid
    tiny = jnp.finfo(share.dtype).tiny
    return jnp.log(jnp.maximum(share, tiny) / jnp.maximum(rest, tiny))


@jax.custom_jvp
def _deviation(share: jax.Array, distance: jax.Array) -> jax.Array:
    odds = jnp.log(share / (1 - share))
    # The guess is the larger of two lower bounds, one tight at the money and one far from it.
    depth = -2 * jnp.log(share)
    far = 2 * distance / (jnp.sqrt(depth + 2 * distance) + jnp.sqrt(depth))
    guess = jnp.log(jnp.maximum(far, math.sqrt(2 * math.pi) * share))
    return jnp.exp(search_root(lambda x: _odds(jnp.exp(x), distance) - odds, guess, -25.0, 4.0))


@_deviation.defjvp
def _deviation_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    (_, distance), (share_change, distance_change) = primals, tangents
    deviation = _deviation(*primals)
    d1 = deviation / 2 - distance / deviation
    paid = jnp.exp(distance) * normal_cdf(d1 - deviation)
    vega = jnp.maximum(normal_pdf(d1), jnp.finfo(d1.dtype).tiny)
    return deviation, (share_change + paid * distance_change) / vega
