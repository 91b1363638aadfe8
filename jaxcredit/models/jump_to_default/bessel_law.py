"""Integrals over the law of the killed JDCEV diffusion, which is a power of a Bessel process.

With the share as numeraire, X / E[X] is proportional to `R**(2 * shape)`, and R is the distance
from the origin, after one unit of time, of a Bessel process of index `order` that
starts at `exp(log_start)`. The density of log R is
`R**(2 order + 2) * exp(-(R - start)**2 / 2)` times the scaled Bessel function of `R * start`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from jaxcredit.numerics.bessel import bessel_coefficients, scaled_bessel_i
from jaxcredit.numerics.node_sums import sum_over_nodes
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.types import Real

_REACH = 28.0  # integrands are followed until they have fallen by this many powers of e
_OPTION_NODES = 20
_MOMENT_NODES = 64


class _Tail(NamedTuple):
    """What the nodes of one option share. Node n lies at R = edge * exp(rise n / (1 + bend n))."""

    coefficients: jax.Array
    start: jax.Array
    edge: jax.Array
    gap: jax.Array  # edge - start, without cancellation
    log_edge: jax.Array
    rise: jax.Array
    bend: jax.Array
    is_put: jax.Array
    log_unit: Real


def tail_option(
    shape: Real, order: Real, log_start: Real, log_ratio: Real, is_put: jax.Array, log_unit: Real
) -> jax.Array:
    """An option struck at `R = edge = exp(log_start + log_ratio)`, in units of `exp(log_unit)`.

    A call pays `1 - (edge / R)**(2 shape)`. A put pays `1 - (R / edge)**(2 shape)`, under the
    density times `(start / R)**(2 shape)`. Only the option's own tail is integrated, so the error
    is relative however far out it lies. `log_unit` is held constant in derivatives.
    """
    arguments = tuple(jnp.asarray(x, float) for x in (shape, order, log_start, log_ratio))
    shape, order, log_start, log_ratio = arguments
    # No option beyond this edge is worth the smallest float, and its square is still finite.
    log_edge = jnp.minimum(log_start + log_ratio, 150.0)
    start, edge = jnp.exp(log_start), jnp.exp(log_edge)
    gap = jnp.where(log_ratio < 1, start * jnp.expm1(jnp.minimum(log_ratio, 1.0)), edge - start)
    tilt = jnp.where(is_put, shape, 0.0)
    rise, bend = _window(*stop_gradient((order, tilt, start, edge, gap)), is_put)
    tail = _Tail(
        bessel_coefficients(order), start, edge, gap, log_edge, rise, bend, is_put, log_unit
    )
    return sum_over_nodes(_option_term, gauss_legendre(_OPTION_NODES), arguments, tail)


def _window(
    order: jax.Array,
    tilt: jax.Array,
    start: jax.Array,
    edge: jax.Array,
    gap: jax.Array,
    is_put: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """`rise` and `bend`, which crowd the nodes towards the edge if log R has far to go."""
    edge, sign = jnp.maximum(edge, 1e-100), jnp.where(is_put, -1.0, 1.0)
    # The slope of the log density at the edge, by Amos's bound on a ratio of Bessel functions.
    radius = jnp.sqrt((order + 1.5) ** 2 + (start * edge) ** 2)
    pull = order - 0.5 - 2 * tilt + (order + 1.5) ** 2 / (radius + start * edge)
    decay = sign * (gap - pull / edge)
    # It curves like a standard normal's, but less where the tilt offsets the order.
    curving = 2 * _REACH * (1 - tilt / radius)
    root = jnp.sqrt(decay * decay + curving) + jnp.abs(decay)
    change = sign * 2 * _REACH * jnp.where(decay > 0, 1 / root, root / curving) / edge
    # A put may reach zero, where the density falls as a power.
    deepest = -_REACH / (2 * (order - tilt) + 2) - 1.5 - 2 * jnp.log1p(edge / 4)
    end = jnp.maximum(jnp.log1p(jnp.maximum(change, -1.0)), deepest)
    bend = end / (1.5 + jnp.abs(end))
    return end * (1 + bend), bend


def _option_term(node: tuple, arguments: tuple, tail: _Tail) -> tuple[jax.Array, ...]:
    (position, weight), (shape, order, _, log_ratio) = node, arguments
    shrink = 1 / (1 + tail.bend * position)
    outwards = tail.rise * position * shrink  # log(R / edge)
    move = tail.edge * jnp.expm1(outwards)
    radius, distance, log_radius = tail.edge + move, tail.gap + move, tail.log_edge + outwards
    bessel = scaled_bessel_i(order, tail.coefficients, tail.start * radius)
    log_tilt = jnp.where(tail.is_put, -2 * (log_ratio + outwards), 0.0)
    exponent = (2 * order + 2) * log_radius - distance * distance / 2 + shape * log_tilt
    scale = jnp.exp(exponent + bessel.exponent - tail.log_unit)
    scale *= weight * jnp.abs(tail.rise) * shrink * shrink
    payoff = -jnp.expm1(-2 * shape * jnp.abs(outwards))
    paid = scale * payoff
    value, by_log_x = paid * bessel.value, paid * bessel.by_log_x
    by_payoff = scale * bessel.value * 2 * jnp.abs(outwards) * (1 - payoff)
    power = 2 * order + 2 - jnp.where(tail.is_put, 2 * shape, 0.0)
    return (
        value,
        value * log_tilt + by_payoff,
        value * 2 * log_radius + paid * bessel.by_order,
        value * (2 * order + 2 - distance * distance) + 2 * by_log_x,
        value * (power - distance * radius) + by_log_x,
    )


def log_power_mean(order: Real, power: Real, log_start: Real) -> jax.Array:
    """The logarithm of `E (R / start)**(2 power)`, for `power >= -order`."""
    order, power, log_start = (jnp.asarray(x, float) for x in (order, power, log_start))
    start, coefficients = jnp.exp(log_start), bessel_coefficients(order)
    # The rule is centred near the integrand's peak, and keeps its distance from the start.
    half, lift = start * start / 2, order + 2 * power + 1
    spread = 2 * half * lift + (order + 1) ** 2
    excess = lift + spread / (jnp.sqrt(half * half + spread) + half)
    mode = jnp.sqrt(jnp.maximum(2 * half + excess, 1.0))
    gap = jnp.maximum(excess, 1 - 2 * half) / (mode + start)
    large = start > 100
    mode = jnp.where(large, start + stop_gradient(gap), stop_gradient(mode))
    gap = jnp.where(large, stop_gradient(gap), mode - start)
    # Gauss nodes in the square root of R, which tames the density's fractional power at zero.
    low, high = (stop_gradient(jnp.maximum(side / mode, -1.0)) for side in (-11.0, 11.0))
    low, high = (x / (1 + jnp.sqrt(1 + x)) for x in (low, high))

    def at(position: Real) -> jax.Array:
        step = low + (high - low) * position
        move = mode * step * (2 + step)
        bessel = scaled_bessel_i(order, coefficients, start * (mode + move))
        exponent = (4 * (order + power) + 3) * jnp.log1p(step) - (gap + move) ** 2 / 2
        return exponent + bessel.exponent + jnp.log(bessel.value)

    nodes, weights = gauss_legendre(_MOMENT_NODES)
    terms = jax.vmap(at, out_axes=-1)(nodes) + jnp.log(weights)
    log_scale = 2 * (order + power + 1) * jnp.log(mode) - 2 * power * log_start
    return jax.nn.logsumexp(terms, axis=-1) + jnp.log(2 * (high - low)) + log_scale
