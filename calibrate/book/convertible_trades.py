"""Convertible trades."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.equity_trades import value_equity_claims
from calibrate.book.figures import Figures
from calibrate.book.fitted import Fitted, State
from calibrate.book.holdings import Batch, Holding
from calibrate.runtime.batches import take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.table import Table
from jaxcredit import FirmValueModel
from jaxcredit.instruments.bond import PAR
from jaxcredit.instruments.convertible.implied import implies_a_spread

CONVERTIBLE_PRICES = ("clean_price", "dirty_price", "bond_floor", "parity")


def value_convertibles(batch: Batch, fitted: Fitted) -> Figures:
    """Prices per 100 of face, and risk through the calibration."""
    columns, cs01_by_slot = value_equity_claims(batch, fitted)
    accrued, dirty = batch.holdings.instrument.accrued, columns.pop("price")
    columns |= {"dirty_price": dirty, "clean_price": dirty - accrued}
    columns["accrued"] = accrued * np.abs(batch.holdings.quantity)
    return Figures(columns | batch.run(_parts, fitted.states(batch.days)), cs01_by_slot)


def imply_from_prices(batch: Batch, trades: Table, fitted: Fitted, result: Table) -> None:
    """The volatility, and the spread if the model implies one, that give `market_price`."""
    priced = ~np.isnan(trades["market_price"][batch.rows])
    if not priced.any():
        return
    rows, days = batch.rows[priced], batch.days[priced]
    batch = batch._replace(rows=rows, days=days, holdings=take_rows(batch.holdings, priced))
    for name, found in batch.run(
        _implied, fitted.states(days), trades["market_price"][rows]
    ).items():
        result.fill(name, rows, found)
        result.status.warn(rows[np.isnan(found)], f"no {name} gives the market_price")


def _parts(holding: Holding, state: State) -> dict[str, jax.Array]:
    bond, model = replace(holding.instrument, recovery=state.recovery), state.model
    parity = bond.conversion_ratio * state.share_price()
    if isinstance(model, FirmValueModel):
        firm: Any = model
        parity = PAR * bond.dilution * firm.assets / firm.debt
    return {"bond_floor": bond.bond_floor(model, state.discount), "parity": parity}


def _implied(holding: Holding, state: State, price: jax.Array) -> dict[str, jax.Array]:
    bond, model = replace(holding.instrument, recovery=state.recovery), state.model
    if holding.yield_shift is not None:
        model = model.shocked("dividend_yield", holding.yield_shift)
    vol, solved = bond.implied_volatility(price, model, state.discount)
    figures = {"implied_vol": jnp.where(solved, vol, jnp.nan)}
    if implies_a_spread(model):
        spread, solved = bond.implied_spread(price, model, state.discount)
        figures["implied_spread_bp"] = jnp.where(solved, spread / BASIS_POINT, jnp.nan)
    return figures
