"""The jump-to-default extended CEV model (Carr and Linetsky, 2006)."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.market.discount import (
    Discount,
    discount_factor,
    integrated_rate,
    is_flat,
    rate_nodes,
    zero_rate,
)
from jaxcredit.models.jump_to_default.base import JumpToDefaultDiffusion, JumpToDefaultModel
from jaxcredit.models.jump_to_default.diffusion import JDCEVDiffusion, option_shares
from jaxcredit.models.jump_to_default.domains import not_negative, option_conditions
from jaxcredit.numerics.checks import Condition, reported
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.special import decay_moment
from jaxcredit.numerics.types import Real

# Panels, as fractions of a horizon. The first are short, as a distressed firm's curve is steep.
_CUTS = np.concatenate([[0.0], 3.0 ** np.arange(-7, 0) / 8, np.arange(1, 9) / 8])


class PutParts(NamedTuple):
    """The two present values that add up to a European put, in money per share.

    Attributes:
        no_default: The value of the put's payoff if the firm survives to expiry.
        default_claim: The value of the strike, which is paid at expiry if the firm has defaulted.
    """

    no_default: jax.Array
    default_claim: jax.Array


class JDCEVFamily(JumpToDefaultModel):
    """What JDCEV has in common with its time-changed version."""

    vol_scale: Real
    elasticity: Real

    volatility: ClassVar[str] = "spot_vol"

    @property
    def spot_vol(self) -> Real:
        """The diffusion's volatility at today's share price; vega moves it through `vol_scale`."""
        return self.vol_scale * (1.0 * self.share_price) ** self.elasticity

    def shocked(self, shock: str, size: Real) -> Self:
        """The model after a shock.

        The shock "hazard" adds `size` to `intensity_constant`. The shock "volatility", or
        "spot_vol", adds it to `spot_vol` by moving `vol_scale`.
        """
        if shock == "hazard":
            return super().shocked("intensity_constant", size)
        if shock in ("volatility", "spot_vol"):
            return super().shocked("vol_scale", size * self.share_price**-self.elasticity)
        return super().shocked(shock, size)

    def default_payment(self, t: Real, discount: Discount) -> jax.Array:
        """The value of one unit of money that is paid at the moment of default.

        Args:
            t: The years from today within which default must come; one time or an array.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The present value at each element of `t`.
        """
        # By parts: the unit paid at `t`, and the interest on it from the moment of default.
        t = jnp.asarray(t, float)[..., None]
        cuts = jnp.concatenate([t * _CUTS, jnp.minimum(rate_nodes(discount), t)], axis=-1)
        cuts = jnp.sort(cuts, axis=-1)[..., None]
        nodes, weights = gauss_legendre(10)
        lengths = jnp.diff(cuts, axis=-2)
        times = cuts[..., :-1, :] + lengths * nodes
        slopes = jax.jvp(partial(discount_factor, discount), (times,), (jnp.ones_like(times),))[1]
        everywhere = jnp.concatenate([t, times.reshape(*t.shape[:-1], -1)], axis=-1)
        defaulted = self.default_probability(everywhere, discount)
        interest = -slopes * lengths * weights * defaulted[..., 1:].reshape(times.shape)
        early = interest.sum(axis=(-2, -1))
        return defaulted[..., 0] * discount_factor(discount, t[..., 0]) + early


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class JDCEV(JDCEVFamily, JumpToDefaultDiffusion):
    """The jump-to-default extended CEV model (Carr and Linetsky, 2006).

    Volatility and default intensity both rise as the share falls.

    The volatility is `vol_scale * S**elasticity`, and the intensity is `intensity_constant` plus
    `intensity_variance_loading` times the variance. Default also comes if the share diffuses to
    zero. The share earns the forward rates of the discount curve, and the formulas stay exact.

    Strikes and expiries broadcast. Parameters outside the domain raise ValueError, or give NaN
    under a JAX transformation.

    Attributes:
        share_price: The price of one share today, in any money unit; positive.
        vol_scale: The volatility at a share price of one, per sqrt(year).
        elasticity: The power of the share price in the volatility; negative.
        intensity_constant: The part of the default intensity that is constant, per year.
        intensity_variance_loading: The default intensity per unit of the share's variance.
        dividend_yield: The continuous dividend yield per year, including the cost of borrowing the
            share.
    """

    share_price: Real
    vol_scale: Real
    elasticity: Real
    intensity_constant: Real = 0.0
    intensity_variance_loading: Real = 0.0
    dividend_yield: Real = 0.0

    def diffusion(self, t: Real, discount: Discount) -> JDCEVDiffusion:
        """The killed diffusion with constant terms that has the share's law at a horizon.

        Args:
            t: The horizon, in years from today.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The diffusion whose drift is the zero rate to `t` less the dividend yield. On a curve
            its `vol_scale` allows for how early or late the interest is earned.
        """
        vol_scale = self.vol_scale
        if not is_flat(discount):
            vol_scale = vol_scale * jnp.sqrt(self._clock_ratio(t, discount))
        return JDCEVDiffusion(
            share_price=self.share_price,
            vol_scale=vol_scale,
            elasticity=self.elasticity,
            intensity_constant=self.intensity_constant,
            intensity_variance_loading=self.intensity_variance_loading,
            diffusion_drift=zero_rate(discount, t) - self.dividend_yield,
        )

    @jax.jit
    def _clock_ratio(self, t: Real, discount: Discount) -> jax.Array:
        """The Bessel clock at `t` on the curve, over that at the zero rate to `t`.

        Without its growth the share is a power of a Bessel process, whose clock runs at the speed
        exp(2 elasticity growth). So the path of rates matters only through the integral of that.
        """
        years = jnp.where(t > 0, t, 1.0)[..., None]
        nodes = jnp.concatenate([jnp.zeros(1), rate_nodes(discount), jnp.full(1, jnp.inf)])
        edges = jnp.where(nodes < years, jnp.where(nodes > 0, nodes, 0.0), years)
        carry = jnp.asarray(self.intensity_constant - self.dividend_yield)[..., None]
        growths = integrated_rate(discount, edges) + carry * edges
        logs = 2 * jnp.asarray(self.elasticity)[..., None] * growths
        # The last piece is the whole period in one straight line.
        starts = jnp.concatenate([logs[..., :-1], logs[..., :1]], axis=-1)
        ends = jnp.concatenate([logs[..., 1:], logs[..., -1:]], axis=-1)
        # Each piece is integrated from its faster end, so that nothing overflows.
        high, low = jnp.where(starts > ends, starts, ends), jnp.where(starts > ends, ends, starts)
        peak = jax.lax.stop_gradient(high.max(axis=-1, keepdims=True))
        speeds = jnp.exp(high - peak) * decay_moment(0, high - low)
        ratio = (speeds[..., :-1] * jnp.diff(edges) / years).sum(axis=-1) / speeds[..., -1]
        return jnp.where(t > 0, ratio, 1.0)

    def conditions(self) -> list[Condition]:
        """The parameters lie in the domain that `JDCEVDiffusion.conditions` describes."""
        return self.diffusion(1.0, 0.0).conditions()

    def local_vol(self, share_price: Real, t: Real) -> jax.Array:
        """Volatility per sqrt(year) at each `share_price`."""
        return jnp.asarray(share_price, float) ** self.elasticity * self.vol_scale

    def intensity(self, share_price: Real, t: Real) -> jax.Array:
        """Rate of default per year at each `share_price`."""
        variance = self.local_vol(share_price, t) ** 2
        return variance * self.intensity_variance_loading + self.intensity_constant

    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """Risk-neutral probability of default within `t` years; tiny values keep their digits."""
        return reported(self.diffusion(t, discount).default_probability(t), self.conditions())

    def survival(self, t: Real, discount: Discount) -> jax.Array:
        """Risk-neutral probability of no default within `t` years."""
        return reported(self.diffusion(t, discount).survival(t), self.conditions())

    def option_value(self, strike: Real, expiry: Real, sign: Real, discount: Discount) -> jax.Array:
        """Value of a European call (`sign` 1) or put (-1), accurate relative to its own size."""
        shares = option_shares(self.diffusion(expiry, discount), strike, expiry)
        call = self.share_price * jnp.exp(-self.dividend_yield * expiry) * shares.call
        paid = strike * discount_factor(discount, expiry)
        put = paid * (shares.put_no_default + shares.default_probability)
        return reported(
            jnp.where(sign > 0, call, put), self.conditions() + option_conditions(strike, expiry)
        )

    def put_parts(self, strike: Real, expiry: Real, discount: Discount) -> PutParts:
        """Split the value of a European put by whether the firm survives to expiry.

        Args:
            strike: The strike, in the unit of the share price.
            expiry: Years until the option expires.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The present values of the payoff on survival and of the strike on default, per share.
        """
        shares = option_shares(self.diffusion(expiry, discount), strike, expiry)
        paid = strike * discount_factor(discount, expiry)
        paid = reported(paid, self.conditions() + option_conditions(strike, expiry))
        return PutParts(paid * shares.put_no_default, paid * shares.default_probability)

    def moment(self, power: Real, t: Real, discount: Discount) -> jax.Array:
        """A risk-neutral moment of the future share price, over the paths without default.

        Args:
            power: The order of the moment; zero or more.
            t: The time in years from today.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            E[S**power; no default] at time `t`, undiscounted.
        """
        conditions = [*self.conditions(), not_negative("power", power)]
        return reported(self.diffusion(t, discount).moment(power, t), conditions)
