"""The linear factor clock: each name's own clock plus its loadings times the common ones."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

from jaxcredit.models.jump_to_default.clocks import TemperedStableClock
from jaxcredit.models.portfolio.multi_name.clock_sampling import ClockDraw, draw_clocks
from jaxcredit.numerics.checks import Condition
from jaxcredit.numerics.streams import Stream
from jaxcredit.numerics.types import Real

_TINY = 1e-100  # stands in for a decay of zero
_SERIES_RADIUS, _SERIES_TERMS = 0.05, 9


class FactorClock(NamedTuple):
    """Every field is an array of its full shape. Rates have the names on their last axis."""

    own: TemperedStableClock  # (names,)
    factors: TemperedStableClock  # (factors,)
    loadings: jax.Array  # (names, factors)

    def conditions(self, diffusion_drift: jax.Array) -> list[Condition]:
        """The domain of the factors and loadings, and their martingale condition for each name."""
        loaded = self.loadings * diffusion_drift[:, None]
        name, factor = jnp.indices(self.loadings.shape)
        return [
            *self.factors.conditions(),
            Condition(
                self.loadings >= 0,
                "loadings must be zero or more, but name {} has {} on factor {}",
                (name, self.loadings, factor),
            ),
            Condition(
                self.factors.has_exponential_moment(loaded),
                "name {} breaks the martingale condition on factor {}: its diffusion_drift times "
                "its loading, {}, must be below levy_decay {} (or equal, with a positive index)",
                (name, factor, loaded, self.factors.levy_decay),
            ),
        ]

    def exponent(self, rates: jax.Array) -> jax.Array:
        """Each name's Laplace exponent at real `rates`; NaN where it is infinite."""
        common = self.factors.laplace_exponent(rates[..., None] * self.loadings)
        return self.own.laplace_exponent(rates) + common.sum(axis=-1)

    def tilted_exponent(self, rates: jax.Array, growth: Real = 0.0) -> jax.Array:
        """`exponent` at complex `rates`, with the law reweighted by exp(growth * clock)."""
        loaded = jnp.asarray(growth)[..., None] * self.loadings
        common = complex_exponent(self.factors, rates[..., None] * self.loadings, loaded)
        return complex_exponent(self.own, rates, growth) + common.sum(axis=-1)

    def fastest_growth(self) -> jax.Array:
        """For each name, the growth up to which the mean of exp(growth * clock) is finite."""
        felt = (self.loadings > 0) & (self.factors.levy_scale > 0)
        common = jnp.where(felt, self.factors.levy_decay / self.loadings, jnp.inf).min(axis=-1)
        return jnp.minimum(jnp.where(self.own.levy_scale > 0, self.own.levy_decay, jnp.inf), common)

    def draw(self, stream: Stream, t: Real, paths: int) -> ClockDraw:
        """Each name's business time after `t` years, (paths, names), and one score a path."""
        every = jax.tree.map(lambda *parts: jnp.concatenate(parts), self.own, self.factors)
        times, scores = draw_clocks(stream, every, t, paths)
        own, common = jnp.split(times, [len(self.loadings)], axis=1)
        return ClockDraw(own + common @ self.loadings.T, scores.sum(axis=1))


def complex_exponent(clock: TemperedStableClock, rates: jax.Array, growth: Real = 0.0) -> jax.Array:
    """The Laplace exponent in the right half-plane, of a clock tilted by exp(growth * clock)."""
    index, decay = clock.levy_index, jnp.maximum(clock.levy_decay - growth, _TINY)
    shift = jnp.log1p(rates / decay)
    x = index * shift
    small = jnp.abs(jax.lax.stop_gradient(x)) < _SERIES_RADIUS
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series = jnp.zeros_like(near)
    for k in range(_SERIES_TERMS, 0, -1):
        series = 1 / math.factorial(k) + near * series
    size = clock.levy_scale * jnp.exp(gammaln(1 - index) + index * jnp.log(decay))
    return clock.drift * rates + size * shift * jnp.where(small, series, jnp.expm1(far) / far)
