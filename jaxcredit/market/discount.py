"""Risk-free discounting."""

from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import jax
import jax.numpy as jnp

from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.steps import integrate_steps, step_starts
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class DiscountCurve:
    """Flat forward rates between nodes; the last rate continues past the last node.

    Wherever a function takes `discount`, a plain number does as well: a flat rate, continuously
    compounded on ACT/365F. Rates may be negative.

    Attributes:
        times: The nodes in years, increasing.
        forward_rates: Continuously compounded decimals per year, each applying up to its node.

    Example:
        >>> import jaxcredit as jc
        >>> curve = jc.DiscountCurve.from_zero_rates([1.0, 5.0], [0.02, 0.03])
        >>> round(float(curve.factor(3.0)), 6)  # the forward rate after one year is 3.25%
        0.918512
    """

    times: Real
    forward_rates: Real

    @classmethod
    def from_zero_rates(cls, times: Real, zero_rates: Real) -> Self:
        """The curve through zero rates.

        Args:
            times: Positive years, in any order.
            zero_rates: The continuously compounded rate to each time, as a decimal.

        Returns:
            The curve, with a node at each time.
        """
        times, zero_rates = jnp.asarray(times, float), jnp.asarray(zero_rates, float)
        order = jnp.argsort(times)
        times, exponents = times[order], (times * zero_rates)[order]
        forwards = (exponents - step_starts(exponents)) / (times - step_starts(times))
        return cls(times=times, forward_rates=forwards)

    @classmethod
    def from_discount_factors(cls, times: Real, factors: Real) -> Self:
        """The curve through discount factors.

        Args:
            times: Positive years, in any order.
            factors: The value today of one unit paid at each time.

        Returns:
            The curve, with a node at each time.
        """
        times = jnp.asarray(times, float)
        return cls.from_zero_rates(times, -jnp.log(jnp.asarray(factors, float)) / times)

    def factor(self, t: Real) -> jax.Array:
        """The discount factor.

        Args:
            t: Years from today, in an array of any shape.

        Returns:
            The value today of one unit paid then.
        """
        return discount_factor(self, t)

    def zero_rate(self, t: Real) -> jax.Array:
        """The continuously compounded zero rate.

        Args:
            t: Years from today, in an array of any shape.

        Returns:
            A decimal per year, which is the short rate for `t <= 0`.
        """
        return zero_rate(self, t)


Discount: TypeAlias = DiscountCurve | Real


def integrated_rate(discount: Discount, t: Real) -> jax.Array:
    """Minus the logarithm of the discount factor."""
    if isinstance(discount, DiscountCurve):
        return integrate_steps(discount.times, discount.forward_rates, t)
    return jnp.asarray(discount * t, float)


def discount_factor(discount: Discount, t: Real) -> jax.Array:
    """Value today of one unit paid in `t` years."""
    return jnp.exp(-integrated_rate(discount, t))


def zero_rate(discount: Discount, t: Real) -> jax.Array:
    """Continuously compounded rate to `t` years; the short rate for `t <= 0`."""
    years = jnp.where(t > 0, t, 1e-9)
    return integrated_rate(discount, years) / years


def rate_nodes(discount: Discount) -> jax.Array:
    """The times at which the forward rate changes."""
    if isinstance(discount, DiscountCurve):
        return jnp.asarray(discount.times, float)[:-1]
    return jnp.zeros(0)


def is_flat(discount: Discount) -> bool:
    """Whether there is one rate for all times. It depends on shapes alone, so is never traced."""
    return not isinstance(discount, DiscountCurve) or jnp.asarray(discount.times).shape[-1] == 1


def shift_rates(discount: Discount, shift: Real) -> Discount:
    """Every zero rate raised by `shift`."""
    if isinstance(discount, DiscountCurve):
        return replace(discount, forward_rates=jnp.asarray(discount.forward_rates) + shift)
    return discount + shift


def age_rates(discount: Discount, years: Real) -> Discount:
    """The curve a moment later, each forward rate staying with its calendar dates."""
    if isinstance(discount, DiscountCurve):
        return replace(discount, times=jnp.asarray(discount.times) - years)
    return discount
