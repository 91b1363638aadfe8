"""Value at risk, the best hedge and reverse stress."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from calibrate.api.display import curve_labels, number_text
from calibrate.plots import panels as p
from calibrate.plots.book_panels import by_name, ok_rows, ranked
from calibrate.plots.panels import Panel, Scale

_MOST_NAMES, _MOST_TENORS = 14, 12
_HEDGES = {"none": ("unhedged", p.GREY), "cs01": ("CS01 hedge", p.ORANGE), "best": ("best", p.BLUE)}


def distribution(pnl: pd.DataFrame, var: float, es: float) -> list[Panel]:
    """One currency's profits, with the two figures marked as losses."""
    if (rows := ok_rows(pnl, "pnl", "pnl")).empty:
        return []
    counts = p.histogram("Profit under each date's move", rows["pnl"], Scale("profit"), "dates")

    def mark(axes: Any) -> None:
        for label, loss, color in (("VaR", var, p.ORANGE), ("Shortfall", es, p.RED)):
            axes.axvline(-loss, color=color, linewidth=1.4, label=f"{label} {number_text(loss)}")

    return [counts._replace(marks=[*counts.marks, mark, p.legend])]


def exceptions(backtest: pd.DataFrame) -> list[Panel]:
    """One currency's profits by date, over the value at risk of the dates before each."""
    if backtest.empty:
        return []
    dates, passed = backtest["date"], backtest[backtest["exception"]]
    marks = [p.zero_line, p.dots(dates, backtest["pnl"], p.BLUE)]
    marks.append(p.line(dates, -backtest["var"], p.ORANGE, label="VaR of earlier dates"))
    marks.append(p.dots(passed["date"], passed["pnl"], p.RED, label="exception"))
    title = f"Exceptions: {len(passed):,} in {len(backtest):,} dates"
    return [Panel(title, [*marks, p.legend], p.DATES, Scale("profit"))]


def contributions(trades: pd.DataFrame) -> list[Panel]:
    """One currency's names and trades that add most to the shortfall, or take most from it."""
    rows, found = ok_rows(trades, "contributions", "id", "name", "var", "es"), []
    names = {column: by_name(rows[["id", "name", column]], column) for column in ("var", "es")}
    ids = {x: rows[x].groupby(rows["id"].astype(str), sort=False).sum() for x in ("var", "es")}
    for noun, sums in {"name": names, "trade": ids}.items() if len(names["es"]) else ():
        shown = p.largest(sums["es"], 10)[::-1]
        groups = {"VaR": (sums["var"][shown.index], p.ORANGE), "Shortfall": (shown, p.RED)}
        title = f"Contributions by {noun}" + p.out_of(len(shown), len(sums["es"]))
        found.append(p.grouped_bars(title, groups, "loss"))
    return found


def risk_map(quotes: pd.DataFrame) -> list[Panel]:
    """One currency's names with most `cs01`, as a grid of colours."""
    return tenor_grid("CS01 by name and tenor", quotes, "cs01")


def tenor_grid(title: str, quotes: pd.DataFrame, column: str, *alike: str) -> list[Panel]:
    """A column by curve and tenor, with rows and colours that suit the columns `alike` too."""
    if quotes.empty:
        return []
    quotes = quotes.sort_values("maturity", kind="stable")
    tenors = quotes["tenor"].mask(quotes["tenor"] == "", quotes["maturity"].dt.strftime("%Y-%m"))
    if tenors.nunique() > _MOST_TENORS:
        tenors = quotes["maturity"].dt.strftime("%Y")
    sums = quotes[[column, *alike]].groupby([curve_labels(quotes), tenors]).sum()
    sizes = sums.abs().max(axis=1)
    gross = sizes.groupby(level=0).sum().sort_values(ascending=False, kind="stable")
    grid = sums[column].unstack().reindex(gross.index[:_MOST_NAMES], columns=tenors.unique())
    cells, reach = grid.to_numpy(), sizes.max() or 1.0

    def draw(axes: Any) -> None:
        mesh = axes.pcolormesh(cells, cmap="RdBu", vmin=-reach, vmax=reach, edgecolors="white")
        turned = sum(map(len, grid.columns)) > 36
        rows, columns = (np.arange(size) + 0.5 for size in cells.shape)
        axes.set_xticks(columns, grid.columns, rotation=90 * turned, **p.LITERAL)
        axes.set_yticks(rows, map(p.short, grid.index), **p.LITERAL)
        axes.invert_yaxis()
        scale = axes.figure.colorbar(mesh, ax=axes, format=lambda x, _: f"{x:z,.6g}")
        scale.outline.set_visible(False)
        scale.ax.tick_params(length=0, labelsize=8.5)

    return [Panel(title + p.out_of(len(grid), len(gross)), [draw], p.NAMES, p.NAMES)]


def hedge_risks(summary: pd.DataFrame, remaining: pd.DataFrame) -> list[Panel]:
    """Each figure under each hedge, and the CS01 that the best one leaves."""
    labels = {"cost": "cost", "risk": "bucketed risk"}
    labels |= {"es_fitted": "shortfall, fitted", "es_unseen": "shortfall, unseen"}
    figures = summary.set_index("hedge").filter(list(labels)).dropna(axis=1, how="all")
    groups = {
        label: (figures.T[hedge].rename(labels), color) for hedge, (label, color) in _HEDGES.items()
    }
    spreads = remaining[remaining["factor"].isin(("cds", "index")) & (remaining["unit"] == "bp")]
    return [
        p.grouped_bars("Risk and cost", groups, "money"),
        *tenor_grid("CS01 unhedged", spreads, "delta", "delta_remaining"),
        *tenor_grid("CS01 with the best hedge", spreads, "delta_remaining", "delta"),
    ]


def hedged_profits(pnl: pd.DataFrame) -> list[Panel]:
    """Each date's profit with and without the hedge, with the unseen dates shaded."""
    if "pnl_best" not in pnl or (rows := pnl.dropna(subset="pnl_best")).empty:
        return []
    marks = [
        p.line(rows["date"], rows[f"pnl_{hedge}"], _HEDGES[hedge][1], label=_HEDGES[hedge][0])
        for hedge in ("none", "best")
    ]
    if len(unseen := rows["date"][rows["is_unseen"]]):
        span = unseen.min(), unseen.max()
        marks.append(lambda axes: axes.axvspan(*span, color=p.FAINT, zorder=0, label="unseen"))
    return [Panel("Profit under each date's move", [*marks, p.legend], p.DATES, Scale("profit"))]


def stress(moves: pd.DataFrame, trades: pd.DataFrame) -> list[Panel]:
    """How far each spread moves, and who loses by it."""
    spreads = moves[moves["factor"].isin(("cds", "index")) & (moves["unit"] == "bp")]
    changes = spreads.assign(change=spreads["stressed"] - spreads["quote"])
    names = by_name(ok_rows(trades, "contributions", "pnl")[["id", "name", "pnl"]], "pnl")
    grid = tenor_grid("Move of each spread, bp", changes, "change")
    return [*grid, ranked("Profit by name", names, "profit")]


def value_at_risk(tables: Mapping[str, pd.DataFrame], currency: str) -> dict[str, list[Panel]]:
    """All the plots of one currency of a `ValueAtRisk`, by their subject."""
    own = {
        name: tables[name][tables[name]["currency"] == currency]
        for name in ("summary", "pnl", "backtest", "contributions", "risk_map")
    }
    var, es = own["summary"][["var", "es"]].iloc[0]
    return {
        "Profit and loss": distribution(own["pnl"], var, es) + exceptions(own["backtest"]),
        "Contributions": contributions(own["contributions"]),
        "Risk map": risk_map(own["risk_map"]),
    }
