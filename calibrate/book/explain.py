"""A book's profit between two dates, split by cause.

Each cause is moved alone from its first value to its last, and the trade revalued in full. What
they make only together is unexplained. A trade that is dealt in the period opens on its trade date,
and an option that expires in it closes on that day.
"""

import numpy as np
import pandas as pd

from calibrate.book.context import Book, Context
from calibrate.book.swap_terms import outstanding_notionals
from calibrate.book.trade_types.balances import balance_of
from calibrate.book.trade_types.base import Balance, Batch
from calibrate.book.trade_types.defaulted_cds import coupons_on
from calibrate.book.valuation import TRADE_KEY, rows_of
from calibrate.fitting.calibration import Calibration
from calibrate.market.matching import known_curves
from calibrate.runtime.batches import take_rows
from calibrate.tables.rows import rows_in
from calibrate.tables.table import NO_DATE, Table

_CAUSES = ("credit", "share", "volatility", "rates")
PROFIT_COLUMNS = (
    *("pv_start", "pv_end", "cash", "pnl", "carry", *_CAUSES, "unexplained"),
    *("new_trade", "coupon_carry", "roll_down"),
)


def explain_book(
    book: Book, calibration: Calibration, start: np.datetime64, end: np.datetime64
) -> pd.DataFrame:
    """One row for each trade, held from `start` or its trade date until `end` or its expiry."""
    trades, result = book.trades, rows_of(book.trades, ())
    result.columns |= {name: np.zeros(len(result)) for name in PROFIT_COLUMNS}
    dealt = trades.columns.get("trade_date", np.full(len(trades), NO_DATE))
    opens = np.fmax(start, dealt)
    closes, has_expired = _closing_dates(book, calibration, start, end)
    curves = calibration.market.curves
    is_gone = _matured_without_a_curve(book, curves, end)
    is_open = ~(is_gone & (trades["maturity"] <= opens))
    for close in np.unique(closes):
        last = Context(book, calibration, close, (closes == close) & ~is_gone)
        for opening in np.unique(opens[(closes == close) & is_open & trades.status.ok]):
            held = (closes == close) & is_open & (opens == opening)
            is_marked = held if opening == start else _are_marked(book, curves, opening, held)
            if "marked_on" in trades.columns:  # a bond's own marks are those of its first value
                trades["marked_on"][held] = np.where(is_marked[held], opening, close)
            if is_marked.any():
                first = Context(book, calibration, opening, is_marked)
                _split(result, first, last, is_new=opening > start)
            if (is_unmarked := held & ~is_marked).any():
                _leave_whole(result, opening, is_unmarked, last)
    if "price_paid" in trades.columns:
        cause = "no trade_date, so the trade is held throughout and its price is not used"
        trades.status.warn(np.isnat(dealt) & ~np.isnan(trades["price_paid"]), cause)

    result["cash"][has_expired] += result["pv_end"][has_expired]
    result["pv_end"][has_expired] = 0.0
    result.columns["pnl"] = result["pv_end"] - result["pv_start"] + result["cash"]
    result.columns["roll_down"] = result["carry"] - result["coupon_carry"]
    explained = sum(result[name] for name in ("new_trade", "carry", *_CAUSES))
    result.columns["unexplained"] = result["pnl"] - explained
    cause = "the model gives this trade no finite value"
    result.status.fail(~np.isfinite(result["unexplained"]), "no_solution", cause)
    return book.noted(result.to_frame(TRADE_KEY))


def _split(result: Table, first: Context, last: Context, is_new: bool) -> None:
    """Explain the trades that `first` holds, from its market to that of `last`."""
    opening_value = np.zeros(len(result))
    for batch in first.batches():
        opening_value[batch.rows] = value = batch.value()
        cost = _open(result, batch, first, last)
        if not is_new:
            result["pv_start"][batch.rows] = value
            continue
        cause = "no trade_price or upfront, so it is taken to be dealt at that day's value"
        result.status.warn(batch.rows[np.isnan(cost)], cause)
        result["new_trade"][batch.rows] = np.nan_to_num(value - cost)
    _exercise_only_now(last, first.held)
    is_gone = first.held & ~last.held
    result["carry"][is_gone] = (result["cash"] - opening_value)[is_gone]
    for batch in last.batches(first.held & last.held):
        rows = batch.rows
        _close(result, batch, last)
        values = batch.value_by_cause(first)
        aged = values.pop("carry")
        result["carry"][rows] = aged - opening_value[rows] + result["cash"][rows]
        for cause, value in values.items():
            result[cause][rows] = value - aged

    # A default is all credit, but for the coupon that was earned until then.
    rows = np.flatnonzero(first.held & last.has_defaulted & ~first.has_defaulted)
    change = result["pv_end"][rows] - opening_value[rows] + result["cash"][rows]
    result["carry"][rows], result["rates"][rows] = result["coupon_carry"][rows], 0.0
    result["credit"][rows] = change - result["carry"][rows]
    if is_new:
        result["cash"][first.held] -= (opening_value - result["new_trade"])[first.held]


def _leave_whole(result: Table, date: np.datetime64, held: np.ndarray, last: Context) -> None:
    """Without the market of its trade date, a trade's profit is known but not its causes."""
    trades, cost = last.trades, np.zeros(len(result))
    _exercise_only_now(last, held)
    for batch in last.batches(held & last.held):
        _close(result, batch, last)
    # A CDS that has ended may have no curve to borrow, and its coupons need none.
    is_cds = last.book.where(lambda each: "cds" in each.names)
    has_ended = held & is_cds & (last.has_defaulted | ~last.held)
    if (rows := np.flatnonzero(has_ended & trades.status.ok)).size:
        accrued, ahead = coupons_on(last, rows, date.repeat(len(rows)))
        balance = Balance(outstanding_notionals(trades, rows), accrued, np.zeros(len(rows)))
        cost[rows] = _count_opening(result, trades, rows, balance, ahead)
    # What is said of a value on borrowed curves would mislead.
    messages = trades.status.message.copy()
    dealt = last.as_of(date, held & ~has_ended)
    for batch in dealt.batches():
        cost[batch.rows] = _open(result, batch, dealt, last)
    trades.status.message[trades.status.ok] = messages[trades.status.ok]
    for trade in rows_in(trades, np.isnan(cost)):
        cause = f"the fit has no curve for it on {dealt.today}; give its trade_price or upfront"
        trade.fail("no_match", "trade_date", cause)
    result["cash"][held] -= cost[held]
    result["carry"][held] = result["coupon_carry"][held]
    result["new_trade"][held] = (result["pv_end"] + result["cash"] - result["carry"])[held]
    cause = f"the fit has no curve for it on {dealt.today}, so new_trade holds all but the coupons"
    trades.status.warn(held, cause)


def _open(result: Table, batch: Batch, first: Context, last: Context) -> np.ndarray:
    """Count the cash that lies ahead, and return what each trade cost, or NaN without a price."""
    balance, ahead = balance_of(batch, first.trades), batch.future_cash(last.today)
    return _count_opening(result, first.trades, batch.rows, balance, ahead)


def _count_opening(
    result: Table, trades: Table, rows: np.ndarray, balance: Balance, ahead: np.ndarray
) -> np.ndarray:
    result["cash"][rows] += ahead
    result["coupon_carry"][rows] += ahead - balance.principal - balance.accrued
    prices = trades.columns.get("price_paid", np.full(len(result), np.nan))
    return balance.size * prices[rows] + balance.accrued


def _close(result: Table, batch: Batch, last: Context) -> None:
    """What still lies ahead was not paid or earned in the period."""
    balance, ahead = balance_of(batch, last.trades), batch.future_cash(last.today)
    result["pv_end"][batch.rows] = batch.value()
    result["cash"][batch.rows] -= ahead
    result["coupon_carry"][batch.rows] -= ahead - balance.principal - balance.accrued


def _matured_without_a_curve(book: Book, curves: Table, end: np.datetime64) -> np.ndarray:
    """Find and warn of the CDS and bonds that have matured by `end`, and have no curve then."""
    trades, is_paid_out = book.trades, book.where(lambda each: each.names[0] in ("cds", "bond"))
    has_matured = is_paid_out & trades.status.ok & (trades["maturity"] <= end)
    if "default_date" in trades.columns:
        has_matured &= ~(trades["default_date"] <= end)
    is_gone = has_matured & ~_are_marked(book, curves, end, has_matured)
    cause = f"it has matured, and has no curve on {end}; its name is taken not to have defaulted"
    trades.status.warn(is_gone, cause)
    return is_gone


def _closing_dates(
    book: Book, calibration: Calibration, start: np.datetime64, end: np.datetime64
) -> tuple[np.ndarray, np.ndarray]:
    """The day on which each trade is last valued, and whether it is then paid that value."""
    trades, closes = book.trades, np.full(len(book.trades), end)
    has_expired = np.zeros(len(trades), bool)
    for trade_type, rows in book.rows_by_type.items():
        if not (column := trade_type.exercise_date):
            continue
        is_option = trade_type.is_on_a_swap or trade_type.size == "quantity"
        for trade in rows_in(trades, rows[trades[column][rows] <= end]):
            expiry = trade[column]
            if is_option and expiry > start and expiry in calibration.market.curves["date"]:
                closes[trade.index], has_expired[trade.index] = expiry, True
                continue
            cause = f"it ends by {end}, with a payoff that the fit does not know"
            advice = f"fit {expiry} too, or " if is_option and expiry > start else ""
            trade.fail("bad_input", column, f"{cause}; {advice}explain up to an earlier date")
    return closes, has_expired


def _are_marked(book: Book, curves: Table, date: np.datetime64, held: np.ndarray) -> np.ndarray:
    """Which of the trades of a mask the fit can value on `date`."""
    is_marked = held & (date in curves["date"])
    rows = np.flatnonzero(is_marked & book.where(lambda each: each.needs_curve))
    if rows.size:
        is_marked[rows] = known_curves(take_rows(book.trades.keys, rows), curves, date) >= 0
    return is_marked


def _exercise_only_now(last: Context, held: np.ndarray) -> None:
    """On its last day an American option is a European one, which needs no grid."""
    if "exercise" in (trades := last.trades).columns:
        trades["exercise"][held & (trades["maturity"] == last.today)] = "european"
