"""What a share pays until an option or a convertible on it ends, counted once.

Forwards that the fit took from options hold the dividends already. Otherwise a name's cash
dividends, if the book has any, take the place of its `dividend_yield`.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.context import Context
from calibrate.book.states import State
from calibrate.market.dividends import due_to
from calibrate.runtime.padding import DIVIDENDS, pad_size
from calibrate.tables.table import Table
from jaxcredit import Feller, Instrument, year_fraction
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class WithCarry(Instrument):
    """An instrument that sees another `dividend_yield` than the model's."""

    instrument: Instrument
    yield_shift: Real

    def value(self, model: Any, discount: Discount) -> jax.Array:
        """The value on the shifted yield."""
        return self.instrument.value(model.shocked("dividend_yield", self.yield_shift), discount)

    def value_on_default(self, model: Any, discount: Discount) -> jax.Array:
        """The yield does not change what default leaves."""
        return self.instrument.value_on_default(model, discount)

    def aged(self, years: Real) -> Self:
        """The instrument ages."""
        return replace(self, instrument=self.instrument.aged(years))


class Carry(NamedTuple):
    """What the shares of some trades pay."""

    yield_shift: np.ndarray | None  # None if the model has no yield
    dividends: Table | None  # the cash that comes on top


def carry_of(context: Context, rows: np.ndarray) -> Carry:
    """The carry of each of `rows` until its maturity."""
    trades, dividends, calibration = context.trades, context.book.dividends, context.calibration
    names, curves = trades["name"][rows], context.curves[rows]
    pays = np.isin(names, [] if dividends is None else dividends["name"])
    if "dividend_yield" not in getattr(calibration.model_type, "__dataclass_fields__", ()):
        if not issubclass(calibration.model_type, Feller):
            cause = "has no use for cash dividends; it has its own payout"
            trades.status.warn(rows[pays], f"{calibration.recipe.name} {cause}")
        return Carry(None, None)
    own = context.market.curves["dividend_yield"][curves]
    years = year_fraction(context.today, trades["maturity"][rows])
    implied = calibration.implied_yields(curves, years)
    pays &= np.isnan(implied)
    shift = np.where(pays, -own, np.nan_to_num(implied - own))
    if dividends is None:
        return Carry(shift, None)
    return Carry(shift, dividends.take(np.flatnonzero(np.isin(dividends["name"], names[pays]))))


def cash_until_expiry(context: Context, rows: np.ndarray, dividends: Table) -> np.ndarray:
    """The years to the dividends of each of `rows` and their amounts, as (2, rows, padded)."""
    trades, today = context.trades, context.today
    due = [due_to(trades, row, dividends, today, trades["maturity"][row]) for row in rows]
    count = max(map(len, due))
    cash = np.zeros((2, len(rows), count and pad_size(count, DIVIDENDS)))
    for k, own in enumerate(due):
        cash[:, k, : len(own)] = (
            year_fraction(today, dividends["date"][own]),
            dividends["size"][own],
        )
    return cash


def equivalent_yield(
    times: jax.Array, amounts: jax.Array, years: jax.Array, state: State
) -> jax.Array:
    """The yield that gives the same forward, or NaN if the cash is more than the share."""
    return -jnp.log1p(-amounts @ state.discount.factor(times) / state.share_price()) / years
