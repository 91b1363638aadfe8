"""Kummer's function at a negative argument, where `jax.scipy.special.hyp1f1` is silently wrong."""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxcredit.numerics.gamma import log_gamma
from jaxcredit.numerics.node_sums import sum_over_nodes
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.types import Real

_REACH = 32.0  # integrands are followed until they have fallen by this many powers of e
_HALF_WIDTH = 27.5  # in steps of the trapezoid rule
_GROWTH = 0.27  # per step, of the part of a step that carries the rule to its ends
_TAIL_NODES = 18


class _Rule(NamedTuple):
    """Trapezoid nodes in the logit of V / z, and Gauss nodes in log V beyond z."""

    centre: jax.Array
    step: jax.Array
    below: jax.Array  # how much further than its even steps the rule reaches on each side
    above: jax.Array
    beyond: jax.Array  # the length of the Gauss rule
    log_peak: jax.Array  # of the integrand, which is summed in this unit
    complement: jax.Array  # whether the integral is 1 - F


@jax.jit
def kummer_probabilities(shape: Real, power: Real, log_z: Real) -> tuple[jax.Array, jax.Array]:
    """`log F` and `1 - F`, each to its own last digits, where F = E (1 - V / z)_+ ** power.

    V is a gamma variable of this `shape`, which makes
    F = z**shape Gamma(power + 1) / Gamma(shape + power + 1) 1F1(shape; shape + power + 1; -z).
    """
    arguments = tuple(jnp.asarray(x, float) for x in (shape, power, log_z))
    rule = _rule(*stop_gradient(arguments))
    total = sum_over_nodes(_term, _nodes(), arguments, rule)
    log_unit = rule.log_peak - log_gamma(shape)
    rest = jnp.where(rule.complement, jnp.exp(log_unit) * total, 0.0)
    log_total = jnp.log(jnp.where(rule.complement, 1.0, total))
    log_f = jnp.where(rule.complement, jnp.log1p(-rest), log_unit + log_total)
    return log_f, jnp.where(rule.complement, rest, -jnp.expm1(log_f))


def _rule(shape: jax.Array, power: jax.Array, log_z: jax.Array) -> _Rule:
    """The rule for the smaller of F and 1 - F.

    With s = V / z, either integrand is close to `s**left * (1 - s)**right * exp(-z s)`.
    """
    z = jnp.exp(log_z)
    complement = z > (shape + 0.5) * (power + 1)
    left, right = jnp.where(complement, shape + 1, shape), jnp.where(complement, 1.0, power + 1)
    root = jnp.sqrt((z - left + right) ** 2 + 4 * left * right)
    mode = 2 * left / (left + right + z + root)
    curvature = mode * (1 - mode) * root
    width = jax.lax.rsqrt(1 + curvature)
    step = 0.36 * width * (2 * curvature + 30) / (curvature + 30)
    spare = np.sqrt(2 * _REACH) * width - _HALF_WIDTH * step
    below, above = (jnp.maximum(_REACH / rate + spare, 0.0) for rate in (left, right))
    above = jnp.minimum(above, 100 * width)  # a narrow peak leaves nothing near s = 1
    # One step of a fixed-point iteration, from the end that a parabola would give.
    far = jnp.maximum(z, shape)
    beyond = 2 * _REACH / (far - shape + jnp.sqrt((far - shape) ** 2 + 2 * _REACH * far))
    beyond = jnp.where(complement, jnp.log1p((_REACH + shape * beyond) / far), 0.0)
    log_mode, log_rest = jnp.log(mode), jnp.log1p(-mode)
    log_peak = shape * log_z + left * log_mode + right * log_rest - z * mode
    return _Rule(log_mode - log_rest, step, below, above, beyond, log_peak, complement)


@cache
def _nodes() -> np.ndarray:
    """A row for each node: steps from the centre, growth on each side, Gauss node and weight."""
    steps = np.arange(-_HALF_WIDTH, _HALF_WIDTH + 1)
    falling, rising = (np.exp(_GROWTH * (sign * steps - _HALF_WIDTH)) for sign in (-1, 1))
    table = np.zeros((len(steps) + _TAIL_NODES, 5))
    table[: len(steps), :3] = np.column_stack([steps, falling, rising])
    table[len(steps) :, 3:] = np.column_stack(gauss_legendre(_TAIL_NODES))
    return table


def _term(node: jax.Array, arguments: tuple, rule: _Rule) -> tuple[jax.Array, ...]:
    (steps, falling, rising, gauss_node, gauss_weight), (shape, power, log_z) = node, arguments
    outside = gauss_weight > 0
    logit = rule.centre + rule.step * steps - rule.below * falling + rule.above * rising
    width = rule.step + _GROWTH * (rule.below * falling + rule.above * rising)
    log_rest = jnp.where(outside, 0.0, -jax.nn.softplus(logit))  # of 1 - V / z
    log_v = log_z + jnp.where(outside, rule.beyond * gauss_node, logit + log_rest)
    v = jnp.exp(log_v)
    exponent = shape * log_v - v + jnp.where(rule.complement, 1.0, 1 + power) * log_rest
    density = jnp.exp(jnp.minimum(exponent - rule.log_peak, 700.0))
    density *= jnp.where(outside, rule.beyond * gauss_weight, width)
    lost = -jnp.expm1(power * log_rest)
    value = density * jnp.where(rule.complement & ~outside, lost, 1.0)
    by_power = density * log_rest * jnp.where(rule.complement, lost - 1, 1.0)
    return value, value * log_v, by_power, value * (shape - v)
