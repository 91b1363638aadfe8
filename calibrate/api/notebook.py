"""What a notebook shows of a fit."""

import html
from collections.abc import Sequence

import pandas as pd

from calibrate.api.display import (
    date_span,
    html_table,
    key_columns,
    main_columns,
    printable,
    remarks,
    status_counts,
)

_ROWS, _REMARKS = 8, 6
_HAZARD_COLUMNS = ("tenor", "maturity", "unit", "market", "model", "hazard", "survival")
_STYLE = "<style>.jaxcredit-fit .text, .jaxcredit-fit .prose {text-align: left}</style>"


def fit_summary(
    model: str, parameters: pd.DataFrame, quotes: pd.DataFrame, notes: Sequence[str]
) -> str:
    """HTML of one size however large the fit: counts, the worst rows, and what went wrong."""
    counts = [status_counts(parameters, "fits")] + [status_counts(quotes, "quotes")] * (
        len(quotes) > 0
    )
    heading = f"<b>Fit of {_text(model)}</b>, {date_span(parameters['date'])}"
    parts = [f"<p>{heading}<br>{_text('; '.join(counts))}</p>"]
    parts += [f"<p>Note: {_text(note)}</p>" for note in notes]

    table, columns = ("quotes", _HAZARD_COLUMNS) if model == "hazard" else ("parameters", None)
    rows = quotes if model == "hazard" else parameters
    rows, which = rows[rows["status"] == "ok"], "first"
    if columns is None:
        columns = tuple(x for k in main_columns(rows) for x in (k, f"{k}_std_error"))
        if "rmse" in rows and rows["rmse"].notna().any():
            rows, which = rows.sort_values("rmse", ascending=False, kind="stable"), "worst"
    if len(rows):
        shown = [name for name in ("date", *key_columns(rows), *columns) if name in rows]
        parts.append(html_table(rows[shown].head(_ROWS)))
    if len(rows) > _ROWS:
        parts.append(f"<p>The {which} {_ROWS} of {len(rows):,} in <code>.{table}</code></p>")

    # A faulty CDS quote fails its whole curve, and so is counted already.
    others = quotes[quotes["instrument"] != "cds"]
    found = pd.concat(
        {"parameters": remarks(parameters), "quotes": remarks(others)}, names=["table"]
    )
    if len(found):
        parts.append(html_table(found.reset_index("table").groupby("table").head(_REMARKS)))
    return f'<div class="jaxcredit-fit">{_STYLE}{"".join(parts)}</div>'


def _text(text: str) -> str:
    return html.escape(printable(text))
