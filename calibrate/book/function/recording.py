"""A book recorded on a tape, from its quotes to each trade's value in the reporting currency."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from calibrate.book.context import Context
from calibrate.book.function.tracing import BookTape
from calibrate.book.money import with_failures
from calibrate.book.presentation import Presentation
from calibrate.book.trade_types.base import Batch
from calibrate.book.valuation import TRADE_KEY, rows_of
from calibrate.runtime.replay import run_scenarios, run_today
from calibrate.runtime.tape import FAILED, FLOORED, SOLVED, Step
from calibrate.tables.grouping import group_rows, rank_within
from calibrate.tables.status import RowStatus
from calibrate.tables.table import Table


@dataclass(frozen=True)
class Recording:
    """All that it takes to value a book again.

    Attributes:
        tape: On which it was recorded.
        steps: In order.
        factors: The quotes, as `MarketTape.factors` gives them.
        values: The place of each trade's value, or -1 if it has failed.
        trades: The trades with their status and value today, for users.
    """

    tape: BookTape
    steps: list[Step]
    factors: Table
    values: np.ndarray
    trades: pd.DataFrame

    @property
    def today(self) -> np.ndarray:
        """Every number of the tape."""
        return self.tape.today

    def factor_frame(self) -> pd.DataFrame:
        """The quotes for users."""
        frame = self.factors.to_frame(["factor"], hidden=["place", "curve"])
        frame.insert(1, "position", rank_within(group_rows(self.factors["factor"])[0]))
        return frame.drop(columns=["status", "message"])

    def admit(self, arrays: Any, levels: Any) -> tuple[Any, Any]:
        """Levels of all the quotes, with spreads floored at zero, and the outcome of each.

        One that no market could show has failed, and keeps today's. `arrays` is NumPy or jax.numpy.
        """
        is_spread, above, below = self._limits
        is_floored, is_valid = is_spread & (levels < 0), (levels > above) & (levels < below)
        levels = arrays.where(
            is_valid, arrays.where(is_floored, 0.0, levels), self.factors["quote"]
        )
        return levels, arrays.where(is_valid, arrays.where(is_floored, FLOORED, SOLVED), FAILED)

    def run(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every number and its outcome, for each row of levels of all the quotes."""
        numbers, places = np.tile(self.today, (len(levels), 1)), self.factors["place"]
        outcomes = np.zeros(numbers.shape, np.int8)
        numbers[:, places], outcomes[:, places] = self.admit(np, levels)
        run_scenarios(self.steps, self.today, numbers, outcomes)
        return numbers, outcomes

    def values_in(self, numbers: np.ndarray, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The trades' own, among what `run` gave."""
        own = np.where(self.values < 0, FAILED, outcomes[:, self.values])
        return np.where(own == FAILED, np.nan, numbers[:, self.values]), own

    @cached_property
    def _limits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        unit, is_recovery = self.factors["unit"], self.factors["factor"] == "recovery"
        is_positive = (unit == "price") | (unit == "implied_vol")
        above = np.select([is_recovery, is_positive], [-1e-300, 0.0], -np.inf)
        return unit == "bp", above, np.where(is_recovery, 1.0, np.inf)


def record_book(
    context: Context,
    shown: Presentation | None = None,
    *,
    holds_basis: bool = False,
    batches: list[Batch] | None = None,
) -> Recording:
    """Record a book, or the `batches` that have been built of it. Its own status is left alone.

    Without `shown`, the values stay in their own currencies.
    """
    batches = list(context.batches()) if batches is None else batches
    tape, count = BookTape(context, batches, holds_basis), len(context.trades)
    result = rows_of(context.trades, ["pv"]).take(np.arange(count))
    values = np.full(count, tape.numbers(0.0))
    for batch in batches:
        try:
            values[batch.rows] = batch.trace(tape)
        except NotImplementedError as error:
            result.status.fail(batch.rows, "unsupported", str(error))
    context.book.notes.extend(tape.notes)

    trades = result.to_frame(TRADE_KEY)
    if shown is not None:
        trades = shown.of(trades, context)
        if shown.exchange is not None:
            _convert(tape, values, trades)
    steps = run_today(tape.steps(), tape.today)
    status = RowStatus.all_ok(count)
    cause = "the model gives this trade no finite value"
    status.fail(~np.isfinite(tape.today[values]), "no_solution", cause)
    trades = with_failures(trades, status, np.arange(count))
    is_ok = (trades["status"] == "ok").to_numpy()
    trades["pv"] = np.where(is_ok, tape.today[values], np.nan)
    if "currency" not in trades:
        trades.insert(list(trades).index("type"), "currency", "")
    return Recording(tape, steps, tape.factors(), np.where(is_ok, values, -1), trades)


def _convert(tape: BookTape, values: np.ndarray, trades: pd.DataFrame) -> None:
    """Put in `values` the places of the foreign trades' values in the reporting currency."""
    if "currency" not in trades:
        return
    currencies = trades["currency"].to_numpy(object)
    is_foreign = (trades["status"] == "ok") & (currencies != trades["reporting_currency"])
    if (rows := np.flatnonzero(is_foreign)).size:
        same, first = group_rows(currencies[rows])
        levels, labels = trades["fx_rate"].to_numpy()[rows[first]], currencies[rows[first]]
        rates = tape.quotes("fx", levels, "price", name=labels, currency=labels)[same]
        values[rows] = tape.record(_product, (), (values[rows], rates), np.full(len(rows), np.nan))


def _product(_: tuple, inputs: tuple[jax.Array, jax.Array]) -> jax.Array:
    return inputs[0] * inputs[1]
