"""A fit beside its quotes."""

from operator import methodcaller

import numpy as np
import pandas as pd

from calibrate.plots import panels as p
from calibrate.plots.fit_rows import INSTRUMENTS, FitRows, nearest_to_five_years, root_mean_square
from calibrate.plots.panels import Panel, Scale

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

    title = f"{instrument.noun}: residuals"
    scatter = Panel(f"{title} by {by}", [p.zero_line, p.dots(x, quotes["error"])], scale, errors)
    if not rows.has_history:
        return [scatter, p.histogram(f"{title} by size", quotes["error"], errors, "quotes")]
    by_date = root_mean_square(quotes, "date")
    line, size = p.line(by_date.index, by_date), Scale(f"root mean square, {instrument.error_unit}")
    return [scatter, Panel(f"{title} by date", [p.zero_line, line], p.DATES, size)]


def spread_levels(rows: FitRows) -> Panel:
    """How many curves have each quote near five years."""
    nearest = nearest_to_five_years(rows.compared["cds"])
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

    points = quotes["market"], quotes["model"]
    noun, scale = INSTRUMENTS[kind][:2]
    if kind == "cds":
        scale = p.spread_scale(scale.label, *points)
    x, y = (scale._replace(label=f"{side}, {scale.label}") for side in ("market", "model"))
    return Panel(f"{noun}: market against model", [p.diagonal(*points), p.dots(*points)], x, y)


def _spread_curve(title: str, quotes: pd.DataFrame) -> Panel:
    # An upfront and a spread have no line between them.
    kinds, marks = quotes.sort_values("years").groupby(quotes["quote_type"] == "upfront"), []
    for k, (_, part) in enumerate(kinds):
        marks.append(p.line(part["years"], part["model"], label="model" if k == 0 else None))
    marks += [p.dots(quotes["years"], quotes["market"], p.ORANGE, label="market"), p.zero_line]
    marks += [methodcaller("set_xlim", 0, 1.06 * quotes["years"].max()), p.legend]
    return Panel(title, marks, _YEARS, _quoted_as(quotes))


def _history(curve: str, quotes: pd.DataFrame) -> Panel:
    """The tenor with the most dates, and of those the nearest to five years."""
    terms = quotes["tenor"].where(quotes["tenor"] != "", quotes["maturity"].astype(str))
    choice = (quotes["years"] - 5).abs().groupby(terms).agg(["size", "mean"])
    common = choice[choice["size"] >= 0.8 * choice["size"].max()]
    term = common["mean"].idxmin()
    series = quotes[terms == term].sort_values("date")

    market = p.line(series["date"], series["market"], p.ORANGE, label="market")
    model = p.line(series["date"], series["model"], label="model")
    return Panel(f"{curve}: {term} CDS", [market, model, p.legend], p.DATES, _quoted_as(series))


def _quoted_as(quotes: pd.DataFrame) -> Scale:
    kinds = {"upfront" if kind == "upfront" else "spread" for kind in quotes["quote_type"].unique()}
    return Scale(f"{' or '.join(sorted(kinds))}, bp")


def _smile(title: str, options: pd.DataFrame) -> Panel:
    spot = methodcaller("axvline", options["spot"].iloc[0], color=p.GREY, lw=0.9, linestyle=":")
    market = p.dots(options["strike"], options["market"], p.ORANGE, label="market")
    model = p.line(options["strike"], options["model"], label="model")
    x, y = Scale("strike (spot dotted)"), INSTRUMENTS["option"].quoted_as
    return Panel(title, [spot, market, model, p.legend], x, y)
