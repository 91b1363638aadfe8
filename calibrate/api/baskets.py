"""`price_baskets`: the book's basket options without a fit, with the error of every figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibrate.api import arguments
from calibrate.api.choices import MAX_DAYS
from calibrate.book.trade_types.basket_option import BasketOptionTrade
from calibrate.book.trades import TradeLayout, read_book
from calibrate.loadings.baskets import BasketMarket
from calibrate.market.convertibles import id_as_text
from calibrate.market.rates import curves_from_rates
from calibrate.runtime.batches import require_float64, take_rows
from calibrate.tables.grouping import group_rows
from calibrate.tables.rates import read_rates
from calibrate.tables.reader import Source
from calibrate.tables.status import InputError, RowStatus, repeated
from calibrate.tables.table import Table
from jaxcredit.market.dates import Date
from jaxcredit.market.discount import Discount

# Here every trade is a basket, so its type says which right it is.
BASKET_TRADES = TradeLayout(
    ("id", "name", "weight", "type", "strike", "expiry"),
    dict.fromkeys(("call", "put", "basket"), BasketOptionTrade()),
    ignored=("notional",),
)


@dataclass(frozen=True, kw_only=True)
class BasketResult:
    """The values and Greeks of basket options, as `price_baskets` returns them.

    Figures are those of the position, in the money of the share prices, and Greeks are per whole
    unit. Each has its Monte Carlo error in a column that ends in `_std_error`.

    Attributes:
        values: A row for each option, with its status, method, pv, rho, theta and expansion_error.
        greeks: A row for each name of each option, with its delta, its vega, and the derivative in
            each of its loadings.
        notes: Remarks on how the tables were read.
    """

    values: pd.DataFrame
    greeks: pd.DataFrame
    notes: tuple[str, ...]


def price_baskets(
    trades: Source,
    *,
    names: Source,
    date: Date,
    factors: Source | None = None,
    rates: Source | Sequence[Source] | None = None,
    rate: float | None = None,
    max_age: int = 7,
    paths: int = 100_000,
    seed: int = 0,
) -> BasketResult:
    """Value European basket options under the multi-name JDCEV model.

    A basket of two names is valued by its eigenfunction expansion where that converges. Every other
    value, and every Greek, is simulated. A faulty name fails only the options on it.

    Args:
        trades: A row for each name of each option, with the columns id, name, weight (in shares),
            type (call or put), strike and expiry (a date), and optionally quantity and side.
        names: A row for each name, with the columns name, share_price, spot_vol or vol_scale,
            elasticity and loading. The other fields of `jaxcredit.SubordinatedJDCEV` and of its
            clock are optional, with the clock's drift as clock_drift.
        date: The valuation date.
        factors: The common clocks, with the columns levy_scale, levy_index and levy_decay, and
            optionally clock_drift. With several rows each has a label in `factor`, and `names` has
            a column `loading_FACTOR` for each. By default there is the one factor of
            `match_curves`.
        rates: Zero or swap rates, in one table or several. Give this or `rate`.
        rate: One flat rate as a decimal, continuously compounded on ACT/365F.
        max_age: The age in days beyond which rates are stale.
        paths: The number of paths in each option's simulation.
        seed: The seed from which every simulation starts.

    Returns:
        The options' values, and their Greeks in each of their names.

    Raises:
        InputError: An argument, or a table as a whole, cannot be used.
    """
    require_float64()
    if (today := arguments.as_date("date", date)) is None:
        raise InputError("give the date of the valuation")
    market = BasketMarket(arguments.basket_inputs(names, factors, paths, seed), today)
    discount = _discount(today, rates, rate, max_age, market.notes)
    book = read_book(trades, today, layout=BASKET_TRADES)
    book.notes[:0], legs = market.notes, book.trades
    legs.columns["id"] = np.array(list(map(id_as_text, legs["id"])), object)
    baskets, every = list(market.baskets(legs, np.arange(len(legs)))), np.arange(len(legs))

    option_of, first = group_rows(legs["id"])
    labels = [name for name in ("id", "currency") if name in legs.columns]
    options = Table({name: legs[name][first] for name in labels}, RowStatus.all_ok(len(first)))
    options.status.inherit(option_of, legs.status, every)
    options.status.inherit_warnings(option_of, legs.status, every)
    options.columns["method"] = repeated("", len(first))
    greeks = Table({name: legs[name] for name in (*labels, "name", "weight")}, legs.status)
    by_name = ["delta", "vega", *(f"d_{column}" for column in market.factors.loadings)]
    for table, columns in ((options, ["pv", "rho", "theta"]), (greeks, by_name)):
        table.add_blank(*(f"{name}{end}" for name in columns for end in ("", "_std_error")))
    options.add_blank("expansion_error")
    for basket in baskets:
        row = option_of[basket.rows[:1]]
        whole, each = basket.measures(discount, market.factors.loadings, options.status, row)
        options["method"][row] = "simulation" if np.isnan(whole["expansion_error"]) else "expansion"
        for table, rows, found in ((options, row, whole), (greeks, basket.rows, each)):
            for column, numbers in found.items():
                table[column][rows] = numbers
    legs.status.inherit(every, options.status, option_of)
    values = book.noted(options.to_frame(labels))
    by_leg = greeks.to_frame(["id", "name", "currency"])
    return BasketResult(values=values, greeks=book.noted(by_leg), notes=values.attrs["notes"])


def _discount(
    today: np.datetime64, rates: Any, rate: float | None, max_age: int, notes: list[str]
) -> Discount:
    arguments.check_one_source_of_rates(rates, rate)
    if rates is None:
        return arguments.as_rate(rate)
    day = Table({"date": np.array([today])}, RowStatus.all_ok(1))
    age = arguments.as_count("max_age", max_age, 0, MAX_DAYS)
    curves, _ = curves_from_rates(day, read_rates(rates), age, notes)
    if not day.status.ok[0]:
        raise InputError(day.status.message[0])
    return take_rows(curves, 0).discount()
