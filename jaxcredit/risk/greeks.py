"""Greeks of any instrument under any model, by automatic differentiation."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import Instrument, checks_pair, compiled_value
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

    Attributes:
        value: The present value, in money, as `price` gives it.
        delta: Its slope in the underlying.
        gamma: The slope of delta in the underlying.
        vega: Its slope in the volatility.
        rho: Its slope in a parallel shift of zero rates, which moves drift and discounting.
        theta: Its change per year of passing time, with forward rates and hazards on their dates.
        omicron: Its slope in the credit spread; see `omicron`.
        equity_delta: Delta over the equity's own delta. It is not the share hedge, which is the
            `delta` of `exposure`: under CreditGrades the two can differ even in sign.
        jump_to_default: What default now would leave the holder, less `value`, in money.
    """

    value: jax.Array
    delta: jax.Array
    gamma: jax.Array
    vega: jax.Array
    rho: jax.Array
    theta: jax.Array
    omicron: jax.Array
    equity_delta: jax.Array
    jump_to_default: jax.Array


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
    """Value and exact Greeks of `instrument`, by automatic differentiation.

    Args:
        instrument: The payoff, such as a `CDS` or a `Convertible`.
        model: A model of one firm.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        shock: What moves the spread for Omicron; see `omicron`.
        reference: The instrument whose spread Omicron means; see `omicron`.

    Returns:
        The Greeks, each per whole unit. They are NaN where traced parameters lie outside the
        model's `conditions`.

    Raises:
        TypeError: The model cannot value this instrument, or is one of many names.
        ValueError: A parameter or a term that is not traced lies outside its domain.

    Example:
        >>> import jaxcredit as jc
        >>> firm = jc.Merton(assets=100.0, asset_vol=0.2, debt=100.0)
        >>> risk = jc.greeks(jc.Equity(), firm, 0.05)
        >>> round(float(risk.delta), 4), round(float(risk.vega), 3)
        (0.6368, 37.524)
    """
    check_one_firm(model)
    if isinstance(instrument, Convertible) and shock != "discounting":
        shocked = shock_path(model, discount, shock)
        *derivatives, by_shock = convertible_greeks(instrument, shocked, discount)
        by_spread = per_unit_of_spread(by_shock, spread_slope(shocked, model, discount, reference))
    else:
        derivatives = _one_by_one(instrument, model, discount)
        by_spread = omicron(instrument, model, discount, shock=shock, reference=reference)
    value, delta, gamma, vega, rho, theta = derivatives
    equity_delta = delta
    if isinstance(model, EquityModel):
        equity_delta /= slope(lambda z: model.shocked(model.underlying, z).equity_value(discount))
    on_default = instrument.value_on_default(model, discount) - value
    return Greeks(value, delta, gamma, vega, rho, theta, by_spread, equity_delta, on_default)


def _one_by_one(instrument: Instrument, model: CreditModel, discount: Discount) -> list[jax.Array]:
    """Value, delta, gamma, vega, rho and theta."""
    value = compiled_value(instrument, model, discount)
    delta = gamma = vega = jnp.zeros_like(value)
    if isinstance(model, EquityModel):

        def moved(field: str, z: jax.Array) -> jax.Array:
            return compiled_value(instrument, model.shocked(field, z), discount)

        def delta_at(z: jax.Array) -> jax.Array:
            return slope(partial(moved, model.underlying), z)

        delta, gamma = jax.jvp(delta_at, (jnp.zeros(()),), (jnp.ones(()),))
        vega = slope(partial(moved, model.volatility))
    rho = slope(lambda z: compiled_value(instrument, model, shift_rates(discount, z)))
    theta = slope(
        lambda z: compiled_value(instrument.aged(z), model.aged(z), age_rates(discount, z))
    )
    return [value, delta, gamma, vega, rho, theta]
