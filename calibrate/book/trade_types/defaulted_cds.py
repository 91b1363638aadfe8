"""CDS on a name that has defaulted, each of which is worth its payout until that is paid."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.context import Context
from calibrate.book.function.tracing import BookTape
from calibrate.book.shocks import Scenario
from calibrate.book.swap_terms import coupon_terms, outstanding_notionals
from calibrate.book.trade_types.base import Balance, Batch, Measures
from calibrate.market.matching import known_curves
from calibrate.market.rates import RateCurve
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows
from calibrate.tables.percent import reject_percent
from calibrate.tables.reader import Reader
from calibrate.tables.rows import Row, rows_in
from calibrate.tables.status import RowStatus, repeated
from calibrate.tables.table import LABEL_COLUMNS
from calibrate.tables.terms import states_term
from jaxcredit import DiscountCurve, Exposure, year_fraction
from jaxcredit.instruments.cds.bespoke import bespoke_schedules
from jaxcredit.market.discount import discount_factor

EVENT_TERMS = ("defaulted", "default_date", "payout_date")


def read_credit_events(
    reader: Reader, rows: np.ndarray, terms: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Read when the payout is made, and check that a default comes with what its value needs.

    Args:
        reader: Its table holds the column `default_date` already, if the file has it.
        rows: A mask of the CDS.
        terms: Their `recovery` and `fixed_recovery`, as far as the table has them.

    Returns:
        The column `payout_date`, unless the table says nothing of defaults.
    """
    if not any(map(reader.has, EVENT_TERMS)):
        return {}
    event, payout = (reader.dates(name, required=False) for name in EVENT_TERMS[1:])
    is_flagged, has_event = states_term(reader, "defaulted"), rows & ~np.isnat(event)
    cause = "needs the default_date and the recovery, from which the payout follows"
    reader.reject(rows & is_flagged & ~has_event, "defaulted", cause, code="unsupported")
    reader.reject(rows & ~np.isnat(payout) & ~has_event, "payout_date", "needs a default_date")
    is_denied = has_event & ~is_flagged & (reader.text("defaulted") != "")
    reader.reject(is_denied, "defaulted", "contradicts the default_date", code="conflict")
    reader.reject(has_event & (payout < event), "payout_date", "is before the default_date")
    if "trade_date" in reader.table.columns:
        is_early = has_event & (event < reader.table["trade_date"])
        reader.reject(is_early, "default_date", "is before the trade_date")

    blank = np.full(len(rows), np.nan)
    recovery, fixed = terms.get("recovery", blank), terms.get("fixed_recovery", blank)
    cause = "needs a recovery: the auction's final price, or what it is expected to be"
    reader.reject(has_event & np.isnan(recovery) & np.isnan(fixed), "default_date", cause)
    is_outside = has_event & ((recovery < 0) | (recovery > 1))
    reject_percent(reader, "recovery", recovery, is_outside, "is outside [0, 1]; 40% is 0.4")
    return {"payout_date": payout}


def defaulted_swaps(context: Context, rows: np.ndarray) -> Iterator["DefaultedSwaps"]:
    """The batch of those of `rows` that are ok, and that have rates if they need them."""
    trades = context.trades
    if not (rows := rows[trades.status.ok[rows]]).size:
        return
    rates_of = _discounting_curves(context, rows)
    if (is_ok := trades.status.ok[rows]).any():
        batch = DefaultedSwaps(context, rows[is_ok], rates_of[is_ok])
        for remark, is_so in batch.remarks().items():
            trades.status.warn(batch.rows[is_so], remark)
        yield batch
    others = context.held & ~context.has_defaulted & np.isin(trades["name"], trades["name"][rows])
    trades.status.warn(others, "another trade says that this name has defaulted, and this does not")


@dataclass
class DefaultedSwaps(Batch):
    """The buyer is owed the loss, less the coupon accrued up to and on the day of the default.

    Attributes:
        rates_of: The row of the market's curves whose rates discount each, or -1 for no need.
        is_covered: Whether the default fell while each contract was in force.
        accrued: The coupon accrued by then, with the holder's sign.
        cancelled: That, and all the coupons that would have followed.
        payout: What the holder is paid.
        is_paid: Whether that has happened.
    """

    context: Context
    rows: np.ndarray
    rates_of: np.ndarray

    def __post_init__(self) -> None:
        trades, rows = self.context.trades, self.rows
        self.curves = np.full((1, len(rows)), -1)
        event, maturity = trades["default_date"][rows], trades["maturity"][rows]
        terms, notional = coupon_terms(trades, rows), outstanding_notionals(trades, rows)
        self.is_covered = (event <= maturity) & ~(event < terms.effective_date)
        accrued, self.cancelled = coupons_on(self.context, rows, event)
        self.accrued = accrued * self.is_covered

        recovery = np.full(len(rows), np.nan)
        for column in filter(trades.columns.__contains__, ("fixed_recovery", "recovery")):
            recovery = np.where(np.isnan(recovery), trades[column][rows], recovery)
        self.payout = notional * (1 - recovery) * self.is_covered + self.accrued
        self.is_paid = trades["payout_date"][rows] <= self.context.today

    def remarks(self) -> dict[str, np.ndarray]:
        """What the trades are told, and a mask of those that each remark is for."""
        is_owed = self.is_covered & ~self.is_paid
        is_dated = ~np.isnat(self.context.trades["payout_date"][self.rows])
        owed = "the name has defaulted, and the trade is worth its payout"
        return {
            owed: is_owed & is_dated,
            f"{owed}, undiscounted as it has no payout_date": is_owed & ~is_dated,
            "the name has defaulted, and the payout has been made": self.is_covered & self.is_paid,
            "the name defaulted outside the contract's term, so nothing is paid": ~self.is_covered,
        }

    def measures(self) -> Measures:
        """Only the rates can still move the value, since the recovery is taken as known."""
        factor, slope = self.discounting
        owed, zeros = self.payout * ~self.is_paid, np.zeros(len(self.rows))
        columns = {"pv": owed * factor, "accrued": np.abs(self.accrued) * ~self.is_paid}
        columns |= {"ir01": owed * slope * BASIS_POINT, "recovery01": zeros}
        return Measures(columns | {"jump_to_default": zeros}, np.zeros((0, 1, len(self.rows))))

    def exposures(self) -> dict[str, np.ndarray]:
        """No share or spread moves the payout."""
        return {name: np.zeros(self.curves.shape) for name in (*Exposure._fields, "omicron01")}

    def value(self) -> np.ndarray:
        """The discounted payout, or zero once it has been made."""
        return self.payout * ~self.is_paid * self.discounting[0]

    def trace(self, tape: BookTape) -> np.ndarray:
        """Only a payout that is discounted depends on any quote."""
        owed, own = self.payout * ~self.is_paid, np.flatnonzero(self.rates_of >= 0)
        places, curves = tape.numbers(owed), self.rates_of[own]
        if own.size:
            terms = owed[own], self._years[own], self.context.market.rates_of(curves).times
            blank = np.full(len(own), np.nan)
            places[own] = tape.record(_traced_value, terms, tape.forward_rates(curves), blank)
        return places

    def value_under(self, scenario: Scenario, status: RowStatus) -> np.ndarray:
        """The payout feels only the shift of the rates."""
        keys = scenario.keys_of(self.rates_of)
        for name, cells in take_rows(self.context.trades.keys, self.rows).items():
            keys[name] = np.where(cells != "", cells, keys.get(name, ""))
        # Rates that another name lends say nothing of this one's sector or rating.
        is_lent = keys["name"] != self.context.keys_of(self.rates_of)["name"]
        keys |= {name: np.where(is_lent, "", keys[name]) for name in keys.keys() & LABEL_COLUMNS}
        shifts = scenario.of_names(keys)["rate_shift_bp"] * BASIS_POINT
        return self.value() * np.exp(-shifts * self._years)

    def value_by_cause(self, earlier: Context) -> dict[str, np.ndarray]:
        """The payout draws nearer on the earlier rates, and then the rates move."""
        rates_of = _discounting_curves(earlier, self.rows, self.rates_of >= 0)
        factor, _ = _discounted(earlier, rates_of, self._years)
        return {"carry": self.payout * ~self.is_paid * factor, "rates": self.value()}

    def future_cash(self, horizon: np.datetime64) -> np.ndarray:
        """All that the contract promised and that has not been paid, less a payout that has."""
        return self.cancelled - self.payout * self.is_paid

    def balance(self) -> Balance:
        """A payout is no income."""
        size = outstanding_notionals(self.context.trades, self.rows)
        return Balance(size, self.accrued, -self.payout * self.is_paid)

    @cached_property
    def discounting(self) -> np.ndarray:
        """The discount factor to each payout, above its derivative in the rates."""
        return _discounted(self.context, self.rates_of, self._years)

    @property
    def _years(self) -> np.ndarray:
        dates = self.context.trades["payout_date"][self.rows]
        return np.fmax(year_fraction(self.context.today, dates), 0.0)


def coupons_on(context: Context, rows: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """The coupon that each CDS has accrued on its date, above all that it has yet to pay then.

    Both have the holder's sign, and neither needs a curve of the name.
    """
    trades, years = context.trades, np.zeros((2, len(rows)))
    maturity, terms = trades["maturity"][rows], coupon_terms(trades, rows)
    alive = np.flatnonzero(dates < maturity)
    keys = take_rows(trades.keys, rows[alive])
    same, first = group_rows(dates[alive], *keys.values())
    for number, leader in enumerate(alive[first]):
        own, holidays = alive[same == number], _holidays(context, Row(trades, rows[leader]))
        strip, _ = bespoke_schedules(dates[leader], maturity[own], take_rows(terms, own), holidays)
        years[:, own] = strip.accrued, np.asarray(strip.accruals).sum(axis=1)
    return -outstanding_notionals(trades, rows) * trades["coupon_bp"][rows] * BASIS_POINT * years


def _holidays(context: Context, trade: Row) -> np.ndarray:
    """Those of the curve in the trade's currency that is nearest to the valuation date."""
    market, curves = context.market, context.market.curves
    if "calendar" not in curves.columns:
        return market.holidays
    alike = np.flatnonzero(curves.status.ok & _in_currency_of(context, trade))
    if len(set(curves.keys.get("currency", repeated("", len(curves)))[alike])) != 1:
        return market.holidays
    return market.holidays_of(alike[np.abs(curves["date"][alike] - context.today).argmin()])


def _in_currency_of(context: Context, trade: Row) -> np.ndarray:
    """A mask of the market's curves, which has them all if either currency is not known."""
    curves = context.market.curves
    currency = trade["currency"] if "currency" in trade.table.keys else ""
    currency = currency or context.currency_of(trade["name"])
    if currency and "currency" in curves.keys:
        return curves["currency"] == currency
    return np.ones(len(curves), bool)


def _discounting_curves(
    context: Context, rows: np.ndarray, is_needed: np.ndarray | None = None
) -> np.ndarray:
    """A defaulted name is seldom quoted, so any curve in its currency may lend the rates."""
    trades, curves = context.trades, context.market.curves
    if is_needed is None:
        is_needed = trades["payout_date"][rows] > context.today
    found = np.full(len(trades), -1)
    found[rows] = known_curves(take_rows(trades.keys, rows), curves, context.today)
    todays = curves.status.ok & (curves["date"] == context.today)
    currencies = curves.columns.get("currency", repeated("", len(curves)))
    for trade in rows_in(trades, rows[is_needed & (found[rows] < 0)]):
        lenders = np.flatnonzero(todays & _in_currency_of(context, trade))
        if (count := len(group_rows(curves["rate_curve"][lenders], currencies[lenders])[1])) == 1:
            found[trade.index] = lenders[0]
        else:
            cause = f"the fit has {count} discount curves that could serve it, and it needs one"
            trade.fail("ambiguous" if count else "no_match", "currency", cause)
    return np.where(is_needed, found[rows], -1)


def _discounted(context: Context, curves: np.ndarray, years: np.ndarray) -> np.ndarray:
    found, has_rates = np.array([[1.0], [0.0]]).repeat(len(curves), axis=1), curves >= 0
    if has_rates.any():
        rates = context.market.rates_of(curves[has_rates])
        found[:, has_rates] = run_batch(_factor_and_slope, rates, years[has_rates]).T
    return found


def _factor_and_slope(rates: RateCurve, years: jax.Array) -> jax.Array:
    return jnp.stack(jax.jvp(lambda z: discount_factor(rates.discount(z), years), (0.0,), (1.0,)))


def _traced_value(terms: tuple[jax.Array, ...], forward_rates: jax.Array) -> jax.Array:
    owed, years, times = terms
    return owed * DiscountCurve(times=times, forward_rates=forward_rates).factor(years)
