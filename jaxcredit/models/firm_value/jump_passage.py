"""First passage through zero of a Brownian motion with drift and Gaussian jumps.

Functions of the distance x are polynomials in a position on [0, 1], held by their values on
Legendre-Lobatto nodes. The generator is then a small matrix, and time is covered by squaring
its exponential.

At low volatility the drift that compensates the jumps carries paths away from the barrier, and
leaves a layer beside it about vol**2 / (2 drift) wide. The nodes crowd into that layer.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev, legendre

from jaxcredit.numerics.chebyshev import chebyshev_sums
from jaxcredit.numerics.first_passage import hit_value, knockout_odds, positive
from jaxcredit.numerics.monotone import accumulate
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.special import normal_cdf, normal_pdf
from jaxcredit.numerics.types import Real

_DEGREE = 64
_POINTS = 80  # of the rule over a jump's size
_REACH = 7.5  # standard deviations of it
_TAPER = 4
_LAYER_WIDTH = 0.01  # the least share of the positions that the layer takes
_THINNEST_LAYER = 4e-5  # of the scale; a little volatility is added to keep it so wide
_DOUBLINGS = 32  # from the first step to the whole period
_STEPS_PER_DOUBLING = 16
_CURVE_STEPS = 2.0 ** np.arange(-25, 3)  # years
_CURVE_ENDS = np.cumsum(np.repeat(_CURVE_STEPS, _STEPS_PER_DOUBLING))  # to 128 years
_LESS_NO_JUMP = np.array([1.0, -1.0])


class _Basis(NamedTuple):
    nodes: np.ndarray  # inner ones; functions are known at zero and vanish at infinity
    weights: np.ndarray
    first: np.ndarray  # derivatives at the inner nodes, from the values at zero and at them
    second: np.ndarray
    to_series: np.ndarray  # Chebyshev coefficients from the same values


@cache
def _basis() -> _Basis:
    top = legendre.Legendre.basis(_DEGREE)
    inner = np.sort(top.deriv().roots().real)
    vander = chebyshev.chebvander(np.concatenate([[-1.0], inner, [1.0]]), _DEGREE)
    to_series = np.linalg.inv(vander)[:, :-1]
    first, second = (
        chebyshev.chebval(inner, chebyshev.chebder(to_series, order, scl=2)).T for order in (1, 2)
    )
    weights = 1 / (_DEGREE * (_DEGREE + 1) * top(inner) ** 2)
    return _Basis((inner + 1) / 2, weights, first, second, to_series)


class JumpMotion(NamedTuple):
    """The motion, per year, and its distance from zero today."""

    distance: Real
    drift: Real
    vol: Real
    jump_rate: Real
    jump_mean: Real
    jump_vol: Real


class _Map(NamedTuple):
    """The distance at position u is `scale * (u / (1 - u) - (1 - slope) * u)`."""

    scale: jax.Array
    slope: jax.Array

    def distance(self, u: Real) -> jax.Array:
        return self.scale * u * (self.slope + u / (1 - u))

    def position(self, distance: Real) -> jax.Array:
        return _position(distance / self.scale, self.slope)


@jax.custom_jvp
def _position(x: jax.Array, slope: jax.Array) -> jax.Array:
    return 2 * x / (slope + x + jnp.sqrt((slope + x) ** 2 + 4 * (1 - slope) * x))


@_position.defjvp
def _position_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    # By the inverse function, which is rational.
    u, slope, (dx, d_slope) = _position(*primals), primals[1], tangents
    return u, (dx - u * d_slope) / (slope - 1 + (1 - u) ** -2)


def _map_and_variance(motion: JumpMotion) -> tuple[_Map, jax.Array]:
    """The map that resolves the layer, and the variance of the diffusion to solve with."""
    jumpiness = motion.jump_rate * (motion.jump_mean**2 + motion.jump_vol**2)
    scale = jnp.sqrt(motion.vol**2 + jumpiness + motion.drift**2 + motion.distance**2 + 1e-6)
    speed = jnp.sqrt(motion.drift**2 + 2 * motion.jump_rate * motion.vol**2 + 1e-8)
    variance = (motion.vol**8 + (2 * speed * scale * _THINNEST_LAYER) ** 4) ** 0.25
    crowding = 2 * speed * scale * _LAYER_WIDTH / variance
    return _Map(scale, (1 + crowding**4) ** -0.25), variance


class _Generator(NamedTuple):
    """Rows are inner nodes. Columns are zero, then the inner nodes."""

    map: _Map
    diffusion: jax.Array
    landing: jax.Array  # mean of a function after a jump that stays above zero
    crossing: jax.Array  # probability of a jump to below zero
    overshoot: jax.Array  # mean of exp(x) over those jumps
    today: jax.Array  # the row that reads a function at today's distance


@jax.jit
def _generator(motion: JumpMotion) -> _Generator:
    basis, (nodes, weights) = _basis(), gauss_legendre(_POINTS)
    axis, variance = _map_and_variance(motion)
    x, gap = axis.distance(basis.nodes), 1 - basis.nodes
    stretch = 1 / (axis.scale * (1 / gap**2 - 1 + axis.slope))
    bend = -2 * axis.scale * (stretch / gap) ** 3
    diffusion = (variance / 2 * stretch**2)[:, None] * basis.second
    diffusion += (variance / 2 * bend + motion.drift * stretch)[:, None] * basis.first

    mean, deviation = x + motion.jump_mean, jnp.sqrt(positive(motion.jump_vol**2))
    cut = -mean / deviation
    start = jnp.clip(cut, -_REACH, _REACH)[:, None]
    shocks = start + (_REACH - start) * nodes
    landed = mean[:, None] + deviation * shocks
    # One more row, with all its weight on today's distance, shares the evaluation.
    landed = jnp.vstack([jnp.where(landed < 0, 0.0, landed), motion.distance + 0 * nodes])
    masses = jnp.vstack([(_REACH - start) * weights * normal_pdf(shocks), weights])
    rows = chebyshev_sums(axis.position(landed), masses, _DEGREE + 1) @ basis.to_series
    # Where the exponent would overflow, the probability beside it is zero.
    growth = jnp.exp(jnp.where(mean > 80, 80.0, mean) + deviation**2 / 2)
    overshoot = growth * normal_cdf(cut - deviation)
    return _Generator(axis, diffusion, rows[:-1], normal_cdf(cut), overshoot, rows[-1])


def jump_hit_probability(motion: JumpMotion, t: Real) -> jax.Array:
    """Probability of reaching zero, or jumping past it, within `t` years."""
    before_any_jump, _ = hit_value(
        motion.distance, motion.drift * t, motion.vol**2 * t, motion.jump_rate * t
    )
    return before_any_jump + accumulate(_CURVE_ENDS, _later_passages(motion), t)


@jax.jit
def _later_passages(motion: JumpMotion) -> jax.Array:
    """Probability of a passage at or after the first jump, in each step of the curve."""
    generator = _generator(motion)
    matrices = _matrices(motion, generator, generator.crossing[:, None], jnp.zeros(1))
    reader = jnp.outer(_LESS_NO_JUMP, jnp.append(generator.today[1:], generator.today[0]))

    def octave(carry: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple, jax.Array]:
        change, values = carry

        def step(values: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
            rise = (change * values[:, None]).sum(axis=-1)
            return values + rise, (reader * rise).sum()

        values, rises = jax.lax.scan(step, values, length=_STEPS_PER_DOUBLING)
        return (_doubled(change), values), rises

    start = (
        _first_step(_CURVE_STEPS[0] * matrices),
        jnp.zeros(matrices.shape[:2]).at[:, -1].set(1.0),
    )
    return jax.lax.scan(octave, start, length=len(_CURVE_STEPS))[1].ravel()


class Outcomes(NamedTuple):
    """Expectations over a period, in which x is the distance and tau the time of passage."""

    hit: jax.Array  # probability of a passage
    taken: jax.Array  # of exp(x - rate * tau) at the passage, for each rate
    short: jax.Array  # of 1 and of exp(x), at the end, on surviving paths that end below a level


@jax.jit
def jump_outcomes(motion: JumpMotion, years: Real, level: Real, rates: jax.Array) -> Outcomes:
    """The outcomes within `years`; `level` is a distance, zero or more."""
    basis, generator = _basis(), _generator(motion)
    size, rates = len(basis.nodes), jnp.append(0.0, rates)
    crossed = jnp.stack([generator.crossing, *[generator.overshoot] * (len(rates) - 1)], axis=1)
    start = _first_step(years / 2**_DOUBLINGS * _matrices(motion, generator, crossed, rates))
    change = jax.lax.scan(lambda c, _: (_doubled(c), None), start, length=_DOUBLINGS)[0]
    row = generator.today[1:] @ (change[0, :size] - change[1, :size])

    # Projecting the payoffs, rather than sampling them, keeps the accuracy despite their step.
    # The taper removes the projection's ripples from great distances, where nothing damps them.
    nodes, weights = gauss_legendre(_POINTS)
    top = generator.map.position(level)
    points = top * nodes
    powers = jnp.exp(np.arange(2)[:, None] * generator.map.distance(points))
    masses = top * weights * powers / (1 - points) ** _TAPER
    sums = chebyshev_sums(jnp.stack([points] * 2), masses, _DEGREE + 1)
    projection = basis.to_series[:, 1:] * (1 - basis.nodes) ** _TAPER / basis.weights
    short = sums @ projection @ row[:size]

    # The paths without a jump, which the polynomials would resolve least well, are exact.
    mean, variance = motion.drift * years, motion.vol**2 * years
    jumps, tilts = motion.jump_rate * years, np.arange(2.0)
    direct, _ = hit_value(motion.distance, mean, variance, rates * years + jumps)
    margins = motion.distance - level * np.arange(2.0)[:, None]
    fails, _ = knockout_odds(motion.distance, margins, mean + tilts * variance, variance)
    log_growth = jnp.where(motion.distance > 80, 80.0, motion.distance) + mean + variance / 2
    short += jnp.exp(tilts * log_growth - jumps) * (fails[1] - fails[0])
    passages = direct + jnp.exp(-rates * years) * row[size:]
    return Outcomes(passages[0], passages[1:], short)


def _matrices(
    motion: JumpMotion, generator: _Generator, crossed: jax.Array, rates: jax.Array
) -> jax.Array:
    """The generator, then that of the paths without a jump.

    After the inner nodes comes one state for each payment at the passage. It grows at its rate,
    and is the value at zero; `crossed` holds its mean multiples after a jump past zero.
    """
    size = len(generator.crossing)

    def with_payments(rows: jax.Array, beyond: Real) -> jax.Array:
        return jnp.hstack([rows[:, 1:], rows[:, :1] + beyond])

    moving = with_payments(generator.diffusion, jnp.zeros(len(rates)))
    moving -= motion.jump_rate * np.eye(size, size + len(rates))
    growing = jnp.hstack([jnp.zeros((len(rates), size)), jnp.diag(rates)])
    jumping = motion.jump_rate * with_payments(generator.landing, crossed)
    return jnp.stack([jnp.vstack([moving + jumping, growing]), jnp.vstack([moving, growing])])


def _first_step(matrix: jax.Array) -> jax.Array:
    """exp(matrix) less the identity, which keeps the digits of a matrix this small."""
    return matrix + matrix @ matrix / 2


def _doubled(change: jax.Array) -> jax.Array:
    return 2 * change + change @ change
