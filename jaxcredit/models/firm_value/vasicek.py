"""Vasicek's short rate, and the Gaussian law of log assets that earn it."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import DiscountCurve
from jaxcredit.numerics.types import Real

_SERIES_RADIUS = 0.5
_SERIES_TERMS = 12


class RateLoadings(NamedTuple):
    """Integrals over a period of the rate's response to a shock, per unit of rate volatility."""

    bond: jax.Array  # B, the duration of a zero-coupon bond as long as the period
    summed: jax.Array  # the integral of B
    squared: jax.Array  # the integral of B squared

    def variance(self, years: Real, asset_vol: Real, rate_vol: Real, correlation: Real) -> Real:
        """Of the change in log assets over the period."""
        cross = 2 * correlation * asset_vol * rate_vol
        return asset_vol**2 * years + cross * self.summed + rate_vol**2 * self.squared


@jax.jit
def rate_loadings(mean_reversion: Real, years: Real) -> RateLoadings:
    """Smooth through a mean reversion of zero."""
    years = jnp.asarray(years, float)
    x = years * mean_reversion
    third = _exponential_remainder(3, x)
    second = 1 / 2 - x * third
    squared = second - third - x * second * second / 2
    return RateLoadings(years * (1 - x * second), years**2 * second, years**3 * squared)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _exponential_remainder(order: int, x: jax.Array) -> jax.Array:
    """exp(-x) less the first `order` terms of its series, over (-x)**order."""
    small = jnp.abs(x) < _SERIES_RADIUS
    series, direct, inverse = jnp.zeros_like(x), jnp.exp(-x), 1 / x
    for k in reversed(range(_SERIES_TERMS)):
        series = 1 / math.factorial(k + order) - x * series
    for k in range(order):
        direct = (1 / math.factorial(k) - direct) * inverse
    return jnp.where(small, series, direct)


@_exponential_remainder.defjvp
def _exponential_remainder_jvp(
    order: int, primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    (x,), (dx,) = primals, tangents
    value = _exponential_remainder(order, x)
    return value, (order * _exponential_remainder(order + 1, x) - value) * dx


def vasicek_discount(
    times: Real, *, short_rate: Real, long_run_rate: Real, mean_reversion: Real, rate_vol: Real
) -> DiscountCurve:
    """The discount curve of Vasicek's (1977) short-rate model.

    Args:
        times: The nodes of the curve, in years; positive.
        short_rate: The short rate today, as a decimal.
        long_run_rate: The risk-neutral level to which the short rate reverts, as a decimal.
        mean_reversion: The speed at which it reverts, per year; it may be zero.
        rate_vol: The absolute volatility of the short rate, per sqrt(year).

    Returns:
        A curve that is exact at `times` and has flat forward rates between them.
    """
    times = jnp.asarray(times, float)
    loadings = rate_loadings(mean_reversion, times)
    excess = (short_rate - long_run_rate) * loadings.bond - rate_vol**2 * loadings.squared / 2
    return DiscountCurve.from_zero_rates(times, long_run_rate + excess / times)
