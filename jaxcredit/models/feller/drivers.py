"""Jump processes that drive the dividend level in place of Brownian motion.

Each gives a martingale M that starts at one. Calls and puts on F M both follow from

    E[min(F M, K)] = K / (2 pi i) * integral of (F / K)**z E[M**z] / (z (1 - z)) dz

upwards along any path that crosses the real axis between 0 and 1 (Lewis, 2001).
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.models.feller.credit import without_derivative
from jaxcredit.numerics.black import black, safe_sqrt
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.special import decay_moment
from jaxcredit.numerics.types import Real

_LINE_NODES = 128
_BENT_NODES, _BENT_STEP, _BEND = 192, 0.09, math.pi / 8


class DividendDriver(ABC):
    """A Lévy process X. The dividend level is proportional to M = exp(X - t cumulant(1))."""

    @abstractmethod
    def cumulant(self, z: Real, vol: Real) -> jax.Array:
        """The cumulant generating function of X over one year.

        Args:
            z: The argument, real or complex.
            vol: The volatility of the Brownian part, per sqrt(year): the model's `dividend_vol`.

        Returns:
            ln E[exp(z X)] after one year.
        """

    @abstractmethod
    def option(self, forward: Real, strike: Real, t: Real, sign: Real, vol: Real) -> jax.Array:
        """The undiscounted value of a European option on `forward * M`.

        Args:
            forward: The expected value of the underlying at expiry.
            strike: The strike, in the same unit.
            t: Years until the option expires; positive.
            sign: 1 for a call and -1 for a put.
            vol: The volatility of the Brownian part, per sqrt(year): the model's `dividend_vol`.

        Returns:
            The expected payoff, in the unit of the strike.
        """

    @abstractmethod
    def steps(self, key: jax.Array, years: jax.Array, vol: Real) -> jax.Array:
        """Draw independent increments of X from their exact law.

        Args:
            key: A JAX random key.
            years: An array with the length of each step, in years.
            vol: The volatility of the Brownian part, per sqrt(year): the model's `dividend_vol`.

        Returns:
            The change in X over each step, in the shape of `years`.
        """


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class JumpDiffusion(DividendDriver):
    """Brownian motion, with normal jumps in the log of the dividend level (Merton, 1976).

    Pass it as the `driver` of a `FellerEquity`, which supplies the Brownian volatility.

    Attributes:
        jump_rate: The mean number of jumps per year.
        jump_mean: The mean of one jump in the logarithm of the level.
        jump_vol: The standard deviation of one jump in that logarithm.
    """

    jump_rate: Real
    jump_mean: Real
    jump_vol: Real

    def cumulant(self, z: Real, vol: Real) -> jax.Array:
        """ln E[exp(z X)] after one year, for real or complex `z`."""
        return jnp.expm1(self._log_jump_moment(z)) * self.jump_rate + (vol * z) ** 2 / 2

    def option(self, forward: Real, strike: Real, t: Real, sign: Real, vol: Real) -> jax.Array:
        """The undiscounted value of a call or put, by Black's formula and a Fourier integral.

        Two lognormals stand for the paths without jumps and with them. What they leave has no poles
        and fades with the jumps' own variance, so that even steps along a straight line integrate
        it however short the expiry.
        """
        expected, gain = jnp.asarray(self.jump_rate * t, float), jnp.exp(self._log_jump_moment(1.0))
        count = 1 / decay_moment(0, expected)  # of jumps, given at least one
        variance = vol**2 * t
        spread = count * self.jump_vol**2 + (count - 1) * self.jump_mean**2
        jumped_mean = gain * count * decay_moment(0, expected * gain)
        lognormals = (  # probability, log of the mean, variance
            jnp.stack([jnp.exp(-expected), expected / count]),
            jnp.stack([expected * (1 - gain), jnp.log(jumped_mean)]),
            jnp.stack(jnp.broadcast_arrays(variance, variance + spread)),
        )
        most = expected + 5 * jnp.sqrt(expected) + 3
        reach = jnp.abs(expected * (1 - gain)) + most * jnp.abs(self.jump_mean) + variance / 2
        reach = jax.lax.stop_gradient(reach + 7 * jnp.sqrt(variance + most * self.jump_vol**2))
        reach = jnp.where(reach <= 0, 1.0, reach)

        step = math.pi / reach[..., None]
        heights = step * (np.arange(_LINE_NODES) + 0.5)
        z, squares = 0.5 + 1j * heights, 0.25 + heights**2  # on this line z (1 - z) is real

        def moments(chance: jax.Array, log_mean: jax.Array, total: jax.Array) -> jax.Array:
            exponent = z * _column(log_mean) - squares * _column(total) / 2
            return _column(chance) * jnp.exp(exponent)

        def by_black(chance: jax.Array, log_mean: jax.Array, total: jax.Array) -> jax.Array:
            return chance * black(forward * jnp.exp(log_mean), strike, safe_sqrt(total), sign)

        rest = jnp.exp(_column(t) * (self.cumulant(z, vol) - z * self.cumulant(1.0, vol)))
        rest -= jax.vmap(moments)(*lognormals).sum(axis=0)
        rest *= step / (math.pi * squares)

        log_ratio, certain = _log_ratio(forward, strike)
        # With their waves apart, every forward meets every strike in one matrix product.
        waves, rest = _waves(forward, heights), rest * _waves(strike, heights).conj()
        product = partial(jnp.einsum, "...n,...n->...")
        integral = product(waves.real, rest.real) - product(waves.imag, rest.imag)
        # The sum repeats with period 2 * reach, whereas the integral has vanished by then.
        idle = certain | (jnp.abs(log_ratio) > reach)
        value = jnp.where(idle, 0.0, -strike * jnp.exp(log_ratio / 2) * integral)
        return value + jax.vmap(by_black)(*lognormals).sum(axis=0)

    def steps(self, key: jax.Array, years: jax.Array, vol: Real) -> jax.Array:
        """An exact draw of the change in X over each element of `years`."""
        counting, moving = jax.random.split(key)
        (expected,) = without_derivative((self.jump_rate * years,))
        jumps = jax.random.poisson(counting, expected)
        deviation = safe_sqrt(vol**2 * years + jumps * self.jump_vol**2)
        return jumps * self.jump_mean + deviation * jax.random.normal(moving, years.shape)

    def _log_jump_moment(self, z: Real) -> Real:
        return z * self.jump_mean + (z * self.jump_vol) ** 2 / 2


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class VarianceGamma(DividendDriver):
    """Brownian motion with drift, run on a gamma clock (Madan, Carr and Chang, 1998).

    Pass it as the `driver` of a `FellerEquity`, which supplies the Brownian volatility. Dividends
    have a finite mean only if `variance_rate * (drift + dividend_vol**2 / 2)` is below one.

    Attributes:
        variance_rate: The variance of the clock per year, in years; zero gives Brownian motion.
        drift: The drift per year of the clock's time; a negative one skews returns to the left.
    """

    variance_rate: Real
    drift: Real = 0.0

    def cumulant(self, z: Real, vol: Real) -> jax.Array:
        """ln E[exp(z X)] after one year, for real or complex `z`."""
        brownian = z * self.drift + (vol * z) ** 2 / 2
        x = self.variance_rate * brownian
        small = jnp.abs(x) < 1e-3
        near, far = jnp.where(small, x, 0.0), jnp.where(small, 0.5, x)
        series = 1 + near * (1 / 2 + near * (1 / 3 + near * (1 / 4 + near / 5)))
        rate = jnp.where(small, 1.0, self.variance_rate)
        return jnp.where(small, series * brownian, jnp.log(1 - far) * (-1 / rate))

    def option(self, forward: Real, strike: Real, t: Real, sign: Real, vol: Real) -> jax.Array:
        """The undiscounted value of a call or put, by a Fourier integral along a hyperbola.

        The path bends to where the integrand fades. On a straight line it would fade only as a
        power, and barely so at short expiries.
        """
        log_ratio, certain = _log_ratio(forward, strike)
        distance = log_ratio - t * self.cumulant(1.0, vol)
        # Where the drift outweighs the noise, the integrand swells on a path that bends too far.
        noise = vol**2 + self.drift**2 * self.variance_rate
        allowed = 3 * jnp.sqrt(noise / (t * self.drift**2 + 1e-300))
        bend = _column(jax.lax.stop_gradient(jnp.minimum(_BEND, allowed)))
        s = _BENT_STEP * (np.arange(_BENT_NODES) + 0.5)
        z = 0.5 + 0.5 * (jnp.sin(bend) * (np.cosh(s) - 1) + 1j * jnp.cos(bend) * np.sinh(s))
        slope = 0.5 * (jnp.sin(bend) * np.sinh(s) + 1j * jnp.cos(bend) * np.cosh(s))
        weights = _BENT_STEP * slope / (1j * math.pi * z * (1 - z))
        # The path that bends left is the mirror image of the one that bends right, so one sum of
        # exponentials serves both.
        moments = jnp.exp(_column(t) * self.cumulant(jnp.stack([z, 1 - z]), vol))
        is_below = distance < 0
        depth = jnp.where(is_below, -distance, distance)
        right, left = _exponential_sums(depth, z, moments * weights)
        ratio = jnp.where(is_below, right, jnp.exp(distance) * left)
        lesser = jnp.where(certain, jnp.minimum(forward, strike), strike * ratio)
        return jnp.where(sign > 0, forward, strike) - lesser

    def steps(self, key: jax.Array, years: jax.Array, vol: Real) -> jax.Array:
        """An exact draw of the change in X over each element of `years`."""
        ticking, moving = jax.random.split(key)
        steady = (self.variance_rate <= 0) | (years <= 0)
        scale, span = (jnp.where(steady, 1.0, value) for value in (self.variance_rate, years))
        clock = jnp.where(steady, years, scale * jax.random.gamma(ticking, span / scale))
        return self.drift * clock + vol * safe_sqrt(clock) * jax.random.normal(moving, years.shape)


@jax.custom_jvp
def _exponential_sums(depth: jax.Array, z: jax.Array, terms: jax.Array) -> jax.Array:
    """For each line of `terms`, the real part of their sum times exp(-depth z). `z` is constant."""
    size, angle = jnp.exp(-_column(depth) * z.real), _column(depth) * z.imag
    product = partial(jnp.einsum, "...n,c...n->c...")
    return product(size * jnp.cos(angle), terms.real) + product(size * jnp.sin(angle), terms.imag)


@_exponential_sums.defjvp
def _exponential_sums_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    # Each derivative is then a matrix product with the same exponentials, which are the real work.
    (depth, z, terms), (deeper, _, changes) = primals, tangents
    value, slope = jnp.split(_exponential_sums(depth, z, jnp.concatenate([terms, -z * terms])), 2)
    return value, slope * deeper + _exponential_sums(depth, z, changes)


def _log_ratio(forward: Real, strike: Real) -> tuple[jax.Array, jax.Array]:
    """ln(forward / strike), and where a zero makes the payoff certain instead."""
    certain = jnp.asarray((forward <= 0) | (strike <= 0))
    return jnp.log(jnp.where(certain, 1.0, forward) / jnp.where(certain, 1.0, strike)), certain


def _waves(level: Real, frequencies: jax.Array) -> jax.Array:
    angle = _column(jnp.log(jnp.where(level <= 0, 1.0, level))) * frequencies
    return jax.lax.complex(jnp.cos(angle), jnp.sin(angle))


def _column(values: Real) -> jax.Array:
    return jnp.asarray(values)[..., None]
