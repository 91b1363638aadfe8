"""A fit: how well it matches its quotes, and what it says."""

import pandas as pd

from calibrate.api.display import date_span, key_columns, number_text, worst_first
from calibrate.api.result import Fit
from calibrate.plots import model_panels, quote_panels
from calibrate.plots.fit_rows import INSTRUMENTS, MAX_CURVES, FitRows
from calibrate.report.content import MAX_ROWS, Section, Tile, first_rows, largest_rows, some_of

_QUOTE_COLUMNS = ("tenor", "maturity", "coupon", "strike", "market", "model", "error")
_MAX_NODES = 40


def fit_section(fit: Fit) -> Section:
    """Every plot that the fit has data for."""
    rows, curves, quotes = FitRows(fit), fit.parameters, fit.quotes
    section = Section(f"Fit of {fit.model_name}", date_span(curves["date"]), notes=fit.notes)
    # A faulty CDS quote fails its whole curve, and so is listed already.
    others = quotes[quotes["instrument"] != "cds"]
    section.judged = {"fits": curves, "bond and option quotes": others}
    section.add_count("Fits", curves)
    if len(quotes):
        section.add_count("Quotes", quotes)
    for kind in rows.compared:
        _add_comparison(section, rows, kind)
    if "cds" in rows.compared:
        _add_cds_curves(section, rows)
    _add_default_probability(section, rows)
    caption = "Fitted quotes at evenly spaced expiries; of several names or dates, the worst."
    section.add_block("Smiles", caption, quote_panels.smiles(rows))
    _add_survival(section, rows)
    if fit.model_name == "hazard":
        _add_hazards(section, rows)
    else:
        _add_parameters(section, rows)
    return section


def _worst_fit(rows: FitRows, kind: str) -> str:
    """The worst curve, or the worst quote of an only one."""
    errors, (noun, _, unit, _) = rows.worst_curves(kind), INSTRUMENTS[kind]
    start = f"{noun}: {rows.fit.model_name} fits {rows.label(errors.index[0])} worst"
    if len(errors) > 1 or rows.has_history:
        return f"{start}, with a root mean square error of {number_text(errors.iloc[0])} {unit}."
    quote = largest_rows(rows.compared[kind], "error").iloc[0]
    strike = f" and a strike of {quote['strike']:g}" if kind == "option" else ""
    error = number_text(quote["error"])
    return f"{start} at {_term(quote)}{strike}, with an error of {error} {unit}."


def _term(quote: pd.Series) -> str:
    return quote["tenor"] or str(quote["maturity"].date())


def _add_default_probability(section: Section, rows: FitRows) -> None:
    """The highest is the worst case of a fit that has no quotes to miss."""
    percent = 100 * rows.days.reindex(columns=["default_probability"]).iloc[:, 0].dropna()
    if percent.empty:
        return
    when = "in one year" if "flat_vol_rmse" in rows.days else "to the horizon"
    detail = f"median, {when}" if len(percent) > 1 else when
    section.tiles.append(Tile("Default probability", f"{percent.median():.3g}%", detail))
    if not rows.compared:
        gives = f"{rows.fit.model_name} gives {rows.label(percent.nlargest(1).index[0])}"
        section.worst.append(f"{gives} the highest default probability: {percent.max():.3g}%.")


def _add_comparison(section: Section, rows: FitRows, kind: str) -> None:
    quotes, (noun, _, unit, _) = largest_rows(rows.compared[kind], "error"), INSTRUMENTS[kind]
    heading, errors = f"{noun}: market against model", quotes["error"]
    panels = [quote_panels.against(kind, quotes), *quote_panels.residuals(rows, kind)]
    if rows.is_exact(kind):  # so there are no worst quotes
        within = f"within {errors.abs().max():.0e} {unit}"
        section.tiles.append(Tile(f"{noun} error", "Exact", within))
        has_levels = kind == "cds" and quotes["day"].nunique() > MAX_CURVES
        panels[2:] = [quote_panels.spread_levels(rows)] if has_levels else []
        caption = "Every quote is matched; the residuals are only rounding."
        section.add_block(heading, caption, panels)
        return
    rms = number_text((errors**2).mean() ** 0.5)
    section.tiles.append(Tile(f"{noun} error", rms, f"{unit}, rms"))
    section.worst.append(_worst_fit(rows, kind))
    worst = quotes.drop_duplicates("curve") if rows.has_history else quotes
    which = "each curve's worst" if rows.has_history else "the worst"
    caption = f"All {len(quotes):,} quotes, then {which}. The error is model less market, {unit}."
    table = first_rows(worst, "date", *key_columns(quotes), *_QUOTE_COLUMNS)
    section.add_block(heading, caption, panels, table)


def _add_cds_curves(section: Section, rows: FitRows) -> None:
    quotes = rows.compared["cds"]
    if rows.is_exact("cds"):
        row = quotes.iloc[int(quotes["market"].argmax())]
        widest = f"The widest CDS quote is that of {rows.label(row['day'])} at {_term(row)}"
        section.worst.append(f"{widest}: {number_text(row['market'])} bp.")
        by_tenor = "From the riskiest name to the safest."
        by_date = "The curves with the widest quotes."
    else:
        by_tenor = by_date = "The worst fits."
        if rows.has_history:
            by_tenor += " Each is on its worst date."
    if quotes["curve"].nunique() == 1:
        by_tenor, by_date = "", ""
    if quotes["day"].duplicated().any() or not rows.has_history:
        section.add_block("CDS curves", by_tenor, quote_panels.spread_curves(rows))
    section.add_block("CDS through time", by_date, quote_panels.spread_history(rows))


def _add_survival(section: Section, rows: FitRows) -> None:
    caption = "Risk-neutral, given no default so far."
    if rows.days["curve"].nunique() > MAX_CURVES:
        caption += " Curves are at even ranks from the riskiest to the safest."
    if rows.has_history:
        caption += " Each is on its last date."
    section.add_block("Survival and hazard", caption, model_panels.survival_curves(rows))


def _add_parameters(section: Section, rows: FitRows) -> None:
    curves = rows.days.sort_values("date", kind="stable").drop_duplicates("curve", keep="last")
    table, order = worst_first(curves)
    which = f", those with the largest {order}" if order else ""
    caption = some_of(curves, "The table has {} curves" + which)
    if rows.has_history:
        caption += " Each curve is on its last date."
    if table.filter(like="±").notna().any(axis=None):
        caption += " ± is the standard error."
    panels = model_panels.parameters(rows) if len(rows.days) > 1 else []
    section.add_block("Parameters", caption, panels, table.head(MAX_ROWS))


def _add_hazards(section: Section, rows: FitRows) -> None:
    """A hazard curve's parameters stand beside its quotes."""
    quotes = rows.quotes if "hazard" in rows.quotes else rows.quotes.assign(hazard=float("nan"))
    quotes, count = quotes.dropna(subset="hazard"), _MAX_NODES
    caption = "Per year, each up to its maturity. " + some_of(quotes, "The first {}", count)
    if quotes["day"].nunique() > 1:
        quotes = quotes.sort_values("hazard", ascending=False).drop_duplicates("curve")
        count = MAX_ROWS
        caption = "Each curve's highest, per year. " + some_of(quotes, "The top {}")
    columns = "date", *key_columns(quotes), "tenor", "maturity", "unit", "market", "hazard"
    table = first_rows(quotes, *columns, "survival", count=count)
    section.add_block("Hazard rates", caption, [], table)
