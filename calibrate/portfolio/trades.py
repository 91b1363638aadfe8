"""The table of index, tranche, basket and option trades."""

import numpy as np

from calibrate.portfolio import columns
from calibrate.portfolio.columns import read_size
from calibrate.tables.answers import YES_OR_NO
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.percent import reject_percent
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import KEY_COLUMNS, NO_DATE, Table

_OPTION_TERMS = ("expiry", "option", "strike_bp", "implied_vol", "premium")
_TERMS = {
    "index": ("pool", "coupon_bp", "recovery"),
    "tranche": ("pool", "coupon_bp", "attachment", "detachment", "correlation"),
    "nth_to_default": ("pool", "coupon_bp", "n", "correlation"),
    "cds_option": ("name", *KEY_COLUMNS, *_OPTION_TERMS, "knock_out"),
    "index_option": (
        *("pool", "coupon_bp", "recovery"),
        *(*_OPTION_TERMS, "strike_price", "covers_defaults"),
    ),
}
_REQUIRED = ("id", "type", "maturity", "notional", "side")
_OPTIONAL = tuple(dict.fromkeys(column for terms in _TERMS.values() for column in terms))
_HIGHEST_VOLATILITY = 5.0
_LOWEST_PRICE = 5.0  # per 100: anything lower was meant per one


def read_portfolio_trades(source: Source, today: np.datetime64) -> Table:
    """Trades as of `today`. `notional` is negative for a seller, of protection or of an option."""
    reader = Reader(source, "trades", _REQUIRED, _OPTIONAL)
    table = reader.table
    # A DataFrame's ids come back as they were given, so that results join onto it.
    ids = reader.raw("id") if reader.is_frame else reader.text("id")
    reader.reject(reader.text("id") == "", "id", "is empty")
    spellings = {name.replace("_", mark): name for mark in "_-" for name in _TERMS}
    kind = reader.choice("type", spellings, default="")
    reader.reject(kind == "", "type", f"is not one of {', '.join(_TERMS)}")

    def uses(column: str) -> np.ndarray:
        return np.isin(kind, [name for name, terms in _TERMS.items() if column in terms])

    side = reader.choice("side", {"buy": 1.0, "sell": -1.0}, default=np.nan)
    reader.reject(np.isnan(side), "side", "is neither buy nor sell")
    n = reader.numbers("n")
    reader.reject(uses("n") & ~((n >= 1) & (n % 1 == 0)), "n", "is not a whole number from one")
    name = reader.text("name")
    reader.reject(uses("name") & (name == ""), "name", "is empty")
    recovery = columns.read_recovery(reader)
    reader.reject(recovery == 1, "recovery", "leaves no loss to quote a spread on")
    terms = {
        "type": kind,
        "pool": reader.text("pool"),
        "name": name,
        **{key: reader.text(key, upper=True) for key in KEY_COLUMNS if reader.has(key)},
        "maturity": columns.read_maturities(reader, today),
        "notional": side * read_size(reader, "notional", needed=True),
        "coupon_bp": read_size(reader, "coupon_bp", uses("coupon_bp"), "bp"),
        "recovery": recovery,
        "n": n,
        **columns.read_points(reader, uses("attachment")),
        "correlation": columns.read_correlation(reader),
    }
    terms |= _read_options(reader, uses("expiry"), uses("strike_price"), terms["maturity"])
    # A term that would change a price must not pass unremarked.
    for column in filter(reader.has, _OPTIONAL):
        unused = ~uses(column) & (reader.text(column) != "")
        table.status.warn(unused, f"this type of trade has no use for {column}")
    check_duplicates(table, [reader.text("id")], "id", terms)
    table.columns = {"id": ids} | terms
    return table


def _read_options(
    reader: Reader, is_option: np.ndarray, on_index: np.ndarray, maturity: np.ndarray
) -> dict[str, np.ndarray]:
    expiry, months = reader.dates_or_tenors("expiry")
    reader.reject(is_option & (np.isnat(expiry) | (months >= 0)), "expiry", "is not a date")
    reader.reject(is_option & (expiry >= maturity), "expiry", "is not before the maturity")
    option = reader.choice("option", {"payer": "payer", "receiver": "receiver"}, default="")
    reader.reject(is_option & (option == ""), "option", "is neither payer nor receiver")

    strikes = {
        "strike_bp": read_size(reader, "strike_bp", is_option & ~on_index, "bp"),
        "strike_price": read_size(reader, "strike_price"),
    }
    columns.require_one(reader, strikes, on_index)
    cause = "is too low for a price per 100"
    reader.reject(strikes["strike_price"] < _LOWEST_PRICE, "strike_price", cause)
    marks = {name: read_size(reader, name, unit="decimal") for name in ("implied_vol", "premium")}
    columns.require_one(reader, marks, is_option)
    cause = "is too large for a decimal; 50% is 0.5"
    vols = marks["implied_vol"]
    reject_percent(reader, "implied_vol", vols, vols > _HIGHEST_VOLATILITY, cause)
    return {
        "expiry": np.where(is_option, expiry, NO_DATE),
        "option": option,
        **strikes,
        **marks,
        "knock_out": reader.choice("knock_out", YES_OR_NO, default=1.0),
        "covers_defaults": reader.choice("covers_defaults", YES_OR_NO, default=np.nan),
    }
