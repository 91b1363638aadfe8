"""Default probabilities alone, given the factors, and in pairs, from sums of exponentials.

Each name's default curve in business time is fitted once. Its mean over any clock then needs
only the clock's Laplace exponent, so no name's own clock is ever integrated over.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxcredit.models.jump_to_default.clocks import TemperedStableClock
from jaxcredit.models.jump_to_default.diffusion import JDCEVDiffusion
from jaxcredit.models.portfolio.base import ConditionalDefaults
from jaxcredit.models.portfolio.multi_name.factor_clock import FactorClock, complex_exponent
from jaxcredit.numerics.exponential_sum import FAR, RATES, SAMPLE_TIMES, ExponentialSum
from jaxcredit.numerics.types import Real

TAIL_RATES = np.array([1.0, 2.0, 3.0]) / FAR


class DefaultCurves(NamedTuple):
    """Each name's default probability as a function of `pace` times its business time."""

    sums: ExponentialSum
    pace: jax.Array  # per business year

    @property
    def rates(self) -> jax.Array:
        """Of the exponentials, per business year: (terms, names)."""
        return RATES[:, None] * self.pace


def pace_of(diffusion: JDCEVDiffusion) -> jax.Array:
    """About the fastest rate at which the diffusion's law changes. No result depends on it."""
    from_zero = jnp.exp(-diffusion.log_distance(1e-9)) / 1e-9
    killing = from_zero * (1 + diffusion.shape) * (1 + diffusion.loading)
    trend = diffusion.intensity_constant + jnp.abs(diffusion.growth) / diffusion.shape
    return stop_gradient(killing + trend)


@jax.jit
def default_curves(diffusion: JDCEVDiffusion) -> DefaultCurves:
    """The curves of diffusions whose fields run over the names."""
    pace = pace_of(diffusion)
    defaulted = diffusion.default_probability(SAMPLE_TIMES[:, None] / pace)
    return DefaultCurves(ExponentialSum.through(defaulted.T), pace)


@jax.jit
def marginal_defaults(
    curves: DefaultCurves, clock: FactorClock, t: Real
) -> tuple[jax.Array, jax.Array]:
    """Each name's default probability and its error, on a last axis after those of `t`."""
    years = jnp.maximum(jnp.asarray(t, float), 0.0)[..., None, None]
    rates = np.concatenate([RATES, TAIL_RATES])[:, None] * curves.pace
    exponents, tail = jnp.split(years * clock.tilted_exponent(rates).T, [len(RATES)], axis=-1)
    return _within_range(curves.sums.mean(exponents)), curves.sums.error(tail.real)


def defaults_given(
    curves: DefaultCurves, clock: FactorClock, t: Real, factors: jax.Array
) -> jax.Array:
    """Default probabilities, (nodes, names), where the factors' times are (nodes, factors)."""
    own = complex_exponent(clock.own, curves.rates).T * t
    return _within_range(curves.sums.mean_after(own, factors @ clock.loadings.T * curves.pace))


@partial(jax.jit, static_argnames="nodes")
def product_rule(
    curves: DefaultCurves, clock: FactorClock, t: Real, nodes: int
) -> tuple[ConditionalDefaults, jax.Array]:
    """Conditioning on `nodes` values of each factor, and the error of probabilities so found."""
    t, count = jnp.maximum(jnp.asarray(t, float), 0.0), clock.loadings.shape[1]
    rules = jax.vmap(lambda factor: factor.rule(t, nodes))(clock.factors)
    places = jnp.indices((nodes,) * count).reshape(count, -1).T
    weights = rules.weights[np.arange(count), places].prod(axis=1)
    given = defaults_given(curves, clock, t, rules.times[np.arange(count), places])

    exact, error = marginal_defaults(curves, clock, t)
    error = (error + jnp.abs(weights @ given - exact)).max()
    error += _coarseness(*stop_gradient((weights, given)), (nodes,) * count)
    return ConditionalDefaults(weights, given), stop_gradient(error)


def pair_exponent(factors: TemperedStableClock, first: jax.Array, second: jax.Array) -> jax.Array:
    """What two names' joint Laplace exponent falls short of the sum of their own.

    `first` and `second` are their complex rates times their loadings, with the factors last.
    """
    apart = complex_exponent(factors, first) + complex_exponent(factors, second)
    return (apart - complex_exponent(factors, first + second)).sum(axis=-1)


@jax.jit
def default_covariances(curves: DefaultCurves, clock: FactorClock, t: Real) -> jax.Array:
    """Covariances of different names' default indicators, by a double sum for each pair.

    It costs the same for each factor, where `product_rule` multiplies its cost with each.
    """
    exponents = t * clock.tilted_exponent(curves.rates).T
    loaded = curves.rates.T[..., None] * clock.loadings[:, None]
    terms = curves.sums.coefficients, exponents, loaded

    def covariance(pair: jax.Array) -> jax.Array:
        size, exponent, rates = (x[pair[0]] for x in terms)
        # The real part of the second name's sum is the mean of it and its conjugate.
        sizes, others, other_rates = (
            jnp.concatenate([x[pair[1]], x[pair[1]].conj()]) for x in terms
        )
        apart = exponent[:, None] + others
        shortfall = t * pair_exponent(clock.factors, rates[:, None], other_rates)
        return (size @ (jnp.expm1(shortfall - apart) - jnp.expm1(-apart)) @ sizes).real / 2

    names = len(clock.loadings)
    rows, columns = np.triu_indices(names, 1)
    found = jax.lax.map(jax.checkpoint(covariance), np.stack([rows, columns], axis=1))
    upper = jnp.zeros((names, names)).at[rows, columns].set(found)
    return upper + upper.T


def _within_range(probabilities: jax.Array) -> jax.Array:
    """A sum may stray from [0, 1] by its error. Its slope is right even then, and is kept."""
    fixed = stop_gradient(probabilities)
    return jnp.clip(fixed, 0.0, 1.0) + (probabilities - fixed)


def _coarseness(weights: jax.Array, given: jax.Array, grid: tuple[int, ...]) -> jax.Array:
    """The trapezoid rule's error on the law of the number of defaults, which narrows with names.

    Seen as a function of a factor, that law is a bell as many steps wide as the count's standard
    deviation holds of the change in its mean from one node to the next.
    """
    mean = given.sum(axis=1).reshape(grid)
    variance = (given * (1 - given)).sum(axis=1).reshape(grid)
    error = jnp.zeros(())
    for axis in range(len(grid)):
        # The first node is not of the trapezoid rule: it is the factor without jumps.
        level, spread, mass = (
            jnp.moveaxis(x, axis, 0)[1:] for x in (mean, variance, weights.reshape(grid))
        )
        squared_width = (spread[1:] + spread[:-1] + 1e-9) / (2 * jnp.diff(level, axis=0) ** 2)
        error += (jnp.abs(mass[1:]) * jnp.exp(-2 * jnp.pi**2 * squared_width)).max(axis=0).sum()
    return error
