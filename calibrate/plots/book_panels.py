"""A book's risk, hedges and profits."""

from collections.abc import Callable, Sequence
from functools import wraps
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from calibrate.api.display import curve_labels
from calibrate.book.money import by_currency
from calibrate.plots import panels as p
from calibrate.plots.panels import Panel, Scale
from calibrate.tables.status import InputError
from calibrate.tables.table import KEY_COLUMNS

CAUSES = ("carry", "credit", "share", "volatility", "rates", "unexplained")
MAX_CURRENCIES = 6  # that get plots and tables of their own

# The causes that only some tables have are among these.
_ALL_CAUSES = ("new_trade", "coupon_carry", "roll_down", *CAUSES[:-1], "fx", CAUSES[-1])
_LADDERS = {"cs01_": "CS01 by quote", "key_rate01_": "Bonds' key rates"}
_MAX_RUNGS = 24
_RISKS = {
    "jump_to_default": ("Jump to default", "profit on default now"),
    "cs01": ("CS01", "per bp"),
    "delta": ("Delta", "shares"),
    "vega": ("Vega", "per unit of volatility"),
    "omicron01": ("Omicron", "per bp of the 5Y spread"),
    "omicron": ("Omicron", "per unit of spread"),
}


def ok_rows(table: pd.DataFrame, keyword: str, *needed: str) -> pd.DataFrame:
    """The rows that did not fail, of a table that must have the columns `needed`."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{keyword}: a {type(table).__name__} is not a DataFrame of results")
    for column in needed:
        if column not in table:
            raise InputError(f"{keyword}: the table has no column {column}")
    rows = table[table["status"] == "ok"] if "status" in table else table
    return rows.reset_index(drop=True)


def causes_in(profits: pd.DataFrame) -> list[str]:
    """The columns of a table of `Fit.explain` that add up to its profit, with carry in two."""
    causes = [name for name in _ALL_CAUSES if name in profits]
    return [name for name in causes if name != "carry" or "roll_down" not in causes]


def currency_parts(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """A result's rows under each of the currencies with most of them, or else under a blank."""
    parts = list(by_currency(table).items())[:MAX_CURRENCIES]
    return {currency and p.short(currency): rows for currency, rows in parts}


def in_currency(words: str, currency: str) -> str:
    """A title that says which currency it is about, if there is one."""
    return f"{words}, {currency}" if currency else words


def for_each_currency(
    draw: Callable[[pd.DataFrame], list[Panel]],
) -> Callable[[pd.DataFrame], list[Panel]]:
    """Give each currency its own panels, so that no bar adds two."""

    @wraps(draw)
    def drawn(table: pd.DataFrame) -> list[Panel]:
        parts = currency_parts(table) if isinstance(table, pd.DataFrame) else {"": table}
        return [
            panel._replace(title=in_currency(panel.title, currency))
            for currency, rows in parts.items()
            for panel in draw(rows)
        ]

    return drawn


def by_name(rows: pd.DataFrame, column: str) -> pd.Series:
    """Sums for each name, or for a trade that has none; those that are blank are left out.

    A name's curves are kept apart, except on its default, which strikes all of them.
    """
    if column.startswith("jump_to_default"):
        rows = rows.drop(columns=list(KEY_COLUMNS), errors="ignore")
    labels = curve_labels(rows) if "name" in rows else rows["id"]
    if "id" in rows:
        labels = labels.mask(labels == "", rows["id"].astype(str))
    return rows[column].groupby(labels, sort=False).sum(min_count=1).dropna()


@for_each_currency
def risk_ladder(values: pd.DataFrame) -> list[Panel]:
    """The net risk to each tenor, between that of the trades that gain and that lose."""
    rows, found = ok_rows(values, "values", "id"), []
    for prefix, title in _LADDERS.items():
        risks = rows.filter(regex=f"^{prefix}").dropna(axis=1, how="all")
        risks.columns = risks.columns.str.removeprefix(prefix)
        if risks.empty:
            continue
        rungs = risks.columns
        if len(rungs) > _MAX_RUNGS:  # quotes by date, which differ from name to name
            rungs, title = rungs.str.replace(r"-\d\d-\d\d$", "", regex=True), f"{title}, by year"
        parts = {"gaining": risks.clip(lower=0), "losing": risks.clip(upper=0), "net": risks}
        sums = {k: part.sum().groupby(rungs, sort=False).sum() for k, part in parts.items()}
        found.append(p.bars(f"{title}, net", sums["net"], "per bp", upright=True))
        if sums["gaining"].any() and sums["losing"].any():
            sides = {"trades that gain": (sums["gaining"], p.BLUE)}
            sides["trades that lose"] = (sums["losing"], p.RED)
            found.append(p.grouped_bars(f"{title}, gross", sides, "per bp", upright=True))
    return found


@for_each_currency
def exposures(values: pd.DataFrame) -> list[Panel]:
    """For each risk that the table has, the names with most of it."""
    rows, found = ok_rows(values, "values", "id"), []
    for column in ("jump_to_default", "cs01", "delta", "vega", _omicron_in(rows)):
        if column in rows and (sums := by_name(rows, column)).any():
            title, unit = _RISKS[column]
            found.append(ranked(title, sums, unit))
    return found


@for_each_currency
def hedges(table: pd.DataFrame) -> list[Panel]:
    """The CDS to buy, and the risks before and after."""
    rows = ok_rows(table, "hedges", "name")
    if rows.empty or "cds_notional" not in rows:
        return []
    found = [ranked("Protection to buy", by_name(rows, "cds_notional"), "notional")]
    for column in ("jump_to_default", _omicron_in(rows), "delta"):
        if column in rows and (before := by_name(rows, column)).any():
            shown, (title, unit) = p.largest(before, 10), _RISKS[column]
            after = by_name(rows, f"{column}_remaining").reindex(shown.index)
            groups = {"unhedged": (shown, p.GREY), "hedged": (after, p.BLUE)}
            found.append(p.grouped_bars(title + p.out_of(len(shown), len(before)), groups, unit))
    return found


@for_each_currency
def scenarios(scenario_values: pd.DataFrame) -> list[Panel]:
    """The book's profit in each, and who makes that of the worst."""
    rows = ok_rows(scenario_values, "scenario_values", "scenario", "name", "pnl")
    sums = rows.groupby("scenario")["pnl"].sum()
    if sums.empty:
        return []
    worst = sums.idxmin()
    names = by_name(rows[rows["scenario"] == worst], "pnl")
    shown = sums.nsmallest(p.MAX_BARS)
    return [
        p.bars("Profit by scenario" + p.out_of(len(shown), len(sums), "worst"), shown, "profit"),
        ranked(f"{p.short(worst)}: by name", names, "profit"),
    ]


@for_each_currency
def explain(table: pd.DataFrame) -> list[Panel]:
    """The profit by cause, and by name."""
    rows = ok_rows(table, "explain", "name", "pnl", *CAUSES)
    if rows.empty:
        return []
    by_cause = waterfall("Profit by cause", rows, causes_in(rows))
    return [by_cause, ranked("Profit by name", by_name(rows, "pnl"), "profit")]


def base_correlations(table: pd.DataFrame) -> list[Panel]:
    """For each pool, a line for each maturity."""
    rows = ok_rows(table, "base_correlations", "maturity", "detachment", "correlation")
    rows = rows.dropna(subset="correlation").sort_values(["maturity", "detachment"])
    pools = rows.groupby(rows["pool"] if "pool" in rows else np.full(len(rows), ""))
    return [_skew(f"Base correlation {pool}".strip(), part) for pool, part in pools]


def ranked(title: str, sums: pd.Series, unit: str) -> Panel:
    """Bars of the largest amounts."""
    shown = p.largest(sums)
    return p.bars(title + p.out_of(len(shown), len(sums)), shown, unit)


def waterfall(title: str, rows: pd.DataFrame, parts: Sequence[str]) -> Panel:
    """The sums of some columns, each starting where the last one ends, and their total."""
    sizes = rows[list(parts)].sum().to_numpy(float)

    def draw(axes: Any) -> None:
        places, colors = np.arange(len(parts) + 1), [*np.where(sizes < 0, p.RED, p.BLUE), p.INK]
        starts = [*(sizes.cumsum() - sizes), 0.0]
        axes.use_sticky_edges = False
        axes.barh(places, [*sizes, sizes.sum()], 0.72, left=starts, color=colors)
        axes.axvline(0, color=p.GREY, linewidth=0.9)
        axes.set_yticks(places, [*parts, "total"])
        axes.invert_yaxis()

    return Panel(title, [draw], Scale("profit"), p.NAMES)


def _omicron_in(rows: pd.DataFrame) -> str:
    """The column of Omicron to draw. Without `omicron`, `omicron01` only restates the CS01."""
    return "omicron01" if "omicron01" in rows and "omicron" in rows else "omicron"


def _skew(title: str, rows: pd.DataFrame) -> Panel:
    marks = []
    for (maturity, part), color in zip(rows.groupby(rows["maturity"].astype(str)), cycle(p.SERIES)):
        points = part["detachment"], part["correlation"]
        marks += [p.line(*points, color, label=maturity), p.dots(*points, color)]
    x, y = Scale("detachment", "percent"), Scale("correlation", "percent")
    return Panel(title, [*marks, p.legend], x, y)
