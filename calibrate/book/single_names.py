"""Trades on one name, which the fitted model values in compiled batches."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.context import Context
from calibrate.book.fits import CurveFit, Measure, Slopes
from calibrate.book.function.tracing import BookTape, CurveInputs, CurveTerms
from calibrate.book.holdings import Holding
from calibrate.book.moves import one_cause_at_a_time
from calibrate.book.omicron import omicrons, spread_slopes
from calibrate.book.risk import cds_risk, risk_columns, value_and_slopes
from calibrate.book.shocks import Scenario
from calibrate.book.states import State, has_equity, states_of
from calibrate.book.trade_types.base import Batch, Measures, TradeType
from calibrate.fitting.calibration import Builder
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.runtime.overlap import overlapped
from calibrate.runtime.tape import Shortcut
from calibrate.tables.grouping import group_rows
from calibrate.tables.status import RowStatus

GRID_COST = 128  # of an instrument that is valued on a grid


class SingleNameType(TradeType):
    """A type of trade on one curve of the fit. A subclass need only write `holdings`."""

    needs_curve = True

    @abstractmethod
    def holdings(self, context: Context, rows: np.ndarray) -> Holding:
        """What each of `rows` holds, with a first axis for them. Faulty rows may be failed."""

    def measures(self, batch: "CurveBatch") -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The columns of values.csv, and the risk to each CDS quote as (quotes, trades)."""
        columns, cs01 = batch.run_on_fit(_measure)
        if not has_equity(batch.context.calibration):  # otherwise it comes with the Greeks
            value, on_default = batch.run(Holding.values, batch.states)
            columns["jump_to_default"] = on_default - value
        return columns, cs01

    def future_cash(self, batch: "CurveBatch", horizon: np.datetime64) -> np.ndarray:
        """As `Batch.future_cash`. By default the trade pays nothing."""
        return np.zeros(len(batch.rows))

    def batches(self, context: Context, rows: np.ndarray) -> Iterator["CurveBatch"]:
        """One batch for each group of curves that the fit can value together."""
        rows = rows[context.trades.status.ok[rows]]
        group, first = group_rows(context.calibration.groups(context.curves[rows]))
        for number in range(len(first)):
            batch = self.batch(context, rows[group == number])
            if batch.rows.size:
                yield batch

    def batch(self, context: Context, rows: np.ndarray) -> "CurveBatch":
        """The batch of those of `rows` that can be built."""
        holdings, cost = self.holdings(context, rows), context.calibration.recipe.cost
        batch = CurveBatch(self, context, rows, context.curves[rows], holdings, cost)
        return batch.take(context.trades.status.ok[rows])


@dataclass
class CurveBatch(Batch):
    """Trades that one compiled function values, a holding at a time.

    Attributes:
        holding_curves: The row of the market's curves of each holding.
        cost: The work of one holding, in units of a CDS under the cheapest models.
        places: If a holding bundles several trades, the place of each row among all of them.
    """

    trade_type: SingleNameType
    context: Context
    rows: np.ndarray
    holding_curves: np.ndarray
    holdings: Holding
    cost: int
    places: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.curves = self.context.curves[self.rows][None]

    @cached_property
    def states(self) -> State:
        """The fitted state of each holding."""
        return states_of(self.context.calibration, self.holding_curves)

    def take(self, kept: np.ndarray) -> "CurveBatch":
        """The batch of some of the rows, if none is bundled."""
        rows, curves, holdings = take_rows((self.rows, self.holding_curves, self.holdings), kept)
        return replace(self, rows=rows, holding_curves=curves, holdings=holdings)

    def run(self, function: Callable[..., Any], *inputs: Any, static: tuple = ()) -> Any:
        """`function(*static, holding, *input)` on each holding, with the rows on each last axis."""
        results = run_batch(function, self.holdings, *inputs, static=static, cost=self.cost)
        return jax.tree.map(self.by_row, results)

    def run_on_fit(self, measure: Measure) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The columns that `measure` gives with those of risk, and the risk to each CDS quote."""
        columns, risk = self.context.fits.run(
            measure, self.holdings, self.holding_curves, self.cost
        )
        by_quote = np.moveaxis(cds_risk(risk), -1, 1)
        return jax.tree.map(self.by_row, (columns | risk_columns(risk), by_quote))

    def by_row(self, results: np.ndarray) -> np.ndarray:
        """An array with the holdings on its first axis, with the rows on its last instead."""
        if self.places is None:
            return np.moveaxis(results, 0, -1)
        holdings, members = np.divmod(self.places, results.shape[-1])
        return np.moveaxis(results, 0, -2)[..., holdings, members]

    def measures(self) -> Measures:
        """The trade type computes them."""
        columns, cs01 = self.trade_type.measures(self)
        return Measures(columns, cs01[:, None])

    def exposures(self) -> dict[str, np.ndarray]:
        """All are known."""
        greeks, slopes = overlapped(
            partial(self.run, Holding.exposure, self.states),
            partial(spread_slopes, self.context.calibration, self.curves[0]),
        )
        found = greeks._asdict() | omicrons(greeks.omicron, slopes)
        return {name: values[None] for name, values in found.items()}

    def value(self) -> np.ndarray:
        """The values in the fitted states."""
        return self._value_in(self.states)

    def trace(self, tape: BookTape) -> np.ndarray:
        """Each holding reads its curve's parameters and rates."""
        calibration, curves = self.context.calibration, self.holding_curves
        members = np.shape(self.holdings.instrument.notional)[1:] if self.places is not None else ()
        terms = self.holdings, CurveTerms.of(calibration, curves)
        inputs, blank = tape.fits.places(curves), np.full((len(curves), *members), np.nan)
        static, shortcut = (calibration.builder,), self.shortcut()
        places = tape.record(
            _traced_value, terms, inputs, blank, static=static, cost=self.cost, shortcut=shortcut
        )
        return self.by_row(places)

    def shortcut(self) -> Shortcut | None:
        """A faster way to value the holdings in many scenarios, if there is one."""
        return None

    def value_under(self, scenario: Scenario, status: RowStatus) -> np.ndarray:
        """A trade on a name that defaults is worth its payoff."""
        curves, same = np.unique(self.holding_curves, return_inverse=True)
        shocks = scenario.of_curves(curves)
        moved, outcome = scenario.move(self.context.calibration, curves, shocks)
        own = np.searchsorted(curves, self.curves[0])
        status.inherit(self.rows, outcome, own)
        status.inherit_warnings(self.rows, outcome, own)
        value, on_default = self.run(Holding.values, take_rows(moved, same))
        return np.where(shocks["default"][own], on_default, value)

    def value_by_cause(self, earlier: Context) -> dict[str, np.ndarray]:
        """Each cause moves the model, as far as the model has it."""
        calibration, count = self.context.calibration, len(self.holding_curves)
        before = np.zeros(len(calibration.market.curves), int)
        before[self.curves[0]] = earlier.curves[self.rows]
        # Built together, so that the two dates' arrays have the same shapes.
        both = states_of(calibration, np.append(before[self.holding_curves], self.holding_curves))
        then, now = take_rows(both, slice(count)), take_rows(both, slice(count, None))
        values = {"carry": self._value_in(then)}
        for cause, (state, reached) in one_cause_at_a_time(then, now, calibration).items():
            values[cause] = self._value_in(state)
            missed = self.rows[np.isin(self.curves[0], self.holding_curves[~reached])]
            message = f"the {cause} cannot be moved alone"
            self.context.trades.status.fail(missed, "no_solution", message)
        return values

    def future_cash(self, horizon: np.datetime64) -> np.ndarray:
        """The trade type computes it."""
        return self.trade_type.future_cash(self, horizon)

    def _value_in(self, states: State) -> np.ndarray:
        return self.run(Holding.values, states)[0]


def require_shares(
    context: Context, rows: np.ndarray, instrument: Any, noun: str, able: str
) -> None:
    """Fail those of `rows` whose model cannot value a claim on shares, or has no share price.

    Args:
        context: The book and the fit.
        rows: Rows of the trades.
        instrument: The class of the claim.
        noun: What the message calls such claims.
        able: The models that the message suggests.
    """
    trades, calibration = context.trades, context.calibration
    rows = rows[trades.status.ok[rows]]
    if issubclass(calibration.model_type, instrument.needs):
        rows = rows[~calibration.has_share(context.curves[rows])]
        code, column, cause = "no_match", "name", "the fit has no share price for this name"
    else:
        code, column = "unsupported", "type"
        cause = f"{calibration.recipe.name} cannot value {noun}; use a model such as {able}"
    trades.status.fail(rows, code, lambda row: f"{trades.place(row, column)}: {cause}")


def _traced_value(
    builder: Builder, terms: tuple[Holding, CurveTerms], inputs: CurveInputs
) -> jax.Array:
    holding, curve = terms
    state, is_built = curve.state(builder, inputs)
    value = holding.position(state.recovery, state.shares).value(state.model, state.discount)
    return jnp.where(is_built, value, jnp.nan)


def _measure(
    builder: Builder, holding: Holding, fit: CurveFit
) -> tuple[dict[str, jax.Array], Slopes]:
    price, slopes = value_and_slopes(builder, replace(holding, quantity=1.0), fit)
    slopes = jax.tree.map(lambda part: part * holding.quantity, slopes)
    return {"price": price, "pv": price * holding.quantity}, slopes
