"""European options on baskets of shares, whose model comes from a table of their own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from calibrate.book.context import Context
from calibrate.book.function.tracing import BookTape
from calibrate.book.holdings import Holding
from calibrate.book.omicron import omicrons, spread_slopes
from calibrate.book.shocks import FLOORED_CURVE, Scenario
from calibrate.book.states import has_equity, states_of
from calibrate.book.terms import NOT_OF_A_PLAIN_OPTION
from calibrate.book.trade_types.base import Batch, Measures, TradeType
from calibrate.book.trade_types.option import read_right, read_strike
from calibrate.book.trade_types.share import ShareHolding
from calibrate.loadings.baskets import Basket
from calibrate.market.matching import known_curves
from calibrate.portfolio.traced_pools import POOL_COST
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows
from calibrate.tables.reader import Reader
from calibrate.tables.rows import rows_in
from calibrate.tables.status import RowStatus
from jaxcredit import DiscountCurve, Equity, price
from jaxcredit.market.discount import Discount, shift_rates

_USUAL_RECOVERY = 0.4  # of a name that the fit lacks


class BasketOptionTrade(TradeType):
    """A call or a put on a weighted sum of shares. It has a row, or leg, for each of them."""

    names = ("basket",)
    terms = ("weight", "strike", "strike_price", "option_type", "exercise")
    unsupported = NOT_OF_A_PLAIN_OPTION
    leg_terms = ("name", "weight")
    columns = ("leg", "pv_std_error", "delta", "vega", "theta")
    size = "quantity"
    exercise_date = "maturity"

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read the option's terms, and each leg's number of shares."""
        table, column = reader.table, "expiry" if reader.has("expiry") else "maturity"
        terms = {"option_type": read_right(reader, rows), "strike": read_strike(reader, rows)}
        reader.reject(rows & (table["maturity"] < today), column, f"is before {today}")
        is_early = rows & ~np.isin(reader.text("exercise", upper=True), ("", "EUROPEAN"))
        reader.reject(is_early, "exercise", "is not supported for a basket", code="unsupported")
        terms["weight"] = reader.numbers("weight")
        reader.reject(rows & np.isnan(terms["weight"]), "weight", "has no number")
        group, first = group_rows(table["id"], table["name"])
        is_again = rows & (first[group] != np.arange(len(table)))
        reader.reject(is_again, "name", "appears twice in this basket")
        return terms

    def batches(self, context: Context, rows: np.ndarray) -> Iterator["BasketBatch"]:
        """One batch for each option. It takes no more than its discount curve from the fit."""
        trades, curves = context.trades, context.market.curves
        if context.book.baskets.names is None:
            cause = "a basket needs the table names, with the parameters of its shares"
            for trade in rows_in(trades, rows):
                trade.fail("no_match", "type", cause)
            return
        for basket in context.basket_market.baskets(trades, rows):
            own = known_curves(take_rows(trades.keys, basket.rows), curves, context.today)
            sources = own[own >= 0]
            if not sources.size:
                sources = np.flatnonzero(curves.status.ok & (curves["date"] == context.today))
                currency = trades["currency"][basket.rows[0]] if "currency" in trades.keys else ""
                if currency and "currency" in curves.keys:
                    sources = sources[curves["currency"][sources] == currency]
            if (count := len(np.unique(curves["rate_curve"][sources]))) == 1:
                yield BasketBatch(context, basket, own[None], sources[0])
                continue
            cause = f"the fit has {count} discount curves that could serve it, and it needs one"
            message = f"{trades.place(basket.rows[0], 'currency')}: {cause}"
            trades.status.fail(basket.rows, "ambiguous" if count else "no_match", message)


@dataclass
class BasketBatch(Batch):
    """One basket option. Its first leg carries what is the whole option's, and the others zero.

    Attributes:
        rates_of: The row of the market's curves whose rates discount it.
    """

    context: Context
    basket: Basket
    curves: np.ndarray
    rates_of: int

    def __post_init__(self) -> None:
        self.rows = self.basket.rows
        self.discount: Discount = self.context.market.rates_of(np.array(self.rates_of)).discount()

    def measures(self) -> Measures:
        """No CDS quote or recovery moves the table of names."""
        (whole, by_name), count = self._measures, len(self.rows)
        totals = {name: whole[name] for name in ("pv", "pv_std_error", "theta")}
        totals["ir01"] = whole["rho"] * BASIS_POINT
        columns = {name: self._on_first_leg(amount) for name, amount in totals.items()}
        columns |= {"recovery01": np.zeros(count), "leg": np.arange(count) + 1.0}
        columns |= {name: by_name[name] for name in ("delta", "vega")}
        return Measures(columns, np.zeros((0, 1, count)))

    def exposures(self) -> dict[str, np.ndarray]:
        """The fitted model's spread moves the option only as it moves the option's shares."""
        calibration, known = self.context.calibration, self.curves[0] >= 0
        found = {name: np.zeros(self.curves.shape) for name in ("omicron", "omicron01")}
        if has_equity(calibration) and known.any():
            shares = ShareHolding(instrument=Equity(), quantity=self._measures[1]["delta"][known])
            states, cost = states_of(calibration, self.curves[0, known]), calibration.recipe.cost
            by_shock = run_batch(Holding.exposure, shares, states, cost=cost).omicron
            slopes = spread_slopes(calibration, self.curves[0, known])
            for name, values in omicrons(by_shock, slopes).items():
                found[name][0, known] = values
        return found

    def value(self) -> np.ndarray:
        """Every value comes from the same paths, so that differences have little noise."""
        return self._on_first_leg(self.basket.value(self.discount))

    def trace(self, tape: BookTape) -> np.ndarray:
        """The value follows the rates and the shares, each of which moves as for its delta."""
        basket, curve = self.basket, np.array(self.rates_of)
        names, prices = self.context.trades["name"][self.rows], basket.model.names.share_price
        option, model, shares = basket.option, basket.model, tape.shares(names, np.asarray(prices))
        if not basket.is_expanded(self.discount):
            option, model, legs = basket.padded()
            shares = shares[legs]
        terms = option, model, basket.quantity, self.context.market.rates_of(curve).times
        places = tape.numbers(np.zeros(len(self.rows)))
        inputs = shares, tape.forward_rates(curve)
        places[0] = tape.record_one(_traced_value, terms, inputs, np.nan, cost=POOL_COST)
        return places

    def value_under(self, scenario: Scenario, status: RowStatus) -> np.ndarray:
        """A share that defaults is worth nothing."""
        curves, basket, own = self.context.market.curves, self.basket, self.curves[0]
        keys = scenario.keys_of(own)
        keys["name"] = self.context.trades["name"][self.rows]
        if "currency" in keys:
            keys["currency"][:] = curves["currency"][self.rates_of]
        shocks = scenario.of_names(keys)
        alive = shocks["default"] == 0
        rate_shifts = np.unique(shocks["rate_shift_bp"][alive if alive.any() else ~alive])
        if len(rate_shifts) > 1:
            cause = "the basket has one discount curve, and its names have different rate_shift_bp"
            status.fail(self.rows, "conflict", cause)
        names = basket.model.names
        moved = names.shocked("volatility", shocks["vol_shift"])
        moved = moved.shocked("share_price", names.share_price * shocks["share_move"])
        if (np.asarray(moved.vol_scale) <= 0).any():
            status.fail(self.rows, "no_solution", "this scenario needs a negative volatility")
        if not status.ok[self.rows].all():
            return np.full(len(self.rows), np.nan)
        option = replace(basket.option, weights=basket.option.weights * alive)
        basket = replace(basket, option=option, model=replace(basket.model, names=moved))
        if (shifts := np.nan_to_num(shocks["spread_shift_bp"]) * alive * BASIS_POINT).any():
            recoveries = np.where(own >= 0, curves["recovery"][own], _USUAL_RECOVERY)
            basket, is_floored = basket.with_spreads_shifted(shifts, recoveries)
            status.warn(self.rows[is_floored], FLOORED_CURVE)
        discount = shift_rates(self.discount, rate_shifts[0] * BASIS_POINT)
        return self._on_first_leg(basket.value(discount))

    def value_by_cause(self, earlier: Context) -> dict[str, np.ndarray]:
        """Credit is every parameter but the share price and its volatility."""
        first: Any = next(BasketOptionTrade().batches(earlier, self.rows))
        then, now, table = first.basket.model, self.basket.model, earlier.basket_market.names
        if "date" not in table.columns:
            message = f"{table.source} has no dates, so its prices and parameters serve both"
            self.context.trades.status.warn(self.rows, message)
        price = then.names.share_price
        # A share's volatility moves with its price, so volatilities are compared at one price.
        at_old_price = replace(now.names, share_price=price)
        vol_change = at_old_price.spot_vol - then.names.spot_vol

        def value(model: Any, names: Any, discount: Discount = first.discount) -> np.ndarray:
            basket = replace(self.basket, model=replace(model, names=names))
            return self._on_first_leg(basket.value(discount))

        return {
            "carry": value(then, then.names),
            "credit": value(now, at_old_price.shocked("volatility", -vol_change)),
            "share": value(then, replace(then.names, share_price=now.names.share_price)),
            "volatility": value(then, then.names.shocked("volatility", vol_change)),
            "rates": value(then, then.names, self.discount),
        }

    @cached_property
    def _measures(self) -> tuple[dict[str, float], dict[str, np.ndarray]]:
        return self.basket.measures(self.discount, [], self.context.trades.status, self.rows)

    def _on_first_leg(self, amount: float) -> np.ndarray:
        return np.append(amount, np.zeros(len(self.rows) - 1))


def _traced_value(terms: tuple, inputs: tuple[jax.Array, jax.Array]) -> jax.Array:
    (option, model, quantity, times), (prices, forward_rates) = terms, inputs
    moved = replace(model, names=replace(model.names, share_price=prices))
    return quantity * price(option, moved, DiscountCurve(times=times, forward_rates=forward_rates))
