"""A fit: how well it matches its quotes, and what it says."""

from calibrate.api.display import date_span, key_columns, main_columns, number_text
from calibrate.api.result import Fit
from calibrate.plots import model_panels, quote_panels
from calibrate.plots.fit_rows import INSTRUMENTS, FitRows
from calibrate.report.content import (
    MOST_ROWS,
    Block,
    Section,
    Tile,
    count_tile,
    first_rows,
    largest_rows,
    some_of,
)

_QUOTE_COLUMNS = ("tenor", "maturity", "coupon", "strike", "market", "model", "error")
_MOST_NODES = 40
_RISKIEST = ("default_probability", "cds_spread_bp")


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
            *[count_tile("Quotes", quotes)] * (len(quotes) > 0),
            *(_error_tile(rows, kind) for kind in rows.compared),
        ],
        worst=[*(_worst_fit(rows, kind) for kind in inexact), *_widest_quote(rows)],
        notes=fit.notes,
        judged=judged,
        blocks=[
            *_comparison(rows, inexact),
            *_cds_curves(rows),
            Block(
                "Smiles",
                "Evenly spaced expiries of the worst names, each on its worst date.",
                quote_panels.smiles(rows),
            ),
            Block(
                "Survival and hazard",
                "Curves at even ranks from the riskiest to the safest, each on its last date.",
                model_panels.survival_curves(rows),
            ),
            _parameters(rows),
        ],
    )


def _error_tile(rows: FitRows, kind: str) -> Tile:
    errors, (noun, _, unit, _) = rows.compared[kind]["error"], INSTRUMENTS[kind]
    if rows.is_exact(kind):
        return Tile(f"{noun} error", "Exact", f"within {errors.abs().max():.0e} {unit}")
    return Tile(
        f"{noun} error", number_text((errors**2).mean() ** 0.5), f"{unit}, root mean square"
    )


def _worst_fit(rows: FitRows, kind: str) -> str:
    errors, (noun, _, unit, _) = rows.worst_days(kind), INSTRUMENTS[kind]
    return (
        f"{noun}: {rows.fit.model_name} fits {rows.label(errors.index[0])} worst, with a root mean "
        f"square error of {number_text(errors.iloc[0])} {unit}."
    )


def _widest_quote(rows: FitRows) -> list[str]:
    if (quotes := rows.compared.get("cds")) is None or not rows.is_exact("cds"):
        return []
    row = quotes.loc[quotes["market"].idxmax()]
    return [
        f"The widest CDS quote is that of {rows.label(row['day'])} at "
        f"{row['tenor'] or row['maturity'].date()}: {number_text(row['market'])} bp."
    ]


def _comparison(rows: FitRows, inexact: list[str]) -> list[Block]:
    """An exact fit has nothing to show here but a diagonal."""
    blocks = []
    for kind in inexact:
        quotes, (noun, _, unit, _) = largest_rows(rows.compared[kind], "error"), INSTRUMENTS[kind]
        panels = [quote_panels.against(kind, quotes), *quote_panels.residuals(rows, kind)]
        worst = quotes.drop_duplicates("curve") if rows.has_history else quotes
        which = "Each curve's worst quote" if rows.has_history else "The worst quotes"
        table = first_rows(worst, "date", *key_columns(quotes), *_QUOTE_COLUMNS)
        caption = f"{which}, of {len(quotes):,} in the fit. The error is model less market, {unit}."
        blocks.append(Block(f"{noun}: market against model", caption, panels, table))
    return blocks


def _cds_curves(rows: FitRows) -> list[Block]:
    if (quotes := rows.compared.get("cds")) is None:
        return []
    if rows.is_exact("cds"):
        by_tenor = "Market against model, from the riskiest name to the safest. The fit is exact."
        by_date = "The curves with the widest quotes. The fit is exact."
    else:
        by_tenor, by_date = "The worst fits, each on its worst date.", "The worst fits."
    blocks = []
    if quotes["day"].duplicated().any() or not rows.has_history:
        blocks.append(Block("CDS curves", by_tenor, quote_panels.spread_curves(rows)))
    return [*blocks, Block("CDS through time", by_date, quote_panels.spread_history(rows))]


def _parameters(rows: FitRows) -> Block:
    if rows.fit.model_name == "hazard":
        return _hazards(rows)
    days = rows.days.sort_values("date", kind="stable").drop_duplicates("curve", keep="last")
    columns = [name for k in main_columns(days) for name in (k, f"{k}_std_error")]
    order = next((k for k in ("rmse", *_RISKIEST) if k in days and days[k].notna().any()), None)
    if order is not None:
        days = days.sort_values(order, ascending=False, kind="stable")
    caption = some_of(days, "The {} curves" + f" with the largest {order}" * (order is not None))
    caption += " Each curve is on its last date." * rows.has_history
    panels = model_panels.parameters(rows) if len(rows.days) > 1 else []
    return Block(
        "Parameters", caption, panels, first_rows(days, "date", *key_columns(days), *columns)
    )


def _hazards(rows: FitRows) -> Block:
    """A hazard curve's parameters stand beside its quotes."""
    quotes = rows.quotes if "hazard" in rows.quotes else rows.quotes.assign(hazard=float("nan"))
    quotes, count = quotes.dropna(subset="hazard"), _MOST_NODES
    caption = "Per year, each up to its maturity. " + some_of(quotes, "The first {}", count)
    if quotes["day"].nunique() > 1:
        quotes = quotes.sort_values("hazard", ascending=False).drop_duplicates("curve")
        count, caption = (
            MOST_ROWS,
            "Each curve's highest, per year. " + some_of(quotes, "The top {}"),
        )
    columns = "date", *key_columns(quotes), "tenor", "maturity", "unit", "market", "hazard"
    return Block(
        "Hazard rates", caption, table=first_rows(quotes, *columns, "survival", count=count)
    )
