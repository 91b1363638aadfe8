"""What the right to exercise early adds to an option on a lognormal share.

Cash dividends are escrowed: the lognormal part is the share less those still to come by expiry.
Throughout, `interest` and `dividends` are the rate and the yield, each times the years to expiry.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.numerics.black import black, implied_deviation
from jaxcredit.numerics.roots import search_root
from jaxcredit.numerics.types import Real, Solution

_STEPS = 128
_LOG_DEVIATIONS = (-10.0, 3.0)


class CashDividends(NamedTuple):
    """Payments per share. Those after the expiry are ignored."""

    times: Real  # ex-dividend, as positive fractions of the time to expiry
    amounts: Real


_NO_CASH = CashDividends(np.zeros(0), np.zeros(0))


def prepaid_forward(
    spot: Real, interest: Real, dividends: Real, cash: CashDividends = _NO_CASH
) -> jax.Array:
    """Value today of one share delivered at expiry."""
    return _risky_part(spot, interest - dividends, cash) * jnp.exp(-dividends)


def american_implied_deviation(
    value: Real,
    spot: Real,
    strike: Real,
    sign: Real,
    interest: Real,
    dividends: Real,
    cash: CashDividends = _NO_CASH,
) -> Solution[jax.Array]:
    """The standard deviation to expiry that gives one American option its value.

    There is none for an option that is worth no more than exercising it now; the deviation is
    then all but zero. Not differentiable.
    """
    risky = _risky_part(spot, interest - dividends, cash)
    # Each dividend falls on its nearest step, where a call is exercised before it and a put after.
    escrow = _escrow(np.arange(_STEPS + 1) / _STEPS, interest - dividends, cash, sign / _STEPS / 2)
    share, paid = risky * jnp.exp(-dividends), strike * jnp.exp(-interest)
    floor = jnp.maximum(sign * (spot - strike), sign * (share - paid))
    ceiling = jnp.where(sign > 0, jnp.maximum(spot, share), jnp.maximum(strike, paid))
    possible = (floor * (1 + 1e-12) < value) & (value < ceiling) & (risky > 0)

    def error(log_deviation: jax.Array) -> jax.Array:
        deviation = jnp.exp(log_deviation)
        premium = _premium(risky, strike, sign, interest, dividends, escrow, deviation)
        miss = (black(share, paid, deviation, sign) + premium) / value - 1
        # A search without hope would keep its whole batch bisecting.
        return jnp.where(possible, miss, 0.0)

    lowest, highest = _LOG_DEVIATIONS
    as_european = jnp.log(implied_deviation(value, share, paid, sign).value)
    guess = jnp.where(possible, as_european, jnp.where(value < ceiling, lowest, highest))
    root = search_root(error, guess, lowest, highest)
    return Solution(jnp.exp(root), possible & (jnp.abs(error(root)) < 1e-7))


def _risky_part(spot: Real, growth: Real, cash: CashDividends) -> jax.Array:
    return -_escrow(np.zeros(1), growth, cash, 0.0)[0] + spot


def _escrow(now: np.ndarray, growth: Real, cash: CashDividends, grace: Real) -> jax.Array:
    """What the dividends from `grace` before each of `now` to the expiry are worth then."""
    times = jnp.asarray(cash.times)
    waits = jnp.minimum(times, 1.0) - now[:, None]
    due = (waits > -grace) & (times <= 1)
    return jnp.where(due, cash.amounts * jnp.exp(-growth * waits), 0.0).sum(axis=1)


def _premium(
    risky: Real,
    strike: Real,
    sign: Real,
    interest: Real,
    dividends: Real,
    escrow: jax.Array,
    deviation: jax.Array,
) -> jax.Array:
    """American less European on one binomial tree, whose own error then mostly cancels."""
    jump = deviation / _STEPS**0.5
    drift = (interest - dividends) / _STEPS - jnp.log(jnp.cosh(jump))
    half_discount = jnp.exp(-interest / _STEPS) / 2

    def step_back(state: tuple[jax.Array, jax.Array], held: jax.Array) -> tuple[tuple, None]:
        prices, values = state
        prices = prices * jnp.exp(jump - drift)
        # The top node falls out of the tree at each step, so what rolls into it is never read.
        european, american = half_discount * (values + jnp.roll(values, -1, axis=1))
        values = jnp.stack([european, jnp.maximum(american, sign * (prices + held - strike))])
        return (prices, values), None

    prices = jnp.exp(_STEPS * drift + jump * (2 * jnp.arange(_STEPS + 1) - _STEPS)) * risky
    payoff = jnp.maximum(sign * (prices - strike), 0.0)
    last = jnp.stack([payoff, jnp.maximum(payoff, sign * (prices + escrow[-1] - strike))])
    (_, values), _ = jax.lax.scan(step_back, (prices, last), escrow[:-1], reverse=True)
    return values[1, 0] - values[0, 0]
