"""The tables of basket options, of their names' parameters and of the common factors."""

from typing import Any

import numpy as np

from calibrate.loadings.curves import DEFAULT_FACTOR
from calibrate.tables.cds import LONGEST_YEARS, is_too_long
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.percent import check_small_decimals, reject_percent
from calibrate.tables.reader import Reader, Source
from calibrate.tables.status import InputError
from calibrate.tables.table import Table
from jaxcredit.models.jump_to_default.clocks import TemperedStableClock
from jaxcredit.models.jump_to_default.subordinated import SubordinatedJDCEV
from jaxcredit.models.portfolio.multi_name.model import MultiNameJDCEV

_LEVY = ("levy_scale", "levy_index", "levy_decay")
_ZERO_IF_BLANK = (
    "intensity_constant",
    "intensity_variance_loading",
    "diffusion_drift",
    "dividend_yield",
)
_LARGEST_VOLATILITY = 10.0


def read_factors(source: Source | None) -> tuple[list[str], TemperedStableClock]:
    """The names' column of loadings for each factor, and the factors. Any fault refuses all."""
    if source is None:
        return ["loading"], DEFAULT_FACTOR
    reader = Reader(source, "factors", _LEVY, ("factor", "clock_drift"))
    several = len(reader.table) > 1
    labels = [label.lower() for label in reader.text("factor", required=several)]
    repeated = np.array([label in labels[:row] for row, label in enumerate(labels)])
    reader.reject(repeated, "factor", "appears twice")
    fields = {name: reader.numbers(name, required=True) for name in _LEVY}
    fields["drift"] = np.nan_to_num(reader.numbers("clock_drift"))
    reader.refuse_any_failure()
    for row in range(len(labels)):
        try:
            TemperedStableClock(**{name: x[row] for name, x in fields.items()}).laplace_exponent(
                0.0
            )
        except ValueError as error:
            raise InputError(f"{reader.table.place(row)}: {error}") from None
    columns = [f"loading_{label}" for label in labels] if several else ["loading"]
    return columns, TemperedStableClock(**fields)


def read_names(source: Source, loadings: list[str], factors: TemperedStableClock) -> Table:
    """A row for each name. One outside the model's domain fails, as does one with no martingale."""
    required = ("name", "share_price", "spot_vol or vol_scale", "elasticity", *loadings)
    reader = Reader(source, "names", required, (*_ZERO_IF_BLANK, *_LEVY, "clock_drift"))
    table, names = reader.table, reader.names()
    numbers = {name: reader.numbers(name, required=True) for name in ("share_price", "elasticity")}
    numbers |= {name: reader.numbers(name, required=True) for name in loadings}
    numbers |= {
        name: np.nan_to_num(reader.numbers(name, unit="decimal")) for name in _ZERO_IF_BLANK
    }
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
    check_duplicates(table, [names], "name", numbers)
    table.columns = {"name": names, **numbers}
    for row in np.flatnonzero(table.status.ok):
        try:
            model_of(table, np.array([row]), loadings, factors).check()
        except ValueError as error:
            cause = str(error).replace("name 0", names[row])
            table.status.fail(np.array([row]), "bad_input", f"{table.place(row)}: {cause}")
    return table


def model_of(
    names: Table, rows: np.ndarray, loadings: list[str], factors: TemperedStableClock
) -> MultiNameJDCEV:
    """The model of those rows of `read_names`."""
    fields: dict[str, Any] = {
        name: names[name][rows]
        for name in ("share_price", "vol_scale", "elasticity", *_ZERO_IF_BLANK)
    }
    levy = {name: names[name][rows] for name in _LEVY}
    clock = TemperedStableClock(drift=names["clock_drift"][rows], **levy)
    return MultiNameJDCEV(
        names=SubordinatedJDCEV(**fields, clock=clock),
        factors=factors,
        loadings=np.stack([names[column][rows] for column in loadings], axis=1),
    )


def read_basket_trades(source: Source, today: np.datetime64) -> Table:
    """A row for each name of each option. `quantity` is negative for a seller."""
    required = ("id", "name", "weight", "type", "strike", "expiry")
    reader = Reader(source, "trades", required, ("quantity", "side"))
    table, ids, names = reader.table, reader.text("id", required=True), reader.names()
    kind = reader.choice("type", {"call": "call", "put": "put"}, default="")
    reader.reject(kind == "", "type", "is neither call nor put")
    expiry = reader.dates("expiry")
    reader.reject(expiry < today, "expiry", f"is before {today}")
    too_long = is_too_long(np.full(len(table), today), expiry)
    reader.reject(too_long, "expiry", f"is over {LONGEST_YEARS} years away")
    quantity = reader.numbers("quantity", required=reader.has("quantity"))
    reader.reject(quantity < 0, "quantity", "is negative; the side says who buys")
    side = reader.choice("side", {"buy": 1.0, "sell": -1.0}, default=np.nan)
    reader.reject(np.isnan(side) & reader.has("side"), "side", "is neither buy nor sell")
    terms = {"type": kind, "strike": reader.numbers("strike", required=True), "expiry": expiry}
    terms["quantity"] = np.nan_to_num(side, nan=1.0) * np.nan_to_num(quantity, nan=1.0)
    weight = reader.numbers("weight", required=True)

    first: dict[tuple[str, str], int] = {}
    again = [
        first.setdefault(pair, row) != row for row, pair in enumerate(zip(ids, names, strict=True))
    ]
    reader.reject(np.array(again), "name", "appears twice in this basket")
    # The rows of one option repeat its terms by design, so only faults are kept.
    warnings = table.status.message.copy()
    check_duplicates(table, [ids], "id", terms)
    table.status.message[table.status.ok] = warnings[table.status.ok]
    table.columns = {"id": ids, "name": names, "weight": weight, **terms}
    return table
