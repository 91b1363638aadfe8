"""The one reader of trades. It reads what all types share, and each type reads its own terms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.book.context import NO_BASKETS, NO_POOLS, Book
from calibrate.book.terms import BEFORE_ANY_TRADE
from calibrate.book.trade_types import TRADE_TYPES
from calibrate.book.trade_types.base import TradeType
from calibrate.loadings.baskets import BasketInputs
from calibrate.market.convertibles import join_schedules
from calibrate.portfolio.pool_market import PoolInputs
from calibrate.tables.cds import TOO_LONG, is_too_long, resolve_maturities
from calibrate.tables.convertibles import read_schedules
from calibrate.tables.dividends import read_dividends
from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.grouping import group_rows
from calibrate.tables.reader import Reader, Source
from calibrate.tables.table import KEY_COLUMNS, NO_DATE, Table, notes_of
from calibrate.tables.terms import refuse_terms, states_term
from jaxcredit.market.dates import ONE_DAY, add_months

_COMMON = ("type", "name", *KEY_COLUMNS, "side", "notional", "quantity", "maturity", "expiry")
_START_DATES = ("trade_date", "effective_date")
_OF_A_BOND = ("frequency", "day_count", "settlement_days", "issue_date")
# A row without a type is a CDS, unless it has one of these.
_NOT_OF_A_CDS = (*_OF_A_BOND, "strike", "strike_bp", "attachment")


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
    notes = notes_of(book.trades, calls, paid)
    return replace(book, schedules=calls, dividends=paid, pools=pools, baskets=baskets, notes=notes)


def _read_trades(source: Source, today: np.datetime64, layout: TradeLayout) -> Book:
    """In the table, `size` is a notional or a number of shares, and negative if sold."""
    types = list(dict.fromkeys(layout.types.values()))
    terms = [name for each in types for name in (*each.terms, *each.unsupported)]
    known = [name for name in (*_COMMON, *_START_DATES, *terms) if name not in layout.ignored]
    reader = Reader(source, "trades", layout.required, known)
    table, ids, kinds = reader.table, _read_ids(reader), _read_types(reader, layout)
    group, first = group_rows(kinds)
    held = [layout.types.get(kind) for kind in kinds[first]]
    masks = {each: np.array([own is each for own in held])[group] for each in types if each in held}
    book = Book(trades=table, rows_by_type={k: np.flatnonzero(x) for k, x in masks.items()})
    # This comes early, as it explains why a perpetual has no maturity or a floater no coupon.
    for each, mask in masks.items():
        refuse_terms(reader, mask, each.unsupported, f"the type {each.names[0]}")
    table.columns = {"id": ids, **_read_keys(reader, book.where(lambda each: each.needs_name))}
    table.columns |= {
        "type": kinds,
        "maturity": _read_maturity(reader, today, book),
        "size": _read_size(reader, book.where(lambda each: each.size == "quantity")),
    }
    for each in types:
        if each in masks or any(map(reader.has, each.exclusive)):
            own = masks.get(each, np.zeros(len(table), bool))
            for name, values in each.read(reader, own, today).items():
                table.columns[name] = np.where(own, values, table.columns.get(name, values))
    for each, mask in masks.items():
        _warn_of_other_terms(reader, each, mask, terms)
    _check_ids(table, masks)
    return book


def _read_ids(reader: Reader) -> np.ndarray:
    # A DataFrame's ids come back as they were given, so that results join onto it.
    ids = reader.raw("id") if reader.is_frame else reader.text("id")
    if ids.dtype == object:
        ids = np.where(pd.isna(ids), "", ids)
    reader.reject(ids == "" if ids.dtype == object else pd.isna(ids), "id", "is empty")
    return ids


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
        for column in filter(reader.has, _NOT_OF_A_CDS):
            stated = (reader.text("type") == "") & states_term(reader, column)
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


def _read_maturity(reader: Reader, today: np.datetime64, book: Book) -> np.ndarray:
    """The column `maturity`, or `expiry` for a type that does not tell the two apart."""
    dates, months = reader.dates_or_tenors("maturity", book.where(lambda each: each.tenor == "cds"))
    if reader.has("expiry"):
        is_same = book.where(lambda each: each.expires_at_maturity)
        expiry, expiry_months = reader.dates_or_tenors("expiry")
        blank = is_same & np.isnat(dates) & (months < 0)
        stated = is_same & (~np.isnat(expiry) | (expiry_months >= 0))
        other = (expiry.view(int) != dates.view(int)) | (expiry_months != months)
        reader.reject(stated & ~blank & other, "expiry", "differs from the maturity")
        dates[blank], months[blank] = expiry[blank], expiry_months[blank]
    by_calendar = book.where(lambda each: each.tenor == "calendar") & (months >= 0)
    has_maturity = book.where(lambda each: each.tenor)

    def counted_from(start: np.ndarray) -> np.ndarray:
        ends = dates.copy()
        ends[by_calendar] = add_months(start[by_calendar], months[by_calendar])
        return np.where(has_maturity, resolve_maturities(start, ends, months), NO_DATE)

    maturity = counted_from(todays := np.full(len(dates), today))
    column = "expiry" if reader.has("expiry") and not reader.has("maturity") else "maturity"
    reader.reject(np.isnat(maturity) & has_maturity, column, "has no tenor or date")
    reader.reject(is_too_long(todays, maturity), column, TOO_LONG)
    if any(map(reader.has, _START_DATES)):
        dealt, effective = (reader.dates(name, required=False) for name in _START_DATES)
        if today == BEFORE_ANY_TRADE:
            return maturity
        cause = f"is after {today}, and a trade that starts later is not supported"
        reader.reject(dealt > today, "trade_date", cause, code="unsupported")
        # Protection on a standard contract steps in on the next day.
        reader.reject(effective > today + ONE_DAY, "effective_date", cause, code="unsupported")
        for name, start in zip(_START_DATES, (dealt, effective), strict=True):
            differs = counted_from(np.fmin(start, today)) < maturity
            cause = "gives the tenor another end, which is not supported; give a maturity date"
            reader.reject(differs, name, cause, code="unsupported")
    return maturity


def _read_size(reader: Reader, in_shares: np.ndarray) -> np.ndarray:
    """A table that needs no size or side, and has none, buys one of each trade."""
    notional, quantity = reader.numbers("notional"), reader.numbers("quantity")
    if not (reader.has("notional") or reader.has("quantity")):
        notional = quantity = np.ones(len(in_shares))
    for column, amounts in (("notional", notional), ("quantity", quantity)):
        reader.reject(amounts < 0, column, "is negative; the side says who buys")
    counted = in_shares & ~np.isnan(quantity)
    amount = np.where(counted, quantity, notional)
    reader.reject(np.isnan(amount) & in_shares, "quantity", "has no number")
    reader.reject(np.isnan(amount), "notional", "has no number")
    cause = "no quantity, so the notional is taken as a number of shares"
    reader.table.status.warn(in_shares & ~counted, cause)
    is_other = ~in_shares & ~np.isnan(quantity) & (quantity != notional)
    reader.table.status.warn(is_other, "the notional is the whole size, so quantity is not used")
    side = reader.choice("side", {"buy": 1.0, "sell": -1.0}, np.nan if reader.has("side") else 1.0)
    reader.reject(np.isnan(side), "side", "is neither buy nor sell")
    return amount * side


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


def _check_ids(table: Table, masks: dict[TradeType, np.ndarray]) -> None:
    """Rows with one id must agree, but for the terms that tell the legs of one trade apart."""
    compared = {"notional or side" if k == "size" else k: x for k, x in table.columns.items()}
    ids, legs = compared.pop("id"), np.zeros(len(table), bool)
    for each, mask in masks.items():
        for name in each.leg_terms:
            group, first = group_rows(ids)
            compared[name] = np.where(mask, table[name][first[group]], compared[name])
            legs |= mask
    messages = table.status.message[legs]
    check_duplicates(table, [ids], "id", compared)
    # Legs repeat their trade's terms by design, which needs no warning.
    table.status.message[legs & table.status.ok] = messages[table.status.ok[legs]]
