"""What the right to exercise early adds to an option on a lognormal share."""

import jax
import jax.numpy as jnp

from jaxcredit.numerics.black import black
from jaxcredit.numerics.roots import search_root
from jaxcredit.numerics.types import Real, Solution

_STEPS = 128


def american_implied_deviation(
    value: Real, spot: Real, strike: Real, sign: Real, interest: Real, dividends: Real
) -> Solution[jax.Array]:
    """The standard deviation to expiry that gives one American option its value.

    `interest` and `dividends` are the rate and the yield, each times the years to expiry. There
    is none for an option that is worth no more than exercising it now. Not differentiable.
    """
    share, paid = spot * jnp.exp(-dividends), strike * jnp.exp(-interest)

    def error(log_deviation: jax.Array) -> jax.Array:
        deviation = jnp.exp(log_deviation)
        premium = _premium(spot, strike, sign, interest, dividends, deviation)
        return (black(share, paid, deviation, sign) + premium) / value - 1

    floor = jnp.maximum(sign * (spot - strike), sign * (share - paid))
    root = search_root(error, jnp.log(0.3), -10.0, 3.0)
    return Solution(jnp.exp(root), (floor < value) & (jnp.abs(error(root)) < 1e-7))


def _premium(
    spot: Real, strike: Real, sign: Real, interest: Real, dividends: Real, deviation: jax.Array
) -> jax.Array:
    """American less European on one binomial tree, whose own error then mostly cancels."""
    jump = deviation / _STEPS**0.5
    drift = (interest - dividends) / _STEPS - jnp.log(jnp.cosh(jump))
    half_discount = jnp.exp(-interest / _STEPS) / 2

    def step_back(state: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple, None]:
        prices, values = state
        prices = prices * jnp.exp(jump - drift)
        # The top node falls out of the tree at each step, so what rolls into it is never read.
        european, american = half_discount * (values + jnp.roll(values, -1, axis=1))
        values = jnp.stack([european, jnp.maximum(american, sign * (prices - strike))])
        return (prices, values), None

    prices = jnp.exp(_STEPS * drift + jump * (2 * jnp.arange(_STEPS + 1) - _STEPS)) * spot
    payoff = jnp.maximum(sign * (prices - strike), 0.0)
    (_, values), _ = jax.lax.scan(step_back, (prices, jnp.stack([payoff, payoff])), length=_STEPS)
    return values[1, 0] - values[0, 0]
