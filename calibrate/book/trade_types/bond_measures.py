"""The prices, yields and risks of one bond, as columns of values.csv. All of it is traceable."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.fits import CurveFit, Slopes
from calibrate.book.holdings import Holding
from calibrate.book.risk import reverse_pass
from calibrate.book.states import State
from calibrate.fitting.calibration import Builder
from calibrate.market.bonds import KEY_YEARS
from calibrate.quotes.bonds import or_nan, street_yield_from, yield_and_z_spread
from calibrate.tables.cds import BASIS_POINT
from jaxcredit import Bond, BondValuation
from jaxcredit.instruments.bond import PAR
from jaxcredit.market.discount import Discount
from jaxcredit.risk.key_rates import shift_key_rates

KEY_RATES = tuple(f"key_rate01_{years}Y" for years in KEY_YEARS)
QUOTES = ("yield", "street_yield", "yield_to_worst", "z_spread_bp", "oas_bp", "effective_duration")


def measure_bond(
    builder: Builder, holding: Holding, fit: CurveFit
) -> tuple[dict[str, jax.Array], Slopes]:
    """The columns of one bond, and the slopes of its value. The model is evaluated once for all."""
    bond, keys = holding.instrument, np.array(KEY_YEARS, float)

    def value(state: State, key_shifts: jax.Array) -> tuple[jax.Array, BondValuation]:
        discount = shift_key_rates(state.discount, key_shifts, keys)
        valuation = replace(bond, recovery=state.recovery).valuation(state.model, discount)
        return valuation.pv, valuation

    valuation, slopes, key_rates = reverse_pass(builder, fit, value, jnp.zeros(len(keys)))
    columns = valuation._asdict()
    columns |= dict(zip(KEY_RATES, key_rates * BASIS_POINT, strict=True))
    columns["accrued"] = valuation.accrued * jnp.abs(bond.notional) / PAR
    return columns | _quotes(bond, valuation.clean_price, fit.rates.discount()), slopes


def spread_at_price(bond: Bond, state: State, clean_price: jax.Array) -> jax.Array:
    """The `spread` that holds a bond at its market price, or NaN if none does."""
    held, converged = bond.held_at(clean_price, state.model, state.discount)
    return jnp.where(converged, jnp.asarray(held.spread), jnp.nan)


def _quotes(bond: Bond, price: jax.Array, discount: Discount) -> dict[str, jax.Array]:
    """The ways of quoting a price. Each is NaN if the price has none."""
    columns = {}
    if bond.resets is not None:
        columns["discount_margin_bp"] = or_nan(bond.discount_margin(price, discount)) / BASIS_POINT
        bond = replace(bond, coupon=bond.coupon_rates(discount)[0])
    worst, oas = promised, z_spread = yield_and_z_spread(bond, price, discount)
    if bond.rights is not None:
        worst = or_nan(bond.yield_to_worst(price))
        oas = or_nan(bond.option_adjusted_spread(price, discount))
    yields = promised, street_yield_from(bond, price, promised), worst
    spreads = z_spread / BASIS_POINT, oas / BASIS_POINT
    duration = bond.effective_duration(oas, discount)
    return columns | dict(zip(QUOTES, (*yields, *spreads, duration), strict=True))
