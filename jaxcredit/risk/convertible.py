"""A convertible's Greeks from one pass over its grid."""

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import checks_pair
from jaxcredit.instruments.convertible.instrument import Convertible
from jaxcredit.market.discount import Discount, age_rates, shift_rates
from jaxcredit.models.base import EquityModel
from jaxcredit.risk.greeks import Greeks
from jaxcredit.risk.omicron import (
    Reference,
    per_unit_of_spread,
    slope,
    usual_reference,
    usual_shock,
)


@checks_pair
@jax.jit
def convertible_greeks(
    instrument: Convertible,
    model: EquityModel,
    discount: Discount,
    *,
    reference: Reference | None = None,
) -> Greeks:
    """The figures of `greeks`, which solves the grid once for each of them, from one solve."""
    zero, one, shock = jnp.zeros(()), jnp.ones(()), usual_shock(model)

    def outcomes(shocks: jax.Array) -> tuple[jax.Array, tuple]:
        volatility, rate, years, credit = shocks
        bond, rates = instrument.aged(years), age_rates(shift_rates(discount, rate), years)
        moved = model.shocked("volatility", volatility).shocked(shock, credit).aged(years)

        def value_and_delta(at: jax.Array) -> tuple[jax.Array, jax.Array]:
            return jax.jvp(
                lambda z: bond.value(moved.shocked(model.underlying, z), rates), (at,), (one,)
            )

        # Most models' grids do not depend on the spot, so these cost only an interpolation.
        (value, delta), (_, gamma) = jax.jvp(value_and_delta, (zero,), (one,))
        return value, (value, delta, gamma)

    slopes, (value, delta, gamma) = jax.jacfwd(outcomes, has_aux=True)(jnp.zeros(4))
    quoted = usual_reference(model) if reference is None else reference
    spread_slope = slope(lambda z: quoted.spread(model.shocked(shock, z), discount))
    equity_slope = slope(lambda z: model.shocked(model.underlying, z).equity_value(discount))
    return Greeks(
        value=value,
        delta=delta,
        gamma=gamma,
        vega=slopes[0],
        rho=slopes[1],
        theta=slopes[2],
        omicron=per_unit_of_spread(slopes[3], spread_slope),
        equity_delta=delta / equity_slope,
        jump_to_default=instrument.value_on_default(model, discount) - value,
    )
