"""A fit: how well it matches its quotes, and what it says."""

from calibrate.api.display import date_span, key_columns, number_text, worst_first
from calibrate.api.result import Fit
from calibrate.plots import model_panels, quote_panels
from calibrate.plots.fit_rows import INSTRUMENTS, MAX_CURVES, FitRows
from calibrate.report.content import (
    MAX_ROWS,
    Block,
    Section,
    Tile,
    count_tile,
    first_rows,
    largest_rows,
    some_of,
)

_QUOTE_COLUMNS = ("tenor", "maturity", "coupon", "strike", "market", "model", "error")
_MAX_NODES = 40


def fit_section(fit: Fit) -> Section:
    """Every plot that the fit has data for."""
    rows, quotes = FitRows.of(fit), fit.quotes
    inexact = [kind for kind in rows.compared if not rows.is_exact(kind)]
    # A faulty CDS quote fails its whole curve, and so is listed already.
    judged = {
        "fits": fit.parameters,
        "bond and option quotes": quotes[quotes["instrument"] != "cds"],
    }
    return Section(
        title=f"Fit of {fit.model_name}",
        subtitle=date_span(fit.parameters["date"]),
        tiles=[
            count_tile("Fits", fit.parameters),
            *([count_tile("Quotes", quotes)] if len(quotes) else []),
            *(_error_tile(rows, kind) for kind in rows.compared),
            *_default_tile(rows),
        ],
        worst=[
            *(_worst_fit(rows, kind) for kind in inexact),
            *_widest_quote(rows),
            *_likeliest_default(rows),
        ],
        notes=fit.notes,
        judged=judged,
        blocks=[
            *(_comparison(rows, kind) for kind in rows.compared),
            *_cds_curves(rows),
            Block(
                "Smiles",
                "Fitted quotes at evenly spaced expiries; of several names or dates, the worst.",
                quote_panels.smiles(rows),
            ),
            _survival(rows),
            _parameters(rows),
        ],
    )


def _error_tile(rows: FitRows, kind: str) -> Tile:
    errors, (noun, _, unit, _) = rows.compared[kind]["error"], INSTRUMENTS[kind]
    if rows.is_exact(kind):
        return Tile(f"{noun} error", "Exact", f"within {errors.abs().max():.0e} {unit}")
    return Tile(f"{noun} error", number_text((errors**2).mean() ** 0.5), f"{unit}, rms")


def _worst_fit(rows: FitRows, kind: str) -> str:
    """The worst curve, or the worst quote of an only one."""
    errors, (noun, _, unit, _) = rows.worst_curves(kind), INSTRUMENTS[kind]
    start = f"{noun}: {rows.fit.model_name} fits {rows.label(errors.index[0])} worst"
    if len(errors) > 1 or rows.has_history:
        return f"{start}, with a root mean square error of {number_text(errors.iloc[0])} {unit}."
    quote = largest_rows(rows.compared[kind], "error").iloc[0]
    strike = f" and a strike of {quote['strike']:g}" if kind == "option" else ""
    return (
        f"{start} at {quote['tenor'] or quote['maturity'].date()}{strike}, with an error of "
        f"{number_text(quote['error'])} {unit}."
    )


def _widest_quote(rows: FitRows) -> list[str]:
    if (quotes := rows.compared.get("cds")) is None or not rows.is_exact("cds"):
        return []
    row = quotes.iloc[int(quotes["market"].argmax())]
    return [
        f"The widest CDS quote is that of {rows.label(row['day'])} at "
        f"{row['tenor'] or row['maturity'].date()}: {number_text(row['market'])} bp."
    ]


def _default_tile(rows: FitRows) -> list[Tile]:
    known = rows.days.reindex(columns=["default_probability"])["default_probability"].dropna()
    when = "in one year" if "flat_vol_rmse" in rows.days else "to the horizon"
    detail = f"median, {when}" if len(known) > 1 else when
    return [Tile("Default probability", _percent(known.median()), detail)] if len(known) else []


def _likeliest_default(rows: FitRows) -> list[str]:
    """The worst case of a fit that has no quotes to miss."""
    if rows.compared or not _default_tile(rows):
        return []
    curve_row = rows.days["default_probability"].nlargest(1).index[0]
    return [
        f"{rows.fit.model_name} gives {rows.label(curve_row)} the highest default probability: "
        f"{_percent(rows.days['default_probability'][curve_row])}."
    ]


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.3g}%"


def _comparison(rows: FitRows, kind: str) -> Block:
    quotes, (noun, _, unit, _) = largest_rows(rows.compared[kind], "error"), INSTRUMENTS[kind]
    heading = f"{noun}: market against model"
    panels = [quote_panels.against(kind, quotes), *quote_panels.residuals(rows, kind)]
    if rows.is_exact(kind):  # so there are no worst quotes
        has_levels = kind == "cds" and quotes["day"].nunique() > MAX_CURVES
        panels[2:] = [quote_panels.spread_levels(rows)] if has_levels else []
        return Block(heading, "Every quote is matched; the residuals are only rounding.", panels)
    worst = quotes.drop_duplicates("curve") if rows.has_history else quotes
    which = "each curve's worst" if rows.has_history else "the worst"
    caption = f"All {len(quotes):,} quotes, then {which}. The error is model less market, {unit}."
    table = first_rows(worst, "date", *key_columns(quotes), *_QUOTE_COLUMNS)
    return Block(heading, caption, panels, table)


def _cds_curves(rows: FitRows) -> list[Block]:
    if (quotes := rows.compared.get("cds")) is None:
        return []
    if rows.is_exact("cds"):
        by_tenor = "From the riskiest name to the safest."
        by_date = "The curves with the widest quotes."
    else:
        by_tenor = by_date = "The worst fits."
        if rows.has_history:
            by_tenor += " Each is on its worst date."
    if quotes["curve"].nunique() == 1:
        by_tenor, by_date = "", ""
    blocks = []
    if quotes["day"].duplicated().any() or not rows.has_history:
        blocks.append(Block("CDS curves", by_tenor, quote_panels.spread_curves(rows)))
    return [*blocks, Block("CDS through time", by_date, quote_panels.spread_history(rows))]


def _survival(rows: FitRows) -> Block:
    caption = "Risk-neutral, given no default so far."
    if rows.days["curve"].nunique() > MAX_CURVES:
        caption += " Curves are at even ranks from the riskiest to the safest."
    if rows.has_history:
        caption += " Each is on its last date."
    return Block("Survival and hazard", caption, model_panels.survival_curves(rows))


def _parameters(rows: FitRows) -> Block:
    if rows.fit.model_name == "hazard":
        return _hazards(rows)
    curves = rows.days.sort_values("date", kind="stable").drop_duplicates("curve", keep="last")
    table, order = worst_first(curves)
    which = f", those with the largest {order}" if order else ""
    caption = some_of(curves, "The table has {} curves" + which)
    if rows.has_history:
        caption += " Each curve is on its last date."
    if table.filter(like="±").notna().any(axis=None):
        caption += " ± is the standard error."
    panels = model_panels.parameters(rows) if len(rows.days) > 1 else []
    return Block("Parameters", caption, panels, table.head(MAX_ROWS))


def _hazards(rows: FitRows) -> Block:
    """A hazard curve's parameters stand beside its quotes."""
    quotes = rows.quotes if "hazard" in rows.quotes else rows.quotes.assign(hazard=float("nan"))
    quotes, count = quotes.dropna(subset="hazard"), _MAX_NODES
    caption = "Per year, each up to its maturity. " + some_of(quotes, "The first {}", count)
    if quotes["day"].nunique() > 1:
        quotes = quotes.sort_values("hazard", ascending=False).drop_duplicates("curve")
        count = MAX_ROWS
        caption = "Each curve's highest, per year. " + some_of(quotes, "The top {}")
    columns = "date", *key_columns(quotes), "tenor", "maturity", "unit", "market", "hazard"
    return Block(
        "Hazard rates", caption, table=first_rows(quotes, *columns, "survival", count=count)
    )
