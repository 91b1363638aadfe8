"""How a table is understood and all that is wrong with it, without fitting anything."""

import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibrate.api.baskets import BASKET_TRADES
from calibrate.api.portfolio import PORTFOLIO_TRADES
from calibrate.book.terms import BEFORE_ANY_TRADE
from calibrate.book.trades import TradeLayout, read_book
from calibrate.checking.flags import (
    Trial,
    has_a_column_for_each_name,
    is_from_investing,
    layout_and_flags,
    with_every_sheet,
)
from calibrate.loadings.basket_tables import read_factors, read_names
from calibrate.market.curves import gather_curves
from calibrate.portfolio.constituents import read_constituents
from calibrate.portfolio.quotes import (
    read_base_correlations,
    read_index_quotes,
    read_tranche_quotes,
)
from calibrate.tables.bonds import read_bonds
from calibrate.tables.cds import read_cds
from calibrate.tables.convertibles import read_schedules
from calibrate.tables.defaults import read_credit_events, read_default_frequencies
from calibrate.tables.dividends import read_dividends
from calibrate.tables.files.grid import LINES_TO_SEARCH
from calibrate.tables.firms import read_firms
from calibrate.tables.fx import read_fx
from calibrate.tables.make_whole import read_make_whole
from calibrate.tables.options import read_options
from calibrate.tables.rates import read_holidays, read_rates
from calibrate.tables.reader import MARKET_TABLES, Reader
from calibrate.tables.scenarios import read_scenarios
from calibrate.tables.sources import Findings, Inspected, Source, TableSource
from calibrate.tables.status import InputError
from calibrate.tables.table import Table
from calibrate.tables.transitions import read_transitions

# Nearly any table has the few columns that these need.
_UNDEMANDING = ("credit_events", "holidays", "constituents")
_OTHER_KIND = "if this is another kind of table, say which with --table"


def _read_curves(source: Source) -> Table:
    gather_curves(quotes := read_cds(source), 0.4)
    return quotes


def _read_trades(layout: TradeLayout | None, source: Source) -> Table:
    return read_book(source, BEFORE_ANY_TRADE, layout=layout).trades


def _on_first_date(read: Callable[[Source, np.datetime64], Table]) -> Callable[[Inspected], Table]:
    """For quotes that are read as of one date. None of their maturities is past on the first."""

    def on_first_date(source: Inspected) -> Table:
        only_dates = Inspected(
            source.source,
            sheet=source.sheet,
            column={ours: x for ours, x in source.column.items() if ours == "date"},
            set={ours: x for ours, x in source.set.items() if ours == "date"},
            date_order=source.date_order,
            encoding=source.encoding,
            most_rows=source.most_rows,
        )
        today = BEFORE_ANY_TRADE
        with suppress(ValueError):  # no dates, or a refusal that the real reading will repeat
            dates = Reader(only_dates, "quotes", ["date"]).dates("date")
            today = dates[~np.isnat(dates)].min()
        return read(source, today)

    return on_first_date


READERS: dict[str, Callable[[Inspected], Any]] = {
    "cds": _read_curves,
    "firms": read_firms,
    "bonds": partial(read_bonds, with_widths=True),
    "options": read_options,
    "rates": read_rates,
    # A table of trades that suits one of the narrower kinds as well is taken for that.
    "portfolio_trades": partial(_read_trades, PORTFOLIO_TRADES),
    "basket_trades": partial(_read_trades, BASKET_TRADES),
    "trades": partial(_read_trades, None),
    "dividends": read_dividends,
    "fx": read_fx,
    "scenarios": read_scenarios,
    "transitions": read_transitions,
    "credit_events": read_credit_events,
    "holidays": read_holidays,
    "schedules": read_schedules,
    "make_whole": read_make_whole,
    "default_frequencies": read_default_frequencies,
    "constituents": read_constituents,
    "index_quotes": _on_first_date(read_index_quotes),
    "tranche_quotes": _on_first_date(read_tranche_quotes),
    "base_correlations": _on_first_date(read_base_correlations),
    "names": lambda source: read_names(source, read_factors(None)),
    "factors": read_factors,
}


@dataclass(frozen=True)
class TableCheck:
    """How `check` understood a table, and all that it found wrong.

    Attributes:
        table: The kind of table that it was read as, such as "cds".
        facts: Its format, layout, columns, units, names and dates, as text by topic.
        refusals: The messages of faults that would each refuse the whole table.
        faults: The messages of faults that each fail one row.
        warnings: Remarks on what is read, but perhaps not as it was meant.
    """

    table: str
    facts: dict[str, str]
    refusals: tuple[str, ...]
    faults: tuple[str, ...]
    warnings: tuple[str, ...]


def check(source: Source, table: str | None = None) -> TableCheck:
    """Read a table and report every problem with it, without fitting anything.

    Args:
        source: A DataFrame, a path or a `TableSource`.
        table: The kind of table, such as "cds", "firms", "bonds", "options", "rates" or "trades".
            By default it is the kind that the columns suit best.

    Returns:
        How the table was understood, with its refusals, faults and warnings.

    Raises:
        InputError: `table` is not a known kind, or is not given for a pipe. The table's own faults
            are returned and not raised.
    """
    if table is not None and table not in READERS:
        raise InputError(f"table: {table!r} is not one of {', '.join(READERS)}")
    given = source.source if isinstance(source, TableSource) else source
    is_pipe = isinstance(given, str | os.PathLike) and Path(given).is_fifo()
    if is_pipe and table is None:
        raise InputError(f"{given}: a pipe can be read only once, so say what it is with --table")

    def trial(kind: str, keywords: dict[str, Any]) -> Findings:
        return _inspect(source, kind, most_rows=LINES_TO_SEARCH, **keywords)[0]

    is_guessed, table = table is None, table or _likeliest_kind(trial)
    findings, result = _inspect(source, table)
    if findings.refusals and not is_pipe:
        findings.facts |= layout_and_flags(trial, table, findings)
    faults, warnings = findings.faults, []
    if isinstance(result, Table):
        status, warnings = result.status, list(result.notes)
        if not findings.refusals:  # with a column unread, rows would seem to conflict
            faults += [(int(row), status.message[row]) for row in np.flatnonzero(~status.ok)]
            remarks = pd.unique(status.message[status.ok & (status.message != "")])
            warnings += _without_near_repeats(remarks)
        findings.facts |= _contents(result)
    if is_guessed and findings.missing:
        warnings.append(_OTHER_KIND)
    # The first fault of a cell leaves it blank, which further checks would complain of.
    by_cell: dict[str, str] = {}
    for _, message in sorted(faults, key=lambda fault: fault[0]):
        by_cell.setdefault(message.rpartition(", row ")[2].partition(": ")[0], message)
    refusals = tuple(dict.fromkeys(findings.refusals))
    row_faults = tuple(fault for fault in by_cell.values() if fault not in refusals)
    return TableCheck(table, findings.facts, refusals, row_faults, tuple(dict.fromkeys(warnings)))


def _inspect(source: Source, table: str, **keywords: Any) -> tuple[Findings, Any]:
    options = source if isinstance(source, TableSource) else TableSource(source)
    given = {field.name: getattr(options, field.name) for field in fields(TableSource)}
    inspected = Inspected(**given | keywords)
    try:
        return inspected.findings, READERS[table](inspected)
    except InputError as error:
        inspected.findings.refusals.append(str(error))
    except (ValueError, LookupError):
        # A reader that is led past its own refusal may trip over what it refused.
        if not inspected.findings.refusals:
            raise
    return inspected.findings, None


def _likeliest_kind(trial: Trial) -> str:
    findings = {table: with_every_sheet(trial, table, trial(table, {})) for table in READERS}

    def score(table: str) -> tuple[bool, int, int]:
        _, found = findings[table]
        is_apt = table in MARKET_TABLES or found.known_columns > len(found.missing)
        is_apt &= table not in _UNDEMANDING or found.unused_columns <= found.known_columns
        fit = 2 * found.known_columns - len(found.missing)
        # A price is far more often a share's or a bond's, unless something else points to CDS.
        if table == "cds" and {"column spread_bp", "column upfront"}.isdisjoint(found.facts):
            fit -= 1 if "column coupon_bp" in found.facts else 2
        # Trades of two kinds may have the same columns. Only the right kind reads their cells.
        return is_apt, fit, -len(found.faults) if table.endswith("trades") else 0

    best = max(READERS, key=score)
    _, found = findings[best]
    if best == "firms" and is_from_investing(found):
        return "cds"
    is_too_short = any("a whole number of quarters" in fault for _, fault in found.faults)
    if best == "cds" and "name" in found.missing and is_too_short:
        return "rates"
    if found.known_columns <= 1 and has_a_column_for_each_name(trial, "cds", *findings["cds"]):
        return "cds"
    return best


def _without_near_repeats(remarks: Iterable[str]) -> list[str]:
    """Of those that name no row and differ only in their figures, the first."""
    alike: dict[str, list[str]] = {}
    for remark in remarks:
        key = remark if ", row " in remark else re.sub(r"\d+", "", remark)
        alike.setdefault(key, []).append(remark)
    return [
        f"{first} (and {len(rest):,} like it)" if rest else first for first, *rest in alike.values()
    ]


def _contents(table: Table) -> dict[str, str]:
    facts = {"rows": f"{len(table):,}"}
    for column in ("name", "tier", "currency", "doc_clause", "tenor"):
        with suppress(KeyError):
            if cells := [cell for cell in pd.unique(table[column]) if cell]:
                shown = cells if len(cells) <= 12 else [*cells[:12], "..."]
                facts[f"{column} ({len(cells):,})"] = ", ".join(shown)
    if "date" in table.columns and (dates := table["date"][~np.isnat(table["date"])]).size:
        facts[f"date ({len(np.unique(dates)):,})"] = f"{dates.min()} to {dates.max()}"
    columns = dict(table.columns)
    if "quote_type" in columns:  # a par spread is also its own coupon
        columns["coupon_bp"] = columns["coupon_bp"][columns["quote_type"] != "par"]
    for column, values in columns.items():
        if values.dtype.kind == "f" and (known := values[np.isfinite(values)]).size:
            low, middle, high = np.percentile(known, [0, 50, 100])
            facts[column] = f"{low:.6g} to {high:.6g}, median {middle:.6g}"
    return facts
