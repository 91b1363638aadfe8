"""How a table is understood and all that is wrong with it, without fitting anything."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from calibrate.market.curves import gather_curves
from calibrate.tables.bonds import read_bonds
from calibrate.tables.cds import read_cds
from calibrate.tables.defaults import read_credit_events
from calibrate.tables.dividends import read_dividends
from calibrate.tables.files.grid import LINES_TO_SEARCH
from calibrate.tables.firms import read_firms
from calibrate.tables.options import read_options
from calibrate.tables.rates import read_holidays, read_rates
from calibrate.tables.scenarios import read_scenarios
from calibrate.tables.sources import Findings, Inspected, Source, TableSource
from calibrate.tables.table import Table
from calibrate.tables.trades import read_trades
from calibrate.tables.transitions import read_transitions
from calibrate.tables.verdicts import InputError

_BEFORE_ANY_TRADE = np.datetime64("1999-01-04", "D")  # so that none has matured


def _read_curves(source: Source) -> Table:
    gather_curves(quotes := read_cds(source), 0.4)
    return quotes


READERS: dict[str, Callable[[Source], Any]] = {
    "cds": _read_curves,
    "firms": read_firms,
    "bonds": read_bonds,
    "options": read_options,
    "rates": read_rates,
    "trades": lambda source: read_trades(source, _BEFORE_ANY_TRADE),
    "dividends": read_dividends,
    "scenarios": read_scenarios,
    "transitions": read_transitions,
    "credit_events": read_credit_events,
    "holidays": read_holidays,
}


@dataclass(frozen=True)
class TableCheck:
    """What `check` returns."""

    table: str  # the kind of table that it was read as
    facts: dict[str, str]  # its format, layout, columns, units, names and dates
    refusals: tuple[str, ...]  # each of which would refuse the whole table
    faults: tuple[str, ...]  # each of which fails a row
    warnings: tuple[str, ...]


def check(source: Source, table: str | None = None) -> TableCheck:
    """Read a table and report every problem. `table` is its kind, by default the one it suits."""
    if table is not None and table not in READERS:
        raise InputError(f"table: {table!r} is not one of {', '.join(READERS)}")
    table = table or _likeliest_kind(source)
    findings, result = _inspect(source, table, None)
    faults, warnings = findings.faults, []
    if isinstance(result, Table):
        verdicts, warnings = result.verdicts, list(result.notes)
        if not findings.refusals:  # with a column unread, rows would seem to conflict
            faults += [(row, verdicts.message[row]) for row in np.flatnonzero(~verdicts.ok)]
            warnings += pd.unique(verdicts.message[verdicts.ok & (verdicts.message != "")]).tolist()
        findings.facts |= _contents(result)
    # The first fault of a cell leaves it blank, which further checks would complain of.
    by_cell: dict[str, str] = {}
    for _, message in sorted(faults, key=lambda fault: fault[0]):
        by_cell.setdefault(message.rpartition(", row ")[2].partition(": ")[0], message)
    refusals = tuple(dict.fromkeys(findings.refusals))
    row_faults = tuple(fault for fault in by_cell.values() if fault not in refusals)
    return TableCheck(table, findings.facts, refusals, row_faults, tuple(warnings))


def _inspect(source: Source, table: str, most_rows: int | None) -> tuple[Findings, Any]:
    options = source if isinstance(source, TableSource) else TableSource(source)
    given = {field.name: getattr(options, field.name) for field in fields(TableSource)}
    inspected = Inspected(**given, most_rows=most_rows)
    try:
        return inspected.findings, READERS[table](inspected)
    except InputError as error:
        inspected.findings.refusals.append(str(error))
        return inspected.findings, None


def _likeliest_kind(source: Source) -> str:
    def merit(table: str) -> int:
        findings, _ = _inspect(source, table, LINES_TO_SEARCH)
        return 2 * findings.known_columns - len(findings.missing)

    return max(READERS, key=merit)


def _contents(table: Table) -> dict[str, str]:
    facts = {"rows": f"{len(table):,}"}
    for column in ("name", "tier", "currency", "doc_clause", "tenor"):
        with suppress(KeyError):
            if cells := [cell for cell in pd.unique(table[column]) if cell]:
                facts[f"{column} ({len(cells):,})"] = ", ".join(cells[:12]) + ", ..." * (
                    len(cells) > 12
                )
    if "date" in table.columns and (dates := table["date"][~np.isnat(table["date"])]).size:
        facts[f"date ({len(np.unique(dates)):,})"] = f"{dates.min()} to {dates.max()}"
    for column, values in table.columns.items():
        if values.dtype.kind == "f" and (known := values[np.isfinite(values)]).size:
            low, middle, high = np.percentile(known, [0, 50, 100])
            facts[column] = f"{low:.6g} to {high:.6g}, median {middle:.6g}"
    return facts
