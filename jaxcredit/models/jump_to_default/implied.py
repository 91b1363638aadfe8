"""What option prices imply: Black-Scholes volatilities, and probabilities of default."""

from functools import partial

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount, discount_factor, integrated_rate
from jaxcredit.models.jump_to_default.base import JumpToDefaultModel
from jaxcredit.numerics.black import implied_deviation
from jaxcredit.numerics.roots import find_root
from jaxcredit.numerics.special import decay_moment
from jaxcredit.numerics.types import Real, Solution


@jax.jit
def implied_volatility(
    value: Real,
    strike: Real,
    expiry: Real,
    sign: Real,
    discount: Discount,
    *,
    share_price: Real,
    dividend_yield: Real = 0.0,
) -> Solution[jax.Array]:
    """The Black-Scholes volatility, per sqrt(year), of a European call (`sign` 1) or put (-1).

    Arguments broadcast, and derivatives of any order are exact. The result is NaN, unconverged and
    without effect on the derivatives of the others, where `value` is not strictly between the
    option's bounds, or its time value is lost in the rounding of its intrinsic value.
    """
    years = jnp.where(expiry > 0, expiry, 1.0)
    share = share_price * jnp.exp(-dividend_yield * years)
    paid = strike * discount_factor(discount, years)
    deviation, found = implied_deviation(value, share, paid, sign)
    intrinsic = sign * (share - paid)
    rounding = 4 * jnp.finfo(deviation.dtype).eps * jnp.maximum(share, paid)
    found &= (expiry > 0) & ((intrinsic <= 0) | (value - intrinsic > rounding))
    return Solution(jnp.where(found, deviation / jnp.sqrt(years), jnp.nan), found)


def volatility_smile(
    model: JumpToDefaultModel, strike: Real, expiry: Real, discount: Discount
) -> Solution[jax.Array]:
    """The `implied_volatility` of the model's European options, from those out of the money."""
    share, dividends = model.share_price, model.dividend_yield
    forward = share * jnp.exp(integrated_rate(discount, expiry) - dividends * expiry)
    sign = jnp.where(strike >= forward, 1.0, -1.0)
    value = model.option_value(strike, expiry, sign, discount)
    return implied_volatility(
        value, strike, expiry, sign, discount, share_price=share, dividend_yield=dividends
    )


@partial(jax.jit, static_argnames="american")
def put_implied_default_probability(
    value: Real,
    strike: Real,
    expiry: Real,
    discount: Discount,
    *,
    no_default: Real = 0.0,
    american: bool = False,
) -> Solution[jax.Array]:
    """The probability of default by `expiry` that makes a deep put worth `value`.

    The put is read as a claim to the strike on default, when the share is worthless. Whatever it
    pays without default is `no_default`, in today's money: left at zero, the result is an upper
    bound, tightest at the lowest strike. An `american` put is exercised at default, whose rate is
    then taken as constant. The result is NaN and unconverged if no probability will do.
    """
    interest = integrated_rate(discount, expiry)
    claim = (value - no_default) / jnp.where(strike > 0, strike, jnp.nan)
    probability = claim * jnp.exp(interest)
    # Without interest to earn on the strike, the holder waits for expiry.
    early = american & (interest > 0)
    possible = (expiry > 0) & (claim >= 0) & jnp.where(early, claim < 1, probability <= 1)
    if american:
        paid, rate = jnp.where(possible & early, claim, 0.5), jnp.where(early, interest, 1.0)
        # The unknown is the integrated hazard over `paid`, so that tiny claims keep their digits.
        multiple = find_root(
            lambda x: x + jnp.log(decay_moment(0, rate + paid * jnp.exp(x))), 0.0, -1.0, 40.0
        )
        probability = jnp.where(early, -jnp.expm1(-paid * jnp.exp(multiple)), probability)
    return Solution(jnp.where(possible, probability, jnp.nan), jnp.asarray(possible))
