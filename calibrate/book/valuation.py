"""A table of trades in, a table of values and risk out."""

from collections.abc import Sequence

import numpy as np

from calibrate.book.bond_trades import BOND_PRICES, KEY_RATES, value_bonds
from calibrate.book.cds_trades import CDS_PRICES, value_cds
from calibrate.book.convertible_trades import (
    CONVERTIBLE_PRICES,
    imply_from_prices,
    value_convertibles,
)
from calibrate.book.equity_trades import GREEKS, exposures, value_equity_claims
from calibrate.book.fitted import Fitted
from calibrate.book.holdings import batches
from calibrate.book.matching import match_trades
from calibrate.book.reading import Book
from calibrate.market.market import Market
from calibrate.recipes.base import Plan
from calibrate.tables.grouping import group_rows
from calibrate.tables.table import KEY_COLUMNS, Table

TRADE_KEY = ("id", "name", *KEY_COLUMNS, "type", "maturity")

_VALUERS = {"cds": value_cds, "bond": value_bonds, "convertible": value_convertibles}
_OWN_COLUMNS = {"bond": BOND_PRICES + KEY_RATES, "convertible": CONVERTIBLE_PRICES}
_OWN_COLUMNS |= dict.fromkeys(("share", "call", "put"), ("price",))


def value_book(
    book: Book, fitted: Fitted, today: np.datetime64, *, with_greeks: bool = False
) -> Table:
    """One row for each trade, in order. A type's own columns appear only if the book holds it.

    A model with equity always gives Greeks.
    """
    trades, market, recipe = book.trades, fitted.market, fitted.recipe
    days, with_greeks = match_trades(trades, market.curves, today), with_greeks or fitted.has_equity
    bucket_names, bucket_of_quote = _buckets(market, today)
    risks = ("cs01", *bucket_names, "ir01", "recovery01")
    held = set(trades["type"].tolist())
    names = [*CDS_PRICES, *risks, "jump_to_default", *GREEKS * with_greeks]
    names += [name for kind, own in _OWN_COLUMNS.items() if kind in held for name in own]
    result = rows_of(trades, names)

    for batch in batches(book, days, fitted):
        figures = _VALUERS.get(batch.type, value_equity_claims)(batch, fitted)
        cs01 = _by_bucket(figures.cs01_by_slot, days[batch.rows], market, bucket_of_quote)
        found = exposures(batch, fitted) if with_greeks else {}
        found |= figures.columns | dict(zip(bucket_names, cs01, strict=True))
        for name, column in (found | {"cs01": cs01.sum(axis=0)}).items():
            result.fill(name, batch.rows, column)
        if batch.type == "convertible":
            imply_from_prices(batch, trades, fitted, result)
    _annotate(result, days, market, risks, today)
    if "bond" in held:
        lacking = (trades["type"] == "bond") & np.isnan(result["yield"] + result["z_spread_bp"])
        result.status.warn(lacking, "the price is too low to have a yield or Z-spread")
    for name in GREEKS * with_greeks:
        _withhold(result, [name], ~np.isfinite(result[name]), f"{name} is undefined here")
    _warn_of_shared(result, days, market, fitted.plan)
    ok = result.status.ok
    if not recipe.has_risk:
        _withhold(result, risks, ok, f"{recipe.name} has no derivatives, so no risk")
    if any(parameter.name == "recovery" for parameter in fitted.plan.free):
        _withhold(result, ["recovery01"], ok, "recovery is fitted, so no recovery01")
    return result


def rows_of(trades: Table, names: Sequence[str]) -> Table:
    """A table of results for `trades`, which shares their verdicts, with these columns blank."""
    key = {name: trades[name] for name in TRADE_KEY if name in trades.columns}
    return Table(key | {name: np.full(len(trades), np.nan) for name in names}, trades.status)


def _buckets(market: Market, today: np.datetime64) -> tuple[list[str], np.ndarray]:
    """A column for each tenor quoted today, by maturity, and each quote's position among them."""
    quotes = market.cds
    rows = np.flatnonzero((quotes["date"] == today) & market.curves.status.ok[quotes["day"]])
    same, first = group_rows(quotes["tenor"][rows], quotes["maturity"][rows])
    labels = [f"cs01_{market.quote_name(row)}" for row in rows[first]]
    names = list(dict.fromkeys(labels[k] for k in np.argsort(quotes["maturity"][rows[first]])))
    position = {name: k for k, name in enumerate(names)}
    buckets = np.full(len(quotes) + 1, -1)  # the spare one is for a day without quotes
    buckets[rows] = np.array([position[label] for label in labels], int)[same]
    return names, buckets


def _by_bucket(
    by_slot: np.ndarray, days: np.ndarray, market: Market, bucket_of_quote: np.ndarray
) -> np.ndarray:
    """Each bucket's risk for each trade: zero where its curve has no such quote."""
    cs01 = np.zeros((bucket_of_quote.max() + 2, len(days)))
    every_trade = np.arange(len(days))
    for slot in range(len(by_slot)):
        buckets = bucket_of_quote[market.quote_rows[:, slot]]
        buckets[slot >= market.quote_counts] = -1
        cs01[buckets[days], every_trade] += by_slot[slot]
    return cs01[:-1]


def _annotate(
    result: Table, days: np.ndarray, market: Market, risks: Sequence[str], today: np.datetime64
) -> None:
    verdicts = result.status
    finite = np.isfinite(sum(result[name] for name in ("pv", "cs01", "ir01", "recovery01")))
    verdicts.fail(~finite, "no_solution", "the model gives this trade no finite value or risk")
    verdicts.inherit_warnings(np.arange(len(result)), market.curves.status, days)
    verdicts.warn(result["maturity"] <= today, "the trade has matured")
    unquoted = market.quote_counts[days] == 0
    _withhold(result, risks[:-2], unquoted, "no cds quotes on this date, so no cs01")


def _warn_of_shared(result: Table, days: np.ndarray, market: Market, plan: Plan) -> None:
    shared = ", ".join(parameter.name for parameter in plan.free if parameter.shared)
    if not shared:
        return
    verb = "are" if "," in shared else "is"
    curve = group_rows(*market.curves.keys.values())[0]
    dates = np.bincount(curve, market.curves.status.ok & (market.quote_counts > 0))[curve[days]]
    result.status.warn(
        dates > 1,
        lambda trade: (
            f"{shared} {verb} fitted to {dates[trade]:.0f} dates and cs01 moves the quotes of one; "
            "to hedge, fit that date alone"
        ),
    )


def _withhold(result: Table, columns: Sequence[str], rows: np.ndarray, reason: str) -> None:
    for name in columns:
        result[name][rows] = np.nan
    result.status.warn(rows, reason)
