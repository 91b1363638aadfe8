"""What some vendors' layouts mean without saying it."""

import re
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from calibrate.tables.census import require_whole
from calibrate.tables.files.grid import Grid, as_texts
from calibrate.tables.headers import Meaning, squeezed
from calibrate.tables.headings import read_label_rows, with_one_header
from calibrate.tables.layouts import Layout, lay_out
from calibrate.tables.schema import Schema
from calibrate.tables.table import KEY_COLUMNS

VENDOR_COLUMNS = {"cds": ("quote_kind",)}  # that are read only to be laid out

_MARKIT_HEADERS = {"ticker", "tier", "ccy", "docclause"}
_ICE_CODE = re.compile(r"(.+)\.(\w+)\.([A-Z]{3})\.(\w+)\.(\d+)\.(\d{4}-?\d\d-?\d\d)")
_ICE_TERMS = ("name", *KEY_COLUMNS, "coupon_bp", "maturity")
_MARKIT_UNIT, _VALUSPREAD_UNIT = "decimals, or % where marked", "ValuSpread's unit"
_WIDEST_USUAL_SPREAD = 0.2


def read_layout(grid: Grid, schema: Schema) -> tuple[Grid, Layout]:
    """The grid with one header, and its table in long form, completed by its conventions."""
    grid, names = with_one_header(grid, schema)
    meanings = schema.meanings(grid.header, names)
    positions = {squeezed(text): k for k, text in enumerate(grid.header)}
    is_ice = schema.kind == "cds" and {"instrumentname", "eodprice"} <= positions.keys()
    if is_ice := is_ice and schema.columns(meanings.values()).isdisjoint(("maturity", "tenor")):
        meanings[positions["instrumentname"]] = Meaning("maturity", "", rank=1)
    remarks = _choose_between_columns(positions, schema, meanings)
    label_rows = read_label_rows(grid, meanings)
    if names:  # so that a message says whose column it is about
        full = {k: f"{grid.header[k]} {m.name}".strip() for k, m in meanings.items()}
        grid = replace(grid, header=[full.get(k, text) for k, text in enumerate(grid.header)])
    layout = lay_out(grid, schema, meanings)
    layout.unused |= {grid.header[k]: f"{grid.header[k]} {x}" for k, x in remarks.items()}
    if first_row := max(label_rows, grid.lent_rows):
        layout.keep(layout.rows >= first_row)

    is_wide = "spread_bp" in {m.column for m in meanings.values() if m.series}
    is_wrds = "spread_bp" in layout.cells and {"parspread", "cdsrealrecovery"} <= positions.keys()
    if layout.name == "FRED":
        layout.fill("convention", "treasury")
    elif names and schema.kind == "firms":
        layout.name = "yfinance"
    elif is_ice:
        _ice(layout, keep_names="name" in schema.options.column)
    elif "quote_kind" in layout.cells:
        _valuspread(layout, schema.options.unit.get("recovery"))
    elif is_wrds or (is_wide and positions.keys() >= _MARKIT_HEADERS):
        layout.name = "Markit"
        layout.units["spread_bp"] = layout.units["spread_bp"] or _MARKIT_UNIT
    for column, value in schema.options.set.items():
        if isinstance(hidden := layout.headers.get(column), str):
            layout.unused[hidden] = ""
        layout.fill(column, value)
        layout.headers[column] = f"{column} (from --set)"
    return grid, layout


def vendor_unit(stated: str | None, blocks: list[np.ndarray]) -> tuple[str | None, str]:
    """The unit of a column's plain numbers, and a note on it; None if the user must say.

    A layout's convention is not applied to numbers that contradict it.
    """
    if not (plain := np.unique(np.concatenate(blocks))).size:
        return "", ""
    if stated == _MARKIT_UNIT and np.median(plain) < _WIDEST_USUAL_SPREAD:
        return "decimal", ""
    if stated == _VALUSPREAD_UNIT and min(plain) > 100:
        return "bp", ""
    if stated == _VALUSPREAD_UNIT and min(plain) > 1 and max(plain) <= 100:
        return "percent", "recoveries are read as percent; --unit cds.recovery=bp says otherwise"
    return None, ""


def _choose_between_columns(
    positions: dict[str, int], schema: Schema, meanings: dict[int, Meaning]
) -> dict[int, str]:
    """Where a vendor gives two of a kind, use the right one. Returns remarks on the others."""
    used = {x: k for x, k in positions.items() if k in meanings and meanings[k].rank > 0}
    # Markit's real recovery goes with par spreads, and the assumed one with all other quotes.
    if "cdsrealrecovery" in used and "cdsassumedrecovery" in positions:
        spreads = {k for k, meaning in meanings.items() if meaning.column == "spread_bp"}
        is_par = str(schema.options.set.get("quote_type", "par")).lower() == "par"
        if not is_par or spreads <= {k for x, k in positions.items() if x.startswith("conv")}:
            meanings[positions["cdsassumedrecovery"]] = meanings.pop(used["cdsrealrecovery"])
    elif schema.kind == "options" and "impliedvolatility" in used and "lastprice" in positions:
        del meanings[vol := used["impliedvolatility"]]
        if "price" not in schema.columns(meanings.values()):
            meanings[positions["lastprice"]] = Meaning("price", "", rank=1)
        flag = "--column options.implied_vol=impliedVolatility"
        return {vol: f"is often far out in Yahoo's chains, so prices are used; {flag} uses it"}
    return {}


def _ice(layout: Layout, *, keep_names: bool) -> None:
    """Each instrument's code has its terms. One that has not fails as a maturity."""
    layout.name = "ICE"
    codes, header = as_texts(layout.cells["maturity"]), layout.headers["maturity"]
    matches = zip(codes, map(_ICE_CODE.fullmatch, codes), strict=True)
    terms = [x.groups() if x else (code.split(".")[0], "", "", "", "", code) for code, x in matches]
    for column, cells in zip(_ICE_TERMS, np.array(terms, object).reshape(-1, 6).T, strict=True):
        if column != "name" or not keep_names:
            if column != "maturity" and column in layout.headers:
                layout.unused[layout.headers[column]] = ""
            layout.fill(column, cells)
            layout.headers[column] = header


def _valuspread(layout: Layout, stated_unit: str | None) -> None:
    """A row of the kind CDR holds its curve's recovery where the others hold a spread."""
    require_whole("a curve's recovery may be on any row")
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
