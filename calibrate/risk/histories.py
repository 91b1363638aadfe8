"""Tables of past quotes, read as one series of levels for each of today's quotes."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.market.matching import tier_code
from calibrate.tables.bonds import read_bonds
from calibrate.tables.cds import BASIS_POINT, read_cds
from calibrate.tables.firms import read_share_prices
from calibrate.tables.fx import read_fx
from calibrate.tables.grouping import differs, group_rows
from calibrate.tables.rates import read_rates
from calibrate.tables.reader import Source
from calibrate.tables.sources import TableSource
from calibrate.tables.status import InputError, RowStatus, repeated
from calibrate.tables.table import KEY_COLUMNS, Table
from jaxcredit.market.cds_dates import maturity_after_months
from jaxcredit.market.dates import Tenor, month_number, year_fraction

_ROWS_AT_ONCE = 250_000  # of a DataFrame, whose checked columns take several times its own room
_FLAT_RATE_YEARS = 5  # the tenor that a flat rate moves with
_AT_COUPON = " at a coupon of "  # in the term of a bond or an upfront
_KINDS = "cds|firms|rates|fx|bonds"
_NAME_OF_A_TABLE = re.compile(rf"(--[a-z-]+ )(?:{_KINDS})(?=[.=])|\b(?:{_KINDS})(?= table\b)")


def standard_tenors(dates: np.ndarray, tenors: np.ndarray, maturities: np.ndarray) -> np.ndarray:
    """What names a CDS from date to date: its tenor, or the tenor that its maturity stands for."""
    rows = np.flatnonzero((tenors == "") & ~np.isnat(dates) & ~np.isnat(maturities))
    if not rows.size:
        return tenors
    same, first = group_rows(dates[rows], maturities[rows])
    starts, ends = dates[rows[first]], maturities[rows[first]]
    months = month_number(ends) - month_number(maturity_after_months(starts, 0))
    is_standard = (months >= 0) & (maturity_after_months(starts, months) == ends)
    labels = [
        str(Tenor(int(count))) if standard else str(end)
        for count, standard, end in zip(months, is_standard, ends, strict=True)
    ]
    terms = tenors.copy()
    terms[rows] = np.array(labels, object)[same]
    return terms


def _spreads(source: Source) -> Table:
    table = read_cds(source)
    terms = standard_tenors(table["date"], table["tenor"], table["maturity"])
    coupons = np.where(table["quote_type"] == "upfront", table["coupon_bp"], np.nan)
    return _as_history(table, table["market"], term=_with_coupons(terms, coupons))


def _shares(source: Source) -> Table:
    table = read_share_prices(source)
    return _as_history(table, table["price"])


def _bonds(source: Source) -> Table:
    table = read_bonds(source)
    terms = _with_coupons(table["maturity"].astype(str), table["coupon"] / BASIS_POINT)
    return _as_history(table, table["market"], term=terms)


def _rates(source: Source) -> Table:
    table = read_rates(source)
    tenors = map(Tenor, table["months"].tolist(), table["days"].tolist())
    terms = np.array(list(map(str, tenors)), object)
    return _as_history(table, np.fmin(table["zero_rate"], table["swap_rate"]), term=terms)


def _exchange_rates(source: Source) -> Table:
    table = read_fx(source)
    return _as_history(table, table["rate"])


def _with_coupons(terms: np.ndarray, coupons_bp: np.ndarray) -> np.ndarray:
    """Prices at two coupons are two series, or a change of the coupon would pass for a move."""
    rows, terms = np.flatnonzero(~np.isnan(coupons_bp)), terms.astype(object)
    same, first = group_rows(coupons_bp[rows])
    endings = [f"{_AT_COUPON}{coupon:.8g} bp" for coupon in coupons_bp[rows[first]]]
    terms[rows] += np.array(endings, object)[same]
    return terms


def _as_history(table: Table, levels: np.ndarray, **labels: np.ndarray) -> Table:
    """A date, a level, and those labels of a series that the table has."""
    return replace(table, columns={"date": table["date"], "level": levels} | table.keys | labels)


# By the keyword of its table: the reader, and the factors that it moves.
HISTORIES: dict[str, tuple[Callable[[Source], Table], tuple[str, ...]]] = {
    "history": (_spreads, ("cds", "index")),
    "share_history": (_shares, ("share",)),
    "bond_history": (_bonds, ("bond",)),
    "rate_history": (_rates, ("rate",)),
    "fx_history": (_exchange_rates, ("fx",)),
}
KEYWORD_OF = {factor: keyword for keyword, (_, moved) in HISTORIES.items() for factor in moved}


class Levels(NamedTuple):
    """The past of each of today's quotes.

    Attributes:
        dates: The dates that every table has, in order.
        values: The level of each quote on each date, as (dates, quotes), or NaN.
        is_offered: A mask of the quotes for whose factor there is a table.
        status: Why a quote has no series. One that is ok may be warned of a row that is faulty.
        notes: Remarks on how the tables were read.
    """

    dates: np.ndarray
    values: np.ndarray
    is_offered: np.ndarray
    status: RowStatus
    notes: list[str]


def read_levels(sources: Mapping[str, Source], factors: pd.DataFrame, end: np.datetime64) -> Levels:
    """Find the series of each row of `factors`, up to a date, in tables given by their keywords."""
    tables = {keyword: _Series(keyword, source, end) for keyword, source in sources.items()}
    calendars = [table.dates for table in tables.values()]
    every_date = np.unique(np.concatenate(calendars))
    dates = every_date[np.all([np.isin(every_date, each) for each in calendars], axis=0)]
    notes = [note for table in tables.values() for note in table.notes]
    if dates.size and (skipped := np.sum(every_date >= dates[0]) - len(dates)):
        notes.append(f"{skipped:,} dates that only some of the histories have are passed over")

    values = np.full((len(dates), len(factors)), np.nan)
    is_offered, status = np.zeros(len(factors), bool), RowStatus.all_ok(len(factors))
    for keyword, table in tables.items():
        quotes = np.flatnonzero(factors["factor"].isin(HISTORIES[keyword][1]))
        is_offered[quotes] = True
        if not quotes.size:
            notes.append(f"{table.source}: no trade depends on this kind of quote")
        series = table.match(factors, quotes, status)
        table.fill(values, dates, quotes, series, status)
        notes += _notes_on_sharing(table.source, factors["label"].to_numpy()[quotes], series)
    return Levels(dates, values, is_offered, status, list(dict.fromkeys(notes)))


def _notes_on_sharing(source: str, labels: np.ndarray, series: np.ndarray) -> list[str]:
    """A table without currencies, say, moves the quotes of every currency as one."""
    pairs = pd.DataFrame({"series": series, "label": labels})[series >= 0].drop_duplicates()
    if (shared := pairs[pairs.duplicated("series", keep=False)]).empty:
        return []
    one, other, *_ = shared["label"][shared["series"] == shared["series"].iloc[0]]
    return [f"{source} has one series for some different quotes, such as {one} and {other}"]


class _Piece(NamedTuple):
    """Some rows, in little room: their distinct dates, and each one's date, series and level."""

    dates: np.ndarray
    days: np.ndarray
    series: np.ndarray
    levels: np.ndarray


class _Series:
    """One table of past quotes. The level of a faulty row is NaN."""

    def __init__(self, keyword: str, source: Source, end: np.datetime64) -> None:
        self.source, self.notes = keyword, list[str]()
        self._numbers: dict[tuple[str, ...], int] = {}  # by name, term and `KEY_COLUMNS`
        self._faults: dict[int, str] = {}
        self._pieces: list[_Piece] = []

        def renamed(advice: str) -> str:
            """A reader's advice names the table by its kind, and the user knows it by `keyword`."""
            return _NAME_OF_A_TABLE.sub(rf"\1{keyword}", advice)

        for part in _parts(source):
            try:
                self._add(HISTORIES[keyword][0](part), end)
            except InputError as error:
                raise InputError(renamed(str(error))) from None
        self.notes = [renamed(note) for note in self.notes]
        self._faults = {series: renamed(cause) for series, cause in self._faults.items()}
        self.source = renamed(self.source)
        self.dates = np.unique(np.concatenate([piece.dates for piece in self._pieces]))

    def _add(self, table: Table, end: np.datetime64) -> None:
        self.source, status = table.source, table.status
        given = [x for x in ("name", "term", *KEY_COLUMNS) if x in table.columns]
        same, first = group_rows(*(table[column] for column in given))
        labels = [
            table[column][first] if column in given else repeated("", len(first))
            for column in ("name", "term", *KEY_COLUMNS)
        ]
        known = self._numbers
        numbers = [known.setdefault(key, len(known)) for key in zip(*labels, strict=True)]
        series = np.array(numbers, np.min_scalar_type(len(known)))[same]
        is_past = table["date"] <= end
        for row in np.flatnonzero(~status.ok & is_past)[::-1]:
            self._faults[series[row]] = status.message[row]
        self.notes += table.notes
        for what, rows in (
            ("cannot be used", ~status.ok),
            ("have a warning", status.ok & (status.message != "")),
        ):
            if rows.any() and not any(what in note for note in self.notes):
                example = status.message[rows.argmax()]
                self.notes.append(f"some rows of {self.source} {what}, such as: {example}")
        levels = np.where(status.ok, table["level"], np.nan)
        days, first = group_rows(dates := table["date"][is_past])
        days = days.astype(np.min_scalar_type(len(first)))
        self._pieces.append(_Piece(dates[first], days, series[is_past], levels[is_past]))

    def match(self, factors: pd.DataFrame, quotes: np.ndarray, status: RowStatus) -> np.ndarray:
        """The series of each quote, or -1. Keys count only where both sides state them."""
        offered: dict[tuple[str, str], list[tuple[int, list[str]]]] = {}
        for (name, term, *keys), number in self._numbers.items():
            offered.setdefault((name, term), []).append((number, keys))
        found = np.full(len(quotes), -1)
        forms = {(name, term.partition(_AT_COUPON)[0]): term for name, term in offered}
        wanted = factors.iloc[quotes][["series", "term", "label", *KEY_COLUMNS]].to_numpy(object)
        for at, (name, term, label, *keys) in enumerate(wanted.tolist()):
            rivals = offered.get((name, term), [])
            fitting = [number for number, stated in rivals if stated == keys]
            fitting = fitting or [number for number, stated in rivals if _agree(stated, keys)]
            if len(fitting) == 1:
                found[at] = fitting[0]
            elif fitting:
                cause = f"has {len(fitting)} series of {label}; keep one tier, currency and clause"
                status.fail(quotes[at : at + 1], "ambiguous", f"{self.source} {cause}")
            else:
                cause = f"{self.source} has no history of {label}"
                if not rivals and (other := forms.get((name, term.partition(_AT_COUPON)[0]))):
                    cause += f", only of {other}; both must be spreads, or prices at one coupon"
                status.fail(quotes[at : at + 1], "no_history", cause)
        return found

    def fill(
        self,
        values: np.ndarray,
        dates: np.ndarray,
        quotes: np.ndarray,
        series: np.ndarray,
        status: RowStatus,
    ) -> None:
        """Put each series into its quote's column of `values`. Rows that conflict leave a gap."""
        quotes, series = quotes[series >= 0], series[series >= 0]
        column_of = np.full(len(self._numbers), -1)
        column_of[series] = quotes
        row_of = pd.Index(dates)
        conflicts: list[tuple[int, int]] = []
        while self._pieces:
            own_dates, days, numbers, levels = self._pieces.pop()
            rows, columns = row_of.get_indexer(pd.Index(own_dates))[days], column_of[numbers]
            is_used = (rows >= 0) & (columns >= 0)
            rows, columns, levels = rows[is_used], columns[is_used], levels[is_used]
            earlier = values[rows, columns]
            values[rows, columns] = levels
            is_other = differs(values[rows, columns], levels)
            is_other |= (earlier != levels) & ~np.isnan(earlier)
            conflicts += zip(rows[is_other], columns[is_other], strict=True)
        for row, column in conflicts:
            values[row, column] = np.nan
            cause = f"{self.source} has two values of this quote on {dates[row]}"
            status.warn(np.array([column]), "" if status.message[column] else cause)
        is_shared = column_of[series] != quotes  # two curves of a name may have one history
        values[:, quotes[is_shared]] = values[:, column_of[series[is_shared]]]
        for quote, number in zip(quotes.tolist(), series.tolist(), strict=True):
            if number in self._faults:
                status.warn(np.array([quote]), self._faults[number])


def with_series(factors: pd.DataFrame, today: np.datetime64) -> pd.DataFrame:
    """Add what a history calls each quote: its `series` and `term`, and a `label` for messages."""
    kind, size = factors["factor"].to_numpy(object), len(factors)
    is_swap, tenors = np.isin(kind, ("cds", "index")), factors["tenor"].to_numpy(object)
    maturities = factors["maturity"].to_numpy("datetime64[D]")
    swap_terms = standard_tenors(np.full(size, today), tenors, maturities)
    dated = np.where(np.isnat(maturities), "", maturities.astype(str)).astype(object)
    terms = np.select([is_swap, kind == "bond"], [swap_terms, dated], tenors)
    # A flat rate has no tenor, and nor have the rates of an older saved fit.
    for row in np.flatnonzero((kind == "rate") & (terms == "")):
        years = _FLAT_RATE_YEARS if np.isnat(end := maturities[row]) else year_fraction(today, end)
        terms[row] = str(Tenor(round(12 * float(years))))
    terms = _with_coupons(terms, factors["coupon_bp"].to_numpy(float))
    series = np.where(np.isin(kind, ("rate", "fx")), "", factors["name"].to_numpy(object))
    named = factors.assign(series=series, term=terms)
    parts = named[["series", *KEY_COLUMNS, "term"]].to_numpy(object).tolist()
    words = [" ".join(filter(None, row)) for row in parts]
    labels = [x if k == "cds" else f"the {k} {x}".strip() for k, x in zip(kind, words, strict=True)]
    return named.assign(label=labels)


def _agree(stated: list[str], wanted: list[str]) -> bool:
    pairs = zip(stated, wanted, strict=True)
    return all(not a or not b or tier_code(a) == tier_code(b) for a, b in pairs)


def _parts(source: Source) -> Iterator[Source]:
    """A long DataFrame in slices, which keep its row labels; any other table whole."""
    options = source if isinstance(source, TableSource) else TableSource(source)
    frame = options.source
    if not isinstance(frame, pd.DataFrame) or len(frame) <= _ROWS_AT_ONCE:
        yield source
        return
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        yield replace(options, source=frame.iloc[start : start + _ROWS_AT_ONCE])
