"""Result tables in brief, as the terminal, a notebook and a report all show them."""

import html
import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from calibrate.tables.table import KEY_COLUMNS

ROUNDING = 1e-6  # an error below this, in bp, price or volatility points, is none

_FAIR_COLUMNS = ("market_spread_bp", "fair_spread_bp")
_FIRM_COLUMNS = ("assets", "asset_vol", "distance_to_default", "default_probability", "spread_bp")
_MARKET_COLUMNS = ("bond_spread_bp", "cds_spread_bp", "option_spread_bp", "misfit", "out_of_line")
_JOINT_COLUMNS = ("implied_spread_5Y_bp", "option_rmse", "flat_vol_rmse", "cds_rmse_bp")
_WORST_BY = {"rmse": ROUNDING, "misfit": 0.0, "default_probability": 0.0}  # if any exceeds this
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_NUMBER = re.compile(r"\d[\d.,]*(e[-+]?\d+)?")
_LONGEST_CELL = 400
_ROWS, _REMARKS = 8, 6  # of a fit in a notebook
_HAZARD_COLUMNS = ("tenor", "maturity", "unit", "market", "model", "hazard", "survival")
_STYLE = "<style>.jaxcredit-fit .text, .jaxcredit-fit .prose {text-align: left}</style>"


def status_counts(frame: pd.DataFrame, noun: str, left_out: int = 0) -> str:
    """Such as `9 of 10 trades ok, 1 no_match`. `left_out` counts further rows that are ok."""
    failures = frame["status"][frame["status"] != "ok"].value_counts()
    size = len(frame) + left_out
    parts = [f"{size - failures.sum():,} of {size:,} {noun} ok"]
    return ", ".join(parts + [f"{count:,} {status}" for status, count in failures.items()])


def date_span(dates: pd.Series) -> str:
    """One date, or the first and the last."""
    known = dates.dropna()
    ends = sorted({known.min().date(), known.max().date()}) if len(known) else ["no date"]
    return " to ".join(map(str, ends))


def main_columns(parameters: pd.DataFrame, most_fitted: int | None = None) -> list[str]:
    """Choose the columns that say most of a fit, whatever its model."""
    fitted = [name for name in parameters.columns if f"{name}_std_error" in parameters]
    fitted = fitted[:most_fitted]
    if "fair_spread_bp" in parameters:
        chosen = [*_FAIR_COLUMNS, *fitted, "vol_scale", "default_probability", "rmse"]
    elif "assets" in parameters:
        chosen = [*fitted, *_FIRM_COLUMNS, "rmse"]
    elif "out_of_line" in parameters:
        chosen = list(_MARKET_COLUMNS)
    elif "flat_vol_rmse" in parameters:  # whose `rmse` is in bp on some dates and in vol on others
        filled = parameters.dropna(axis=1, how="all")
        chosen = [*fitted, *(name for name in _JOINT_COLUMNS if name in filled)]
    else:
        chosen = [*fitted, "rmse"]
    return [name for name in dict.fromkeys(chosen) if name in parameters]


def worst_first(parameters: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Dates, keys and `main_columns` with their standard errors; and the column that orders them.

    That is the error, or if it is only rounding the risk, or else none.
    """
    known = (k for k in _WORST_BY if k in parameters and parameters[k].max() > _WORST_BY[k])
    order = next(known, "")
    rows = parameters.sort_values(order, ascending=False, kind="stable") if order else parameters
    figures = [name for k in main_columns(rows) for name in (k, f"{k}_std_error") if name in rows]
    table = rows[["date", *key_columns(rows), *figures]]
    return table.rename(columns=lambda name: "±" if name.endswith("_std_error") else name), order


def key_columns(frame: pd.DataFrame) -> list[str]:
    """The name, and whichever of tier, currency and doc_clause differ between the rows."""
    return ["name", *(key for key in KEY_COLUMNS if key in frame and frame[key].nunique() > 1)]


def curve_labels(frame: pd.DataFrame) -> pd.Series:
    """Each row's `key_columns` as one text."""
    name, *keys = (frame[key].fillna("").astype(str) for key in key_columns(frame))
    for key in keys:
        name = name + " " + key
    return name.str.strip() if keys else name


def remarks(frame: pd.DataFrame) -> pd.DataFrame:
    """Each failing `status` and each kind of warning: its count of `rows`, and one `message`.

    Warnings that differ only in their numbers are of one kind. Failures come first.
    """
    said = frame.loc[(frame["status"] != "ok") | (frame["message"] != ""), ["status", "message"]]
    is_warning = said["status"] == "ok"
    masked = {text: _NUMBER.sub("", text) for text in said["message"][is_warning].unique()}
    kinds = said.assign(is_warning=is_warning, status=said["status"].mask(is_warning, "warning"))
    groups = kinds.groupby(["is_warning", "status", said["message"].map(masked)], dropna=False)
    counted = groups["message"].agg(rows="size", example="first").droplevel(2).reset_index()
    counted = counted.sort_values(["is_warning", "rows"], ascending=[True, False])
    return counted[["status", "rows", "example"]].rename(columns={"example": "message"})


def one_of_each_first(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    """So that a common fault does not hide a rare one, nor one name's many dates the others."""
    for by in ([column, "name"] if "name" in frame else column, column):
        turns = frame.groupby(by, dropna=False).cumcount().to_numpy()
        frame = frame.iloc[turns.argsort(kind="stable")]
    return frame


def printable(text: object) -> str:
    """A user's text on one line, with a mark for each character that cannot be shown."""
    return _UNPRINTABLE.sub("\ufffd", " ".join(str(text).split()))


def number_text(value: float, size: float | None = None) -> str:
    """To three or four digits of `size`, by default its own, and never rounding whole units."""
    size = abs(value) if size is None else size
    if value == 0:
        return "0"
    if not math.isfinite(value) or not 1e-3 <= size < 1e15:
        return f"{value:.2g}"
    return f"{value:z,.{max(0, 3 - math.floor(math.log10(size)))}f}"


def html_table(frame: pd.DataFrame) -> str:
    """All of a frame but its index and its blank columns, with every text escaped."""
    heads, columns = [], []
    for name, column in frame.items():
        is_number = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
        kind = "number" if is_number else "prose" if name == "message" else "text"
        if any(cells := _cells(column)):
            heads.append(f'<th class="{kind}">{_escaped(name)}</th>')
            columns.append([f'<td class="{kind}">{_escaped(cell)}</td>' for cell in cells])
    body = "\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
    return f"<table><thead><tr>{''.join(heads)}</tr></thead><tbody>{body}</tbody></table>"


def fit_summary(
    model: str, parameters: pd.DataFrame, quotes: pd.DataFrame, notes: Sequence[str]
) -> str:
    """A notebook's view of a fit, of one size however large: counts, worst rows and faults."""
    counts = [status_counts(parameters, "fits")]
    if len(quotes):
        counts.append(status_counts(quotes, "quotes"))
    heading = f"<b>Fit of {_as_html(model)}</b>, {date_span(parameters['date'])}"
    parts = [f"<p>{heading}<br>{_as_html('; '.join(counts))}</p>"]
    parts += [f"<p>Note: {_as_html(note)}</p>" for note in notes]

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
    by_table = {"parameters": remarks(parameters), "quotes": remarks(others)}
    found = pd.concat(by_table, names=["table"])
    if len(found):
        parts.append(html_table(found.reset_index("table").groupby("table").head(_REMARKS)))
    return f'<div class="jaxcredit-fit">{_STYLE}{"".join(parts)}</div>'


def _as_html(text: str) -> str:
    return html.escape(printable(text))


def _escaped(text: object) -> str:
    shown = printable(text)
    return html.escape(shown if len(shown) <= _LONGEST_CELL else f"{shown[:_LONGEST_CELL]}…")


def _cells(column: pd.Series) -> list[str]:
    """Numbers share the decimals that suit a typical one, unless that would lose one altogether."""
    sizes = np.abs(column.to_numpy(float)) if pd.api.types.is_float_dtype(column) else np.zeros(0)
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    typical = float(np.median(sizes)) if len(sizes) else 0.0

    def text(value: object) -> str:
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if isinstance(value, float):
            is_usual = typical >= 1 or 1e-3 * typical <= abs(value) <= 1e3 * typical
            return number_text(value, typical if is_usual else None)
        if isinstance(value, int):
            return f"{value:,}"
        return str(value.date() if isinstance(value, pd.Timestamp) else value)

    return ["" if pd.isna(value) else text(value) for value in column.tolist()]
