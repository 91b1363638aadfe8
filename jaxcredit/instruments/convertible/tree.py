"""The binomial tree of the textbooks, for comparison with figures that were computed on one."""

from functools import partial

import jax
import jax.numpy as jnp

from jaxcredit.numerics.types import Real


@partial(jax.jit, static_argnames="steps")
def textbook_tree_price(
    *,
    share_price: Real,
    equity_vol: Real,
    rate: Real,
    dividend_yield: Real,
    hazard_rate: Real,
    recovery: Real,
    face: Real,
    conversion_ratio: Real,
    maturity: Real,
    call_price: Real = jnp.inf,
    steps: int,
) -> jax.Array:
    """A zero-coupon convertible on Hull's tree, with a third branch to default from each node.

    The bond converts, and may be called, at every node. Recovery is paid at the end of a step. With
    a call the error falls only as the root of `steps`, so this is no way to price one.
    """
    years = maturity / steps
    up, alive = jnp.exp(equity_vol * jnp.sqrt(years)), jnp.exp(-hazard_rate * years)
    rises = (jnp.exp((rate - dividend_yield) * years) - alive / up) / (up - 1 / up)

    def step_back(state: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple, None]:
        # The top node falls out of the tree at each step, so what rolls into it is never read.
        parity, values = state[0] * up, state[1]
        held = rises * jnp.roll(values, -1) + (alive - rises) * values
        held = jnp.exp(-rate * years) * (held + (1 - alive) * recovery * face)
        return (parity, jnp.maximum(jnp.minimum(held, call_price), parity)), None

    parity = up ** (2.0 * jnp.arange(steps + 1) - steps) * conversion_ratio * share_price
    return jax.lax.scan(step_back, (parity, jnp.maximum(parity, face)), length=steps)[0][1][0]
