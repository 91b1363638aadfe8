"""What the market says of each curve's share, before any model: price, carry and volatility."""

import numpy as np
import pandas as pd

from calibrate.fitting.recipe import Problem
from calibrate.market.market import Market
from calibrate.quotes.chains import Chains, years_to_expiry
from calibrate.tables.grouping import group_rows
from calibrate.tables.status import repeated

_USUAL_VOL = 0.35


def fill_shares(problem: Problem) -> None:
    """Give each curve its `share_price`, `dividend_yield` and their `share_source`."""
    market = problem.market
    table, options, rows = market.curves, market.options, Chains(market).rows
    prices = table.columns.pop("price", np.full(len(table), np.nan))
    yields, source = np.nan_to_num(table["dividend_yield"]), repeated("firms", len(table))
    source[np.isnan(prices)], prices = "normalised", np.nan_to_num(prices, nan=1.0)
    if rows.size:
        curve, years = options["day"][rows], years_to_expiry(options, rows)
        quoted = np.unique(curve)
        prices[quoted], source[quoted] = _medians(options["spot"][rows], curve), "options"
        # The one yield that comes nearest to the forwards of all expiries.
        first = group_rows(curve, options["maturity"][rows])[1]
        squares, own = years[first] ** 2, options["dividend_yield"][rows[first]]
        totals = np.bincount(curve[first], squares * own), np.bincount(curve[first], squares)
        yields[quoted] = totals[0][quoted] / totals[1][quoted]
    if "share_price" in problem.choices.fix:
        prices, source = table["share_price"], repeated("fixed", len(table))
    if "dividend_yield" in problem.choices.fix:
        yields = table["dividend_yield"]
    table.columns |= {"share_price": prices, "dividend_yield": yields, "share_source": source}


def has_share(market: Market, curves: np.ndarray) -> np.ndarray:
    """False where the price is only a normalisation."""
    return market.curves["share_source"][curves] != "normalised"


def typical_vols(market: Market) -> np.ndarray:
    """Each curve's volatility near the money, else the firm's, else a usual one."""
    curves, options, rows = market.curves, market.options, Chains(market).rows
    of_firms = curves.columns.get("equity_vol", np.full(len(curves), np.nan))
    vols = np.nan_to_num(of_firms, nan=_USUAL_VOL)
    if rows.size:
        rows = rows[np.argsort(np.abs(np.log(options["strike"] / options["forward"])[rows]))]
        rows = rows[group_rows(options["day"][rows], options["maturity"][rows])[1]]
        curve = options["day"][rows]
        vols[np.unique(curve)] = _medians(options["market"][rows], curve)
    return vols


def implied_yields(market: Market, curves: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The yield that gives the market's forward in `years`, on each of `curves` with options.

    It is linear in yield times years between expiries, and the model's own from the last on.
    """
    options, flat = market.options, market.curves["dividend_yield"][curves]
    yields = np.full(len(curves), np.nan)
    for curve in np.intersect1d(curves, options["day"][options.status.ok]):
        rows = np.flatnonzero((options["day"] == curve) & options.status.ok)
        wanted = curves == curve
        times, first = np.unique(years_to_expiry(options, rows), return_index=True)
        excess = times * (options["dividend_yield"][rows[first]] - flat[wanted][0])
        until = np.maximum(years[wanted], times[0])
        yields[wanted] = flat[wanted] + np.interp(until, times, excess) / until
    return yields


def _medians(values: np.ndarray, curves: np.ndarray) -> np.ndarray:
    return pd.Series(values).groupby(curves).median().to_numpy()
