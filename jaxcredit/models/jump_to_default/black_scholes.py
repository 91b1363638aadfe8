"""A lognormal share that jumps to default at a rate that rises as it falls."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.jump_to_default import forward_equation
from jaxcredit.models.jump_to_default.base import JumpToDefaultDiffusion
from jaxcredit.models.jump_to_default.domains import not_negative, option_conditions, positive
from jaxcredit.models.jump_to_default.hazard_term import (
    Hazard,
    age_hazard,
    cumulative_hazard,
    hazard_nodes,
    hazard_rate,
    lowest_hazard,
)
from jaxcredit.numerics.black import black, safe_sqrt
from jaxcredit.numerics.checks import Condition, reported
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.reciprocals import logarithm
from jaxcredit.numerics.special import decay_moment
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class JumpToDefaultBlackScholes(JumpToDefaultDiffusion):
    """A share with constant volatility that can jump to default (Linetsky, 2006).

    The intensity may rise as the share falls:

        intensity = hazard(t) * (reference_price / share price) ** power + hazard_shift

    Without a `power` everything European is in closed form. With one, a single solve of the forward
    equation values any array of options or default probabilities. It follows the share for 1,024
    years, after which there is no further default.

    Attributes:
        share_price: The price of one share today, in any money unit; positive.
        vol: The volatility of the share until default, per sqrt(year).
        hazard: The rate of default per year at the reference price: a number or a `HazardCurve`.
        power: How steeply the intensity rises as the share falls; zero or more. With None the
            intensity does not depend on the share.
        reference_price: The share price at which `hazard` applies, which a `power` needs. It stays
            fixed when the share moves, and today's price is the usual choice.
        hazard_shift: An addition to the intensity at every share price, per year.
        dividend_yield: The continuous dividend yield per year, including the cost of borrowing the
            share.

    Example:
        >>> import jaxcredit as jc
        >>> share = jc.JumpToDefaultBlackScholes(share_price=100.0, vol=0.2, hazard=0.02)
        >>> call = jc.EuropeanOption(strike=100.0, expiry=1.0)
        >>> round(float(jc.price(call, share, 0.03)), 4)  # Black-Scholes at a rate of 3% + 2%
        10.4506
    """

    share_price: Real
    vol: Real
    hazard: Hazard
    power: Real | None = None
    reference_price: Real | None = None
    hazard_shift: Real = 0.0
    dividend_yield: Real = 0.0

    volatility: ClassVar[str] = "vol"

    @property
    def kinks(self) -> jax.Array:
        """The times, in years, at which the hazard rate changes."""
        return hazard_nodes(self.hazard)

    def conditions(self) -> list[Condition]:
        """Prices are positive; volatility, hazard, power and today's intensity are zero or more."""
        lowest = lowest_hazard(self.hazard)
        conditions = [
            positive("share_price", self.share_price),
            not_negative("vol", self.vol),
            not_negative("hazard", lowest),
        ]
        if self.power is not None:
            conditions.append(not_negative("power", self.power))
        if self.reference_price is not None:
            conditions.append(positive("reference_price", self.reference_price))
        today = lowest * self._multiple(self.share_price) + self.hazard_shift
        return [*conditions, not_negative("the intensity with its hazard_shift", today)]

    def local_vol(self, share_price: Real, t: Real) -> jax.Array:
        """The same volatility at each `share_price`."""
        return jnp.zeros(jnp.broadcast_shapes(jnp.shape(share_price), jnp.shape(t))) + self.vol

    def intensity(self, share_price: Real, t: Real) -> jax.Array:
        """Rate of default per year at each `share_price`, `t` years from now."""
        return hazard_rate(self.hazard, t) * self._multiple(share_price) + self.hazard_shift

    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """Probability of default within `t` years, for each element of `t`."""
        if self.power is None:
            probability = -jnp.expm1(-self._gain(t))
        else:
            probability = forward_equation.default_probability(self, _GAIN, t, discount)
        return reported(probability, self.conditions())

    def option_value(self, strike: Real, expiry: Real, sign: Real, discount: Discount) -> jax.Array:
        """The value of European options, broadcast; default pays a put's strike at expiry."""
        if self.power is None:
            value = self._textbook_option(strike, expiry, sign, discount)
        else:
            value = forward_equation.option_value(self, _GAIN, strike, expiry, sign, discount)
        return reported(value, self.conditions() + option_conditions(strike, expiry))

    def aged(self, years: Real) -> Self:
        """The model `years` later, with each hazard rate staying on its calendar dates."""
        return replace(self, hazard=age_hazard(self.hazard, years))

    def shocked(self, shock: str, size: Real) -> Self:
        """The model after a shock; "hazard" adds `size` to the intensity at every share price."""
        return super().shocked("hazard_shift" if shock == "hazard" else shock, size)

    def _textbook_option(
        self, strike: Real, expiry: Real, sign: Real, discount: Discount
    ) -> jax.Array:
        share = self.share_price * discount_factor(self.dividend_yield, expiry)
        paid, gain = strike * discount_factor(discount, expiry), self._gain(expiry)
        # Here Black's distances would overflow, long after survival has ceased to count.
        alive = paid * jnp.exp(-jnp.minimum(gain, 100.0))
        surviving = black(share, alive, self.vol * safe_sqrt(expiry), sign)
        return surviving - jnp.where(sign > 0, 0.0, paid * jnp.expm1(-gain))

    def _multiple(self, share_price: Real) -> jax.Array:
        if self.power is None:
            return jnp.ones(jnp.shape(share_price))
        if self.reference_price is None:
            raise ValueError(
                "JumpToDefaultBlackScholes has a power but no reference_price, the share price at "
                "which the intensity equals hazard; today's price is the usual choice"
            )
        # The second derivative of `jnp.log` would overflow float32 at the top of the grid.
        fall = logarithm(self.reference_price / jnp.maximum(share_price, 1e-100))
        # Far beyond any intensity that matters, and short of overflow even in float32.
        return jnp.exp(jnp.minimum(self.power * fall, 70.0))

    @jax.jit
    def _gain(self, t: Real) -> jax.Array:
        """The intensity integrated along the path on which it alone moves the share."""
        gain = cumulative_hazard(self.hazard, t) * self._multiple(self.share_price)
        if self.power is not None:  # log1p(power * gain) / power, smooth through a power of zero
            gain /= decay_moment(0, -jnp.log1p(self.power * gain))
        return gain + cumulative_hazard(self.hazard_shift, t)


_GAIN = forward_equation.Gain(JumpToDefaultBlackScholes._gain)
