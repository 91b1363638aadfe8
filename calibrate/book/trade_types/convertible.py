"""Convertible bonds."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.carry import carry_of
from calibrate.book.context import Context
from calibrate.book.holdings import Holding
from calibrate.book.single_names import GRID_COST, CurveBatch, SingleNameType, require_shares
from calibrate.book.states import State, states_of
from calibrate.book.terms import NOT_OF_A_PLAIN_BOND, require_bond_recovery
from calibrate.book.trade_types.bond import COUPON_TERMS, read_coupons
from calibrate.market.convertibles import convertibles_of, fail_refused_terms
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.convertibles import CONVERTIBLE_TERMS, FLAGS, read_convertible_terms
from calibrate.tables.reader import Reader
from jaxcredit import Convertible, FirmValueModel
from jaxcredit.instruments.bond import PAR
from jaxcredit.instruments.convertible.implied import implies_a_spread

_FLAGS = ("convertible", *FLAGS)


class ConvertibleTrade(SingleNameType):
    """A bond that converts into shares, with the issuer's calls and the holder's puts."""

    names = ("convertible",)
    terms = (*COUPON_TERMS, *CONVERTIBLE_TERMS, *_FLAGS, "market_price")
    unsupported = (
        *(term for term in NOT_OF_A_PLAIN_BOND if term not in _FLAGS),
        *("call_notice_days", "call_counted", "make_whole", "vol", "borrow_cost"),
        *("dividend_protection", "dividend_threshold"),
        *("mandatory", "mandatory_lower", "mandatory_upper"),
    )
    exclusive = CONVERTIBLE_TERMS
    columns = ("clean_price", "dirty_price", "bond_floor", "parity")
    exercise_date = "maturity"

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read the terms. A trade of another type that has a convertible's own terms fails."""
        if not rows.any():
            return read_convertible_terms(reader, rows)
        terms = read_coupons(reader, rows, today) | read_convertible_terms(reader, rows)
        return terms | {"market_price": reader.numbers("market_price")}

    def batches(self, context: Context, rows: np.ndarray) -> Iterator[CurveBatch]:
        """The model must be able to lay the share on a grid."""
        require_shares(context, rows, Convertible, "convertibles", "creditgrades or jdcev")
        require_bond_recovery(context, rows, "face")
        return (replace(batch, cost=GRID_COST) for batch in super().batches(context, rows))

    def holdings(self, context: Context, rows: np.ndarray) -> Holding:
        """Each bond has a face of 100."""
        trades, calibration = context.trades, context.calibration
        shift, dividends = carry_of(context, rows)
        dates = np.full(len(rows), context.today)
        bonds = convertibles_of(trades, rows, dates, context.book.schedules, dividends)
        models = states_of(calibration, context.curves[rows]).model
        fail_refused_terms(trades, rows, bonds, models, calibration.recipe.name)
        return Holding(instrument=bonds, quantity=trades["size"][rows] / PAR, yield_shift=shift)

    def measures(self, batch: CurveBatch) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Prices per 100 of face, risk, and what a `market_price` implies."""
        columns, cs01 = super().measures(batch)
        accrued, dirty = batch.holdings.instrument.accrued, columns.pop("price")
        columns |= {"dirty_price": dirty, "clean_price": dirty - accrued}
        columns["accrued"] = accrued * np.abs(batch.holdings.quantity)
        return columns | batch.run(_parts, batch.states) | _implied_columns(batch), cs01

    def future_cash(self, batch: CurveBatch, horizon: np.datetime64) -> np.ndarray:
        """All the coupons."""
        return batch.holdings.instrument.coupons.sum(axis=-1) * batch.holdings.quantity


def _implied_columns(batch: CurveBatch) -> dict[str, np.ndarray]:
    """The volatility, and the spread if the model implies one, that give `market_price`."""
    trades, columns = batch.context.trades, {}
    is_priced = ~np.isnan(trades["market_price"][batch.rows])
    if is_priced.any():
        priced = batch.take(is_priced)
        implied = priced.run(_implied, priced.states, trades["market_price"][priced.rows])
        for name, found in implied.items():
            columns[name] = np.full(len(is_priced), np.nan)
            columns[name][is_priced] = found
            trades.status.warn(priced.rows[np.isnan(found)], f"no {name} gives the market_price")
    return columns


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
    columns = {"implied_vol": jnp.where(solved, vol, jnp.nan)}
    if implies_a_spread(model):
        spread, solved = bond.implied_spread(price, model, state.discount)
        columns["implied_spread_bp"] = jnp.where(solved, spread / BASIS_POINT, jnp.nan)
    return columns
