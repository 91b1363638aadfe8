"""Greeks of any instrument under any model, by automatic differentiation."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import Instrument, checks_pair, price
from jaxcredit.instruments.convertible.instrument import Convertible
from jaxcredit.market.discount import Discount, age_rates, shift_rates
from jaxcredit.models.base import CreditModel, EquityModel
from jaxcredit.risk.convertible import convertible_greeks
from jaxcredit.risk.omicron import (
    Reference,
    check_one_firm,
    omicron,
    per_unit_of_spread,
    shock_path,
    slope,
    spread_slope,
)


class Greeks(NamedTuple):
    """A value and its derivatives, each per whole unit: 0.01 of vega is one volatility point.

    The underlying and its volatility are the model's own: assets and asset volatility for Merton,
    share price and equity volatility for CreditGrades. Each is held fixed while the other moves.
    A model without equity has neither, and zeros for the Greeks that need them.
    """

    value: jax.Array  # as `price` gives it
    delta: jax.Array  # in the underlying
    gamma: jax.Array  # delta's slope in the underlying
    vega: jax.Array  # in the volatility
    rho: jax.Array  # in a parallel shift of zero rates, moving drift and discounting together
    theta: jax.Array  # per year of passing time, with forward rates and hazards on their dates
    omicron: jax.Array  # in the credit spread; see `omicron`
    equity_delta: jax.Array  # delta over the equity's delta: units of `Equity` to sell as a hedge
    jump_to_default: jax.Array  # what default now would leave the holder, less `value`


@checks_pair
@partial(jax.jit, static_argnames="shock")
def greeks(
    instrument: Instrument,
    model: CreditModel,
    discount: Discount,
    *,
    shock: str | None = None,
    reference: Reference | None = None,
) -> Greeks:
    """Value and exact Greeks of `instrument`; `shock` and `reference` are those of `omicron`."""
    check_one_firm(model)
    if isinstance(instrument, Convertible) and shock != "discounting":
        shocked = shock_path(model, discount, shock)
        *figures, by_shock = convertible_greeks(instrument, shocked, discount)
        by_spread = per_unit_of_spread(by_shock, spread_slope(shocked, model, discount, reference))
    else:
        figures = _one_by_one(instrument, model, discount)
        by_spread = omicron(instrument, model, discount, shock=shock, reference=reference)
    value, delta, gamma, vega, rho, theta = figures
    equity_delta = delta
    if isinstance(model, EquityModel):
        equity_delta /= slope(lambda z: model.shocked(model.underlying, z).equity_value(discount))
    on_default = instrument.value_on_default(model, discount) - value
    return Greeks(value, delta, gamma, vega, rho, theta, by_spread, equity_delta, on_default)


def _one_by_one(instrument: Instrument, model: CreditModel, discount: Discount) -> list[jax.Array]:
    """Value, delta, gamma, vega, rho and theta."""
    value = price(instrument, model, discount)
    delta = gamma = vega = jnp.zeros_like(value)
    if isinstance(model, EquityModel):

        def moved(field: str, z: jax.Array) -> jax.Array:
            return price(instrument, model.shocked(field, z), discount)

        def delta_at(z: jax.Array) -> jax.Array:
            return slope(partial(moved, model.underlying), z)

        delta, gamma = jax.jvp(delta_at, (jnp.zeros(()),), (jnp.ones(()),))
        vega = slope(partial(moved, model.volatility))
    rho = slope(lambda z: price(instrument, model, shift_rates(discount, z)))
    theta = slope(lambda z: price(instrument.aged(z), model.aged(z), age_rates(discount, z)))
    return [value, delta, gamma, vega, rho, theta]
