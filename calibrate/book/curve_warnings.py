"""Warnings on a trade whose curve says little about it, or says it wrongly."""

import numpy as np

from calibrate.market.market import Market
from calibrate.tables.grouping import group_rows
from calibrate.tables.table import Table
from jaxcredit.market.dates import ONE_DAY

_LARGEST_MISS_BP = 5.0
# A maturity is far beyond a last quote of T years if it is over 1.5 T + 1 years away.
_REACH, _REACH_DAYS = 1.5, 365


def warn_of_curves(
    trades: Table, rows: np.ndarray, curves: np.ndarray, market: Market, today: np.datetime64
) -> None:
    """Warn the credit trades `rows`, whose rows of the market's curves are `curves`."""
    is_quoted = trades.status.ok[rows] & (market.quote_counts[curves] > 0)
    rows, curves = rows[is_quoted], curves[is_quoted]
    if not rows.size:
        return
    _warn_beyond_last_quote(trades, rows, curves, market, today)
    _warn_of_misses(trades, rows, curves, market)
    _warn_of_lost_quotes(trades, rows, curves, market, today)


def _warn_beyond_last_quote(
    trades: Table, rows: np.ndarray, curves: np.ndarray, market: Market, today: np.datetime64
) -> None:
    used = np.flatnonzero(np.bincount(curves))
    last, horizon = market.quote_rows[:, -1], np.full(len(market.curves), today)
    days = (market.cds["maturity"][last[used]] - today).astype(int)
    horizon[used] += ((_REACH * days).astype(int) + _REACH_DAYS) * ONE_DAY
    is_beyond = trades["maturity"][rows] > horizon[curves]
    quote_of = dict(zip(rows[is_beyond].tolist(), last[curves[is_beyond]], strict=True))
    trades.status.warn(
        rows[is_beyond],
        lambda row: (
            f"it ends far beyond the curve's last quote, {market.quote_name(quote_of[row])}"
        ),
    )


def _warn_of_misses(trades: Table, rows: np.ndarray, curves: np.ndarray, market: Market) -> None:
    """Each trade is told of the quote that matures nearest to it."""
    quotes = market.cds
    if "model" not in quotes.columns:
        return
    distinct = np.flatnonzero(np.bincount(curves))
    own = market.quote_rows[distinct]
    is_missed = (np.abs(quotes["model"][own] - quotes["market"][own]) > _LARGEST_MISS_BP).any(
        axis=1
    )
    if not is_missed.any():
        return
    at_risk = np.isin(curves, distinct[is_missed])
    rows, own = rows[at_risk], market.quote_rows[curves[at_risk]]
    gaps = np.abs(quotes["maturity"][own] - trades["maturity"][rows, None])
    nearest, miss = np.zeros(len(trades), int), np.zeros(len(trades))
    nearest[rows] = own[np.arange(len(rows)), gaps.argmin(axis=1)]
    miss[rows] = quotes["model"][nearest[rows]] - quotes["market"][nearest[rows]]
    trades.status.warn(
        np.abs(miss) > _LARGEST_MISS_BP,
        lambda row: (
            f"the model misses the {market.quote_name(nearest[row])} quote "
            f"by {abs(miss[row]):.0f} bp"
        ),
    )


def _warn_of_lost_quotes(
    trades: Table, rows: np.ndarray, curves: np.ndarray, market: Market, today: np.datetime64
) -> None:
    """A tenor that was quoted on the fit's previous date, and is not today, changes the curve."""
    table, quotes = market.curves, market.cds
    if not (is_earlier := table["date"] < today).any():
        return
    date = table["date"][is_earlier].max()
    before = np.flatnonzero((table["date"] == date) & table.status.ok & (market.quote_counts > 0))
    now = np.flatnonzero(np.bincount(curves))
    series = group_rows(*(key[np.append(before, now)] for key in table.keys.values()))[0]
    previous = np.full(series.max() + 1, -1)
    previous[series[: len(before)]] = before
    then = previous[series[len(before) :]]
    now, then = now[then >= 0], then[then >= 0]
    old, new = (quotes["tenor"][market.quote_rows[each]] for each in (then, now))
    # Quotes that are given by their maturity have no tenor to compare.
    is_lost = (old != "") & ~((old[:, :, None] == new[:, None]) | (new[:, None] == "")).any(axis=2)
    for place in np.flatnonzero(is_lost.any(axis=1)):
        lost = ", ".join(dict.fromkeys(old[place, is_lost[place]]))
        cause = f"the curve has lost the quote at {lost} that it had on {date}"
        trades.status.warn(rows[curves == now[place]], cause)
