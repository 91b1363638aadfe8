"""Tables of index quotes, tranche quotes and base correlations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from calibrate.portfolio import columns
from calibrate.portfolio.columns import read_size
from calibrate.tables.cds import TOO_LONG, is_too_long
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.percent import reject_percent
from calibrate.tables.reader import Reader, Source
from calibrate.tables.status import InputError
from calibrate.tables.table import Table

INDEX_RECOVERY = 0.4  # for quoted spreads, where a row gives none
BASIS_COLUMNS = ("intrinsic_upfront", "intrinsic_spread_bp", "basis_bp", "hazard_scale")


def read_index_quotes(
    source: Source,
    today: np.datetime64 | None,
    usual_recovery: float = INDEX_RECOVERY,
    keys: Sequence[str] = (),
) -> Table:
    """Each has a `spread_bp` (a quoted spread) or a clean `upfront`, into which a price turns.

    Without `today`, the rows are those of the table's last date. `keys` are further columns of
    text to keep, if the table has them.
    """
    required = ("coupon_bp", "spread_bp or upfront or price")
    reader, today = _open(source, "index_quotes", today, required, ["recovery", *keys])
    given = {"spread_bp": read_size(reader, "spread_bp", unit="bp")}
    given |= {"upfront": _read_upfront(reader), "price": read_size(reader, "price")}
    columns.require_one(reader, given)
    recovery = columns.read_quoted_recovery(reader)
    terms = {
        "coupon_bp": read_size(reader, "coupon_bp", True, "bp"),
        "recovery": np.nan_to_num(recovery, nan=usual_recovery),
        "spread_bp": given["spread_bp"],
        "upfront": np.fmin(given["upfront"], 1 - given["price"] / 100),
    }
    reader.table.columns |= {key: reader.text(key, upper=True) for key in filter(reader.has, keys)}
    return _of_date(reader, today, terms, results=BASIS_COLUMNS)


def read_tranche_quotes(source: Source, today: np.datetime64) -> Table:
    """Each has a `coupon_bp` and a clean `upfront`; a par spread is a coupon with none."""
    required = ("attachment", "detachment", "upfront or spread_bp")
    reader, _ = _open(source, "tranche_quotes", today, required, ["coupon_bp"])
    terms = columns.read_points(reader)
    spread, upfront = read_size(reader, "spread_bp", unit="bp"), _read_upfront(reader)
    columns.require_one(reader, {"upfront": upfront, "spread_bp": spread})
    is_par = ~np.isnan(spread)
    coupon = read_size(reader, "coupon_bp", ~is_par, "bp")
    cause = "spread_bp is a par spread, so coupon_bp is not used"
    reader.table.status.warn(is_par & ~np.isnan(coupon), cause)
    terms["coupon_bp"] = np.where(is_par, spread, coupon)
    terms["upfront"] = np.where(is_par, 0.0, upfront)
    reader.table.columns["is_par"] = is_par
    return _of_date(reader, today, terms, results=("model_upfront", "correlation"))


def read_base_correlations(source: Source, today: np.datetime64) -> Table:
    """What a bootstrap wrote, or the like. The whole pool's base tranche needs no correlation."""
    reader, _ = _open(source, "base_correlations", today, ("detachment", "correlation"), [])
    detachment = columns.read_point(reader, "detachment")
    # Vendors close a curve with this row, although no correlation moves the whole pool.
    is_placeholder = (detachment == 1) & (reader.numbers("correlation", unit="decimal") == 1)
    correlation = columns.read_correlation(reader, ignored=is_placeholder)
    cause = "a correlation of 1 at a detachment of 1 is a placeholder, and is not used"
    reader.table.status.warn(is_placeholder, cause)
    return _of_date(reader, today, {"detachment": detachment, "correlation": correlation})


def _open(
    source: Source,
    kind: str,
    today: np.datetime64 | None,
    required: Sequence[str],
    optional: list[str],
) -> tuple[Reader, np.datetime64]:
    """Read the date, and the `maturity` or else the `tenor`, which counts from `today`.

    That is by default the table's last date, and is returned with the reader.
    """
    reader = Reader(source, kind, ("maturity or tenor", *required), ("date", "pool", *optional))
    dates = reader.dates("date") if reader.has("date") else None
    if today is None:
        if dates is None or np.isnat(dates).all():
            raise InputError(f"{reader.table.source}: no row has a date; give the valuation date")
        today = dates[~np.isnat(dates)].max()
    todays = np.full(len(reader.table), today)
    ends, months = reader.dates_or_tenors("maturity", is_cds_maturity=True)
    other_ends, other_months = reader.dates_or_tenors("tenor")
    given = columns.index_maturities(todays, ends, months)
    by_tenor = columns.index_maturities(todays, other_ends, other_months)
    maturity = np.where(np.isnat(given), by_tenor, given)
    column = "maturity" if reader.has("maturity") else "tenor"
    reader.reject(np.isnat(maturity), column, "has no tenor or date")
    reader.reject(is_too_long(todays, maturity), column, TOO_LONG)
    reader.table.columns = {
        "date": todays if dates is None else dates,
        "pool": reader.text("pool"),
        "maturity": maturity,
        "months": np.where(months >= 0, months, other_months),
    }
    return reader, today


def _of_date(
    reader: Reader, today: np.datetime64, terms: dict[str, np.ndarray], results: Sequence[str] = ()
) -> Table:
    """The rows of `today`, if the table has dates, with their terms and blank results."""
    table, column = reader.table, "maturity" if reader.has("maturity") else "tenor"
    reader.reject(table["maturity"] <= today, column, "does not end after the valuation date")
    table.columns |= terms | {"is_dated": np.full(len(table), reader.has("date"))}
    table = table.take(np.flatnonzero((table["date"] == today) | np.isnat(table["date"])))
    if not len(table):
        raise InputError(f"{table.source}: no row has the valuation date, {today}")
    key = {name: table[name] for name in ("pool", "maturity", *terms.keys() & {"detachment"})}
    compared = {name: table[name] for name in terms}
    table.columns["original"] = check_duplicates(table, [*key.values()], ", ".join(key), compared)
    table.add_blank(*results)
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
    labels = [name for name in ("date", "pool", "currency", "maturity") if name in quotes.columns]
    return filled.to_frame(labels, hidden=["original", "is_dated", "is_par", "months"])
