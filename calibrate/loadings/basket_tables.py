"""The tables of the parameters of baskets' names, and of their common factors."""

from typing import Any, NamedTuple

import numpy as np

from calibrate.loadings.curves import DEFAULT_FACTOR
from calibrate.runtime.batches import take_rows
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.percent import check_small_decimals, reject_percent
from calibrate.tables.reader import Reader, Source
from calibrate.tables.rows import rows_in
from calibrate.tables.status import InputError
from calibrate.tables.table import Table
from jaxcredit import MultiNameJDCEV, SubordinatedJDCEV, TemperedStableClock

_LEVY = ("levy_scale", "levy_index", "levy_decay")
_INTENSITIES = ("intensity_constant", "intensity_variance_loading")
_ZERO_IF_BLANK = (*_INTENSITIES, "diffusion_drift", "dividend_yield")
_LARGEST_VOLATILITY = 10.0


class Factors(NamedTuple):
    """The common clocks, the names' column of loadings on each, and notes on their table."""

    loadings: list[str]
    clocks: TemperedStableClock
    notes: list[str]


def read_factors(source: Source | None) -> Factors:
    """Read the common factors, or give the default one. Any fault refuses the whole table."""
    if source is None:
        note = "the factor is the default inverse Gaussian clock"
        return Factors(["loading"], DEFAULT_FACTOR, [note])
    reader = Reader(source, "factors", _LEVY, ("factor", "clock_drift"))
    several = len(reader.table) > 1
    labels = [label.lower() for label in reader.text("factor", required=several)]
    repeated = np.array([label in labels[:row] for row, label in enumerate(labels)])
    reader.reject(repeated, "factor", "appears twice")
    fields = {name: reader.numbers(name, required=True) for name in _LEVY}
    fields["drift"] = np.nan_to_num(reader.numbers("clock_drift"))
    reader.refuse_any_failure()
    clocks = TemperedStableClock(**fields)
    for row in range(len(labels)):
        try:
            take_rows(clocks, row).laplace_exponent(0.0)
        except ValueError as error:
            raise InputError(f"{reader.table.place(row)}: {error}") from None
    columns = [f"loading_{label}" for label in labels] if several else ["loading"]
    return Factors(columns, clocks, reader.table.notes)


def read_names(source: Source, factors: Factors, today: np.datetime64 | None = None) -> Table:
    """Read a row for each name. One outside the model's domain, or with no martingale, fails.

    A table with several dates keeps its column `date`, and only its rows of `today`, if given.
    """
    required = ("name", "share_price", "spot_vol or vol_scale", "elasticity", *factors.loadings)
    reader = Reader(source, "names", required, (*_ZERO_IF_BLANK, *_LEVY, "clock_drift", "date"))
    table, names = reader.table, reader.names()
    needed = ("share_price", "elasticity", *factors.loadings)
    numbers = {name: reader.numbers(name, required=True) for name in needed}
    for name in _ZERO_IF_BLANK:
        numbers[name] = np.nan_to_num(reader.numbers(name, unit="decimal"))
    too_large = "is too large for a decimal; 30% is 0.3"
    check_small_decimals(reader, "dividend_yield", numbers["dividend_yield"], too_large)
    reader.reject(numbers["share_price"] <= 0, "share_price", "is not positive")

    vol, scale = reader.numbers("spot_vol", unit="decimal"), reader.numbers("vol_scale")
    reject_percent(reader, "spot_vol", vol, vol > _LARGEST_VOLATILITY, too_large)
    reader.reject(vol <= 0, "spot_vol", "is not positive")
    with np.errstate(all="ignore"):
        implied = vol * numbers["share_price"] ** -numbers["elasticity"]
        reader.reject(np.abs(implied / scale - 1) > 1e-6, "vol_scale", "disagrees with spot_vol")
    numbers["vol_scale"] = np.where(np.isnan(scale), implied, scale)
    column = "spot_vol" if reader.has("spot_vol") else "vol_scale"
    reader.reject(np.isnan(vol) & np.isnan(scale), column, "has no number")

    # Without jumps of its own, a name's own clock is calendar time.
    jumps = np.nan_to_num(reader.numbers("levy_scale"))
    for name, idle in (("clock_drift", 1.0), ("levy_index", 0.0), ("levy_decay", 1.0)):
        given = reader.numbers(name)
        reader.reject(np.isnan(given) & (jumps > 0), name, "has no number, which levy_scale needs")
        numbers[name] = np.where(np.isnan(given), idle, given)
    numbers["levy_scale"] = jumps
    key, dates = {"name": names}, reader.dates("date", required=False)
    if np.unique(dates[~np.isnat(dates)]).size > 1:
        key["date"] = reader.dates("date")
    check_duplicates(table, list(key.values()), " and ".join(key), numbers)
    table.columns = key | numbers
    if "date" in key and today is not None:
        table = table.take(np.flatnonzero((dates == today) | np.isnat(dates)))
    for row in rows_in(table, table.status.ok):
        try:
            model_of(table, np.array([row.index]), factors).check()
        except ValueError as error:
            row.fail("bad_input", None, str(error).replace("name 0", row["name"]))
    return table


def model_of(names: Table, rows: np.ndarray, factors: Factors) -> MultiNameJDCEV:
    """The model of those rows of `read_names`."""
    of_share = ("share_price", "vol_scale", "elasticity", *_ZERO_IF_BLANK)
    fields: dict[str, Any] = {name: names[name][rows] for name in of_share}
    levy = {name: names[name][rows] for name in _LEVY}
    clock = TemperedStableClock(drift=names["clock_drift"][rows], **levy)
    return MultiNameJDCEV(
        names=SubordinatedJDCEV(**fields, clock=clock),
        factors=factors.clocks,
        loadings=np.stack([names[column][rows] for column in factors.loadings], axis=1),
    )
