"""Stochastic variance, with default at a rate that rises with it.

Calls and puts both follow from E[min(S, K); alive], a Fourier integral of the moments of the
surviving share upwards along a path that crosses the real axis at a half (Lewis, 2001). The path
is a hyperbola that bends to where the integrand fades, so a few fixed nodes serve every expiry.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.jump_to_default.base import JumpToDefaultModel
from jaxcredit.models.jump_to_default.domains import not_negative, option_conditions, positive
from jaxcredit.models.jump_to_default.hazard_term import (
    Hazard,
    age_hazard,
    cumulative_hazard,
    hazard_nodes,
    lowest_hazard,
    shift_hazard,
)
from jaxcredit.numerics.checks import Condition, reported
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.special import decay_moment
from jaxcredit.numerics.types import Real

_STEP = 0.12
_NODES = _STEP * (np.arange(96) + 0.5)
_MIN_REVERSION = 1e-10  # keeps the formula from 0 / 0 where the variance does not move


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class JumpToDefaultHeston(JumpToDefaultModel):
    """Heston's stochastic variance v, and a default rate that rises with it (Carr and Wu, 2010).

        dv = mean_reversion * (long_run_vol**2 - v) dt + vol_of_vol * sqrt(v) dZ
        intensity = hazard(t) + intensity_variance_loading * v

    Attributes:
        share_price: The price of one share today, in any money unit; positive.
        vol: The square root of today's variance, per sqrt(year).
        long_run_vol: The square root of the variance to which it reverts, per sqrt(year).
        mean_reversion: The speed at which the variance reverts, per year; zero or more.
        vol_of_vol: The volatility of the variance; zero or more. Feller's condition need not hold.
        correlation: The correlation between the share and its variance, strictly between -1 and 1.
        hazard: The rate of default per year at zero variance: a number or a `HazardCurve`.
        intensity_variance_loading: The default intensity per unit of the share's variance.
        dividend_yield: The continuous dividend yield per year, including the cost of borrowing the
            share.
    """

    share_price: Real
    vol: Real
    long_run_vol: Real
    mean_reversion: Real
    vol_of_vol: Real
    correlation: Real
    hazard: Hazard
    intensity_variance_loading: Real = 0.0
    dividend_yield: Real = 0.0

    volatility: ClassVar[str] = "vol"

    @property
    def kinks(self) -> jax.Array:
        """The times, in years, at which the hazard rate changes."""
        return hazard_nodes(self.hazard)

    def conditions(self) -> list[Condition]:
        """The price is positive, the correlation is in (-1, 1), and the rest are zero or more.

        The dividend yield alone may have either sign.
        """
        sizes = (
            "vol",
            "long_run_vol",
            "mean_reversion",
            "vol_of_vol",
            "intensity_variance_loading",
        )
        return [
            positive("share_price", self.share_price),
            *(not_negative(name, getattr(self, name)) for name in sizes),
            Condition(
                (self.correlation > -1) & (self.correlation < 1),
                "correlation must lie strictly between -1 and 1, not {}",
                (self.correlation,),
            ),
            not_negative("hazard", lowest_hazard(self.hazard)),
        ]

    def mean_variance(self, t: Real) -> jax.Array:
        """The expected variance averaged over time, ignoring default.

        Args:
            t: The years from today over which to average.

        Returns:
            The variance per year, which moves from `vol**2` to `long_run_vol**2` as `t` grows.
        """
        weight = decay_moment(0, jnp.asarray(self.mean_reversion * t, float))
        return weight * self.vol**2 + (1 - weight) * self.long_run_vol**2

    def default_probability(self, t: Real, discount: Discount = 0.0) -> jax.Array:
        """Probability of default within `t` years; rates play no part."""
        t = jnp.where(t < 0, 0.0, t)
        exponent = self._log_moment(0.0, t) - cumulative_hazard(self.hazard, t)
        return reported(-jnp.expm1(exponent), self.conditions())

    def option_value(self, strike: Real, expiry: Real, sign: Real, discount: Discount) -> jax.Array:
        """The value of European options, broadcast; default pays a put's strike at expiry."""
        share = self.share_price * discount_factor(self.dividend_yield, expiry)
        paid = strike * discount_factor(discount, expiry)
        certain = (paid <= 0) | (expiry <= 0)
        distance = jnp.log(share / jnp.where(certain, share, paid))
        distance += cumulative_hazard(self.hazard, expiry)
        fraction = self._lesser(distance, jnp.where(certain, 1.0, expiry))
        most = jnp.minimum(share, paid)
        lesser = jnp.where(certain | (share * fraction > most), most, share * fraction)
        value = jnp.where(sign > 0, share, paid) - lesser
        return reported(value, self.conditions() + option_conditions(strike, expiry))

    def aged(self, years: Real) -> Self:
        """The model `years` later, with each hazard rate staying on its calendar dates."""
        return replace(self, hazard=age_hazard(self.hazard, years))

    def shocked(self, shock: str, size: Real) -> Self:
        """The model after a shock.

        The shock "hazard" is a parallel shift of the intensity. The shock "volatility" moves
        today's `vol` and leaves `long_run_vol` fixed.
        """
        if shock == "hazard":
            return replace(self, hazard=shift_hazard(self.hazard, size))
        return super().shocked(shock, size)

    def _lesser(self, distance: jax.Array, t: jax.Array) -> jax.Array:
        """E[min(S, K); alive] over the forward, which is exp(distance) times K and survival."""
        bend = jax.lax.stop_gradient(self)._bend(*jax.lax.stop_gradient((distance, t)))[..., None]
        across, up = jnp.sin(bend) / 2, jnp.cos(bend) / 2
        z = jax.lax.complex(0.5 + across * (np.cosh(_NODES) - 1), up * np.sinh(_NODES))
        slope = jax.lax.complex(across * np.sinh(_NODES), up * np.cosh(_NODES))
        exponent = (z - 1) * distance[..., None] + self._log_moment(z, t[..., None])
        return (jnp.exp(exponent) * (slope / (z * (1 - z)))).imag.sum(axis=-1) * _STEP / math.pi

    def _bend(self, distance: jax.Array, t: jax.Array) -> jax.Array:
        """The angle from the vertical midway between those at which the integrand would grow."""
        variance = self.mean_variance(t) * t
        # Near the axis the integrand is Gaussian, and swells if the path bends the wrong way.
        drift = distance + self.intensity_variance_loading * variance
        wrong_way = jnp.minimum(2 * jnp.sqrt(variance) / (jnp.abs(drift) + 1e-100), math.pi / 4)
        right, left = (jnp.where(side * drift > 0, wrong_way, math.pi / 4) for side in (1, -1))
        # Far from the axis its logarithm is linear.
        level = self.vol**2 + self.mean_reversion * self.long_run_vol**2 * t
        far = jnp.arctan2(
            level * jnp.sqrt(1 - self.correlation**2),
            self.vol_of_vol * distance - self.correlation * level,
        )
        return (jnp.minimum(right, far) - jnp.minimum(left, math.pi - far)) / 2

    def _log_moment(self, z: Real, t: Real) -> jax.Array:
        """ln E[(S / forward)**z; alive] without `hazard`, in a form that survives zero noise."""
        noise, reversion = self.vol_of_vol**2, self.mean_reversion + _MIN_REVERSION
        forcing = (z - 1) * (z + 2 * self.intensity_variance_loading)
        pull = reversion - self.correlation * self.vol_of_vol * z
        rate = jnp.sqrt(pull**2 - noise * forcing)
        limit = forcing / (pull + rate)
        span = -jnp.expm1(-rate * t) / rate
        lag = noise * limit * span / 2
        small = jnp.abs(lag) < 1e-4
        near, far = jnp.where(small, lag, 0.0), jnp.where(small, 1.0, lag)
        ratio = jnp.where(
            small, 1 - near * (1 / 2 - near * (1 / 3 - near / 4)), jnp.log1p(far) / far
        )
        today = self.vol**2 * forcing * span / (2 + 2 * lag)
        return jnp.asarray(today + reversion * self.long_run_vol**2 * limit * (t - span * ratio))
