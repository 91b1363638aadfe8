"""Bonds with a fixed coupon."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.context import Context
from calibrate.book.holdings import Holding
from calibrate.book.risk import CurveFit, cds_risk, risk_columns, value_and_risk
from calibrate.book.single_names import CurveBatch, SingleNameType
from calibrate.book.terms import (
    BEFORE_ANY_TRADE,
    NOT_OF_A_PLAIN_BOND,
    read_fractions,
    read_recovery_of,
    require_bond_recovery,
)
from calibrate.fitting.calibration import Builder
from calibrate.market.bonds import bonds_of
from calibrate.tables.bonds import (
    BOND_TERMS,
    FIRST_PERIOD,
    read_bond_terms,
    refuse_odd_first_periods,
)
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.reader import Reader
from jaxcredit import key_rate_risk
from jaxcredit.instruments.bond import PAR

_KEY_YEARS = (1, 2, 3, 5, 7, 10, 20, 30)
_KEY_RATES = tuple(f"key_rate01_{years}Y" for years in _KEY_YEARS)


class BondTrade(SingleNameType):
    """A bullet bond that is past any odd first period."""

    names = ("bond",)
    terms = (*BOND_TERMS, *FIRST_PERIOD, "coupon_bp", "recovery", "recovery_of")
    unsupported = (*NOT_OF_A_PLAIN_BOND, "market_price", "make_whole")
    columns = ("clean_price", "dirty_price", "yield", "z_spread_bp", *_KEY_RATES)

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read the coupon and its conventions."""
        return read_coupons(reader, rows, today)

    def holdings(self, context: Context, rows: np.ndarray) -> Holding:
        """Each bond has the trade's notional."""
        require_bond_recovery(context, rows, context.market.recovery_of)
        bonds = bonds_of(context.market, context.trades, rows, context.curves[rows])
        held = replace(bonds, notional=context.trades["size"][rows])
        return Holding(instrument=held, quantity=np.ones(len(rows)))

    def measures(self, batch: CurveBatch) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Prices, yields and risk."""
        columns, cs01 = batch.run_on_fit(_measure)
        lacking = batch.rows[np.isnan(columns["yield"] + columns["z_spread_bp"])]
        batch.context.trades.status.warn(
            lacking, "the price is too low to have a yield or Z-spread"
        )
        return columns, cs01

    def future_cash(self, batch: CurveBatch, horizon: np.datetime64) -> np.ndarray:
        """All the coupons and the principal."""
        held = batch.holdings.instrument
        return np.asarray(held.cash_flows).sum(axis=-1) * held.notional


def read_coupons(reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
    """Read the terms that bonds share with convertibles."""
    dates, maturity = np.full(len(rows), today), reader.table["maturity"]
    terms = read_bond_terms(reader, rows, dates, maturity)
    refuse_odd_first_periods(reader, rows & (today != BEFORE_ANY_TRADE), dates, maturity, terms)
    return terms | read_fractions(reader, "recovery") | read_recovery_of(reader)


def _measure(
    builder: Builder, holding: Holding, fit: CurveFit
) -> tuple[dict[str, jax.Array], jax.Array]:
    _, risk = value_and_risk(builder, holding, fit)
    bond, discount = holding.instrument, fit.rates.discount()
    model = builder.model(fit.params, discount)
    valuation = bond.valuation(model, discount)
    solved = (
        bond.yield_to_maturity(valuation.clean_price),
        bond.z_spread(valuation.clean_price, discount),
    )
    promised, z_spread = (jnp.where(converged, value, jnp.nan) for value, converged in solved)
    key_rates = key_rate_risk(bond, model, discount, np.array(_KEY_YEARS, float)) * BASIS_POINT
    columns = valuation._asdict() | risk_columns(risk)
    columns |= dict(zip(_KEY_RATES, key_rates, strict=True))
    columns["accrued"] = valuation.accrued * jnp.abs(bond.notional) / PAR
    return columns | {"yield": promised, "z_spread_bp": z_spread / BASIS_POINT}, cds_risk(risk)
