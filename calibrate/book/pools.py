"""Trades on a pool of hazard curves, which are valued one by one with the risk to every name."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from calibrate.book.context import Context
from calibrate.book.function.tracing import BookTape
from calibrate.book.pool_moves import Defaults, exposures_per_hazard, shocked_pool
from calibrate.book.risk import PERCENTAGE_POINT, risk_columns
from calibrate.book.shocks import Scenario
from calibrate.book.terms import BEFORE_ANY_TRADE, NOT_OF_A_STANDARD_CDS, require_equal
from calibrate.book.trade_types.base import Batch, Measures, TradeType
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift, add_shifts
from calibrate.portfolio.columns import index_maturities
from calibrate.portfolio.curves import PoolContext, PoolRisk
from calibrate.portfolio.traced_pools import POOL_COST, MovedPool, PoolTerms
from calibrate.runtime.kernels import cached_jit
from calibrate.tables.reader import Reader
from calibrate.tables.rows import Row, rows_in
from calibrate.tables.status import RowStatus
from jaxcredit import HazardCurve, IndependentNames, Pool
from jaxcredit.instruments.base import compiled_value
from jaxcredit.market.discount import Discount, age_rates

_RISKS = ("ir01", "recovery01", "correlation01", "jump_to_default", "spread_vega", "spread_gamma")
_MONEY = ("pv", "clean_upfront", "cash_settlement", "theta", *_RISKS)


@dataclass(frozen=True)
class PoolTrade(Row):
    """One row of the trades, with the book and the pool in which it is valued."""

    context: Context
    pool: PoolContext

    @property
    def today(self) -> np.datetime64:
        """The valuation date. When a profit is explained, the pool may be of an earlier one."""
        return self.context.today

    @property
    def index_pool(self) -> Pool:
        """The pool of an index. Its own curve knows of no defaults, so there the factor counts."""
        pool, factor = self.pool.pool, self.get("factor", np.nan)
        if self.pool.position is None and not np.isnan(factor):
            return replace(pool, weights=pool.weights * factor)
        return pool

    def get(self, column: str, blank: Any) -> Any:
        """The cell of a column that the table may lack."""
        return self[column] if column in self.table.columns else blank

    def require_equal(self, column: str, expected: Any, owner: str) -> None:
        """Fail the trade if it states another fraction than its market's."""
        require_equal(self.table, np.array([self.index]), column, expected, owner)


class PoolModel(NamedTuple):
    """The model that values a trade, and what a gradient in it says.

    Attributes:
        pull_back: Turns the gradient into the risk to the names.
        correlations: The columns of values.csv that state the correlations.
        by_correlation: Turns the gradient into the derivative in all of those together.
    """

    model: Any
    pull_back: Callable[[Any], PoolRisk]
    correlations: dict[str, float] | None = None
    by_correlation: Callable[[Any], float] = lambda gradient: np.nan


class PoolType(TradeType):
    """A type of trade on the hazard curves of a pool, or of one name as a pool of one."""

    unsupported = tuple(term for term in NOT_OF_A_STANDARD_CDS if term != "factor")
    expires_at_maturity = False
    tenor = "cds"
    needs_name = False
    held_fixed: ClassVar[str] = ""  # a mark of the trade's own, which no scenario or date moves

    @abstractmethod
    def instrument(self, trade: PoolTrade) -> Any:
        """The trade's instrument on the valuation date, with a notional of one."""

    @abstractmethod
    def measure(self, instrument: Any, model: Any, discount: Discount) -> dict[str, jax.Array]:
        """The columns of values.csv that need no quotes, `pv` among them. Traceable."""

    @abstractmethod
    def after_defaults(self, instrument: Any, defaults: Defaults) -> tuple[Any, float]:
        """What is left of the instrument after some names default now, and what it pays."""

    def locate(self, context: Context, rows: np.ndarray) -> list[tuple[np.ndarray, PoolContext]]:
        """Groups of trades that include `rows`, and the pool of each."""
        return context.pools

    def model(self, trade: PoolTrade) -> PoolModel:
        """By default the value depends on no more than the names' own curves."""
        names, _, pull_back = trade.pool.adjusted
        return PoolModel(IndependentNames(names=names), lambda gradient: pull_back(gradient.names))

    def check(self, trade: PoolTrade) -> None:
        """Fail a trade whose terms make no sense on its pool, and warn of surprises."""
        if trade.pool.position is None and "recovery" in self.terms:
            trade.require_equal("recovery", trade.pool.curves.recoveries, "the curve")
        if trade["maturity"] <= trade.today:
            trade.warn("the trade has matured")

    def with_higher_recoveries(self, instrument: Any, shift: jax.Array) -> Any:
        """The instrument with its recoveries raised by one shift, or one a name. Traceable."""
        pool = instrument.pool
        return replace(instrument, pool=replace(pool, recoveries=pool.recoveries + shift))

    def trace_marks(self, trade: PoolTrade, tape: BookTape) -> Any:
        """The places of whatever else the quotes move in the trade's model; by default nothing."""
        return None

    def moved_model(self, model: Any, names: HazardCurve, marks: Any) -> Any:
        """The trade's model on other curves, and with other `trace_marks`. Traceable."""
        return replace(model, names=names)

    def complete(self, batch: "PoolBatch", columns: dict[str, Any]) -> None:
        """Add to the columns of a unit notional what is not traced, and warn of surprises."""

    def future_cash(self, batch: "PoolBatch") -> float:
        """As `Batch.future_cash`, for a notional of one. By default the trade pays nothing."""
        return 0.0

    def jumps_to_default(self, batch: "PoolBatch") -> np.ndarray:
        """The gain on each name's default, for a notional of one; NaN if it takes a scenario."""
        return np.full(len(batch.curves), np.nan)

    def check_period(self, trade: PoolTrade, start: np.datetime64) -> None:
        """Fail a trade whose profit since `start` cannot be told, as its pool has had a default."""

    def names_at_risk(self, context: Context, rows: np.ndarray) -> np.ndarray:
        """A trade has each constituent of its pool, and its own name too if the pool failed."""
        trades, pools = context.trades, context.pool_market.pools
        located = {row: pool for members, pool in self.locate(context, rows) for row in members}
        own, pairs = super().names_at_risk(context, rows), []
        for row, curve in own.T.tolist():
            curves = [curve]
            if row in located:
                curves = located[row].curves.rows.tolist()
            elif curve < 0 and "pool" in self.terms:
                curves += pools.curves_of(trades["pool"][row])
            pairs += [(row, each) for each in curves]
        return np.array(pairs).T

    def batches(self, context: Context, rows: np.ndarray) -> Iterator["PoolBatch"]:
        """One batch for each trade."""
        for members, pool in self.locate(context, rows):
            for row in rows_in(context.trades, np.intersect1d(members, rows)):
                self.check(trade := PoolTrade(row.table, row.index, context, pool))
                if context.trades.status.ok[row.index]:
                    yield PoolBatch(self, trade)


def roll_index_tenors(reader: Reader, rows: np.ndarray, today: np.datetime64) -> None:
    """Give these trades on an index the maturities of its series, which change twice a year."""
    if today != BEFORE_ANY_TRADE:
        dealt = reader.dates("trade_date", required=False)
        starts = np.where(np.isnat(dealt), today, dealt)
        dates, months = reader.dates_or_tenors("maturity", is_cds_maturity=True)
        reader.table["maturity"][rows] = index_maturities(starts, dates, months)[rows]


class PoolBatch(Batch):
    """One trade on a pool. Risk holds the index basis, correlations and volatility fixed."""

    is_on_hazards = True

    def __init__(self, trade_type: PoolType, trade: PoolTrade) -> None:
        self.trade_type, self.trade, self.pool = trade_type, trade, trade.pool
        self.rows, self.curves = np.array([trade.index]), trade.pool.curves.rows[:, None]
        self.notional = trade.table["size"][self.rows]
        self.instrument, self.model = trade_type.instrument(trade), trade_type.model(trade)

    def measures(self) -> Measures:
        """The gradient in everything comes from one reverse pass."""
        found, risk = self._unit_measures
        columns = {name: np.array([value]) for name, value in found.items()}
        columns |= {name: columns[name] * self.notional for name in _MONEY if name in columns}
        if "accrued" in columns:
            columns["accrued"] *= np.abs(self.notional)
        return Measures(columns, risk.quotes.cds.T[..., None] * self.notional)

    def exposures(self) -> dict[str, np.ndarray]:
        """To first order, each name's hazard follows the five-year spread of the fitted model."""
        by_hazard = self._unit_measures[1].hazards[:, None] * self.notional
        found = exposures_per_hazard(self.trade.context, self.pool.curves.rows)
        found = {name: values[:, None] * by_hazard for name, values in found.items()}
        if len(self.curves) > 1:
            found["jump_to_default"] = self.jumps_to_default()[:, None]
        return found

    def jumps_to_default(self) -> np.ndarray:
        """The gain on the default of each name alone, or NaN."""
        if (own := self._unit_measures[0].get("jump_to_default")) is not None:
            return own * self.notional
        return self.trade_type.jumps_to_default(self) * self.notional

    def value(self) -> np.ndarray:
        """The value on today's curves."""
        return self._value_on(self.instrument, self.pool)

    def trace(self, tape: BookTape) -> np.ndarray:
        """The value follows every name of the pool, and its index and tranche quotes."""
        terms = self.instrument, self.model.model, PoolTerms.of(self.pool), self.notional[0]
        inputs = tape.pool(self.pool), self.trade_type.trace_marks(self.trade, tape)
        static = (self.trade_type,)
        return tape.record_one(_traced_value, terms, inputs, np.nan, static=static, cost=POOL_COST)

    def value_under(self, scenario: Scenario, status: RowStatus) -> np.ndarray:
        """Each name moves by its own shocks. What its default pays counts towards the value."""
        key, context = id(self.pool), self.trade.context
        if key not in scenario.moved_pools:
            scenario.moved_pools[key] = shocked_pool(context, self.pool, scenario)
        pool, defaults, outcome = scenario.moved_pools[key]
        status.inherit(self.rows, outcome, np.zeros(1, int))
        status.inherit_warnings(self.rows, outcome, np.zeros(1, int))
        mark = self.trade_type.held_fixed
        if mark and scenario.of_curves(pool.curves.rows)["vol_shift"].any():
            status.warn(self.rows, f"vol_shift is that of shares, and leaves {mark} as it is")
        if not status.ok[self.trade.index]:
            return np.full(1, np.nan)
        instrument, paid = self.instrument, 0.0
        if defaults.names.any():
            instrument, paid = self.trade_type.after_defaults(instrument, defaults)
        return self._value_on(instrument, pool) + float(paid) * self.notional

    def value_by_cause(self, earlier: Context) -> dict[str, np.ndarray]:
        """Credit is all but the rates: hazards, recoveries, the index basis and correlations."""
        trade, market = self.trade, self.trade.context.pool_market
        pools = self.trade_type.locate(earlier, self.rows)
        then = next(pool for rows, pool in pools if trade.index in rows)
        aged = self.trade_type.instrument(replace(trade, pool=then))
        marks = (market.levels, self.pool.basis), (market.skews, self.model.correlations)
        for table, is_used in marks:
            if table and is_used and not table["is_dated"][0]:
                trade.warn(f"{table.source} has no dates, so it serves both")
        if self.model.correlations and not self.pool.base_correlations:
            trade.warn("one correlation serves both dates")
        if mark := self.trade_type.held_fixed:
            trade.warn(f"{mark} is held at that of the first date")
        if np.isnat(self.pool.past.dates).any():
            trade.warn("the pool's defaults are taken to come before the first date")
        self.trade_type.check_period(trade, earlier.today)
        return {
            "carry": self._value_on(aged, then),
            "credit": self._value_on(self.instrument, self.pool, then.curves.rates),
            "rates": self._value_on(aged, then, self.pool.curves.rates),
        }

    def future_cash(self, horizon: np.datetime64) -> np.ndarray:
        """The trade type computes it."""
        return self.trade_type.future_cash(self) * self.notional

    def _value_on(
        self, instrument: Any, pool: PoolContext, rates: RateCurve | None = None
    ) -> np.ndarray:
        model = self.trade_type.model(replace(self.trade, pool=pool)).model
        discount = (rates or pool.curves.rates).discount()
        return float(compiled_value(instrument, model, discount)) * self.notional

    @cached_property
    def _unit_measures(self) -> tuple[dict[str, Any], PoolRisk]:
        inputs = self.instrument, self.model.model, self.pool.curves.rates
        columns, by_model, direct = jax.device_get(unit_measures(self.trade_type, *inputs))
        risk = self.model.pull_back(by_model)
        columns |= risk_columns(add_shifts(direct, risk.quotes))
        if self.model.correlations:
            columns |= self.model.correlations
            columns["correlation01"] = self.model.by_correlation(by_model) * PERCENTAGE_POINT
        self.trade_type.complete(self, columns)
        return columns, risk


def _traced_value(trade_type: PoolType, terms: tuple, inputs: tuple[MovedPool, Any]) -> jax.Array:
    (instrument, model, pool, notional), (moved, marks) = terms, inputs
    names, discount = pool.market(moved)
    instrument = trade_type.with_higher_recoveries(instrument, moved.recoveries - pool.recoveries)
    return instrument.value(trade_type.moved_model(model, names, marks), discount) * notional


@partial(cached_jit, static=1)
def unit_measures(
    trade_type: PoolType, instrument: Any, model: Any, rates: RateCurve
) -> tuple[dict[str, jax.Array], Any, MarketShift]:
    """`PoolType.measure`, and the gradients of `pv` in the model and directly in the market.

    The same reverse pass gives `theta`, for a type that has that column.
    """
    has_theta = "theta" in trade_type.columns

    def valued(
        model: Any, shift: MarketShift, years: Any
    ) -> tuple[jax.Array, dict[str, jax.Array]]:
        moved = trade_type.with_higher_recoveries(instrument, shift.recovery)
        discount: Discount = rates.discount(shift.rates)
        if has_theta:
            moved, model = moved.aged(years), model.aged(years)
            discount = age_rates(discount, years)
        columns = trade_type.measure(moved, model, discount)
        return columns["pv"], columns

    at_rest = MarketShift(rates=0.0, recovery=0.0)
    gradients, columns = jax.grad(valued, (0, 1, 2), has_aux=True)(model, at_rest, 0.0)
    by_model, direct, theta = gradients
    if has_theta:
        columns["theta"] = theta
    return columns, by_model, direct
