"""The noise Omega that drives the assets: a diffusion whose law is a q-Gaussian at every time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.models.firm_value.tsallis.series import basis
from jaxcredit.numerics.chebyshev import chebyshev_grid
from jaxcredit.numerics.closed_form import from_derivatives
from jaxcredit.numerics.horner import horner
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real

Q_LIMIT = 5 / 3  # from here on the variance is infinite

_TERMS = 24


def _log_constant_series() -> np.ndarray:
    """ln(pi n) + 2 ln(Gamma(n - 1/2) / Gamma(n)) for n = 1 / (q - 1), as a series over all q.

    Unlike the formula, the series is smooth at `q = 1` and its derivatives are short.
    """
    nodes, to_coefficients = chebyshev_grid(_TERMS)
    n = 1 / (nodes * (Q_LIMIT - 1))
    # Far from zero an asymptotic series is exact; the recurrence of Gamma brings it back.
    steps, far = n[:, None] + np.arange(2000), n + 2000
    asymptotic = (3 / 4 + (1 / 4 + 3 / 32 / far) / far) / far - np.log(far / n)
    return to_coefficients @ (math.log(math.pi) + asymptotic - 2 * np.log1p(-0.5 / steps).sum(1))


_LOG_CONSTANT = _log_constant_series()


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class TsallisNoise:
    """The fat-tailed noise Omega that drives the assets in `Tsallis`.

    It starts at zero and follows dOmega = density(Omega, t)^((1 - q) / 2) dW. At every time its law
    is the q-Gaussian, with density (1 + (q - 1) beta Omega^2)^(-1 / (q - 1)) / Z. Times are in
    years, and for `q > 1` the law depends on that unit.

    Attributes:
        q: How fat the tails are, in [1, 5/3). One gives Brownian motion, and a value outside the
            range gives NaN.
    """

    q: Real

    def normalisation(self, t: Real) -> jax.Array:
        """The normalising constant Z of the q-Gaussian.

        Args:
            t: The time in years; positive.

        Returns:
            Z(t), which is one over the density at zero.
        """
        return jnp.exp(self._logs(t)[0])

    def beta(self, t: Real) -> jax.Array:
        """The coefficient beta of Omega squared in the q-Gaussian.

        Args:
            t: The time in years; positive.

        Returns:
            beta(t), which is 1 / (2 t) at `q = 1`.
        """
        return jnp.exp(self._logs(t)[1])

    def density(self, level: Real, t: Real) -> jax.Array:
        """The probability density of Omega.

        Args:
            level: The value of Omega.
            t: The time in years; positive.

        Returns:
            The density at `level`, broadcast against `t`.
        """
        exponent = self.beta(t) * level**2
        return jnp.exp(-exponent * log1p_ratio((self.q - 1) * exponent)) / self.normalisation(t)

    def variance(self, t: Real) -> jax.Array:
        """The variance of Omega.

        Args:
            t: The time in years; positive.

        Returns:
            1 / ((5 - 3 q) beta(t)), which grows as t^(2 / (3 - q)).
        """
        return 1 / ((5 - 3 * self.q) * self.beta(t))

    def _logs(self, t: Real) -> tuple[jax.Array, jax.Array]:
        """Of Z and of beta. That of beta Z^2 does not depend on time."""
        q = self.q
        constant = basis(_TERMS, (q - 1) / (Q_LIMIT - 1)) @ _LOG_CONSTANT
        constant *= jnp.where((q >= 1) & (q < Q_LIMIT), 1.0, jnp.nan)
        log_normalisation = (jnp.log((2 - q) * (3 - q) * t) + constant) / (3 - q)
        return log_normalisation, constant - 2 * log_normalisation


def variance_rate(q: Real, t: Real, scale: Real, level: Real) -> jax.Array:
    """Local variance of `scale` times Omega when that product is at `level`.

    Time is a fraction of the horizon, and Omega is in units in which beta is 1/2 at the horizon.
    """
    return jnp.asarray(2 * scale**2 * t ** (2 / (3 - q)) + (q - 1) * level**2) / (
        (2 - q) * (3 - q) * t
    )


@from_derivatives
def log1p_ratio(x: jax.Array, order: int) -> list[jax.Array]:
    """log(1 + x) / x, smooth through zero; `x` may be complex."""
    of_log = [jnp.log1p(x)]
    for k in range(order):
        of_log.append(-k * of_log[-1] * of_log[1] if k else 1 / (1 + x))
    return _over_x(x, of_log, lambda power: (-1) ** power / (power + 1))


def box_cox(log_x: Real, power: Real) -> jax.Array:
    """(x^power - 1) / power, smooth through a power of zero."""
    return _expm1_ratio(power * log_x) * log_x


@from_derivatives
def _expm1_ratio(x: jax.Array, order: int) -> list[jax.Array]:
    rise = jnp.expm1(x)
    return _over_x(x, [rise, *[rise + 1] * order], lambda power: 1 / math.factorial(power + 1))


def _over_x(
    x: jax.Array, of_f: list[jax.Array], coefficient: Callable[[int], float]
) -> list[jax.Array]:
    """The derivatives of f / x, from those of an f that vanishes at zero and the ratio's series."""
    is_near, found = jnp.abs(x) < 1e-3, list[jax.Array]()
    divisor = jnp.where(is_near, 1.0, x)
    for k, derivative in enumerate(of_f):
        terms = [math.perm(power, k) * coefficient(power) for power in range(k, k + 5)]
        direct = (derivative - k * found[-1] if k else derivative) / divisor
        found.append(jnp.where(is_near, horner(terms[::-1], x), direct))
    return found
