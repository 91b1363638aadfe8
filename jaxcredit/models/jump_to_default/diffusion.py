"""The killed JDCEV diffusion on its own, in business time and without discounting."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxcredit.models.jump_to_default.bessel_law import log_power_mean, tail_option
from jaxcredit.models.jump_to_default.domains import not_negative, positive
from jaxcredit.numerics.checks import Condition, reported
from jaxcredit.numerics.gamma import log_gamma
from jaxcredit.numerics.kummer import kummer_probabilities
from jaxcredit.numerics.laguerre import log_laguerre_at_zero, scaled_laguerre
from jaxcredit.numerics.limits import MAX_NODES, check_count
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.special import decay_moment
from jaxcredit.numerics.types import Real

# Stands in for a time of zero. The diffusion cannot move a last digit of the price so soon.
_INSTANT = 1e-40
_HIGHEST_ORDER = 1e6  # rounding costs about 1e-14 of a price for each unit of `order`


class OptionShares(NamedTuple):
    """Undiscounted options, each as a share of the most that it can be worth."""

    call: jax.Array  # of the forward, E[X; alive]
    put_no_default: jax.Array  # of the strike
    default_probability: jax.Array  # the put's other part, as a share of the strike


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class JDCEVDiffusion:
    """The killed diffusion X on which `JDCEV` and its time-changed versions are built.

    It follows dX / X = (diffusion_drift + k) dt + vol dW, and is killed at the rate k or on
    reaching zero, where

        vol = vol_scale * X**elasticity
        k = intensity_constant + intensity_variance_loading * vol**2

    Time is business time, and nothing is discounted. Fields, times and strikes all broadcast. Only
    `eigenvalues` and `eigenfunctions` check the parameters: `conditions` lists the domain, which
    the models enforce.

    Attributes:
        share_price: The value of X today; positive.
        vol_scale: The volatility at X = 1, per sqrt(year).
        elasticity: The power of X in the volatility; negative.
        intensity_constant: The constant part of the killing rate, per year.
        intensity_variance_loading: The killing rate per unit of variance.
        diffusion_drift: The growth rate of E[X; alive], per year.
    """

    share_price: Real
    vol_scale: Real
    elasticity: Real
    intensity_constant: Real
    intensity_variance_loading: Real
    diffusion_drift: Real

    def conditions(self) -> list[Condition]:
        """The conditions on the fields, which the models built on the diffusion enforce.

        The price and `vol_scale` are positive, and both parts of the killing rate are zero or more.
        The elasticity is negative, and not so near zero that prices would lose their accuracy.
        """
        conditions = [
            positive("share_price", self.share_price),
            positive("vol_scale", self.vol_scale),
            Condition(
                self.elasticity < 0, "elasticity must be negative, not {}", (self.elasticity,)
            ),
            not_negative("intensity_constant", self.intensity_constant),
            not_negative("intensity_variance_loading", self.intensity_variance_loading),
        ]
        accurate = Condition(
            0.5 + self.intensity_variance_loading <= -self.elasticity * _HIGHEST_ORDER,
            "elasticity {} is too near zero for accurate prices; use JumpToDefaultBlackScholes",
            (self.elasticity,),
        )
        return [*conditions, accurate]

    @property
    def shape(self) -> Real:
        """The constant 1 / (2 |elasticity|), which is a gamma shape in the model's formulas."""
        return -0.5 / self.elasticity

    @property
    def loading(self) -> Real:
        """The variance loading of the killing rate, divided by the size of the elasticity."""
        return -self.intensity_variance_loading / self.elasticity

    @property
    def order(self) -> Real:
        """`shape + loading`, the order of the model's Bessel functions and Laguerre polynomials."""
        return self.shape + self.loading

    @property
    def growth(self) -> Real:
        """diffusion_drift + intensity_constant, whose sign decides the form of the spectrum."""
        return self.diffusion_drift + self.intensity_constant

    @jax.jit
    def log_distance(self, t: Real) -> jax.Array:
        """The logarithm of z, half the squared distance from zero in standard deviations.

        The distance is that of X**|elasticity|, which is a time-changed Bessel process.

        Args:
            t: The time in business years.

        Returns:
            ln z over that time. The larger it is, the less likely default is.
        """
        years = jnp.maximum(t, _INSTANT)
        decay = self.growth * years / self.shape
        # Mirrored where it is negative, as the exponential would overflow at long times.
        mirrored = jnp.where(decay < 0, decay, 0.0)
        log_time = jnp.log(years * decay_moment(0, decay - 2 * mirrored)) - mirrored
        log_vol = jnp.log(self.vol_scale * -self.elasticity)
        return -2 * (log_vol + self.elasticity * jnp.log(self.share_price)) - log_time - jnp.log(2)

    def survival(self, t: Real) -> jax.Array:
        """The probability that the diffusion has not been killed.

        Args:
            t: The time in business years.

        Returns:
            The probability of being alive at each element of `t`.
        """
        return jnp.exp(_log_survival_and_default(self, t)[0])

    def default_probability(self, t: Real) -> jax.Array:
        """The probability that the diffusion has been killed, accurate even where it is tiny.

        Args:
            t: The time in business years.

        Returns:
            The probability of being killed within each element of `t`.
        """
        return _log_survival_and_default(self, t)[1]

    def put_no_default(self, strike: Real, t: Real) -> jax.Array:
        """The undiscounted value of a put that pays nothing after default.

        Args:
            strike: The strike, in the unit of `share_price`.
            t: The time to expiry, in business years.

        Returns:
            E[max(strike - X, 0); alive] at expiry.
        """
        return strike * option_shares(self, strike, t).put_no_default

    def call(self, strike: Real, t: Real) -> jax.Array:
        """The undiscounted value of a call, which pays nothing after default.

        Args:
            strike: The strike, in the unit of `share_price`.
            t: The time to expiry, in business years.

        Returns:
            E[max(X - strike, 0); alive] at expiry.
        """
        forward = self.share_price * jnp.exp(self.diffusion_drift * t)
        below_zero = -jnp.minimum(strike, 0.0) * self.survival(t)
        return forward * option_shares(self, strike, t).call + below_zero

    @jax.jit
    def log_moment(self, power: Real, t: Real) -> jax.Array:
        """The logarithm of `moment`, which stays finite where the moment would overflow.

        Args:
            power: The order of the moment; zero or more.
            t: The time in business years.

        Returns:
            ln E[X**power; alive] at time `t`.
        """
        log_start = (self.log_distance(jnp.where(t > 0, t, 1.0)) + jnp.log(2)) / 2
        spread = log_power_mean(self.order, (power - 1) * self.shape, log_start)
        trend = (power * self.growth - self.intensity_constant) * t
        return power * jnp.log(self.share_price) + jnp.where(t <= 0, 0.0, trend + spread)

    def moment(self, power: Real, t: Real) -> jax.Array:
        """A moment of X over the paths that survive.

        Args:
            power: The order of the moment; zero or more.
            t: The time in business years.

        Returns:
            E[X**power; alive] at time `t`.
        """
        return jnp.exp(self.log_moment(power, t))

    def spectral_conditions(self) -> list[Condition]:
        """The conditions for a discrete spectrum: `conditions`, and a `growth` other than zero."""
        complaint = "there are no eigenfunctions where the drift plus intensity_constant is zero"
        return [*self.conditions(), Condition(self.growth != 0, complaint)]

    def eigenvalues(self, count: int) -> jax.Array:
        """The smallest eigenvalues of minus the generator, which are the slowest rates of decay.

        Args:
            count: The number of eigenvalues.

        Returns:
            The rates per business year, increasing along a new last axis.

        Raises:
            ValueError: `count` is out of range, or parameters that are not traced fail
                `spectral_conditions`.
        """
        check_count("count", count, MAX_NODES)
        spacing = jnp.abs(self.growth) / self.shape
        rising = spacing * (1 + self.loading) + self.intensity_constant
        first = jnp.where(self.growth > 0, rising, -self.diffusion_drift)
        first = reported(first, self.spectral_conditions())
        return first[..., None] + spacing[..., None] * np.arange(count)

    def eigenfunctions(self, share_price: Real, count: int) -> jax.Array:
        """The eigenfunctions that belong to `eigenvalues`.

        They are positive near zero, and orthonormal under `speed_density`.

        Args:
            share_price: One value of X or an array of them, at which to evaluate the functions.
            count: The number of eigenfunctions.

        Returns:
            The values of the eigenfunctions at each price, along a new last axis.

        Raises:
            ValueError: `count` is out of range, or parameters that are not traced fail
                `spectral_conditions`.
        """
        check_count("count", count, MAX_NODES)
        order, level = self.order, jnp.exp(log_level(self, share_price))
        log_size = (
            order * log_level(self, 1.0) + jnp.log(jnp.abs(self.growth)) - log_gamma(order + 1)
        ) / 2
        # The recurrence carries the factor that keeps it bounded, and the rest stays in logs.
        damping = jnp.minimum(level / 2, 600.0)
        log_size += damping - jnp.where(self.growth > 0, level, 0.0)
        sizes = jnp.exp(log_size[..., None] + log_laguerre_at_zero(order, count) / 2)
        start = reported(share_price * jnp.exp(-damping), self.spectral_conditions())
        return sizes * scaled_laguerre(order, level, count, start)

    def speed_density(self, share_price: Real) -> jax.Array:
        """The density of the speed measure, under which the diffusion is symmetric.

        Args:
            share_price: One value of X or an array of them; positive.

        Returns:
            The density at each price. It is not normalised.
        """
        power = 2 * (self.intensity_variance_loading - 1 - self.elasticity)
        trend = 2 * self.shape * self.growth * share_price ** (-2 * self.elasticity)
        variance = self.vol_scale**2
        return 2 / variance * jnp.exp(power * jnp.log(share_price) + trend / variance)


@jax.jit
def _log_survival_and_default(diffusion: JDCEVDiffusion, t: Real) -> tuple[jax.Array, jax.Array]:
    """The logarithm of `survival`, and `default_probability`."""
    log_f, rest = kummer_probabilities(
        diffusion.shape, diffusion.loading, diffusion.log_distance(t)
    )
    constant = diffusion.intensity_constant * t
    defaulted = rest - (1 - rest) * jnp.expm1(-constant)
    return jnp.where(t <= 0, 0.0, log_f - constant), jnp.where(t <= 0, 0.0, defaulted)


@jax.jit
def option_shares(diffusion: JDCEVDiffusion, strike: Real, t: Real) -> OptionShares:
    """The call and both parts of the put, each accurate relative to its own size.

    Survival is computed at the shape of `t`, so strikes along another axis share it.
    """
    log_survival, defaulted = _log_survival_and_default(diffusion, t)
    log_strike = jnp.log(jnp.maximum(strike / diffusion.share_price, 1e-300))
    log_moneyness = log_strike - diffusion.diffusion_drift * t
    # The strike over the mean of X given survival says which option has no intrinsic value.
    excess = log_moneyness + log_survival
    above = excess > 0
    log_ratio = -diffusion.elasticity * (log_strike - diffusion.growth * t)
    log_start = (diffusion.log_distance(t) + jnp.log(2)) / 2
    # The put comes as a share of strike times survival, so that neither underflows alone.
    log_f = log_survival + diffusion.intensity_constant * t
    log_unit = jnp.where(above, 0.0, stop_gradient(log_f))
    tail = tail_option(diffusion.shape, diffusion.order, log_start, log_ratio, ~above, log_unit)
    tail = jnp.where(t <= 0, 0.0, tail * jnp.exp(jnp.where(above, 0.0, log_unit - log_f)))
    # Parity gives the other option, as a sum of positive terms.
    ratio = jnp.where(above, -excess, excess)
    intrinsic = -jnp.expm1(ratio)
    other = tail * (1 - intrinsic) + intrinsic
    return OptionShares(
        call=jnp.where(above, tail, other),
        put_no_default=jnp.exp(log_survival) * jnp.where(above, other, tail),
        default_probability=defaulted,
    )


def log_level(diffusion: JDCEVDiffusion, share_price: Real) -> jax.Array:
    """The logarithm of y, the argument of the Laguerre polynomials at this price."""
    scale = 2 * diffusion.shape * jnp.abs(diffusion.growth) / diffusion.vol_scale**2
    return jnp.log(scale) - 2 * diffusion.elasticity * jnp.log(share_price)
