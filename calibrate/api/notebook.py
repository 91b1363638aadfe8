"""What a notebook shows of a fit."""

import html
from collections.abc import Sequence

import pandas as pd

from calibrate.api.display import (
    date_span,
    html_table,
    key_columns,
    printable,
    remarks,
    status_counts,
    worst_first,
)

_ROWS, _REMARKS = 8, 6
_HAZARD_COLUMNS = ("tenor", "maturity", "unit", "market", "model", "hazard", "survival")
_STYLE = "<style>.jaxcredit-fit .text, .jaxcredit-fit .prose {text-align: left}</style>"


def fit_summary(
    model: str, parameters: pd.DataFrame, quotes: pd.DataFrame, notes: Sequence[str]
) -> str:
    """HTML of one size however large the fit: counts, the worst rows, and what went wrong."""
    counts = [status_counts(parameters, "fits")]
    if len(quotes):
        counts.append(status_counts(quotes, "quotes"))
    heading = f"<b>Fit of {_text(model)}</b>, {date_span(parameters['date'])}"
    parts = [f"<p>{heading}<br>{_text('; '.join(counts))}</p>"]
    parts += [f"<p>Note: {_text(note)}</p>" for note in notes]

    if model == "hazard":  # whose parameters stand beside its quotes
        source, order, rows = "quotes", "", quotes[quotes["status"] == "ok"]
        rows = rows[[k for k in ("date", *key_columns(rows), *_HAZARD_COLUMNS) if k in rows]]
    else:
        source, (rows, order) = "parameters", worst_first(parameters[parameters["status"] == "ok"])
    if len(rows):
        parts.append(html_table(rows.head(_ROWS)))
    if len(rows) > _ROWS:
        which = f"with the largest {order}" if order else "that come first"
        parts.append(f"<p>The {_ROWS} of {len(rows):,} in <code>.{source}</code> {which}</p>")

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
