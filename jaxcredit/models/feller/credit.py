"""The time to default as a Feller diffusion that is absorbed at zero."""

import math
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import i1e

from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.models.fields import FirmFields
from jaxcredit.numerics.bernoulli import bernoulli_ratio
from jaxcredit.numerics.black import safe_sqrt
from jaxcredit.numerics.checks import is_known
from jaxcredit.numerics.first_order import refuse_derivatives
from jaxcredit.numerics.limits import MAX_DRAWS, check_count
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.special import decay_moment
from jaxcredit.numerics.types import Real

_SERIES_RADIUS = 1e-3


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Feller(FirmFields, CreditModel):
    """Default when x reaches zero, where dx = growth_rate x dt + sqrt(2 x) dW (Burrus, 2011).

    The paper's T and eta reach prices only as x = 2 T / eta**2, which is `time_to_default` here.
    Its adimensional Q is `growth_rate * time_to_default`. Rates play no part.

    Attributes:
        time_to_default: The state x today, in years; zero once the firm has defaulted. The larger
            it is, the safer the firm.
        growth_rate: The proportional drift of the time to default, per year, of either sign.
    """

    time_to_default: Real
    growth_rate: Real

    @property
    def eventual_default_probability(self) -> jax.Array:
        """Probability that the firm ever defaults; one unless `growth_rate` is positive."""
        return jnp.exp(-jnp.where(self.growth_rate > 0, self.growth_rate, 0.0) * self._level())

    @property
    def critical_time(self) -> jax.Array:
        """Years to the critical date, when survival falls fastest."""
        half = self.growth_rate * self._level() / 2
        small = jnp.abs(half) < _SERIES_RADIUS
        far = jnp.where(small, 1.0, half)
        ratio = jnp.where(small, 1 - half**2 / 6 + 3 * half**4 / 40, jnp.arcsinh(far) / far)
        return self._level() / 2 * ratio

    @property
    def transition_width(self) -> jax.Array:
        """The width in years of the fall in survival around the critical date.

        It is half the time that the whole fall would take at the pace of the critical date.
        """
        # With h = Q / 2 and s = sqrt(1 + h**2), that pace is 2 (1 + s) exp(-1 - s - h) / x. The
        # exponentials are merged because each alone overflows for a safe firm.
        half = self.growth_rate * self._level() / 2
        root = jnp.sqrt(1 + half**2)
        size = jnp.where(half > 0, half, -half)
        return self._level() * jnp.exp(1 + 1 / (root + size)) / (4 * (1 + root))

    def default_probability(self, t: Real, discount: Discount = 0.0) -> jax.Array:
        """Probability of default within `t` years, which is that of x being zero by then."""
        return jnp.where(t <= 0, self._level() <= 0, jnp.exp(-self._exponent(t)))

    def survival(self, t: Real, discount: Discount = 0.0) -> jax.Array:
        """Probability of no default within `t` years."""
        return jnp.where(t <= 0, self._level() > 0, -jnp.expm1(-self._exponent(t)))

    def hazard_rate(self, t: Real) -> jax.Array:
        """The forward hazard rate, which is the rate of default of a firm alive until `t`.

        Args:
            t: The time in years from today.

        Returns:
            The rate per year at each element of `t`; zero for `t <= 0`.
        """
        exponent = self._exponent(t)
        pace = survival_rate(-self.growth_rate, jnp.where(t <= 0, 1.0, t))
        return jnp.where(t <= 0, 0.0, pace * jnp.exp(-exponent) / decay_moment(0, exponent))

    def density(self, level: Real, t: Real) -> jax.Array:
        """The probability density of the time to default at a future date.

        Its mass is `survival(t)`; the rest is the atom `default_probability(t)` at zero.

        Args:
            level: The value of the time to default, in years.
            t: The future date, in years from today; positive.

        Returns:
            The density per year of `level`, broadcast against `t`.
        """
        inverse_scale = survival_rate(-self.growth_rate, jnp.where(t <= 0, 1.0, t))
        exponent, scaled = self._exponent(t), jnp.where(level < 0, 0.0, level) * inverse_scale
        product = exponent * scaled
        small = product < _SERIES_RADIUS
        a, b = jnp.sqrt(jnp.where(small, 1.0, exponent)), jnp.sqrt(jnp.where(small, 1.0, scaled))
        series = 1 + product / 2 * (1 + product / 6 * (1 + product / 12 * (1 + product / 20)))
        near = exponent * jnp.exp(-exponent - scaled) * series
        far = a / b * jnp.exp(-((a - b) ** 2)) * i1e(2 * a * b)
        return jnp.where((level < 0) | (t <= 0), 0.0, inverse_scale * jnp.where(small, near, far))

    def cumulant(self, argument: Real, t: Real) -> jax.Array:
        """The cumulant generating function of the time to default x at a future date.

        Args:
            argument: The coefficient of x in the exponent, per year.
            t: The future date, in years from today.

        Returns:
            ln E[exp(argument x)], including the atom at zero. It is infinite from its pole on.
        """
        years = jnp.where(t < 0, 0.0, t)
        growth = jnp.asarray(self.growth_rate * years, float)
        room = 1 - argument * years * decay_moment(0, -growth)
        finite = self._level() * argument * jnp.exp(growth) / jnp.where(room <= 0, 1.0, room)
        return jnp.where((room <= 0) & (self._level() > 0), jnp.inf, finite)

    def simulate(self, key: jax.Array, times: Real, *, paths: int = 100_000) -> jax.Array:
        """Draw the time to default at future dates, from its exact law.

        Args:
            key: A JAX random key.
            times: The dates in years from today, increasing.
            paths: The number of paths to simulate.

        Returns:
            The time to default in years, of shape (paths, times); zero after default.

        Raises:
            ValueError: `times` do not increase from zero, or `paths` is out of range.
            NotImplementedError: The draws are differentiated. They jump to zero as the parameters
                move, so their derivative would be biased.
        """
        steps = jnp.diff(jnp.atleast_1d(jnp.asarray(times, float)), prepend=0.0)
        check_count("paths", paths, MAX_DRAWS // max(len(steps), 1))
        if is_known(times) and not (np.diff(np.atleast_1d(times), prepend=0.0) >= 0).all():
            raise ValueError(f"times must be years from today in increasing order, not {times}")
        level, growth_rate, steps = without_derivative((self._level(), self.growth_rate, steps))

        def advance(level: jax.Array, step: tuple[jax.Array, jax.Array]) -> tuple:
            years, (first, second) = step[0], jax.random.split(step[1])
            span = jnp.where(years <= 0, 1.0, years)
            # The law is a gamma variable whose shape is a Poisson count. Given the count's first
            # arrival, that is a squared normal in the plane, which needs no rejection sampling.
            arrival = jax.random.exponential(first, (paths,))
            left = level * survival_rate(growth_rate, span) - arrival
            x, y = jax.random.normal(second, (2, paths)) / 2**0.5
            moved = ((x + safe_sqrt(left)) ** 2 + y**2) / survival_rate(-growth_rate, span)
            level = jnp.where(years <= 0, level, jnp.where(left <= 0, 0.0, moved))
            return level, level

        keys = jax.random.split(key, len(steps))
        return jax.lax.scan(advance, jnp.full(paths, level), (steps, keys))[1].T

    def shocked(self, shock: str, size: Real) -> Self:
        """The model after a shock.

        The shock "hazard" takes `size` years from the time to default, and "assets" adds them.
        """
        if shock in ("hazard", "assets"):
            shock, size = "time_to_default", size if shock == "assets" else -size
        return super().shocked(shock, size)

    def _level(self) -> jax.Array:
        return jnp.where(self.time_to_default <= 0, 0.0, self.time_to_default)

    def _exponent(self, t: Real) -> jax.Array:
        return self._level() * survival_rate(self.growth_rate, jnp.where(t <= 0, 1.0, t))


def survival_rate(growth_rate: Real, t: Real, deepest: float = -math.inf) -> jax.Array:
    """Minus the log default probability within `t > 0` years, per year of time to default.

    That is growth_rate / (1 - exp(-growth_rate t)); `deepest` is as for `bernoulli_ratio`.
    """
    return bernoulli_ratio(0, deepest, jnp.asarray(growth_rate * t, float)) / t


def without_derivative(values: tuple) -> tuple:
    """The same values, which refuse to be differentiated."""
    return refuse_derivatives(
        values,
        "simulated paths jump as these parameters move, so their derivative would be biased; "
        "differentiate the closed forms instead",
    )
