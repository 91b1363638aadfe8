"""What a share pays until an option or a convertible on it ends, counted once.

Forwards that the fit took from options hold the dividends already. Otherwise a name's cash
dividends, if the book has any, take the place of its `dividend_yield`.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.fitted import Fitted, State
from calibrate.book.reading import Book
from calibrate.market.dividends import due_to
from calibrate.runtime.batches import run_batch
from calibrate.tables.table import Table
from jaxcredit import Feller, Instrument
from jaxcredit.market.dates import year_fraction
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.types import Real

_DIVIDEND_MULTIPLE = 16


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class WithCarry(Instrument):
    """An instrument that sees another `dividend_yield` than the model's."""

    instrument: Instrument
    yield_shift: Real

    def value(self, model: Any, discount: Discount) -> jax.Array:
        """On the shifted yield."""
        return self.instrument.value(model.shocked("dividend_yield", self.yield_shift), discount)

    def value_on_default(self, model: Any, discount: Discount) -> jax.Array:
        """The instrument's own."""
        return self.instrument.value_on_default(model, discount)

    def aged(self, years: Real) -> Self:
        """The instrument ages."""
        return replace(self, instrument=self.instrument.aged(years))


class Carry(NamedTuple):
    """That of some trades."""

    yield_shift: np.ndarray | None  # None if the model has no yield
    dividends: Table | None  # the cash that comes on top


def carry_of(book: Book, rows: np.ndarray, days: np.ndarray, fitted: Fitted) -> Carry:
    """For each of `rows`, on the day at its place."""
    trades, dividends, market = book.trades, book.dividends, fitted.market
    names = trades["name"][rows]
    pays = np.isin(names, [] if dividends is None else dividends["name"])
    if "dividend_yield" not in getattr(fitted.model_type, "__dataclass_fields__", ()):
        cause = f"{fitted.recipe.name} has no use for cash dividends; it has its own payout"
        trades.status.warn(rows[pays & (not issubclass(fitted.model_type, Feller))], cause)
        return Carry(None, None)
    own = market.curves["dividend_yield"][days]
    years = year_fraction(market.curves["date"][days], trades["maturity"][rows])
    implied = fitted.recipe.implied_yields(market, days, years)
    pays &= np.isnan(implied)
    shift = np.where(pays, -own, np.nan_to_num(implied - own))
    if dividends is None:
        return Carry(shift, None)
    return Carry(shift, dividends.take(np.flatnonzero(np.isin(dividends["name"], names[pays]))))


def cash_until_expiry(
    trades: Table, rows: np.ndarray, dates: np.ndarray, dividends: Table
) -> tuple[np.ndarray, np.ndarray]:
    """A padded line of years and one of amounts, for each of `rows` as of its date."""
    lines = []
    for row, today in zip(rows, dates, strict=True):
        lines.append(due_to(trades, row, dividends, today, trades["maturity"][row]))
    width = -(-max(map(len, lines)) // _DIVIDEND_MULTIPLE) * _DIVIDEND_MULTIPLE
    times, amounts = np.zeros((2, len(rows), width))
    for k, due in enumerate(lines):
        times[k, : len(due)] = year_fraction(dates[k], dividends["date"][due])
        amounts[k, : len(due)] = dividends["size"][due]
    return times, amounts


def equivalent_yields(
    times: np.ndarray, amounts: np.ndarray, years: np.ndarray, states: State
) -> np.ndarray:
    """The yields that give the same forwards; NaN where the cash is more than the share."""
    return run_batch(_equivalent_yield, times, amounts, years, states)


def _equivalent_yield(
    times: jax.Array, amounts: jax.Array, years: jax.Array, state: State
) -> jax.Array:
    return -jnp.log1p(-amounts @ state.discount.factor(times) / state.share_price()) / years
