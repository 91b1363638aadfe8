"""Special functions that keep their digits, and their gradients, at the edges."""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr

from jaxcredit.numerics.horner import horner
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.types import Real

# Stands in for infinity as an argument of the normal CDF, whose tail underflows near 38.
FAR_TAIL = 40.0

_SERIES_RADIUS = 0.25
_SERIES_TERMS = 12

# N(-x) exp(x**2 / 2) as a ratio of polynomials, highest power first. It is the minimax fit up to
# `FAR_TAIL` that is exact at zero, and its relative error is 6e-17.
_TAIL_NUMERATOR = (
    1.3910680965624259e-06,
    3.7379115364396945e-05,
    0.0004918289086197792,
    0.004099273795914291,
    0.023670113944723646,
    0.09785772364094257,
    0.2896901207644766,
    0.594552985397642,
    0.7752283097152405,
    0.5,
)
_TAIL_DENOMINATOR = (
    3.4868906227900413e-06,
    9.369554745109162e-05,
    0.001236319139438802,
    0.010369051139045925,
    0.060558035755233594,
    0.25538089009850756,
    0.7830470672834224,
    1.71599861413269,
    2.5628111420013147,
    2.3483411802333394,
    1.0,
)


@jax.custom_jvp
@jax.jit
def normal_cdf(x: Real) -> jax.Array:
    """Standard normal CDF with full relative accuracy in the left tail."""
    # XLA's `erfc` works out three such ratios for every number, and compiles a loop for each.
    distance = jnp.minimum(jnp.abs(x), FAR_TAIL)
    numerator, denominator = horner(_TAIL_NUMERATOR, distance), horner(_TAIL_DENOMINATOR, distance)
    tail = jnp.exp(-0.5 * x * x) * numerator / denominator
    return jnp.where(x < 0, tail, 1 - tail)


normal_cdf.defjvps(lambda dx, _, x: normal_pdf(x) * dx)


def normal_pdf(x: Real) -> jax.Array:
    """Standard normal density."""
    return jnp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


def log_normal_cdf(x: Real) -> jax.Array:
    """Logarithm of the standard normal CDF, finite however far left `x` is."""
    # The default of three terms leaves an error of 4e-9 just below -20.
    return log_ndtr(jnp.asarray(x, float), series_order=8)


def bivariate_normal_cdf(a: Real, b: Real, correlation: Real) -> jax.Array:
    """P(X < a, Y < b) for standard normals, to about 1e-15 absolute; `|correlation| < 1`.

    The sign of X - Y splits the event into two whose correlation is at most 0.71 in size, where
    a short Gauss rule is exact. Accuracy therefore holds right up to a correlation of one.
    """
    sign = jnp.where(correlation < 0, -1.0, 1.0)
    b, gap = sign * b, 1 - sign * correlation
    split, weak = (a - b) / jnp.sqrt(2 * gap), -jnp.sqrt(gap / 2)
    both = _weakly_correlated_cdf(a, -split, weak) + _weakly_correlated_cdf(b, split, weak)
    return jnp.where(correlation < 0, normal_cdf(a) - both, both)


def _weakly_correlated_cdf(a: Real, b: Real, correlation: Real) -> jax.Array:
    nodes, weights = gauss_legendre(16)
    angle = jnp.arcsin(correlation)
    sine = jnp.sin(angle[..., None] * nodes)
    x, y = jnp.asarray(a)[..., None], jnp.asarray(b)[..., None]
    density = jnp.exp(-(x * x + y * y - 2 * x * y * sine) / (2 * (1 - sine * sine)))
    return normal_cdf(a) * normal_cdf(b) + angle * (density @ weights) / (2 * math.pi)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def decay_moment(order: int, x: jax.Array) -> jax.Array:
    """The integral of `u**order * exp(-x * u)` over [0, 1], smooth through `x = 0`."""
    small = jnp.abs(x) < _SERIES_RADIUS
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series = jnp.zeros_like(near)
    for k in reversed(range(_SERIES_TERMS)):
        series = 1 / (math.factorial(k) * (k + order + 1)) - near * series
    decay, inverse = jnp.exp(-far), 1 / far
    by_parts = (1 - decay) * inverse
    for k in range(1, order + 1):
        by_parts = (k * by_parts - decay) * inverse
    return jnp.where(small, series, by_parts)


@decay_moment.defjvp
def _decay_moment_jvp(
    order: int, primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    # One product per tangent, where differentiating the series would repeat it for each.
    (x,), (dx,) = primals, tangents
    return decay_moment(order, x), -decay_moment(order + 1, x) * dx
