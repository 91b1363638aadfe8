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
    """The Black-Scholes implied volatility of a European option.

    Arguments broadcast, and derivatives of any order are exact.

    Args:
        value: The price of the option, in money per share.
        strike: The strike, in the unit of the share price.
        expiry: Years until the option expires.
        sign: 1 for a call and -1 for a put.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        share_price: The price of one share today.
        dividend_yield: The continuous dividend yield per year, including the cost of borrowing the
            share.

    Returns:
        The volatility per sqrt(year), and whether it was found. It is NaN and unconverged where the
        option has expired, `value` is not strictly between the option's bounds, or its time value
        is lost in the rounding of its intrinsic value. Such an element has no effect on the
        derivatives of the others.

    Example:
        >>> import jaxcredit as jc
        >>> found = jc.implied_volatility(10.4506, 100.0, 1.0, 1, 0.05, share_price=100.0)
        >>> round(float(found.value), 5)
        0.2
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
    """The Black-Scholes implied volatilities of a model's European options.

    Each is implied from the option that is out of the money: a put below the forward, and otherwise
    a call.

    Args:
        model: A jump-to-default model, such as `JDCEV` or `JumpToDefaultHeston`.
        strike: One strike or an array of them, in the unit of the share price.
        expiry: Years until expiry, which broadcast against the strikes.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

    Returns:
        The volatilities per sqrt(year), and whether each was found; see `implied_volatility`.
    """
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
    """The probability of default that the price of a deep out-of-the-money put implies.

    The put is read as a claim to the strike on default, when the share is worthless.

    Args:
        value: The price of the put, in money per share.
        strike: The strike, in the same unit.
        expiry: Years until the option expires.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        no_default: The present value of what the put pays without default. If it is left at zero
            the result is an upper bound, which is tightest at the lowest strike.
        american: Whether the put is exercised at default, in which case the hazard rate is taken as
            constant. Otherwise the strike is paid at expiry.

    Returns:
        The risk-neutral probability of default by `expiry`, and whether it was found. It is NaN and
        unconverged if no probability gives the price.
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
