"""A table of trades in, a table of values and risk out."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from calibrate.book.matching import match_trades
from calibrate.engine.batches import run_batch, take_rows
from calibrate.market.contracts import schedules
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Plan, Recipe
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows, padded_members
from calibrate.tables.table import KEY_COLUMNS, Table
from jaxcredit import CDS

# Trades on one curve share its legs, so they are valued in bundles of this many.
_BUNDLE = 16
_PRICES = ("pv", "clean_upfront", "accrued", "cash_settlement", "par_spread_bp")
_OTHER_RISKS = ("ir01", "recovery01", "jump_to_default")
_FIGURES = (*_PRICES, *_OTHER_RISKS)
_PERCENTAGE_POINT = 0.01


def value_book(
    trades: Table, market: Market, recipe: Recipe, plan: Plan, today: np.datetime64
) -> pd.DataFrame:
    """One row for each trade, in order."""
    day_of_trade = match_trades(trades, market.days, today)
    live = np.flatnonzero(trades.verdicts.ok)
    bucket_names, bucket_of_quote = _buckets(market, today)
    result = Table({"id": trades["id"], **trades.keys}, trades.verdicts)
    result.columns["maturity"] = trades["maturity"]
    for name in (*_PRICES, "cs01", *bucket_names, *_OTHER_RISKS):
        result.columns[name] = np.full(len(trades), np.nan)
    if live.size:
        days = day_of_trade[live]
        figures = _run(trades.take(live), days, market, recipe, plan)
        for name, column in zip(_FIGURES, figures, strict=False):
            result.fill(name, live, column)
        cs01 = _by_bucket(figures[len(_FIGURES) :], days, market, bucket_of_quote)
        for name, column in zip(bucket_names, cs01, strict=True):
            result.fill(name, live, column)
        result.fill("cs01", live, cs01.sum(axis=0))
        _annotate(result, day_of_trade, market, plan, bucket_names, today)
    return result.to_frame(["id", "name", *KEY_COLUMNS, "maturity"])


def _run(trades: Table, days: np.ndarray, market: Market, recipe: Recipe, plan: Plan) -> np.ndarray:
    """The rows of `_value_bundle`, with a column for each trade."""
    members, is_real = padded_members(days, _BUNDLE)
    bundle_days = days[members[:, 0]]
    strip, final = schedules(
        market.days["date"][bundle_days], trades["maturity"][members], market.holidays
    )
    bundles = CDS(
        strip=strip,
        final=final,
        coupon=trades["coupon_bp"][members] * BASIS_POINT,
        notional=(trades["notional"] * trades["side"])[members],
        recovery=market.days["recovery"][bundle_days],
    )
    curve, first = group_rows(bundle_days)
    exposure = take_rows(recipe.exposure(market, plan, bundle_days[first]), curve)
    rates = market.rates_of(bundle_days)
    figures = run_batch(_value_bundle, bundles, exposure, rates, static=(recipe,))
    place = np.empty(len(days), int)
    place[members[is_real]] = np.flatnonzero(is_real)
    return figures.swapaxes(0, 1).reshape(-1, is_real.size).take(place, axis=1)


def _value_bundle(recipe: Recipe, trades: CDS, exposure: Any, rates: RateCurve) -> jax.Array:
    """A row for each price, then each other risk, then the CS01 of each quote."""
    valuation, slopes = recipe.value_trades(trades, exposure, rates)
    figures = valuation._asdict() | {
        "par_spread_bp": valuation.par_spread / BASIS_POINT,
        "ir01": slopes[-2] * BASIS_POINT,
        "recovery01": slopes[-1] * _PERCENTAGE_POINT,
    }
    return jnp.vstack([*(figures[name] for name in _FIGURES), slopes[:-2]])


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
    result: Table,
    days: np.ndarray,
    market: Market,
    plan: Plan,
    bucket_names: list[str],
    today: np.datetime64,
) -> None:
    verdicts = result.verdicts
    finite = np.isfinite(sum(result[name] for name in (*_FIGURES, "cs01")))
    verdicts.fail(~finite, "no_solution", "the model gives this trade no finite value or risk")
    verdicts.inherit_warnings(np.arange(len(result)), market.days.verdicts, days)
    verdicts.warn(result["maturity"] <= today, "the trade has matured")
    unquoted = market.quote_counts[days] == 0
    for name in ("cs01", *bucket_names):
        result[name][unquoted] = np.nan
    verdicts.warn(unquoted, "no cds quotes on this date, so no cs01")
    if any(parameter.name == "recovery" for parameter in plan.free):
        result["recovery01"][:] = np.nan
        verdicts.warn(verdicts.ok, "recovery is fitted, so no recovery01")
