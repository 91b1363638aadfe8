"""The one reader of trades. It reads what all types share, and each type reads its own terms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calibrate.book.context import NO_BASKETS, NO_POOLS, Book
from calibrate.book.deals import DEAL_PRICES, read_price, read_size
from calibrate.book.lifetimes import OTHER_DATES, read_maturity
from calibrate.book.trade_types import TRADE_TYPES
from calibrate.book.trade_types.base import TradeType
from calibrate.loadings.baskets import BasketInputs
from calibrate.market.convertibles import join_make_whole, join_schedules
from calibrate.portfolio.pool_market import PoolInputs
from calibrate.tables.convertibles import read_schedules
from calibrate.tables.dividends import read_dividends
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.grouping import group_rows
from calibrate.tables.make_whole import read_make_whole
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import KEY_COLUMNS, Table, notes_of
from calibrate.tables.terms import refuse_terms, states_term

_COMMON = ("type", "name", *KEY_COLUMNS, "side", "notional", "quantity", "maturity", "expiry")
_DEAL = ("trade_date", "effective_date", *OTHER_DATES, *DEAL_PRICES)
# A row without a type is a CDS, unless it has one of these.
_NOT_OF_A_CDS = ("settlement_days", "issue_date", "strike", "strike_bp", "attachment")
_LIKELIER_A_BOND = ("frequency", "day_count")


class TradeLayout(NamedTuple):
    """What one kind of table of trades must hold.

    Attributes:
        required: Its columns, as `Reader` takes them.
        types: The type that each word of the column `type` stands for.
        default_type: That of a row without one, or blank if it needs one.
        ignored: Columns of a book that this kind of table does not read, and names in a note.
    """

    required: Sequence[str]
    types: Mapping[str, TradeType]
    default_type: str = ""
    ignored: Sequence[str] = ()


def read_book(
    trades: Source,
    today: np.datetime64,
    schedules: Source | None = None,
    dividends: Source | None = None,
    pools: PoolInputs = NO_POOLS,
    baskets: BasketInputs = NO_BASKETS,
    layout: TradeLayout | None = None,
    make_whole: Source | None = None,
) -> Book:
    """Read a book as of `today`. By default its trades may be of any registered type."""
    layout = layout or TradeLayout(
        ("id", "notional or quantity", "side"),
        {name: each for each in TRADE_TYPES for name in (*each.names, *each.synonyms)},
        default_type="cds",
    )
    book = _read_trades(trades, today, layout)
    calls = None if schedules is None else read_schedules(schedules)
    paid = None if dividends is None else read_dividends(dividends)
    if calls is not None:
        join_schedules(book.trades, calls)
    shares = None if make_whole is None else read_make_whole(make_whole)
    join_make_whole(book.trades, shares)
    notes = notes_of(book.trades, calls, shares, paid)
    book = replace(book, make_whole=shares)
    return replace(book, schedules=calls, dividends=paid, pools=pools, baskets=baskets, notes=notes)


def _read_trades(source: Source, today: np.datetime64, layout: TradeLayout) -> Book:
    """In the table, `size` is a notional or a number of shares, and negative if sold."""
    types = list(dict.fromkeys(layout.types.values()))
    terms = [name for each in types for name in (*each.terms, *each.unsupported)]
    known = [
        name for name in (*_COMMON, *_DEAL, *terms, "default_date") if name not in layout.ignored
    ]
    # Signed sizes may stand in for the side.
    reader = Reader(source, "trades", [x for x in layout.required if x != "side"], known)
    ids, id_codes = reader.identifiers("id")
    table, kinds = reader.table, _read_types(reader, layout)
    group, first = group_rows(kinds)
    held = [layout.types.get(kind) for kind in kinds[first]]
    masks = {each: np.array([own is each for own in held])[group] for each in types if each in held}
    book = Book(trades=table, rows_by_type={k: np.flatnonzero(x) for k, x in masks.items()})
    # This comes early, as it explains why a perpetual has no maturity or a floater no coupon.
    for each, mask in masks.items():
        of_a_default = () if "default_date" in each.terms else ("default_date",)
        refuse_terms(reader, mask, (*each.unsupported, *of_a_default), f"the type {each.names[0]}")
    table.columns = {"id": ids, **_read_keys(reader, book.where(lambda each: each.needs_name))}
    for column in filter(reader.has, ("trade_date", "default_date")):
        table.columns[column] = reader.dates(column, required=False)
    table.columns |= {
        "type": kinds,
        "maturity": read_maturity(reader, today, book),
        "size": read_size(reader, book, needs_side="side" in layout.required),
    }
    if any(map(reader.has, DEAL_PRICES)):
        table.columns["price_paid"] = read_price(reader, book)
    for each in types:
        if each in masks or any(map(reader.has, each.exclusive)):
            own = masks.get(each, np.zeros(len(table), bool))
            for name, values in each.read(reader, own, today).items():
                table.columns[name] = np.where(own, values, table.columns.get(name, values))
    for each, mask in masks.items():
        _warn_of_other_terms(reader, each, mask, terms)
    _check_ids(table, id_codes, masks)
    table.columns |= reader.labels()
    reader.refuse_unused()
    return book


def _read_types(reader: Reader, layout: TradeLayout) -> np.ndarray:
    words = {word: word for word in layout.types}
    words |= {word: each.names[0] for word, each in layout.types.items() if word in each.synonyms}
    words |= {word.replace("_", "-"): meaning for word, meaning in words.items()}
    kinds = reader.choice("type", words, default=layout.default_type)
    if not layout.default_type:
        reader.reject(kinds == "", "type", f"is not one of {', '.join(layout.types)}")
    else:
        if not reader.has("type"):
            reader.require("name", "maturity", "coupon_bp or coupon")
        has_only_swaps = not reader.has("type") and not reader.has("coupon")
        for column in filter(reader.has, (*_LIKELIER_A_BOND, *_NOT_OF_A_CDS)):
            stated = (reader.text("type") == "") & states_term(reader, column)
            if has_only_swaps and column in _LIKELIER_A_BOND:
                reader.doubt(stated, column, "is read as a cds's, since the table has no type")
            else:
                reader.reject(stated, column, "is no term of a standard cds; give the row its type")
    return kinds


def _read_keys(reader: Reader, needs_name: np.ndarray) -> dict[str, np.ndarray]:
    if needs_name.all():
        reader.require("name")
        return reader.keys()
    names = reader.text("name")
    reader.reject(needs_name & (names == ""), "name", "is empty")
    further = {name: reader.text(name, upper=True) for name in KEY_COLUMNS if reader.has(name)}
    return {"name": names} | further


def _warn_of_other_terms(
    reader: Reader, trade_type: TradeType, rows: np.ndarray, terms: Sequence[str]
) -> None:
    """No note names a column that another type reads, so each row that fills it must say so."""
    own = {*trade_type.terms, *trade_type.unsupported}
    if trade_type.expires_at_maturity:
        own.add("expiry")
    for column in filter(reader.has, dict.fromkeys(terms)):
        if column not in own:
            cause = f"this type of trade has no use for {column}"
            reader.table.status.warn(rows & states_term(reader, column), cause)


def _check_ids(table: Table, ids: np.ndarray, masks: dict[TradeType, np.ndarray]) -> None:
    """Rows with one id must agree, but for the terms that tell the legs of one trade apart."""
    labels = {"size": "notional or side", "price_paid": " or ".join(DEAL_PRICES)}
    compared = {labels.get(name, name): cells for name, cells in table.columns.items()}
    del compared["id"]
    legs = np.zeros(len(table), bool)
    for each, mask in masks.items():
        for name in each.leg_terms:
            group, first = group_rows(ids)
            compared[name] = np.where(mask, table[name][first[group]], compared[name])
            legs |= mask
    messages = table.status.message[legs]
    check_duplicates(table, [ids], "id", compared)
    # Legs repeat their trade's terms by design, which needs no warning.
    table.status.message[legs & table.status.ok] = messages[table.status.ok[legs]]
