"""Scenarios that move the CDS quotes, to which the model is then fitted again."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.context import Context
from calibrate.book.function.recording import record_book
from calibrate.book.function.tracing import CurveInputs, CurveTerms
from calibrate.book.shocks import FLOORED_CURVE, Scenario
from calibrate.book.states import State
from calibrate.book.trade_types.base import Batch
from calibrate.fitting.calibration import Builder, Calibration
from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.runtime.batches import run_batch
from calibrate.runtime.replay import reached_from
from calibrate.runtime.tape import FAILED, FLOORED, packed
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.status import RowStatus
from jaxcredit import quoted_spread_from_upfront, upfront_from_quoted_spread

_NUMBERS_AT_ONCE = 2**21


class Refitted(NamedTuple):
    """A book after one scenario's moves of the quotes, and before its other shocks.

    Attributes:
        scenario: The same, which now starts from the new fit.
        values: Of each trade.
        status: Whether each has one, and the warnings of this scenario.
    """

    scenario: Scenario
    values: np.ndarray
    status: RowStatus


class QuoteShocks:
    """A book's fit, to be made again. Pools keep their index basis and base correlations.

    Attributes:
        today: The value of each trade before any move.
    """

    def __init__(self, context: Context, batches: list[Batch]) -> None:
        self._context, self._batches = context, batches
        self._book = book = record_book(context, holds_basis=True, batches=batches)
        self.today = book.trades["pv"].to_numpy()
        self._quotes = np.flatnonzero(book.factors["factor"] == "cds")
        self._cds = book.factors.take(self._quotes)

    def refit(self, scenarios: Sequence[Scenario]) -> Iterator[Refitted]:
        """Each scenario in turn. Many are fitted and valued at once, along an array axis."""
        book, size = self._book, max(1, _NUMBERS_AT_ONCE // len(self._book.today))
        for start in range(0, len(scenarios), size):
            chunk = scenarios[start : start + size]
            shocks = np.array([each.of_quotes(self._cds) for each in chunk])
            levels = np.tile(book.factors["quote"], (len(chunk), 1))
            levels[:, self._quotes] = self._moved(shocks[:, 0], shocks[:, 1])
            numbers, outcomes = book.run(levels)
            values, own = book.values_in(numbers, outcomes)
            for k, scenario in enumerate(chunk):
                states = partial(self._states, numbers[k], outcomes[k])
                status = self._status(scenario, own[k], shocks[k, 0])
                yield Refitted(replace(scenario, refitted=states), values[k], status)

    def _moved(self, shifts_bp: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """The CDS quotes in each scenario. An upfront moves by the ratio of its quoted spread."""
        cds, market = self._cds, self._context.market
        levels = cds["quote"] * (1 + moves)
        scenarios, quotes = np.nonzero((cds["unit"] == "upfront_bp") & (moves != 0))
        if quotes.size:
            curves, maturities = cds["curve"][quotes], cds["maturity"][quotes]
            levels[scenarios, quotes] = _upfronts(
                market, curves, maturities, moves[scenarios, quotes]
            )
        return levels + shifts_bp

    def _status(self, scenario: Scenario, outcomes: np.ndarray, shifts_bp: np.ndarray) -> RowStatus:
        book, status = self._book, RowStatus.all_ok(len(outcomes))
        for row in np.flatnonzero(book.values < 0):
            status.fail(np.array([row]), *book.trades.loc[row, ["status", "message"]])
        _judge(status, outcomes)

        def depend_on(quotes: np.ndarray) -> np.ndarray:
            return reached_from(book.steps, len(book.today), self._cds["place"][quotes])[
                book.values
            ]

        if (is_shifted := (self._cds["unit"] == "upfront_bp") & (shifts_bp != 0)).any():
            cause = "quote_shift_bp is added to an upfront, in bp of the notional and not of spread"
            status.warn(depend_on(is_shifted), cause)
        is_idle = ~depend_on(np.ones(len(self._cds), bool))
        for batch in self._batches:
            own = is_idle[batch.rows] & (batch.curves[0] >= 0)
            if own.any():
                is_chosen = scenario.moves_quotes_of(batch.curves[0, own])
                cause = (
                    "this trade's model is fitted to no cds quotes, so moving them changes nothing"
                )
                status.warn(batch.rows[own][is_chosen], cause)
        return status

    def _states(
        self,
        numbers: np.ndarray,
        outcomes: np.ndarray,
        calibration: Calibration,
        curves: np.ndarray,
    ) -> tuple[State, RowStatus]:
        tape, status = self._book.tape, RowStatus.all_ok(len(curves))
        places = (tape.fits if calibration is tape.fits.calibration else tape.hazards).places(
            curves
        )
        _judge(status, outcomes[packed(places)].max(axis=1))
        inputs = CurveTerms.of(calibration, curves), jax.tree.map(numbers.take, places)
        static, cost = (calibration.builder,), calibration.recipe.cost
        return run_batch(_state, *inputs, static=static, cost=cost), status


def _judge(status: RowStatus, outcomes: np.ndarray) -> None:
    status.fail(outcomes == FAILED, "no_solution", "no curve of the model fits the moved quotes")
    status.warn(outcomes == FLOORED, FLOORED_CURVE)


def _state(builder: Builder, terms: CurveTerms, inputs: CurveInputs) -> State:
    return terms.state(builder, inputs)[0]


def _upfronts(
    market: Market, curves: np.ndarray, maturities: np.ndarray, moves: np.ndarray
) -> np.ndarray:
    slots = (market.cds["maturity"][market.quote_rows[curves]] < maturities[:, None]).sum(axis=1)
    quotes = replace(market.quotes_of(curves), any_quoted=False)
    inputs = quotes, slots, moves, market.curves["recovery"][curves], market.rates_of(curves)
    return run_batch(_moved_upfront, *inputs)


def _moved_upfront(
    quotes: Quotes, slot: jax.Array, move: jax.Array, recovery: jax.Array, rates: RateCurve
) -> jax.Array:
    discount = rates.discount()
    cds, upfronts = quotes.contracts(recovery, discount)
    final, coupon = jax.tree.map(lambda each: each[slot], (cds.final, cds.coupon))
    cds = replace(cds, final=final, coupon=coupon)
    spread, is_quoted = quoted_spread_from_upfront(cds, upfronts[slot], discount)
    upfront, converged = upfront_from_quoted_spread(cds, spread * (1 + move), discount)
    return jnp.where(is_quoted & converged, upfront / BASIS_POINT, jnp.nan)
