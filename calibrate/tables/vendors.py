"""What some vendors' layouts mean without saying it."""

import re

import numpy as np
import pandas as pd

from calibrate.tables.date_cells import looks_like_date
from calibrate.tables.files.grid import Grid
from calibrate.tables.headers import squeezed
from calibrate.tables.layouts import Layout
from calibrate.tables.sources import TableSource
from calibrate.tables.table import KEY_COLUMNS

VENDOR_COLUMNS = {"cds": ("quote_kind",)}  # that are read only to be laid out

_MARKIT_HEADERS = {"ticker", "tier", "ccy", "docclause"}
_DATASTREAM = re.compile(r"(.*?) (SNR|SEN|SUB)\b.*?(\$|E|[A-Z]{3})? - CDS", re.IGNORECASE)
_MARKIT_UNIT, _VALUSPREAD_UNIT = "decimals, or % where marked", "ValuSpread's unit"
_WIDEST_USUAL_SPREAD = 0.2
_SIGNS = {"$": "USD", "E": "EUR"}


def apply_conventions(grid: Grid, layout: Layout, options: TableSource) -> None:
    """Complete the layout if it is one that is known."""
    if layout.name == "Datastream":
        _datastream(grid, layout)
    elif layout.name == "FRED":
        layout.fill("convention", "treasury")
    elif "quote_kind" in layout.cells:
        _valuspread(layout, options.unit.get("recovery"))
    elif {squeezed(text) for text in grid.header} >= _MARKIT_HEADERS and _is_wide(layout):
        layout.name = "Markit"
        layout.units["spread_bp"] = layout.units["spread_bp"] or _MARKIT_UNIT


def vendor_unit(stated: str | None, plain: list[float]) -> tuple[str | None, str]:
    """The unit of a column's plain numbers, and a note on it; None if the user must say.

    A layout's convention is not applied to numbers that contradict it.
    """
    if stated == _MARKIT_UNIT and np.median(plain) < _WIDEST_USUAL_SPREAD:
        return "decimal", ""
    if stated == _VALUSPREAD_UNIT and min(plain) > 100:
        return "bp", ""
    if stated == _VALUSPREAD_UNIT and min(plain) > 1 and max(plain) <= 100:
        return "percent", "recoveries are read as percent; --unit cds.recovery=bp says otherwise"
    return None, ""


def _is_wide(layout: Layout) -> bool:
    return not isinstance(layout.headers.get("spread_bp", ""), str)


def _datastream(grid: Grid, layout: Layout) -> None:
    """Each series' title has its terms. Its code, on a row below, begins with the issuer's."""
    labels = np.asarray(grid.columns[0], object)
    first = next((row for row, cell in enumerate(labels) if looks_like_date(cell)), 0)
    codes = [row for row in range(first) if squeezed(labels[row]) == "code"]
    layout.keep(layout.rows >= first)
    series, titles = pd.factorize(layout.headers["spread_bp"])
    terms = []
    for title in titles:
        match = _DATASTREAM.match(title)
        issuer, tier, currency = match.groups("") if match else (title, "", "")
        if codes:  # titles abbreviate an issuer in several ways
            issuer = str(np.asarray(grid.columns[grid.header.index(title)])[codes[0]])[:3].strip(
                ". "
            )
        terms.append((issuer, tier, _SIGNS.get(currency, currency)))
    by_series = np.array(terms, object).reshape(-1, 3)
    for position, column in enumerate(("name", "tier", "currency")):
        layout.cells[column], layout.units[column] = by_series[series, position], ""


def _valuspread(layout: Layout, stated_unit: str | None) -> None:
    """A row of the kind CDR holds its curve's recovery where the others hold a spread."""
    layout.name = "ValuSpread"
    kinds = pd.Series(np.asarray(layout.cells.pop("quote_kind"), object))
    is_recovery = (kinds.map(squeezed) == "cdr").to_numpy()
    if "spread_bp" not in layout.cells:
        return
    layout.units["spread_bp"] = layout.units["spread_bp"] or "bp"
    key = [name for name in ("date", "name", *KEY_COLUMNS) if name in layout.cells]
    cells = pd.DataFrame({name: np.asarray(layout.cells[name], object) for name in key})
    curves = list(
        cells.fillna("").astype(str).apply(lambda c: c.str.strip()).itertuples(False, None)
    )
    means = np.asarray(layout.cells["spread_bp"], object)
    recoveries: dict[tuple[str, ...], list[object]] = {}
    for row in np.flatnonzero(is_recovery):
        recoveries.setdefault(curves[row], []).append(means[row])

    def recovery_of(curve: tuple[str, ...]) -> object:
        # One that is stated without a clause serves them all. Two that differ fail as one cell.
        anyone = (*curve[:-1], "") if key[-1] == "doc_clause" else curve
        stated = list(dict.fromkeys(recoveries.get(curve) or recoveries.get(anyone) or [None]))
        return stated[0] if len(stated) == 1 else " or ".join(map(str, stated))

    if recoveries:
        layout.cells["recovery"] = np.array([recovery_of(curve) for curve in curves], object)
        layout.units["recovery"] = stated_unit or _VALUSPREAD_UNIT
        layout.headers["recovery"] = f"{layout.headers['spread_bp']} of its CDR row"
    layout.keep(~is_recovery)
