"""A table of trades in, a table of values and risk out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calibrate.book.bond_trades import BOND_PRICES, KEY_RATES, value_bonds
from calibrate.book.cds_trades import CDS_PRICES, value_cds
from calibrate.book.matching import match_trades
from calibrate.market.market import Market
from calibrate.recipes.base import Plan, Recipe
from calibrate.tables.grouping import group_rows
from calibrate.tables.table import KEY_COLUMNS, Table


def value_book(
    trades: Table, market: Market, recipe: Recipe, plan: Plan, today: np.datetime64
) -> pd.DataFrame:
    """One row for each trade, in order. The columns of bonds appear only if it holds any."""
    day_of_trade, is_bond = match_trades(trades, market.days, today), trades["is_bond"]
    bucket_names, bucket_of_quote = _buckets(market, today)
    risks = ("cs01", *bucket_names, "ir01", "recovery01")
    names = [
        *CDS_PRICES,
        *risks,
        "jump_to_default",
        *(BOND_PRICES + KEY_RATES) * int(is_bond.any()),
    ]
    columns = {"id": trades["id"], **trades.keys, "maturity": trades["maturity"]}
    result = Table(
        columns | {name: np.full(len(trades), np.nan) for name in names}, trades.verdicts
    )

    live = np.flatnonzero(trades.verdicts.ok)
    batch = 2 * recipe.batches(market, day_of_trade[live]) + is_bond[live]
    for label in np.unique(batch):
        rows = live[batch == label]
        value, days = value_bonds if label % 2 else value_cds, day_of_trade[rows]
        figures = value(trades.take(rows), days, market, recipe, plan)
        cs01 = _by_bucket(figures.cs01_by_slot, days, market, bucket_of_quote)
        found = figures.columns | dict(zip(bucket_names, cs01, strict=True))
        for name, column in (found | {"cs01": cs01.sum(axis=0)}).items():
            result.fill(name, rows, column)
    _annotate(result, day_of_trade, market, risks, today)
    _warn_of_shared(result, day_of_trade, market, plan)
    if not recipe.has_risk:
        _withhold(
            result, risks, result.verdicts.ok, f"{recipe.name} has no derivatives, so no risk"
        )
    if any(parameter.name == "recovery" for parameter in plan.free):
        _withhold(
            result, ["recovery01"], result.verdicts.ok, "recovery is fitted, so no recovery01"
        )
    return result.to_frame(["id", "name", *KEY_COLUMNS, "maturity"])


def _buckets(market: Market, today: np.datetime64) -> tuple[list[str], np.ndarray]:
    """A column for each tenor quoted today, by maturity, and each quote's position among them."""
    quotes = market.quotes
    rows = np.flatnonzero((quotes["date"] == today) & market.days.verdicts.ok[quotes["day"]])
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
    verdicts = result.verdicts
    finite = np.isfinite(sum(result[name] for name in ("pv", "cs01", "ir01", "recovery01")))
    verdicts.fail(~finite, "no_solution", "the model gives this trade no finite value or risk")
    verdicts.inherit_warnings(np.arange(len(result)), market.days.verdicts, days)
    verdicts.warn(result["maturity"] <= today, "the trade has matured")
    unquoted = market.quote_counts[days] == 0
    _withhold(result, risks[:-2], unquoted, "no cds quotes on this date, so no cs01")
    if "yield" in result.columns:
        lacking = ~np.isnan(result["clean_price"]) & np.isnan(
            result["yield"] + result["z_spread_bp"]
        )
        verdicts.warn(lacking, "the price is too low to have a yield or Z-spread")


def _warn_of_shared(result: Table, days: np.ndarray, market: Market, plan: Plan) -> None:
    shared = ", ".join(parameter.name for parameter in plan.free if parameter.shared)
    if not shared:
        return
    curve = group_rows(*market.days.keys.values())[0]
    dates = np.bincount(curve, market.days.verdicts.ok & (market.quote_counts > 0))[curve[days]]
    result.verdicts.warn(
        dates > 1,
        lambda trade: (
            f"{shared} is fitted to {dates[trade]:.0f} dates and cs01 moves the quotes of one; "
            "to hedge, fit that date alone"
        ),
    )


def _withhold(result: Table, columns: Sequence[str], rows: np.ndarray, reason: str) -> None:
    for name in columns:
        result[name][rows] = np.nan
    result.verdicts.warn(rows, reason)
