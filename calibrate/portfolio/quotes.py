"""Tables of index quotes, tranche quotes and base correlations."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from calibrate.portfolio import columns
from calibrate.portfolio.columns import read_size
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.percent import reject_percent
from calibrate.tables.reader import Reader, Source
from calibrate.tables.status import InputError
from calibrate.tables.table import Table

INDEX_RECOVERY = 0.4  # for quoted spreads, where a row gives none
BASIS_COLUMNS = ("intrinsic_upfront", "intrinsic_spread_bp", "basis_bp", "hazard_scale")


def read_index_quotes(source: Source, today: np.datetime64) -> Table:
    """Each has a `spread_bp` (a quoted spread) or a clean `upfront`, into which a price turns."""

    def terms(reader: Reader) -> dict[str, np.ndarray]:
        given = {"spread_bp": read_size(reader, "spread_bp", unit="bp")}
        given |= {"upfront": _read_upfront(reader), "price": read_size(reader, "price")}
        columns.require_one(reader, given)
        recovery = columns.read_quoted_recovery(reader)
        return {
            "coupon_bp": read_size(reader, "coupon_bp", True, "bp"),
            "recovery": np.nan_to_num(recovery, nan=INDEX_RECOVERY),
            "spread_bp": given["spread_bp"],
            "upfront": np.fmin(given["upfront"], 1 - given["price"] / 100),
        }

    required = ("coupon_bp", "spread_bp or upfront or price")
    table = _read(source, "index_quotes", required, ("recovery",), (), terms, today)
    return _with_blanks(table, BASIS_COLUMNS)


def read_tranche_quotes(source: Source, today: np.datetime64) -> Table:
    """Each has a `coupon_bp` and a clean `upfront`; a par spread is a coupon with none."""

    def terms(reader: Reader) -> dict[str, np.ndarray]:
        points = columns.read_points(reader)
        spread, upfront = read_size(reader, "spread_bp", unit="bp"), _read_upfront(reader)
        columns.require_one(reader, {"upfront": upfront, "spread_bp": spread})
        is_par = ~np.isnan(spread)
        coupon = read_size(reader, "coupon_bp", ~is_par, "bp")
        reader.table.status.warn(
            is_par & ~np.isnan(coupon), "spread_bp is a par spread, so coupon_bp is not used"
        )
        return points | {
            "coupon_bp": np.where(is_par, spread, coupon),
            "upfront": np.where(is_par, 0.0, upfront),
        }

    required = ("attachment", "detachment", "upfront or spread_bp")
    table = _read(source, "tranche_quotes", required, ("coupon_bp",), ("detachment",), terms, today)
    return _with_blanks(table, ("model_upfront", "correlation"))


def read_base_correlations(source: Source, today: np.datetime64) -> Table:
    """What a bootstrap wrote, or the like. The whole pool's base tranche needs no correlation."""

    def terms(reader: Reader) -> dict[str, np.ndarray]:
        detachment = columns.read_point(reader, "detachment")
        return {"detachment": detachment, "correlation": columns.read_correlation(reader)}

    required = ("detachment", "correlation")
    return _read(source, "base_correlations", required, (), ("detachment",), terms, today)


def _read(
    source: Source,
    kind: str,
    required: Sequence[str],
    optional: Sequence[str],
    key: Sequence[str],
    read_terms: Callable[[Reader], dict[str, np.ndarray]],
    today: np.datetime64,
) -> Table:
    """The rows of `today`, if the table has dates. `key` tells those of one maturity apart."""
    reader = Reader(source, kind, ("maturity or tenor", *required), ("date", "pool", *optional))
    table = reader.table
    dates = reader.dates("date") if reader.has("date") else np.full(len(table), today)
    maturity, terms = columns.read_maturities(reader, today), read_terms(reader)
    column = "maturity" if reader.has("maturity") else "tenor"
    reader.reject(maturity <= today, column, "does not end after the valuation date")
    table.columns = {"date": dates, "pool": reader.text("pool"), "maturity": maturity, **terms}
    table.columns["is_dated"] = np.full(len(table), reader.has("date"))
    table = table.take(np.flatnonzero((dates == today) | np.isnat(dates)))
    if not len(table):
        raise InputError(f"{table.source}: no row has the valuation date, {today}")
    names = ("pool", "maturity", *key)
    compared = {name: table[name] for name in terms}
    original = check_duplicates(table, [table[name] for name in names], ", ".join(names), compared)
    table.columns["original"] = original
    return table


def _with_blanks(table: Table, names: Sequence[str]) -> Table:
    table.columns |= {name: np.full(len(table), np.nan) for name in names}
    return table


def _read_upfront(reader: Reader) -> np.ndarray:
    upfront = reader.numbers("upfront", unit="decimal")
    cause = "is more than the notional; an upfront of 5 points is 0.05"
    reject_percent(reader, "upfront", upfront, np.abs(upfront) > 1, cause)
    return upfront


def distinct_rows(quotes: Table, rows: np.ndarray, order: str) -> np.ndarray:
    """Those of `rows` that repeat no other, in order of a column."""
    rows = rows[quotes["original"][rows] == rows]
    return rows[np.argsort(quotes[order][rows], kind="stable")]


def quote_frame(quotes: Table) -> pd.DataFrame:
    """The table for users, in which a row that repeats another has its results."""
    original = quotes["original"]
    quotes.status.inherit(np.arange(len(quotes)), quotes.status, original)
    filled = replace(quotes, columns={name: x[original] for name, x in quotes.columns.items()})
    return filled.to_frame(("date", "pool", "maturity"), hidden=["original", "is_dated"])
