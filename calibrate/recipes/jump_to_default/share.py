"""What the market says of each day's share, before any model: price, carry and volatility."""

import numpy as np
import pandas as pd

from calibrate.market.market import Market
from calibrate.recipes.jump_to_default.chains import Chains, years_to_expiry
from calibrate.tables.grouping import group_rows
from calibrate.tables.status import repeated

_USUAL_VOL = 0.35


def fill_shares(market: Market, chains: Chains) -> None:
    """Give each day its `share_price`, `dividend_yield` and their `share_source`."""
    days, options, rows = market.curves, market.options, chains.rows
    prices = days.columns.pop("price", np.full(len(days), np.nan))
    yields = np.nan_to_num(days.columns.pop("dividend_yield", np.zeros(len(days))))
    source = repeated("firms", len(days))
    source[np.isnan(prices)], prices = "normalised", np.nan_to_num(prices, nan=1.0)
    if rows.size:
        day, years = options["day"][rows], years_to_expiry(options, rows)
        quoted = np.unique(day)
        prices[quoted], source[quoted] = _medians(options["spot"][rows], day), "options"
        # The one yield that comes nearest to the forwards of all expiries.
        first = group_rows(day, options["maturity"][rows])[1]
        squares, own = years[first] ** 2, options["dividend_yield"][rows[first]]
        totals = np.bincount(day[first], squares * own), np.bincount(day[first], squares)
        yields[quoted] = totals[0][quoted] / totals[1][quoted]
    days.columns |= {"share_price": prices, "dividend_yield": yields, "share_source": source}


def typical_vols(market: Market, chains: Chains) -> np.ndarray:
    """Each day's volatility near the money, else the firm's, else a usual one."""
    days, options, rows = market.curves, market.options, chains.rows
    vols = np.nan_to_num(days.columns.get("equity_vol", np.full(len(days), np.nan)), nan=_USUAL_VOL)
    if rows.size:
        rows = rows[np.argsort(np.abs(np.log(options["strike"] / options["forward"])[rows]))]
        rows = rows[group_rows(options["day"][rows], options["maturity"][rows])[1]]
        day = options["day"][rows]
        vols[np.unique(day)] = _medians(options["market"][rows], day)
    return vols


def implied_yields(market: Market, days: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The yield that gives the market's forward in `years`, on each of `days` with options.

    It is linear in yield times years between expiries, and the model's own from the last on.
    """
    options, flat = market.options, market.curves["dividend_yield"][days]
    yields = np.full(len(days), np.nan)
    for day in np.intersect1d(days, options["day"][options.status.ok]):
        rows, wanted = np.flatnonzero((options["day"] == day) & options.status.ok), days == day
        times, first = np.unique(years_to_expiry(options, rows), return_index=True)
        excess = times * (options["dividend_yield"][rows[first]] - flat[wanted][0])
        until = np.maximum(years[wanted], times[0])
        yields[wanted] = flat[wanted] + np.interp(until, times, excess) / until
    return yields


def _medians(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    return pd.Series(values).groupby(days).median().to_numpy()
