"""Calls and puts on shares."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calibrate.book.carry import carry_of, cash_until_expiry, equivalent_yield
from calibrate.book.context import Context
from calibrate.book.holdings import Holding
from calibrate.book.single_names import GRID_COST, CurveBatch, SingleNameType, require_shares
from calibrate.book.states import states_of
from calibrate.book.terms import NOT_OF_A_PLAIN_OPTION, read_words
from calibrate.runtime.batches import run_batch
from calibrate.tables.reader import Reader
from jaxcredit import AmericanOption, EuropeanOption, Merton, Tsallis
from jaxcredit.market.dates import year_fraction
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real

_RIGHTS = {"call": "call", "put": "put", "c": "call", "p": "put"}
_STYLES = {
    "european": (EuropeanOption, "options"),
    "american": (AmericanOption, "american options"),
}


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class OptionHolding(Holding):
    """Options with a strike per share, on a number of shares."""

    def restated(self, recovery: Real, shares: Real) -> tuple[Any, Real]:
        """The holding is a fraction of an option on all the model's equity."""
        option = replace(self.instrument, strike=self.instrument.strike * shares)
        return option, self.quantity / shares


class OptionTrade(SingleNameType):
    """An option that is American, as if listed, unless it says otherwise or the model cannot."""

    names = ("call", "put", "option")
    terms = ("strike", "strike_price", "option_type", "exercise")
    unsupported = NOT_OF_A_PLAIN_OPTION
    columns = ("price",)
    size = "quantity"
    exercise_date = "maturity"

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read the terms. The type `option` becomes `call` or `put`."""
        right, strike = read_right(reader, rows), read_strike(reader, rows)
        reader.reject(rows & (strike <= 0), "strike", "is not positive")
        column = "expiry" if reader.has("expiry") else "maturity"
        expired = rows & (reader.table["maturity"] <= today)
        reader.reject(expired, column, "is past: the option has expired")
        exercise = reader.choice("exercise", {name: name for name in _STYLES}, default="")
        return {"type": right, "strike": strike, "exercise": exercise}

    def batches(self, context: Context, rows: np.ndarray) -> Iterator[CurveBatch]:
        """Calls and puts of each style of exercise are valued apart."""
        trades, calibration = context.trades, context.calibration
        unsaid = rows[trades["exercise"][rows] == ""]
        if issubclass(calibration.model_type, AmericanOption.needs):
            trades["exercise"][unsaid] = "american"
        else:
            trades["exercise"][unsaid] = "european"
            cause = f"valued as european, since {calibration.recipe.name} has no early exercise"
            trades.status.warn(unsaid, cause)
        for style, (instrument, noun) in _STYLES.items():
            own = rows[trades["exercise"][rows] == style]
            require_shares(context, own, instrument, noun, "creditgrades or jdcev")
            _require_equity_at_expiry(context, own)
            on_grid = style == "american" or calibration.model_type is Tsallis
            for right in ("call", "put"):
                for batch in super().batches(context, own[trades["type"][own] == right]):
                    yield replace(batch, cost=GRID_COST) if on_grid else batch

    def holdings(self, context: Context, rows: np.ndarray) -> Holding:
        """A European option takes its cash dividends as the yield that gives the same forward."""
        trades = context.trades
        years = year_fraction(context.today, trades["maturity"][rows])
        terms = {"strike": trades["strike"][rows], "expiry": years, "kind": trades["type"][rows[0]]}
        shift, dividends = carry_of(context, rows)
        times, amounts = np.zeros((2, len(rows), 0))
        if dividends is not None:
            times, amounts = cash_until_expiry(context, rows, dividends)
        option: Any = AmericanOption(**terms, dividend_times=times, dividends=amounts)
        if trades["exercise"][rows[0]] == "european":
            option = EuropeanOption(**terms)
            if amounts.size:
                states = states_of(context.calibration, context.curves[rows])
                shift = shift + run_batch(equivalent_yield, times, amounts, years, states)
        return OptionHolding(instrument=option, quantity=trades["size"][rows], yield_shift=shift)


def _require_equity_at_expiry(context: Context, rows: np.ndarray) -> None:
    trades, calibration = context.trades, context.calibration
    if calibration.model_type in (Merton, Tsallis):
        rows = rows[trades.status.ok[rows]]
        horizons = context.market.curves["horizon"][context.curves[rows]]
        is_late = year_fraction(context.today, trades["maturity"][rows]) > horizons
        cause = (
            f"under {calibration.recipe.name} the equity ends at the firm's horizon, before this"
        )
        trades.status.fail(
            rows[is_late], "unsupported", lambda row: f"{trades.place(row, 'maturity')}: {cause}"
        )


def read_right(reader: Reader, rows: np.ndarray) -> np.ndarray:
    """Read `call` or `put` from each row's type, or else from its `option_type`."""
    kinds, given = reader.table["type"], read_words(reader, "option_type", _RIGHTS)
    is_said = (kinds == "call") | (kinds == "put")
    reader.reject(rows & ~is_said & (given == ""), "option_type", "is neither call nor put")
    contradicts = rows & is_said & (given != "") & (given != kinds)
    reader.reject(contradicts, "option_type", "differs from the type")
    return np.where(is_said, kinds, np.where(given == "put", "put", "call"))


def read_strike(reader: Reader, rows: np.ndarray) -> np.ndarray:
    """Read the strike of an option on shares, which a table may call its `strike_price`."""
    strike = reader.numbers("strike" if reader.has("strike") else "strike_price")
    reader.reject(rows & np.isnan(strike), "strike", "has no number")
    return strike
