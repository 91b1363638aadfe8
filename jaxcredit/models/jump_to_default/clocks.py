"""Random clocks: tempered stable subordinators, and quadrature over their law."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxcredit.models.jump_to_default.domains import not_negative
from jaxcredit.numerics.checks import Condition, reported
from jaxcredit.numerics.gamma import log_gamma
from jaxcredit.numerics.limits import check_count
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.special import decay_moment
from jaxcredit.numerics.tempered_stable import (
    chernoff_rate,
    jump_nodes,
    log_saddle_factor,
    log_sharpness,
)
from jaxcredit.numerics.types import Real

DEFAULT_NODES = 96
MAX_CLOCK_NODES = 4096

_TINY = 1e-100  # stands in for zero under a logarithm
_LONGEST = 1e7  # business years; nodes beyond are brought back to it
_TEST_RATES = 10.0 ** np.arange(-3.0, 2.1, 0.5)  # per business year


class ClockRule(NamedTuple):
    """A quadrature rule over the business time of a `TemperedStableClock`.

    For a bounded and smooth f, E f(clock) = sum(weights * f(times)) over the last axis.

    Attributes:
        times: The nodes, in business years. The first is the clock's time without jumps.
        weights: The probability of each node. The first takes what the others leave, so that they
            add up to one, and can be slightly negative.
        error: The rule's maximum error on exp(-u * clock), whose mean is known, over a range of u.
    """

    times: jax.Array
    weights: jax.Array
    error: jax.Array

    def expectation(self, values: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The mean of a function of the clock, with an estimate of its error.

        A trapezoid rule errs by its terms' Fourier coefficient at one cycle per step. That is
        extrapolated from two slower ones, so a function too steep for the rule is noticed.

        Args:
            values: The function at `times`, on the last axis.

        Returns:
            The mean, and its estimated absolute error for values no larger than one.
        """
        terms = self.weights * (values - values[..., :1])
        phases = np.outer(np.arange(terms.shape[-1]), [0.45 * np.pi, 0.9 * np.pi])
        sums = stop_gradient(terms) @ np.hstack([np.cos(phases), np.sin(phases)])
        slow, fast = (jnp.sqrt(sums[..., i] ** 2 + sums[..., i + 2] ** 2) for i in range(2))
        roughness = 2 * fast * jnp.minimum(fast / (slow + _TINY), 1.0) ** 2
        return (self.weights * values).sum(axis=-1), self.error + roughness


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class TemperedStableClock:
    """A random clock whose business time runs at a steady drift and also jumps.

    Jumps of size s come at the yearly rate `levy_scale * s**(-levy_index - 1) * exp(-levy_decay *
    s) ds`. All four fields are differentiable.

    Attributes:
        drift: The business years that pass steadily in each year, beside the jumps.
        levy_scale: The factor to which the rate of jumps is proportional; zero or more.
        levy_index: The stability index, below one. One half gives the inverse Gaussian clock and
            zero the gamma clock. A negative index gives finitely many jumps with gamma sizes, which
            are exponential at -1.
        levy_decay: The exponential decay of the rate of jumps in their size, per business year. It
            must be positive, or may be zero if the index is positive.
    """

    drift: Real = 0.0
    levy_scale: Real
    levy_index: Real
    levy_decay: Real

    @classmethod
    def gamma(cls, *, levy_scale: Real, levy_decay: Real, drift: Real = 0.0) -> Self:
        """A gamma clock, whose jumps over t years add up to a gamma variable.

        Args:
            levy_scale: The shape of that variable per year, so that its shape is `levy_scale * t`.
            levy_decay: The rate parameter of that variable, per business year.
            drift: The business years that pass steadily in each year, beside the jumps.

        Returns:
            The clock with a `levy_index` of zero.
        """
        return cls(drift=drift, levy_scale=levy_scale, levy_index=0.0, levy_decay=levy_decay)

    @classmethod
    def inverse_gaussian(cls, *, levy_scale: Real, levy_decay: Real, drift: Real = 0.0) -> Self:
        """A clock whose jumps over any time add up to an inverse Gaussian variable.

        Args:
            levy_scale: The factor to which the rate of jumps is proportional; zero or more.
            levy_decay: The exponential decay of the rate of jumps in their size, per business year.
            drift: The business years that pass steadily in each year, beside the jumps.

        Returns:
            The clock with a `levy_index` of one half.
        """
        return cls(drift=drift, levy_scale=levy_scale, levy_index=0.5, levy_decay=levy_decay)

    @classmethod
    def compound_poisson(
        cls, *, jump_rate: Real, mean_jump: Real, jump_shape: Real = 1.0, drift: Real = 0.0
    ) -> Self:
        """A clock with finitely many jumps, whose sizes have a gamma law.

        Args:
            jump_rate: The mean number of jumps per year.
            mean_jump: The mean size of a jump, in business years.
            jump_shape: The shape of the gamma law of the sizes; one makes them exponential.
            drift: The business years that pass steadily in each year, beside the jumps.

        Returns:
            The clock with a `levy_index` of `-jump_shape`.
        """
        decay = jump_shape / mean_jump
        scale = jump_rate * decay**jump_shape * jnp.exp(-log_gamma(jump_shape))
        return cls(drift=drift, levy_scale=scale, levy_index=-jump_shape, levy_decay=decay)

    def conditions(self) -> list[Condition]:
        """The conditions on the four fields, which the models that hold the clock enforce."""
        index, decay = self.levy_index, self.levy_decay
        return [
            not_negative("a clock's drift", self.drift),
            not_negative("levy_scale", self.levy_scale),
            Condition(index < 1, "levy_index must be below 1, not {}", (index,)),
            Condition(
                (decay > 0) | ((decay == 0) & (index > 0)),
                "levy_decay {} must be positive, or zero if levy_index ({}) is positive",
                (decay, index),
            ),
        ]

    def has_exponential_moment(self, growth: Real) -> jax.Array | np.ndarray | bool:
        """Whether E exp(growth * clock) is finite.

        Args:
            growth: The coefficient of the clock in the exponent, per business year.

        Returns:
            A boolean for each element of `growth`.
        """
        at_edge = (growth == self.levy_decay) & (self.levy_index > 0)
        return (growth < self.levy_decay) | at_edge | (self.levy_scale == 0)

    def laplace_exponent(self, u: Real) -> jax.Array:
        """The Laplace exponent phi, where E exp(-u * clock at t) = exp(-t * phi(u)).

        Args:
            u: A rate per business year, above `-levy_decay`.

        Returns:
            phi(u), per calendar year. It is NaN where traced inputs lie outside their domain.

        Raises:
            ValueError: The exponent is infinite at `u`, or a field lies outside its domain.
        """
        finite = Condition(
            self.has_exponential_moment(-u),
            "the Laplace exponent is infinite at {}, with levy_decay {}",
            (u, self.levy_decay),
        )
        return reported(self.drift * u + _jump_exponent(self, u), [*self.conditions(), finite])

    def mean(self) -> jax.Array:
        """The expected business time that passes in a year, in business years."""
        return self._cumulant(1) + self.drift

    def variance(self) -> jax.Array:
        """Variance of the business time that passes in a year."""
        return self._cumulant(2)

    def rule(self, t: Real, nodes: int = DEFAULT_NODES) -> ClockRule:
        """A quadrature rule over the business time that has passed by `t`.

        Only the weights and the drift carry derivatives. An inaccurate rule raises nothing: read
        its `error`, which is NaN for parameters outside the domain.

        Args:
            t: One time or an array of times, in calendar years from today.
            nodes: The number of quadrature nodes, from 8 to 4,096.

        Returns:
            The rule, with the nodes on a new last axis after those of `t`.

        Raises:
            ValueError: `nodes` is out of range.
        """
        return tilted_rules(self, t, (0.0,), nodes)[0]

    def _cumulant(self, order: int) -> jax.Array:
        index = self.levy_index
        size = jnp.exp(log_gamma(order - 1.0 * index)) * jnp.power(
            self.levy_decay, index - 1.0 * order
        )
        return reported(self.levy_scale * size, self.conditions())


def martingale_condition(clock: TemperedStableClock, diffusion_drift: Real) -> Condition:
    """That a share whose diffusion has this drift has a finite forward on this clock."""
    return Condition(
        clock.has_exponential_moment(diffusion_drift),
        "the clock breaks the martingale condition: diffusion_drift {} must be below "
        "levy_decay {} (or equal to it, with a positive levy_index)",
        (diffusion_drift, clock.levy_decay),
    )


@partial(jax.jit, static_argnames="nodes")
def tilted_rules(
    clock: TemperedStableClock, t: Real, growths: tuple[Real, ...], nodes: int = DEFAULT_NODES
) -> list[ClockRule]:
    """One rule for each of `growths`, all on the same times, for the law of the clock
    reweighted by `exp(growth * clock)` and scaled back to a total of one."""
    check_count("nodes", nodes, MAX_CLOCK_NODES, minimum=8)
    t = jnp.maximum(jnp.asarray(t, float), 0.0)
    index = jnp.asarray(clock.levy_index, float)
    growth = jnp.stack([jnp.asarray(x, float) for x in growths]).reshape(-1, *[1] * t.ndim)
    decay = clock.levy_decay - growth
    # Without jumps any growth is allowed, and any decay will do.
    decay = jnp.where(decay > 0, decay, jnp.where(clock.levy_scale == 0, 1.0, _TINY))
    log_decay = jnp.log(decay)
    log_strength = jnp.log(clock.levy_scale * t + _TINY) + log_gamma(1 - index)
    log_sizes, widths = jump_nodes(*stop_gradient((log_strength, index, log_decay)), nodes - 1)
    log_sharp = log_sharpness(log_sizes, log_strength[..., None], index)
    rate = chernoff_rate(log_sizes, log_sharp, index, log_decay[..., None])
    weights = widths * jnp.exp(log_saddle_factor(index, log_sharp) - rate)
    weights = jnp.concatenate([1 - weights.sum(axis=-1, keepdims=True), weights], axis=-1)
    sizes = jnp.minimum(jnp.exp(log_sizes), _LONGEST)
    sizes = jnp.concatenate([jnp.zeros((*t.shape, 1)), sizes], axis=-1)

    tilted = TemperedStableClock(
        levy_scale=clock.levy_scale, levy_index=index, levy_decay=decay[..., None]
    )
    tilted, years, fixed = stop_gradient((tilted, t, weights))
    exact = jnp.expm1(-years[..., None] * _jump_exponent(tilted, _TEST_RATES))
    tested = jnp.expm1(-_TEST_RATES[:, None] * sizes[..., None, :])
    found = (fixed[..., None, :] * tested).sum(axis=-1)
    conditions = [*clock.conditions(), martingale_condition(clock, growth)]
    error = reported(jnp.abs(found - exact).max(axis=-1), conditions)
    times = (clock.drift * t)[..., None] + sizes
    return [ClockRule(times, *each) for each in zip(weights, error, strict=True)]


@jax.jit
def _jump_exponent(clock: TemperedStableClock, u: Real) -> jax.Array:
    index, decay = clock.levy_index, jnp.maximum(clock.levy_decay, _TINY)
    inside = u > -decay
    shift = jnp.log1p(jnp.where(inside, u, 0.0) / decay)
    # At the edge of its domain the exponent is finite only for a positive index.
    edge = -1 / jnp.where(index > 0, index, 1.0)
    power = jnp.where(inside, shift * decay_moment(0, -index * shift), edge)
    return clock.levy_scale * jnp.exp(log_gamma(1.0 - index)) * decay**index * power
