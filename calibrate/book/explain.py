"""A book's profit between two dates, split by cause.

Each cause is moved alone from its first value to its last, and the trade revalued in full. What
they make only together is unexplained.
"""

import jax
import numpy as np
import pandas as pd

from calibrate.book.fitted import Fitted, State
from calibrate.book.holdings import Batch, Holding, batches
from calibrate.book.matching import match_trades
from calibrate.book.moves import moved_to
from calibrate.book.reading import Book
from calibrate.book.valuation import TRADE_KEY, rows_of
from calibrate.market.dividends import due_to
from calibrate.runtime.batches import run_batch
from calibrate.tables.table import Table
from jaxcredit import EquityModel

_CAUSES = ("credit", "share", "volatility", "rates")
_COLUMNS = ("pv_start", "pv_end", "cash", "pnl", "carry", *_CAUSES, "unexplained")
_ACCRUAL_DAYS = 360


def explain_book(
    book: Book, fitted: Fitted, start: np.datetime64, end: np.datetime64
) -> pd.DataFrame:
    """One row for each trade, held unchanged from `start` to `end`."""
    trades = book.trades
    first, last = (match_trades(trades, fitted.market.curves, date) for date in (start, end))
    trades.status.fail(
        np.isin(trades["type"], ["call", "put", "convertible"]) & (trades["maturity"] <= end),
        "bad_input",
        lambda row: (
            f"{trades.place(row, 'maturity')}: it ends by {end}, with a payoff that the fit does "
            "not know; explain up to an earlier date"
        ),
    )
    result = rows_of(trades, _COLUMNS)
    result.columns |= {cause: np.zeros(len(trades)) for cause in _CAUSES}
    for batch in batches(book, first, fitted):
        result["pv_start"][batch.rows] = batch.run(Holding.value, fitted.states(batch.days))
        result["cash"][batch.rows] = _still_to_pay(batch, trades, start)
    for batch in batches(book, last, fitted):
        rows, earlier = batch.rows, np.zeros(len(fitted.market.curves), int)
        earlier[last[rows]] = first[rows]
        states = fitted.states(np.append(earlier[batch.days], batch.days))
        then, now = (jax.tree.map(lambda x, k=k: np.split(x, 2)[k], states) for k in (0, 1))
        aged = batch.run(Holding.value, then)
        result["pv_end"][rows] = batch.run(Holding.value, now)
        result["cash"][rows] -= _still_to_pay(batch, trades, end)
        result["carry"][rows] = aged - result["pv_start"][rows]
        for cause, (state, reached) in _one_at_a_time(then, now, fitted).items():
            result[cause][rows] = batch.run(Holding.value, state) - aged
            missed = np.isin(last[rows], batch.days[~reached])
            result.status.fail(rows[missed], "no_solution", f"the {cause} cannot be moved alone")
    if (dividends := book.dividends) is not None:
        for row in np.flatnonzero(trades["type"] == "share").tolist():
            paid = dividends["size"][due_to(trades, row, dividends, start, end)].sum()
            result["cash"][row] += paid * trades["size"][row]

    result.columns["pnl"] = result["pv_end"] - result["pv_start"] + result["cash"]
    result.columns["carry"] += result["cash"]
    result.columns["unexplained"] = result["pnl"] - sum(result[k] for k in ("carry", *_CAUSES))
    cause = "the model gives this trade no finite value"
    result.status.fail(~np.isfinite(result["unexplained"]), "no_solution", cause)
    for days in (first, last):
        result.status.inherit_warnings(np.arange(len(trades)), fitted.market.curves.status, days)
    return result.to_frame(TRADE_KEY)


def _one_at_a_time(then: State, now: State, fitted: Fitted) -> dict[str, tuple[State, np.ndarray]]:
    """For each cause that the model has: the state in which only it has moved, if one exists."""
    credit, rates = now._replace(discount=then.discount), then._replace(discount=now.discount)
    if not fitted.has_equity:
        always = np.ones(len(then.recovery), bool)
        return {"credit": (credit, always), "rates": (rates, always)}

    def mixed(*states: State) -> tuple[State, np.ndarray]:
        return run_batch(_mixed, *states, cost=fitted.recipe.cost)

    # A share's volatility moves with its price, so volatilities are compared at one share price.
    now_at_old_price, _ = mixed(now, now, then)
    return {
        "credit": mixed(now_at_old_price._replace(discount=then.discount), then, then),
        "share": mixed(then, then, now),
        "volatility": mixed(then, now_at_old_price, then),
        "rates": mixed(rates, then, then),
    }


def _mixed(state: State, with_volatility: State, with_price: State) -> tuple[State, jax.Array]:
    """`state`, with the volatility of a second and the share price of a third."""
    model: EquityModel = state.model
    shift = getattr(with_volatility.model, model.volatility) - getattr(model, model.volatility)
    shifted = state._replace(model=model.shocked("volatility", shift))
    return moved_to(shifted, with_price.share_price())


def _still_to_pay(batch: Batch, trades: Table, today: np.datetime64) -> np.ndarray:
    """All the coupons and principal that the holder is yet to get, if there is no default."""
    if batch.type in ("share", "call", "put"):
        return np.zeros(len(batch.rows))
    held = batch.holdings.instrument
    if batch.type == "convertible":
        return held.coupons.sum(axis=-1) * batch.holdings.quantity
    if batch.type == "bond":
        return np.asarray(held.cash_flows).sum(axis=-1) * trades["size"][batch.rows]
    days_left = np.maximum((trades["maturity"][batch.rows] - today).astype(float), 0)
    accrued = batch.run(_accrued_fraction)
    return -(accrued + days_left / _ACCRUAL_DAYS) * batch.by_row(held.coupon * held.notional)


def _accrued_fraction(holding: Holding) -> jax.Array:
    return holding.instrument.accrued_fraction
