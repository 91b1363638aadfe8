"""The screen and the backtest."""

from operator import methodcaller

import numpy as np
import pandas as pd

from calibrate.api.display import curve_labels
from calibrate.arbitrage.trading import PARTS
from calibrate.plots import panels as p
from calibrate.plots.book_panels import ok_rows
from calibrate.plots.panels import Panel, Scale

SCREENED = ("name", "model", "instrument", "market_bp", "model_bp", "gap_bp", "side", "trade")


def screen(table: pd.DataFrame) -> list[Panel]:
    """For each model, every name against it, and the two ends of the ranking."""
    rows, found = ok_rows(table, "screen", *SCREENED), []
    for model, part in rows.groupby("model", sort=False):
        labels = screened_labels(part)
        score = "gap_bp" if part["instrument"].iloc[0] == "bond" else "z_score"
        found.append(_screened(f"{model}: market against model", part))
        scores = part.assign(label=labels).dropna(subset=score).sort_values(score, ascending=False)
        if len(shown := both_ends(scores, p.MAX_BARS)):
            title = f"{model}: ranking" + p.out_of(len(shown), len(scores), "outermost")
            bars = shown.set_index("label")[score], _colors(shown)[shown["trade"]].tolist()
            found.append(p.grouped_bars(title, {"": bars}, score))
    return found


def screened_labels(rows: pd.DataFrame) -> pd.Series:
    """Of one model's rows: the curve, and a bond's maturity."""
    is_bond = rows["instrument"].iloc[0] == "bond"
    return curve_labels(rows) + (" " + rows["maturity"].astype(str) if is_bond else "")


def both_ends(ranking: pd.DataFrame, count: int) -> pd.DataFrame:
    """At most `count` rows: the first and the last."""
    if len(ranking) <= count:
        return ranking
    return pd.concat([ranking.head(count // 2), ranking.tail(count // 2)])


def equity_curve(daily: pd.DataFrame) -> list[Panel]:
    """The profit so far, and how far it is below its peak."""
    if daily.empty:
        return []
    wealth = daily["cumulative_pnl"].to_numpy()
    drawdown = wealth - np.maximum.accumulate(np.maximum(wealth, 0.0))
    return [
        _area("Equity curve", daily["date"], wealth, p.BLUE, Scale("profit after costs")),
        _area("Drawdown", daily["date"], drawdown, p.RED, Scale("below the peak")),
    ]


def sources_of_profit(daily: pd.DataFrame) -> list[Panel]:
    """The parts of the profit so far, and the trades that are open."""
    if daily.empty:
        return []

    lines = [
        p.line(daily["date"], daily[part].cumsum(), color, label=part)
        for part, color in zip(PARTS, p.SERIES, strict=False)
    ]
    held = daily["open_trades"].to_numpy()
    return [
        Panel("Profit by source", [p.zero_line, *lines, p.legend], p.DATES, Scale("profit so far")),
        _area("Open trades", daily["date"], held, p.TEAL, Scale("trades", "count")),
    ]


def _area(title: str, dates: pd.Series, heights: np.ndarray, color: str, scale: Scale) -> Panel:
    style = {"color": color, "alpha": 0.12, "linewidth": 0, "rasterized": True}
    shade = methodcaller("fill_between", dates, heights, **style)
    return Panel(title, [p.line(dates, heights, color), shade, p.zero_line], p.DATES, scale)


def _colors(rows: pd.DataFrame) -> pd.Series:
    """By the trade in words: orange where the market is the wider, and grey for no trade."""
    first = rows.groupby("trade")[["side", "gap_bp"]].first().sort_values("side")
    colors = np.select([first["side"] == "", first["gap_bp"] > 0], [p.GREY, p.ORANGE], p.BLUE)
    return pd.Series(colors, first.index)


def _screened(title: str, rows: pd.DataFrame) -> Panel:
    marks = [p.diagonal(rows["market_bp"], rows["model_bp"])]
    for trade, color in _colors(rows).items():
        part = rows[rows["trade"] == trade]
        label = "no trade" if color == p.GREY else trade
        marks.append(p.dots(part["market_bp"], part["model_bp"], color, len(rows), label=label))
    x = p.spread_scale("market, bp", rows["market_bp"], rows["model_bp"])
    return Panel(title, [*marks, p.legend], x, x._replace(label="model, bp"))
