"""What some vendors' layouts mean without saying it."""

from itertools import compress

import numpy as np
import pandas as pd

from calibrate.tables.date_cells import looks_like_date
from calibrate.tables.files.grid import Grid
from calibrate.tables.headers import Meaning, squeezed
from calibrate.tables.layouts import Layout, Schema, lay_out
from calibrate.tables.table import KEY_COLUMNS

VENDOR_COLUMNS = {"cds": ("quote_kind",)}  # that are read only to be laid out

_MARKIT_HEADERS = {"ticker", "tier", "ccy", "docclause"}
_MARKIT_UNIT, _VALUSPREAD_UNIT = "decimals, or % where marked", "ValuSpread's unit"
_WIDEST_USUAL_SPREAD = 0.2


def read_layout(grid: Grid, schema: Schema) -> Layout:
    """The table in long form, completed by its vendor's conventions and the user's values."""
    meanings = schema.meanings(grid.header)
    first_row = 0
    if any(m.layout == "Datastream" for m in meanings.values()):
        first_row = _name_by_codes(grid, meanings)
    layout = lay_out(grid, schema, meanings)
    if first_row:
        layout.keep(layout.rows >= first_row)
    is_wide = "spread_bp" in {m.column for m in meanings.values() if m.series}
    if layout.name == "FRED":
        layout.fill("convention", "treasury")
    elif "quote_kind" in layout.cells:
        _valuspread(layout, schema.options.unit.get("recovery"))
    elif is_wide and set(map(squeezed, grid.header)) >= _MARKIT_HEADERS:
        layout.name = "Markit"
        layout.units["spread_bp"] = layout.units["spread_bp"] or _MARKIT_UNIT
    for column, value in schema.options.set.items():
        if isinstance(hidden := layout.headers.get(column), str):
            layout.unused[hidden] = ""
        layout.fill(column, value)
        layout.headers[column] = f"{column} (from --set)"
    return layout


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


def _name_by_codes(grid: Grid, meanings: dict[int, Meaning]) -> int:
    """Return the first row of quotes. A row above it may hold Datastream's code of each series.

    That begins with the issuer's, whereas titles abbreviate an issuer in several ways.
    """
    labels = np.asarray(grid.columns[0], object)
    first = next((row for row, cell in enumerate(labels) if looks_like_date(cell)), 0)
    if codes := [row for row in range(first) if squeezed(labels[row]) == "code"]:
        for k in [k for k, meaning in meanings.items() if meaning.name]:
            code = str(np.asarray(grid.columns[k])[codes[0]])
            meanings[k] = meanings[k]._replace(name=code[:3].strip(". "))
    return first


def _valuspread(layout: Layout, stated_unit: str | None) -> None:
    """A row of the kind CDR holds its curve's recovery where the others hold a spread."""
    layout.name = "ValuSpread"
    is_recovery = [squeezed(kind) == "cdr" for kind in layout.cells.pop("quote_kind")]
    if "spread_bp" not in layout.cells:
        return
    layout.units["spread_bp"] = layout.units["spread_bp"] or "bp"
    key = [name for name in ("date", "name", *KEY_COLUMNS) if name in layout.cells]
    cells = zip(*(layout.cells[name] for name in key), strict=True)
    curves = [tuple("" if pd.isna(cell) else str(cell).strip() for cell in row) for row in cells]
    recoveries: dict[tuple[str, ...], list[object]] = {}
    for curve, mean in compress(zip(curves, layout.cells["spread_bp"], strict=False), is_recovery):
        recoveries.setdefault(curve, []).append(mean)

    def recovery_of(curve: tuple[str, ...]) -> object:
        # One that is stated without a clause serves them all. Two that differ fail as one cell.
        anyone = (*curve[:-1], "") if key[-1] == "doc_clause" else curve
        stated = list(dict.fromkeys(recoveries.get(curve) or recoveries.get(anyone) or [None]))
        return stated[0] if len(stated) == 1 else " or ".join(map(str, stated))

    if recoveries:
        stated = np.array([recovery_of(curve) for curve in curves], object)
        layout.fill("recovery", stated, stated_unit or _VALUSPREAD_UNIT)
        layout.headers["recovery"] = f"{layout.headers['spread_bp']} of its CDR row"
    layout.keep(np.logical_not(is_recovery))
