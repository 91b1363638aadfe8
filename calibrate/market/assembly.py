"""From the user's tables to a `Market`."""

from collections.abc import Mapping

import numpy as np

from calibrate.market.attaching import attach, fail_curves_without_quotes
from calibrate.market.curves import gather_curves, weigh_quotes
from calibrate.market.firms import add_firm_curves, join_firms
from calibrate.market.history import share_history
from calibrate.market.market import Market, no_rows
from calibrate.market.options import imply_volatilities
from calibrate.market.rates import RateCurve, curves_from_rates, flat_curves
from calibrate.market.selection import Selection
from calibrate.tables.cds import no_quotes
from calibrate.tables.status import InputError
from calibrate.tables.table import NO_DATE, Table, notes_of


def assemble_market(
    tables: Mapping[str, Table],
    *,
    rates: Table | float,
    holidays: np.ndarray,
    selection: Selection,
    recovery: float,
    max_age: int,
    with_history: bool,
    recovery_of: str = "face",
    every_firm: bool = False,
    dividends: Table | None = None,
    options_replace_firms: bool = False,
) -> Market:
    """Join the tables. A curve that lacks something, or reads a faulty row, is marked as failed.

    With `every_firm`, the rows of `firms` are curves even where nothing else is quoted. With
    `options_replace_firms`, a curve that has options does without a row of `firms`.
    """
    quotes = selection.of(tables["cds"]) if "cds" in tables else no_quotes()
    curves = gather_curves(quotes, recovery)
    weigh_quotes(quotes, curves)
    attached = {kind: selection.of(tables[kind]) for kind in ("bonds", "options") if kind in tables}
    for table in attached.values():
        curves = attach(table, curves)
    fail_curves_without_quotes(curves, [quotes, *attached.values()])
    firms = tables.get("firms")
    if firms is not None and every_firm:
        curves = add_firm_curves(curves, firms, selection)
    if not len(curves):
        spans = "; ".join(map(_span, tables.values()))
        known = {name for table in tables.values() for name in table["name"]}
        absent = "".join(f"; none is named {n!r}" for n in selection.names if n not in known)
        raise InputError(f"no row has the dates and names asked for: {spans}{absent}")
    curves = _with_missing_names(curves, selection, " or ".join(t.source for t in tables.values()))
    curves["recovery"][np.isnan(curves["recovery"])] = recovery
    if firms is not None:
        spared = attached.get("options", no_rows()) if options_replace_firms else no_rows()
        _join_firms_sparing(curves, firms, max_age, spared["day"][spared.status.ok])

    notes = notes_of(dividends)
    rate_curves, rate_quotes = join_rates(curves, rates, max_age, notes)
    if "options" in attached:
        imply_volatilities(attached["options"], curves, rate_curves, dividends, notes)
    notes += notes_of(*tables.values(), rates)
    history = None
    if firms is not None and with_history:
        history = share_history(firms, rates, selection, max_age)
    return Market(
        curves=curves,
        cds=quotes,
        bonds=attached.get("bonds", no_rows()),
        options=attached.get("options", no_rows()),
        rate_curves=rate_curves,
        holidays=holidays,
        recovery_of=recovery_of,
        notes=notes,
        history=history,
        rate_quotes=rate_quotes,
    )


def join_rates(
    curves: Table, rates: Table | float, max_age: int, notes: list[str]
) -> tuple[RateCurve, Table | None]:
    """As `curves_from_rates`, or for one flat rate. It reads only each date and currency."""
    if isinstance(rates, Table):
        rate_curves, rate_quotes = curves_from_rates(curves, rates, max_age, notes)
    else:
        rate_curves, rate_quotes = flat_curves(curves, rates), None
    if "currency" in curves.columns:
        offered = set(rates["currency"]) if isinstance(rates, Table) else {""}
        _note_borrowed_curve(set(curves["currency"]) - {""}, offered, notes)
    return rate_curves, rate_quotes


def _join_firms_sparing(curves: Table, firms: Table, max_age: int, spared: np.ndarray) -> None:
    """A curve in `spared` whose firm is missing, stale or faulty keeps blanks and stays ok."""
    before, known = curves.status.take(np.arange(len(curves))), set(curves.columns)
    join_firms(curves, firms, max_age)
    after = curves.status
    rows = np.unique(spared[before.ok[spared] & ~after.ok[spared]])
    causes = after.message.copy()
    after.ok[rows], after.code[rows], after.message[rows] = True, "ok", before.message[rows]
    after.warn(rows, lambda curve: f"the table of firms is not used ({causes[curve]})")
    for column in curves.columns.keys() - known:
        curves[column][rows] = "" if curves[column].dtype == object else np.nan


def _note_borrowed_curve(quoted: set[str], offered: set[str], notes: list[str]) -> None:
    """One curve without a currency for quotes in one currency needs no remark."""
    borrowers = quoted - offered
    if (len(offered) == 1 or "" in offered) and len(borrowers) > (offered == {""}):
        notes.append(f"one discount curve serves the quotes in {', '.join(sorted(borrowers))}")


def _with_missing_names(curves: Table, selection: Selection, sources: str) -> Table:
    present = set(curves["name"]) if selection.names else set()
    missing = np.array([name for name in selection.names if name not in present], object)
    if not missing.size:
        return curves
    date = NO_DATE if selection.date is None else selection.date
    curves = curves.extended({"name": missing, "date": date.repeat(len(missing))})
    added = np.arange(len(curves) - len(missing), len(curves))
    cause = f"is not in {sources} on the dates asked for"
    curves.status.fail(added, "no_match", lambda curve: f"{curves['name'][curve]} {cause}")
    return curves


def _span(table: Table) -> str:
    dates = table["date"][~np.isnat(table["date"])]
    span = f"from {dates.min()} to {dates.max()}" if dates.size else "without a readable date"
    return f"{table.source} has {len(set(table['name']))} names {span}"
