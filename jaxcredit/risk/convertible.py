"""A convertible's Greeks from one pass over its grid."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import Instrument
from jaxcredit.market.discount import Discount, age_rates, shift_rates


def convertible_greeks(
    bond: Instrument, shocked: Callable[[jax.Array], Any], discount: Discount
) -> tuple[jax.Array, ...]:
    """Value, delta, gamma, vega, rho, theta and the slope in z, where the model is `shocked(z)`.

    Taking them one by one would solve the grid once for each.
    """
    zero, one = jnp.zeros(()), jnp.ones(())

    def outcomes(shocks: jax.Array) -> tuple[jax.Array, tuple]:
        volatility, rate, years, credit = shocks
        aged, rates = bond.aged(years), age_rates(shift_rates(discount, rate), years)
        moved = shocked(credit).shocked("volatility", volatility).aged(years)

        def value_and_delta(at: jax.Array) -> tuple[jax.Array, jax.Array]:
            return jax.jvp(
                lambda z: aged.value(moved.shocked(moved.underlying, z), rates), (at,), (one,)
            )

        # Most models' grids do not depend on the spot, so these cost only an interpolation.
        (value, delta), (_, gamma) = jax.jvp(value_and_delta, (zero,), (one,))
        return value, (value, delta, gamma)

    slopes, in_the_spot = jax.jacfwd(outcomes, has_aux=True)(jnp.zeros(4))
    return *in_the_spot, *slopes
