"""One trade's value and its gradient in everything, from one reverse pass."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from calibrate.market.rates import RateCurve
from calibrate.tables.cds import BASIS_POINT
from jaxcredit.instruments.cds.option import CDSOption, SpreadOption, black_value
from jaxcredit.instruments.portfolio.nth_to_default import NthToDefault


class Figures(NamedTuple):
    """For a notional of one."""

    columns: dict[str, Any]
    by_model: Any
    by_shift: Any  # in the rates, in all recoveries and in the volatility, at a fixed model


@jax.jit
def trade_figures(instrument: Any, model: Any, rates: RateCurve) -> Figures:
    """The columns of values.csv that need no quotes, and the gradients of `pv`."""

    def valued(model: Any, shifts: jax.Array) -> tuple[jax.Array, dict[str, jax.Array]]:
        moved, discount = _with_higher_recoveries(instrument, shifts[1]), rates.discount(shifts[0])
        if isinstance(moved, SpreadOption):
            terms = moved.terms(model, discount)
            columns = {
                "pv": black_value(replace(moved, vol=moved.vol + shifts[2]), terms),
                "implied_vol": jnp.asarray(moved.vol),
                "forward_spread_bp": terms.forward_spread / BASIS_POINT,
                "front_end_protection": terms.front_end_protection,
                "risky_annuity": terms.risky_annuity,
            }
        else:
            columns = moved.valuation(model, discount)._asdict()
            columns["par_spread_bp"] = columns.pop("par_spread") / BASIS_POINT
        return columns["pv"], columns

    gradients, columns = jax.grad(valued, (0, 1), has_aux=True)(model, jnp.zeros(3))
    return Figures(columns, *gradients)


def _with_higher_recoveries(instrument: Any, shift: jax.Array) -> Any:
    if isinstance(instrument, NthToDefault):
        return replace(instrument, recoveries=instrument.recoveries + shift)
    if isinstance(instrument, CDSOption):
        contract = instrument.underlying
        return replace(instrument, underlying=replace(contract, recovery=contract.recovery + shift))
    pool = instrument.pool
    return replace(instrument, pool=replace(pool, recoveries=pool.recoveries + shift))
