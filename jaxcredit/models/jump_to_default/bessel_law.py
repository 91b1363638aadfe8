"""Integrals over the law of the killed JDCEV diffusion, which is a power of a Bessel process.

With the share as numeraire, X / E[X] is proportional to `R**(2 * shape)`, and R is the distance
from the origin, after one unit of time, of a Bessel process of index `shape + loading` that
starts at `exp(log_start)`. Here `shape = 1 / (2 |elasticity|)` and `loading` is the intensity's
loading on the variance over `|elasticity|`.
"""

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from jaxcredit.numerics.bessel import scaled_bessel_i
from jaxcredit.numerics.elementwise import elementwise
from jaxcredit.numerics.quadrature import gauss_legendre

_REACH = 32.0  # integrands are followed until they have fallen by this many powers of e
_OPTION_NODES = 32
_MOMENT_NODES = 64


@elementwise
def tail_option(
    shape: jax.Array,
    loading: jax.Array,
    log_start: jax.Array,
    log_ratio: jax.Array,
    sign: jax.Array,
) -> jax.Array:
    """The call (`sign` 1) over the forward, or the no-default put (-1) over the forward's
    worth at the strike, which lies at `R = exp(log_start + log_ratio)`.

    Only the option's own tail is integrated, so the error is relative however far out it is.
    """
    order, start, log_edge = shape + loading, jnp.exp(log_start), log_start + log_ratio
    edge = jnp.exp(log_edge)
    gap = jnp.where(log_ratio < 1, start * jnp.expm1(jnp.minimum(log_ratio, 1.0)), edge - start)
    # Gauss nodes in the square root of R, which tames the density's fractional power at zero.
    span = stop_gradient(_span(order, jnp.where(sign > 0, 0.0, shape), start, edge, sign))
    nodes, weights = gauss_legendre(_OPTION_NODES)
    step = span[..., None] * nodes
    outwards, log_outwards = step * (2 + step), 2 * jnp.log1p(step)
    exponent, factor = scaled_bessel_i(order[..., None], (start * edge)[..., None] * (1 + outwards))
    scale = 2 * (order + 1) * log_edge - jnp.where(sign > 0, 0.0, 2 * shape * log_ratio)
    exponent += scale[..., None] + (2 * order[..., None] + 1.5) * log_outwards
    exponent -= (gap[..., None] + edge[..., None] * outwards) ** 2 / 2
    log_strike = -2 * shape[..., None] * log_outwards  # over the share price
    payoff = -jnp.expm1(-sign[..., None] * -log_strike)
    exponent += jnp.where(sign[..., None] > 0, 0.0, log_strike)
    return 2 * jnp.abs(span) * (weights * payoff * factor * jnp.exp(exponent)).sum(axis=-1)


def _slope(order: jax.Array, tilt: jax.Array, start: jax.Array, at: jax.Array) -> jax.Array:
    """Roughly the slope of the log of the density of R times `R**(-2 tilt)`, by Amos's bound."""
    return (order - 0.5 - 2 * tilt + jnp.hypot(order + 1.5, start * at)) / at - at


def _span(
    order: jax.Array, tilt: jax.Array, start: jax.Array, edge: jax.Array, sign: jax.Array
) -> jax.Array:
    """How far the integral must run from `edge`, as a relative change in the square root of R."""
    edge = jnp.maximum(edge, 1e-100)
    decay = -sign * _slope(order, tilt, start, edge)
    # The log density bends like a standard normal's, but less where the tilt offsets the order.
    bend = 1 - tilt / jnp.hypot(order + 1.5, start * edge)
    width = 2 * _REACH / (jnp.sqrt(decay * decay + 2 * _REACH * bend) + decay)
    change = jnp.maximum(sign * width / edge, -1.0)
    return change / (1 + jnp.sqrt(1 + change))


@elementwise
def log_power_mean(order: jax.Array, power: jax.Array, log_start: jax.Array) -> jax.Array:
    """The logarithm of `E (R / start)**(2 power)`, for `power >= -order`."""
    start = jnp.exp(log_start)
    lift = order + 2 * power + 0.5
    # The peak of the integrand, where `_slope` nearly vanishes.
    square = start * start / 2
    root = jnp.sqrt(square * square + 2 * square * lift + (order + 0.5) ** 2 + 2 * square * order)
    root = jnp.sqrt(jnp.maximum(root * root - 2 * square * order, 0.0))
    mode = stop_gradient(jnp.sqrt(jnp.maximum(lift + square + root, 1.0)))
    low, high = jnp.sqrt(jnp.maximum(mode - 10, 0.0)), jnp.sqrt(mode + 10)
    nodes, weights = gauss_legendre(_MOMENT_NODES)
    roots = low[..., None] + (high - low)[..., None] * nodes
    radius = roots * roots
    exponent, factor = scaled_bessel_i(order[..., None], start[..., None] * radius)
    exponent += (2 * (order + power)[..., None] + 1.5) * jnp.log(radius)
    exponent -= (radius - start[..., None]) ** 2 / 2
    total = jax.nn.logsumexp(exponent + jnp.log(weights * factor), axis=-1)
    return total + jnp.log(2 * (high - low)) - 2 * power * log_start
