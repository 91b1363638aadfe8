"""A fit beside its quotes."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calibrate.plots import panels as p
from calibrate.plots.fit_rows import INSTRUMENTS, FitRows, root_mean_square
from calibrate.plots.panels import Panel, Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_YEARS = Scale("years to maturity")
_MAX_SMILES = 6


def market_against_model(rows: FitRows) -> list[Panel]:
    """One for each instrument."""
    return [against(kind, quotes) for kind, quotes in rows.compared.items()]


def residuals(rows: FitRows, kind: str) -> list[Panel]:
    """Where one instrument's errors lie: by maturity or strike, and by date or else by size."""
    quotes, instrument = rows.compared[kind], INSTRUMENTS[kind]
    errors = Scale(f"model less market, {instrument.error_unit}")
    if kind == "option":
        by, x, scale = "strike", quotes["strike"] / quotes["spot"], Scale("strike / spot")
    elif kind == "cds" and quotes["tenor"].nunique() == 1 and quotes["tenor"].iloc[0]:
        by, x, scale = "quote", quotes["market"], p.spread_scale("market, bp", quotes["market"])
    else:
        by, x, scale = "maturity", quotes["years"], _YEARS

    def scatter(axes: "Axes") -> None:
        p.zero_line(axes)
        p.dots(axes, x, quotes["error"])

    def through_time(axes: "Axes") -> None:
        by_date = root_mean_square(quotes, "date")
        p.zero_line(axes)
        p.line(axes, by_date.index, by_date)

    title = f"{instrument.noun}: residuals"
    size = Scale(f"root mean square, {instrument.error_unit}")
    return [
        Panel(f"{title} by {by}", scatter, scale, errors),
        Panel(f"{title} by date", through_time, p.DATES, size)
        if rows.has_history
        else p.histogram(f"{title} by size", quotes["error"], errors, "quotes"),
    ]


def spread_levels(rows: FitRows) -> Panel:
    """How many curves have each quote near five years."""
    quotes = rows.compared["cds"]
    nearest = quotes.iloc[(quotes["years"] - 5).abs().to_numpy().argsort()].drop_duplicates("day")
    scale = p.spread_scale(_quoted_as(nearest).label, nearest["market"])
    return p.histogram("CDS: quotes nearest to five years", nearest["market"], scale, "curves")


def spread_curves(rows: FitRows) -> list[Panel]:
    """Plot the worst curves, each on its worst date; or typical ones, if all are exact."""
    if (quotes := rows.compared.get("cds")) is None:
        return []
    if rows.is_exact("cds"):
        curve_rows = rows.typical_days(rows.most_curves, quotes["day"])
    else:
        curve_rows = rows.worst_curves("cds").index[: rows.most_curves].to_numpy()
    return [_spread_curve(rows.label(row), quotes[quotes["day"] == row]) for row in curve_rows]


def spread_history(rows: FitRows) -> list[Panel]:
    """The worst curves through time; or those with the widest quotes, if all are exact."""
    if (quotes := rows.compared.get("cds")) is None or not rows.has_history:
        return []
    if rows.is_exact("cds"):
        order = quotes.groupby("curve")["market"].max()
    else:
        order = root_mean_square(quotes, "curve")
    curves = order.nlargest(rows.most_curves).index
    return [_history(curve, quotes[quotes["curve"] == curve]) for curve in curves]


def smiles(rows: FitRows) -> list[Panel]:
    """Plot evenly spaced expiries of the worst names, each on its worst date."""
    if (options := rows.compared.get("option")) is None:
        return []
    curve_rows, found = rows.worst_curves("option").index[: rows.most_curves // 2], []
    for curve_row in curve_rows:
        chain = options[options["day"] == curve_row].sort_values("strike")
        count = _MAX_SMILES // min(len(curve_rows), 2)
        for expiry in p.evenly(np.unique(chain["maturity"]), count):
            title = f"{rows.label(curve_row)}: expiry {pd.Timestamp(expiry).date()}"
            found.append(_smile(title, chain[chain["maturity"] == expiry]))
    return found


def against(kind: str, quotes: pd.DataFrame) -> Panel:
    """One instrument's quotes, and the diagonal on which a perfect fit would lie."""

    def draw(axes: "Axes") -> None:
        p.diagonal(axes, quotes["market"], quotes["model"])
        p.dots(axes, quotes["market"], quotes["model"])

    noun, scale = INSTRUMENTS[kind][:2]
    if kind == "cds":
        scale = p.spread_scale(scale.label, quotes["market"], quotes["model"])
    x, y = (scale._replace(label=f"{side}, {scale.label}") for side in ("market", "model"))
    return Panel(f"{noun}: market against model", draw, x, y)


def _spread_curve(title: str, quotes: pd.DataFrame) -> Panel:
    def draw(axes: "Axes") -> None:
        # An upfront and a spread have no line between them.
        kinds = quotes.sort_values("years").groupby(quotes["quote_type"] == "upfront")
        for k, (_, part) in enumerate(kinds):
            p.line(axes, part["years"], part["model"], label="model" if k == 0 else None)
        p.dots(axes, quotes["years"], quotes["market"], p.ORANGE, label="market")
        p.zero_line(axes)
        axes.set_xlim(0, 1.06 * quotes["years"].max())
        p.legend(axes)

    return Panel(title, draw, _YEARS, _quoted_as(quotes))


def _history(curve: str, quotes: pd.DataFrame) -> Panel:
    """The tenor with the most dates, and of those the nearest to five years."""
    terms = quotes["tenor"].where(quotes["tenor"] != "", quotes["maturity"].astype(str))
    choice = (quotes["years"] - 5).abs().groupby(terms).agg(["size", "mean"])
    common = choice[choice["size"] >= 0.8 * choice["size"].max()]
    term = common["mean"].idxmin()
    series = quotes[terms == term].sort_values("date")

    def draw(axes: "Axes") -> None:
        p.line(axes, series["date"], series["market"], p.ORANGE, label="market")
        p.line(axes, series["date"], series["model"], label="model")
        p.legend(axes)

    return Panel(f"{curve}: {term} CDS", draw, p.DATES, _quoted_as(series))


def _quoted_as(quotes: pd.DataFrame) -> Scale:
    kinds = {"upfront" if kind == "upfront" else "spread" for kind in quotes["quote_type"].unique()}
    return Scale(f"{' or '.join(sorted(kinds))}, bp")


def _smile(title: str, options: pd.DataFrame) -> Panel:
    def draw(axes: "Axes") -> None:
        axes.axvline(options["spot"].iloc[0], color=p.GREY, linewidth=0.9, linestyle=":")
        p.dots(axes, options["strike"], options["market"], p.ORANGE, label="market")
        p.line(axes, options["strike"], options["model"], label="model")
        p.legend(axes)

    return Panel(title, draw, Scale("strike (spot dotted)"), INSTRUMENTS["option"].quoted_as)
