"""Rows of trades as instruments, in batches of one type."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from calibrate.book.carry import WithCarry, carry_of, cash_until_expiry, equivalent_yields
from calibrate.book.fitted import Fitted, State
from calibrate.book.reading import Book
from calibrate.market.bonds import bonds_of
from calibrate.market.contracts import schedules
from calibrate.market.convertibles import convertibles_of, fail_refused_terms
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows, padded_members
from calibrate.tables.table import Table
from jaxcredit import CDS, AmericanOption, Convertible, Equity, EuropeanOption, Position
from jaxcredit.instruments.bond import PAR
from jaxcredit.market.dates import year_fraction
from jaxcredit.numerics.types import Real

_BUNDLE = 16  # CDS on one curve share its legs, so they are valued together
_GRID_COST = 128  # of an instrument that is valued on a grid


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Holding:
    """An instrument with terms per share, as traded, and how many of it are held."""

    instrument: Any
    quantity: Real
    yield_shift: Real | None = None

    def position(self, recovery: Real, shares: Real) -> Position:
        """The same under a model whose equity stands for `shares` shares; traceable."""
        instrument, quantity = self.instrument, self.quantity
        if isinstance(instrument, Equity):
            quantity = quantity / shares
        elif isinstance(instrument, EuropeanOption | AmericanOption):
            instrument = replace(instrument, strike=instrument.strike * shares)
            quantity = quantity / shares
        else:
            instrument = replace(instrument, recovery=recovery)
        if self.yield_shift is not None:
            instrument = WithCarry(instrument=instrument, yield_shift=self.yield_shift)
        return Position(instruments=(instrument,), quantities=(quantity,))

    def value(self, state: State) -> jax.Array:
        """To the holder; traceable."""
        return self.position(state.recovery, state.shares).value(state.model, state.discount)


class Batch(NamedTuple):
    """Trades that one compiled function values, a line at a time. A line of CDS holds several."""

    type: str
    rows: np.ndarray  # of the trades
    days: np.ndarray  # of each line
    holdings: Holding
    cost: int
    places: np.ndarray | None = None  # for CDS, of each row among all the lines' contracts

    def run(self, function: Callable[..., Any], *inputs: Any, static: tuple = ()) -> Any:
        """`function(*static, holding, *input)` on each line, with the rows on each last axis."""
        results = run_batch(function, self.holdings, *inputs, static=static, cost=self.cost)
        return jax.tree.map(self.by_row, results)

    def by_row(self, results: np.ndarray) -> np.ndarray:
        """An array with the lines on its first axis, with the rows on its last instead."""
        if self.places is None:
            return np.moveaxis(results, 0, -1)
        in_order = np.moveaxis(results, 0, -2)
        return in_order.reshape(*in_order.shape[:-2], -1).take(self.places, axis=-1)


def batches(book: Book, days: np.ndarray, fitted: Fitted) -> Iterator[Batch]:
    """The trades that are ok, each on its day. Those that the model cannot value are failed."""
    trades, recipe = book.trades, fitted.recipe
    styles = _styles(trades, fitted)
    _fail_unsupported(trades, styles, days, fitted)
    live = np.flatnonzero(trades.status.ok)
    labels = trades["type"][live], styles[live], recipe.batches(fitted.market, days[live])
    group, first = group_rows(*labels)
    for number, leader in enumerate(live[first]):
        rows, kind, style = live[group == number], trades["type"][leader], styles[leader]
        if kind == "cds":
            yield _cds_batch(trades, rows, days[rows], fitted)
            continue
        holdings = _BUILDERS[style](book, rows, days[rows], fitted)
        if (kept := trades.status.ok[rows]).any():
            cost = _GRID_COST if style in ("american", "convertible") else recipe.cost
            yield Batch(kind, rows[kept], days[rows[kept]], take_rows(holdings, kept), cost)


def _styles(trades: Table, fitted: Fitted) -> np.ndarray:
    """Each trade's type, or an option's exercise: American, as if listed, if the model can."""
    if "exercise" not in trades.columns:
        return trades["type"]
    is_option = (trades["type"] == "call") | (trades["type"] == "put")
    unsaid = is_option & (trades["exercise"] == "")
    if not (can := issubclass(fitted.model_type, AmericanOption.needs)):
        cause = f"valued as european, since {fitted.recipe.name} has no early exercise"
        trades.status.warn(unsaid, cause)
    usual = np.where(is_option, trades["exercise"], trades["type"])
    return np.where(unsaid, "american" if can else "european", usual)


def _fail_unsupported(trades: Table, styles: np.ndarray, days: np.ndarray, fitted: Fitted) -> None:
    for style in _ON_SHARES.keys() & set(styles.tolist()):
        rows = np.flatnonzero((styles == style) & trades.status.ok)
        instrument, what, able = _ON_SHARES[style]
        if not issubclass(fitted.model_type, instrument.needs):
            status, column = "unsupported", "type"
            cause = f"{fitted.recipe.name} cannot value {what}; use a model such as {able}"
        else:
            rows = rows[~fitted.recipe.has_share(fitted.market, days[rows])]
            status, column, cause = "no_match", "name", "the fit has no share price for this name"
        for row in rows:
            trades.status.fail(np.array([row]), status, f"{trades.place(row, column)}: {cause}")


def _cds_batch(trades: Table, rows: np.ndarray, days: np.ndarray, fitted: Fitted) -> Batch:
    market = fitted.market
    members, is_real = padded_members(days, _BUNDLE)
    bundled, line_days = rows[members], days[members[:, 0]]
    dates = market.curves["date"][line_days]
    strip, final = schedules(dates, trades["maturity"][bundled], market.holidays)
    contracts = CDS(
        strip=strip,
        final=final,
        coupon=trades["coupon_bp"][bundled] * BASIS_POINT,
        notional=trades["size"][bundled],
        recovery=market.curves["recovery"][line_days],
    )
    places = np.empty(len(rows), int)
    places[members[is_real]] = np.flatnonzero(is_real)
    holdings = Holding(instrument=contracts, quantity=np.ones(len(line_days)))
    return Batch("cds", rows, line_days, holdings, fitted.recipe.cost, places)


def _shares(book: Book, rows: np.ndarray, days: np.ndarray, fitted: Fitted) -> Holding:
    return Holding(instrument=Equity(), quantity=book.trades["size"][rows])


def _bonds(book: Book, rows: np.ndarray, days: np.ndarray, fitted: Fitted) -> Holding:
    bonds = bonds_of(fitted.market, book.trades, rows, days)
    held = replace(bonds, notional=book.trades["size"][rows])
    return Holding(instrument=held, quantity=np.ones(len(rows)))


def _options(book: Book, rows: np.ndarray, days: np.ndarray, fitted: Fitted) -> Holding:
    trades, dates = book.trades, fitted.market.curves["date"][days]
    years = year_fraction(dates, trades["maturity"][rows])
    terms = {"strike": trades["strike"][rows], "expiry": years, "kind": trades["type"][rows[0]]}
    shift, dividends = carry_of(book, rows, days, fitted)
    cash = np.zeros((2, len(rows), 0))
    if dividends is not None:
        cash = np.array(cash_until_expiry(trades, rows, dates, dividends))
    option: Any = AmericanOption(**terms, dividend_times=cash[0], dividends=cash[1])
    if _styles(trades, fitted)[rows[0]] == "european":
        option = EuropeanOption(**terms)
        if cash.size:
            shift = shift + equivalent_yields(cash[0], cash[1], years, fitted.states(days))
    return Holding(instrument=option, quantity=trades["size"][rows], yield_shift=shift)


def _convertibles(book: Book, rows: np.ndarray, days: np.ndarray, fitted: Fitted) -> Holding:
    trades, dates = book.trades, fitted.market.curves["date"][days]
    shift, dividends = carry_of(book, rows, days, fitted)
    bonds = convertibles_of(trades, rows, dates, book.schedules, dividends)
    fail_refused_terms(trades, rows, bonds, fitted.states(days).model, fitted.recipe.name)
    return Holding(instrument=bonds, quantity=trades["size"][rows] / PAR, yield_shift=shift)


_BUILDERS = {"share": _shares, "bond": _bonds, "convertible": _convertibles}
_BUILDERS |= {"european": _options, "american": _options}
_ON_SHARES: dict[str, tuple[Any, str, str]] = {
    "share": (Equity, "shares", "creditgrades or merton"),
    "european": (EuropeanOption, "options", "creditgrades or jdcev"),
    "american": (AmericanOption, "american options", "creditgrades or jdcev"),
    "convertible": (Convertible, "convertibles", "creditgrades or jdcev"),
}
