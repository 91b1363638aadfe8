"""The usual conditions on a parameter, with their complaints."""

import jax.numpy as jnp

from jaxcredit.numerics.checks import Condition
from jaxcredit.numerics.types import Real


def positive(name: str, value: Real) -> Condition:
    """`value` is above zero."""
    return Condition(value > 0, name + " must be positive, not {}", (value,))


def not_negative(name: str, value: Real) -> Condition:
    """`value` is zero or more."""
    return Condition(value >= 0, name + " must be zero or more, not {}", (value,))


def increasing(name: str, values: Real) -> Condition:
    """Each of `values` is above the one before."""
    least = jnp.min(jnp.diff(jnp.asarray(values, float)), initial=1.0)
    return Condition(least > 0, name + " must increase, but one step is {}", (least,))


def option_conditions(strike: Real, expiry: Real) -> list[Condition]:
    """The domain of an option's terms."""
    return [not_negative("strike", strike), not_negative("expiry", expiry)]
