"""The table of bond prices."""

import numpy as np

from calibrate.tables.bond_terms import BOND_TERMS, FIRST_PERIOD, read_bond_terms
from calibrate.tables.cds import TOO_LONG, is_too_long
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import KEY_COLUMNS, Table
from calibrate.tables.terms import BOND_TERMS_NOT_HONOURED, refuse_terms, states_term

_REQUIRED = ("date", "name", "coupon", "maturity", "price")
_OPTIONAL = (*BOND_TERMS, *FIRST_PERIOD, *KEY_COLUMNS, "isin", "amount_out")
_CONVERTIBLE = ("conversion_ratio", "conversion_price", "call_date", "call_start", "put_date")
_NOT_HONOURED = (*BOND_TERMS_NOT_HONOURED, *_CONVERTIBLE)


def read_bonds(source: Source, *, with_widths: bool = False) -> Table:
    """Read quotes of plain fixed-rate bonds, with the clean price per 100 as `market`.

    A bond with any other term, such as a floating coupon or the date of a call, is `unsupported`.
    With `with_widths`, a `bid` and an `ask` give a `half_width`, by which a fit can weigh the bond.
    """
    widths = ("bid", "ask") if with_widths else ()
    reader = Reader(source, "bonds", _REQUIRED, (*_OPTIONAL, *widths, *_NOT_HONOURED))
    table = reader.table
    table.columns = {"date": reader.dates("date"), **reader.keys()}
    every_row = np.ones(len(table), bool)
    # This comes first, as it explains why a perpetual has no maturity or a floater no coupon.
    refuse_terms(reader, every_row, (x for x in _NOT_HONOURED if x != "callable"), "a bond quote")
    # Vendors set this flag for make-whole calls too, which are most calls and are worth nothing.
    cause = "callable, with no date of a call, so it is read as make-whole and valued to maturity"
    table.status.warn(states_term(reader, "callable"), cause)
    maturity = reader.dates("maturity")
    reader.reject(is_too_long(table["date"], maturity), "maturity", TOO_LONG)
    price = reader.numbers("price", required=True, unit="percent")
    reader.reject(price <= 0, "price", "is not positive")
    terms = read_bond_terms(reader, every_row, table["date"], maturity)
    # Two issues may have the same terms.
    identity = {"isin": reader.text("isin")} if reader.has("isin") else {}
    key = [table["date"], *table.keys.values(), maturity, *terms.values(), *identity.values()]
    check_duplicates(table, key, "bond", {"price": price})
    table.columns |= {"maturity": maturity, "market": price} | terms | identity
    if reader.has("amount_out"):
        table.columns["amount_out"] = reader.numbers("amount_out")
    if any(map(reader.has, widths)):
        bid, ask = (reader.numbers(name, unit="percent") for name in widths)
        reader.reject(ask < bid, "ask", "is below the bid")
        table.status.warn((price < bid) | (price > ask), "a quote lies outside its bid and ask")
        table.columns["half_width"] = (ask - bid) / 2
    return table
