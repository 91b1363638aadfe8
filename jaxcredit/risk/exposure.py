"""Risk as a trader states it: against the share price, which stays put while all else moves."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import Instrument, checks_pair
from jaxcredit.market.discount import Discount, age_rates
from jaxcredit.models.base import CreditModel, EquityModel
from jaxcredit.numerics.types import Real
from jaxcredit.risk.omicron import (
    check_one_firm,
    per_unit_of_spread,
    shock_path,
    spread_slope,
    usual_shock,
)


class Exposure(NamedTuple):
    """Risk in a trader's terms: against the share price, which stays fixed while the rest moves.

    Derivatives are per whole unit, so one volatility point is worth 0.01 of vega. Under a model
    without equity, delta, gamma and vega are zero.

    Attributes:
        delta: The share hedge: the number of units of `Equity` that have the same risk, and so the
            number to sell. It is the derivative of the value in the value of `Equity`.
        gamma: The derivative of delta in the value of `Equity`.
        vega: The derivative in the model's volatility, at a fixed value of the equity.
        theta: The change per year of passing time, at a fixed value of the equity.
        omicron: The derivative in the credit spread, as `omicron` gives it by default.
        jump_to_default: What default now would leave the holder, less today's value, in money.
    """

    delta: jax.Array
    gamma: jax.Array
    vega: jax.Array
    theta: jax.Array
    omicron: jax.Array
    jump_to_default: jax.Array


def share_shock(model: EquityModel) -> str:
    """The shock that stands for a move in the share price.

    At a fixed volatility of its equity, a firm whose share falls would have calmer assets, and
    might have a tighter spread.
    """
    return "assets" if model.credit_shock == "volatility" else model.underlying


@checks_pair
@jax.jit
def exposure(instrument: Instrument, model: CreditModel, discount: Discount) -> Exposure:
    """The Greeks of an instrument, restated against the price of the equity.

    The equity itself then has a delta of one, and no gamma, vega or theta. A model of the firm
    holds the volatility of its assets fixed for delta and gamma.

    Args:
        instrument: The payoff, such as a `CDS`, a `Bond` or a `Convertible`.
        model: A model of one firm.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

    Returns:
        The exposures, each per whole unit. They are NaN where traced parameters lie outside the
        model's `conditions`.

    Raises:
        TypeError: The model cannot value this instrument, or is one of many names.
        ValueError: A parameter or a term that is not traced lies outside its domain.
    """
    check_one_firm(model)
    found = exposure_to_shock(instrument, model, discount)
    by_spread = spread_slope(shock_path(model, discount, None), model, discount, None)
    return found._replace(omicron=per_unit_of_spread(found.omicron, by_spread))


def exposure_to_shock(instrument: Instrument, model: CreditModel, discount: Discount) -> Exposure:
    """`exposure` without its checks, and with `omicron` per unit of the usual shock.

    The spread's own slope in that shock is the same for every instrument, so a book takes it once.
    """
    has_equity = isinstance(model, EquityModel)

    def outcomes(underlying: Real, volatility: Real, years: Real, credit: Real) -> tuple[Any, ...]:
        moved: Any = model
        if has_equity:
            moved = moved.shocked(share_shock(moved), underlying).shocked("volatility", volatility)
        moved = moved.shocked(usual_shock(model), credit).aged(years)
        rates = age_rates(discount, years)
        equity = moved.equity_value(rates) if has_equity else underlying
        return instrument.aged(years).value(moved, rates), equity

    def slopes_at(underlying: jax.Array) -> tuple[Any, jax.Array]:
        def along(direction: jax.Array) -> tuple[Any, jax.Array]:
            values, slopes = jax.jvp(outcomes, (underlying, 0.0, 0.0, 0.0), tuple(direction))
            return slopes, values[0]

        return jax.vmap(along, out_axes=(0, None))(jnp.eye(4))

    # All in one pass, so that the pricer is traced and compiled once. What does not depend on the
    # underlying, such as the dates, is differentiated only once.
    (slopes, equity), (curvature, equity_curvature), value = jax.jvp(
        slopes_at, (0.0,), (1.0,), has_aux=True
    )
    delta = slopes[0] / equity[0]
    return Exposure(
        delta=delta,
        gamma=(curvature[0] - delta * equity_curvature[0]) / equity[0] ** 2,
        vega=slopes[1] - delta * equity[1],
        theta=slopes[2] - delta * equity[2],
        omicron=slopes[3],
        jump_to_default=instrument.value_on_default(model, discount) - value,
    )
