"""Value and exact risk of several CDS on one curve, under any model."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Recipe, Values
from calibrate.tables.cds import BASIS_POINT
from jaxcredit import CDS, CDSValuation

_PERCENTAGE_POINT = 0.01


class CDSRisk(NamedTuple):
    """One element for each trade."""

    pv: jax.Array
    clean_upfront: jax.Array
    accrued: jax.Array
    cash_settlement: jax.Array
    par_spread_bp: jax.Array
    ir01: jax.Array
    recovery01: jax.Array
    jump_to_default: jax.Array
    cs01_by_slot: jax.Array  # with a further axis for the curve's quotes


def cds_risk(
    recipe: Recipe, trades: CDS, values: Values, slopes: Values, rates: RateCurve
) -> CDSRisk:
    """`slopes` says how the fitted `values` move with the quotes, the rates and the recovery."""

    def valued(fitted: Values, rate_shift: jax.Array | None) -> tuple[jax.Array, CDSValuation]:
        moved, discount = values | fitted, rates.discount(rate_shift)
        contracts = replace(trades, recovery=moved["recovery"])
        valuation = contracts.valuation(recipe.model(moved, discount), discount)
        return valuation.pv, valuation

    fitted = {name: values[name] for name in slopes}
    _, by_rate, valuation = jax.jvp(lambda z: valued(fitted, z), (0.0,), (1.0,), has_aux=True)
    by_recovery = -trades.notional * valuation.protection

    through_fit = jnp.zeros((len(by_rate), 2))
    if slopes:
        by_fitted = jax.jacfwd(lambda fitted: valued(fitted, None)[0])(fitted)
        through_fit = sum(  # type: ignore[assignment]
            by_fitted[name].reshape(len(by_rate), -1) @ slope.reshape(-1, slope.shape[-1])
            for name, slope in slopes.items()
        )
    return CDSRisk(
        pv=valuation.pv,
        clean_upfront=valuation.clean_upfront,
        accrued=valuation.accrued,
        cash_settlement=valuation.cash_settlement,
        par_spread_bp=valuation.par_spread / BASIS_POINT,
        ir01=(by_rate + through_fit[:, -2]) * BASIS_POINT,
        recovery01=(by_recovery + through_fit[:, -1]) * _PERCENTAGE_POINT,
        jump_to_default=valuation.jump_to_default,
        cs01_by_slot=through_fit[:, :-2],
    )
