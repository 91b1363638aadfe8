"""Bonds: fixed, floating, callable and puttable, at the model's price or the market's."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from calibrate.book.context import Context
from calibrate.book.holdings import Holding
from calibrate.book.single_names import GRID_COST, CurveBatch, SingleNameType
from calibrate.book.states import states_of
from calibrate.book.terms import (
    BEFORE_ANY_TRADE,
    NOT_OF_A_PLAIN_BOND,
    read_fractions,
    read_recovery_of,
    require_bond_recovery,
)
from calibrate.book.trade_types.bond_measures import (
    KEY_RATES,
    QUOTES,
    measure_bond,
    spread_at_price,
)
from calibrate.market.bonds import RATE_MODEL, bonds_of, callable_bonds_of, floating_notes_of
from calibrate.market.matching import match_rows
from calibrate.market.rights import id_as_text
from calibrate.runtime.batches import run_batch
from calibrate.tables.bond_terms import (
    BOND_TERMS,
    FIRST_PERIOD,
    FLOATING_TERMS,
    read_bond_terms,
    read_floating_terms,
    read_is_floating,
)
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.convertibles import FLAGS, RIGHTS, is_given, read_per_hundred, read_rights
from calibrate.tables.grouping import group_rows
from calibrate.tables.reader import Reader
from calibrate.tables.rows import rows_in
from calibrate.tables.table import Table
from jaxcredit import Bond, LongstaffSchwartz, year_fraction
from jaxcredit.instruments.bond_schedule import schedule_size
from jaxcredit.market.dates import DAYS_PER_YEAR, add_business_days

# The terms that bonds share with convertibles.
COUPON_TERMS = (*BOND_TERMS, *FIRST_PERIOD, "coupon_bp", "recovery", "recovery_of")
_OWN_TERMS = (*FLOATING_TERMS, *RIGHTS, *FLAGS, "maturity_type", *RATE_MODEL, "market_price")

# From this many bonds on, batches of like length run faster, although each length is compiled.
_MIN_BONDS_TO_SORT = 5000


class BondTrade(SingleNameType):
    """A bond that repays its face at maturity, unless it is called or put.

    The column `marked_on` of the trades holds the date to which `market_price` and
    `current_coupon` belong. Unless it is changed, that is the date on which they are read.
    """

    names = ("bond",)
    terms = (*COUPON_TERMS, *_OWN_TERMS)
    unsupported = (
        *(term for term in NOT_OF_A_PLAIN_BOND if term not in _OWN_TERMS),
        *("make_whole", "call_notice_days"),
    )
    columns = ("clean_price", "dirty_price", *QUOTES, *KEY_RATES)

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read the coupon and its conventions, the rights and the market price."""
        is_floating = read_is_floating(reader, rows)
        terms = read_coupons(reader, rows, today, is_floating) | read_rights(reader, rows)
        terms |= read_floating_terms(reader, rows, is_floating, terms["coupon"])
        price = read_per_hundred(reader, "market_price", rows)
        reader.reject(rows & (price <= 0), "market_price", "is not positive")
        terms |= {"market_price": price, "marked_on": np.full(len(rows), today)}
        return terms | read_fractions(reader, *RATE_MODEL)

    def batches(self, context: Context, rows: np.ndarray) -> Iterator[CurveBatch]:
        """Fixed, floating and callable bonds go apart, so that none pays for another's terms."""
        trades = context.trades
        rows = rows[trades.status.ok[rows]]
        is_floating, has_rights = is_given(trades["margin_bp"][rows]), _has_rights(context, rows)
        for trade in rows_in(trades, rows[is_floating & has_rights]):
            cause = "a floating-rate note with a call or a put is not supported"
            trade.fail("unsupported", "coupon_type", cause)
        if context.calibration.model_type is LongstaffSchwartz:
            cause = "calls and puts are valued as if default were independent of the rates"
            trades.status.warn(rows[has_rights], cause)
        lengths = np.where(has_rights, 0, _lengths(context, rows))
        group, first = group_rows(is_floating, has_rights, lengths)
        for number, leader in enumerate(first):
            for batch in super().batches(context, rows[group == number]):
                cost = GRID_COST if has_rights[leader] else batch.cost
                yield replace(batch, cost=cost)

    def holdings(self, context: Context, rows: np.ndarray) -> Holding:
        """Each bond has the trade's notional. `rows` are of one kind, as `batches` groups them."""
        require_bond_recovery(context, rows, context.market.recovery_of)
        bonds = _bonds(context, rows, context.curves[rows])
        spreads = _spreads_at_market(context, rows)
        held = replace(bonds, notional=context.trades["size"][rows], spread=spreads)
        return Holding(instrument=held, quantity=np.ones(len(rows)))

    def measures(self, batch: CurveBatch) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Prices, yields and risk."""
        columns, cs01 = batch.run_on_fit(measure_bond)
        trades, spreads = batch.context.trades, batch.holdings.instrument.spread
        lacking = batch.rows[np.isnan(sum(columns[name] for name in QUOTES))]
        trades.status.warn(lacking, "the price is too low to have a yield or Z-spread")
        if spreads is not None:
            is_priced = is_given(trades["market_price"][batch.rows])
            columns["basis_bp"] = np.where(is_priced, -spreads / BASIS_POINT, np.nan)
        return columns, cs01

    def future_cash(self, batch: CurveBatch, horizon: np.datetime64) -> np.ndarray:
        """All the coupons and the principal."""
        held = batch.holdings.instrument
        return np.asarray(held.cash_flows).sum(axis=-1) * held.notional


def read_coupons(
    reader: Reader, rows: np.ndarray, today: np.datetime64, is_floating: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """Read the `COUPON_TERMS`."""
    dates, maturity = np.full(len(rows), today), reader.table["maturity"]
    is_dated = bool(today != BEFORE_ANY_TRADE)
    terms = read_bond_terms(reader, rows, dates, maturity, is_floating, is_dated=is_dated)
    return terms | read_fractions(reader, "recovery") | read_recovery_of(reader)


def _has_rights(context: Context, rows: np.ndarray) -> np.ndarray:
    """Whether each bond is yet to mature, and states a call or a put or is flagged for one."""
    trades, schedules = context.trades, context.book.schedules
    stated = [is_given(trades[name][rows]) for name in RIGHTS if name in trades.columns]
    stated += [trades[flag][rows] for flag in FLAGS if flag in trades.columns]
    if "maturity_type" in trades.columns:
        stated.append(trades["maturity_type"][rows] != "")
    if schedules is not None:
        scheduled = set(schedules["id"])
        stated.append(np.array([id_as_text(x) in scheduled for x in trades["id"][rows]], bool))
    if not stated:
        return np.zeros(len(rows), bool)
    lag = trades["settlement_days"][rows].astype(int)
    settle = partial(add_business_days, np.asarray(context.today), lag)
    settlement = context.market.calendars.take(context.curves[rows]).apply(settle)
    return np.any(stated, axis=0) & (trades["maturity"][rows] > settlement)


def _lengths(context: Context, rows: np.ndarray) -> np.ndarray:
    """A padded length that holds each bond's payments, or zero throughout for a small book."""
    if len(rows) < _MIN_BONDS_TO_SORT:
        return np.zeros(len(rows), int)
    years = year_fraction(context.today, context.trades["maturity"][rows])
    counts = np.ceil(np.maximum(years + 0.02, 0) * context.trades["frequency"][rows]).astype(int)
    return np.array([schedule_size(count) for count in range(counts.max() + 1)])[counts]


def _bonds(context: Context, rows: np.ndarray, days: np.ndarray) -> Bond:
    """`rows`, which are of one kind, as seen on these rows of the market's curves."""
    market, trades = context.market, context.trades
    if is_given(trades["margin_bp"][rows[0]]):
        return floating_notes_of(market, trades, rows, days, trades["marked_on"][rows])
    if _has_rights(context, rows[:1])[0]:
        return callable_bonds_of(market, trades, rows, days, context.book.schedules)
    return bonds_of(market, trades, rows, days)


def _spreads_at_market(context: Context, rows: np.ndarray) -> np.ndarray | None:
    """What holds each bond at its `market_price`: zero without one, and None if none has one."""
    trades, calibration = context.trades, context.calibration
    is_priced = np.zeros(len(trades), bool)
    is_priced[rows] = is_given(trades["market_price"][rows])
    if not is_priced.any():
        return None
    marked_on, curves = trades["marked_on"][rows[0]], context.curves
    if marked_on != context.today:
        if marked_on not in context.market.curves["date"]:
            return None  # as in `Context.as_of`, where only coupons and accrued count
        curves = match_rows(trades, is_priced, context.market.curves, marked_on)
        message = f"market_price is taken to be that of {marked_on}, and its basis is held fixed"
        trades.status.warn(is_priced, message)
    priced, spreads = np.flatnonzero(is_priced & trades.status.ok), np.zeros(len(trades))
    if priced.size:
        bonds = _bonds(context, priced, curves[priced])
        inputs: Any = bonds, states_of(calibration, curves[priced]), trades["market_price"][priced]
        cost = calibration.recipe.cost
        if bonds.rights is not None:
            cost = GRID_COST
            _warn_above_call(trades, priced, bonds)
        spreads[priced] = run_batch(spread_at_price, *inputs, cost=cost)
    for trade in rows_in(trades, np.isnan(spreads)):
        trade.fail("no_solution", "market_price", f"no basis gives {trade['market_price']:g}")
    return spreads[rows]


def _warn_above_call(trades: Table, rows: np.ndarray, bonds: Any) -> None:
    """Only a hugely negative spread lifts a bond above the price of a call that is open now."""
    times, prices = bonds.rights.times, bonds.rights.call_prices
    is_open = (prices > 0) & (times < bonds.settlement[:, None] + 1.5 / DAYS_PER_YEAR)
    is_above = (is_open & (prices < trades["market_price"][rows, None])).any(axis=1)
    cause = "market_price is above a call that is open now, so its OAS and basis mean little"
    trades.status.warn(rows[is_above], cause)
