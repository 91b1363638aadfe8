"""Convertible bonds."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.carry import carry_of
from calibrate.book.context import Context
from calibrate.book.fits import Measure
from calibrate.book.function.tracing import BookTape
from calibrate.book.single_names import GRID_COST, CurveBatch, SingleNameType, require_shares
from calibrate.book.states import State, states_of
from calibrate.book.terms import NOT_OF_A_PLAIN_BOND, require_bond_recovery
from calibrate.book.trade_types.bond import COUPON_TERMS, read_coupons
from calibrate.book.trade_types.convertible_holding import ConvertibleHolding, OwnVolatility
from calibrate.market.convertibles import convertibles_of, fail_refused_terms
from calibrate.runtime.batches import run_batch
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.convertibles import (
    CONVERTIBLE_TERMS,
    FLAGS,
    NOT_HONOURED,
    PROSPECTUS_TERMS,
    TERM_FLAGS,
    is_given,
    read_convertible_terms,
    read_prospectus_terms,
)
from calibrate.tables.reader import Reader
from calibrate.tables.rows import rows_in
from jaxcredit import Convertible, FellerEquity, FirmValueModel, year_fraction
from jaxcredit.instruments.bond import PAR
from jaxcredit.instruments.convertible.contract import clauses_of
from jaxcredit.instruments.convertible.counting import rough_counts
from jaxcredit.instruments.convertible.implied import implies_a_spread, own_volatility
from jaxcredit.instruments.convertible.methods import counts_singly, simplest

_FLAGS = ("convertible", "make_whole", *FLAGS, *TERM_FLAGS)
_OWN_TERMS = (*CONVERTIBLE_TERMS, *PROSPECTUS_TERMS, *_FLAGS)
_GRID_ERROR = 0.02  # per 100 of face


class ConvertibleBatch(CurveBatch):
    """Convertibles, of which those that state a `vol` keep it when the model is fitted again."""

    holdings: ConvertibleHolding

    def at_stated_vol(self) -> Self:
        """The batch whose trades' own volatilities do not move with the model's."""
        return replace(self, holdings=self.holdings.at_stated_vol())

    def through_fit(self) -> Self:
        """The batch for risk to the quotes. Where volatility is what moves credit, it must move."""
        by_volatility = self.context.calibration.model_type.credit_shock == "volatility"
        return self if by_volatility else self.at_stated_vol()

    def run_on_fit(self, measure: Measure) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """On `through_fit`."""
        return CurveBatch.run_on_fit(self.through_fit(), measure)

    def trace(self, tape: BookTape) -> np.ndarray:
        """On `through_fit`."""
        return CurveBatch.trace(self.through_fit(), tape)

    def value_by_cause(self, earlier: Context) -> dict[str, np.ndarray]:
        """A trade's own `vol` and its count of closes are the same on both dates."""
        if (count := self.holdings.instrument.count) is not None:
            cause = "the closes counted are taken to be the same on both dates"
            self.context.trades.status.warn(self.rows[count.counted > 0], cause)
        return CurveBatch.value_by_cause(self.at_stated_vol(), earlier)


class ConvertibleTrade(SingleNameType):
    """A bond that converts into shares, with the issuer's calls and the holder's puts."""

    names = ("convertible",)
    terms = (*COUPON_TERMS, *_OWN_TERMS, "market_price")
    unsupported = (*(term for term in NOT_OF_A_PLAIN_BOND if term not in _OWN_TERMS), *NOT_HONOURED)
    exclusive = CONVERTIBLE_TERMS
    columns = ("clean_price", "dirty_price", "bond_floor", "parity")
    exercise_date = "maturity"

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read the terms. A trade of another type that has a convertible's own terms fails."""
        if not rows.any():
            return read_convertible_terms(reader, rows)
        terms = read_coupons(reader, rows, today) | read_convertible_terms(reader, rows)
        terms |= read_prospectus_terms(reader, rows)
        return terms | {"market_price": reader.numbers("market_price")}

    def batches(self, context: Context, rows: np.ndarray) -> Iterator[CurveBatch]:
        """The model must be able to lay the share on a grid."""
        able = "jump-to-default-black-scholes or jdcev"
        require_shares(context, rows, Convertible, "convertibles", able)
        require_bond_recovery(context, rows, "face")
        for batch in super().batches(context, rows):
            yield ConvertibleBatch(
                self, context, batch.rows, batch.holding_curves, batch.holdings, GRID_COST
            )

    def holdings(self, context: Context, rows: np.ndarray) -> ConvertibleHolding:
        """Each bond has a face of 100."""
        trades, calibration, book = context.trades, context.calibration, context.book
        shift, dividends = carry_of(context, rows)
        dates = np.full(len(rows), context.today)
        bonds = convertibles_of(trades, rows, dates, book.schedules, dividends, book.make_whole)
        models = states_of(calibration, context.curves[rows]).model
        if shift is not None:
            models = replace(models, dividend_yield=models.dividend_yield + shift)
        fail_refused_terms(trades, rows, bonds, models, calibration.recipe.name)
        _warn_of_approximations(context, rows, bonds, models)
        return ConvertibleHolding(
            instrument=simplest(bonds, models),
            quantity=trades["size"][rows] / PAR,
            yield_shift=shift,
            vol=_own_vol(context, rows, models),
            recovery=_own_recovery(context, rows, bonds, models),
        )

    def measures(self, batch: CurveBatch) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Prices per 100 of face, risk, and what a `market_price` implies."""
        columns, cs01 = super().measures(batch)
        accrued, dirty = batch.holdings.instrument.accrued, columns.pop("price")
        columns |= {"dirty_price": dirty, "clean_price": dirty - accrued}
        columns["accrued"] = accrued * np.abs(batch.holdings.quantity)
        columns |= batch.run(_parts, batch.states)
        _warn_below_floor(batch, columns["bond_floor"] - dirty)
        return columns | _implied_columns(batch), cs01

    def future_cash(self, batch: CurveBatch, horizon: np.datetime64) -> np.ndarray:
        """All the coupons."""
        return batch.holdings.instrument.coupons.sum(axis=-1) * batch.holdings.quantity


def _stated(context: Context, rows: np.ndarray, column: str) -> np.ndarray:
    return context.trades.columns.get(column, np.full(len(context.trades), np.nan))[rows]


def _refuse(context: Context, rows: np.ndarray, column: str, reason: str) -> None:
    for trade in rows_in(context.trades, rows[is_given(_stated(context, rows, column))]):
        cause = f"{context.calibration.recipe.name} cannot honour {column} ({reason})"
        trade.fail("unsupported", column, cause)


def _own_vol(context: Context, rows: np.ndarray, models: Any) -> OwnVolatility | None:
    if isinstance(models, FirmValueModel | FellerEquity):
        _refuse(context, rows, "vol", "the share's volatility is no parameter of it")
    elif is_given(stated := _stated(context, rows, "vol")).any():
        return OwnVolatility(stated=stated, fitted=run_batch(own_volatility, models))
    return None


def _own_recovery(
    context: Context, rows: np.ndarray, bonds: Convertible, models: Any
) -> np.ndarray | None:
    """A mandatory becomes worthless shares on default, unless its row says otherwise."""
    if isinstance(models, FirmValueModel):
        _refuse(context, rows, "fixed_recovery", "its creditors recover what is left of the assets")
    recovery = _stated(context, rows, "fixed_recovery")
    if bonds.mandatory is not None:
        recovery = np.where(np.isnan(recovery) & (bonds.mandatory.most > 0), 0.0, recovery)
    return recovery if is_given(recovery).any() else None


def _warn_of_approximations(
    context: Context, rows: np.ndarray, bonds: Convertible, models: Any
) -> None:
    status, calibration = context.trades.status, context.calibration
    if bonds.count is not None and not counts_singly(models):
        cause = "values a count of closes as a random arrival, which is rough near the trigger"
        status.warn(rows[bonds.count.closes > 0], f"{calibration.recipe.name} {cause}")
    for cause, is_rough in rough_counts(bonds).items():
        status.warn(rows[is_rough], cause)
    if bonds.borrow_cost is None and bonds.dividend_threshold is None:
        return
    years = year_fraction(context.today, context.trades["maturity"][rows])
    is_implied = is_given(calibration.implied_yields(context.curves[rows], years))
    for column in ("borrow_cost", "dividend_threshold"):
        cause = f"for {column}, all the carry that the options imply is taken to be dividends"
        status.warn(rows[is_implied & is_given(_stated(context, rows, column))], cause)


def _warn_below_floor(batch: CurveBatch, shortfall: np.ndarray) -> None:
    """The floor leaves out the issuer's calls, so the row says why its price is lower."""
    status, is_below = batch.context.trades.status, shortfall > _GRID_ERROR
    is_callable = clauses_of(batch.holdings.instrument)["calls"]
    cause = "the issuer's call takes the price below bond_floor, which leaves calls out"
    status.warn(batch.rows[is_below & is_callable], cause)
    cause = "the price is below bond_floor, so the grid is too coarse for this firm"
    status.warn(batch.rows[is_below & ~is_callable], cause)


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


def _parts(holding: ConvertibleHolding, state: State) -> dict[str, jax.Array]:
    bond, model = holding.restated(state.recovery, state.shares)[0], holding.model_seen(state.model)
    parity = bond.conversion_ratio * state.share_price()
    if isinstance(model, FirmValueModel):
        firm: Any = model
        parity = PAR * bond.dilution * firm.assets / firm.debt
    return {"bond_floor": bond.bond_floor(model, state.discount), "parity": parity}


def _implied(holding: ConvertibleHolding, state: State, price: jax.Array) -> dict[str, jax.Array]:
    bond, model = holding.restated(state.recovery, state.shares)[0], holding.model_seen(state.model)
    vol, solved = bond.implied_volatility(price, model, state.discount)
    columns = {"implied_vol": jnp.where(solved, vol, jnp.nan)}
    if implies_a_spread(model):
        spread, solved = bond.implied_spread(price, model, state.discount)
        columns["implied_spread_bp"] = jnp.where(solved, spread / BASIS_POINT, jnp.nan)
    return columns
