"""Black's formula."""

import jax
import jax.numpy as jnp

from jaxcredit.numerics.roots import find_root
from jaxcredit.numerics.special import FAR_TAIL, normal_cdf
from jaxcredit.numerics.types import Real, Solution


def safe_sqrt(x: Real) -> jax.Array:
    """Square root that is zero, with a zero slope in place of NaN, for `x <= 0`."""
    return jnp.where(x <= 0, 0.0, jnp.sqrt(jnp.where(x <= 0, 1.0, x)))


def black_distances(forward: Real, strike: Real, deviation: Real) -> tuple[jax.Array, jax.Array]:
    """d1 and d2. Where a zero input makes the outcome certain, both are far in the right tail
    or the left, with zero slopes."""
    certain = (forward <= 0) | (strike <= 0) | (deviation <= 0)
    f, k, w = (jnp.where(certain, 1.0, value) for value in (forward, strike, deviation))
    d2 = jnp.log(f / k) / w - w / 2
    tail = jnp.where(forward >= strike, FAR_TAIL, -FAR_TAIL)
    return jnp.where(certain, tail, d2 + w), jnp.where(certain, tail, d2)


def black(forward: Real, strike: Real, deviation: Real, sign: Real) -> jax.Array:
    """Undiscounted call (`sign` 1) or put (-1) on a lognormal with this standard deviation."""
    d1, d2 = black_distances(forward, strike, deviation)
    return (normal_cdf(d1 * sign) * forward - normal_cdf(d2 * sign) * strike) * sign


def implied_deviation(value: Real, forward: Real, strike: Real, sign: Real) -> Solution[jax.Array]:
    """The standard deviation at which `black` gives `value`; differentiable.

    There is none unless the value lies strictly between the option's bounds.
    """
    # The option out of the money has the same time value, and no intrinsic value to cancel it.
    time_value = jnp.asarray(value) - jnp.maximum(sign * (forward - strike), 0.0)
    possible = (time_value > 0) & (time_value < jnp.minimum(forward, strike))
    target = jnp.where(possible, time_value, jnp.minimum(forward, strike) / 2)
    outside = jnp.where(strike >= forward, 1.0, -1.0)

    def log_error(log_deviation: jax.Array) -> jax.Array:
        model = black(forward, strike, jnp.exp(log_deviation), outside)
        return jnp.log(jnp.maximum(model, jnp.finfo(model.dtype).tiny) / target)

    guess = jnp.log(jnp.sqrt(2 * jnp.abs(jnp.log(forward / strike))) + 0.2)
    root = find_root(log_error, guess, -20.0, 4.0)
    return Solution(jnp.exp(root), possible & (jnp.abs(log_error(root)) < 1e-7))
