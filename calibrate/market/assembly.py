"""From the user's tables to a `Market`."""

import numpy as np

from calibrate.market.curves import gather_curves, weigh_quotes
from calibrate.market.firms import add_firm_days, join_firms
from calibrate.market.market import Market
from calibrate.market.rates import curves_from_rates, flat_curves
from calibrate.market.selection import Selection
from calibrate.tables.cds import no_quotes
from calibrate.tables.table import NO_DATE, Table
from calibrate.tables.verdicts import InputError


def assemble_market(
    *,
    cds: Table | None,
    firms: Table | None,
    rates: Table | float,
    holidays: np.ndarray,
    selection: Selection,
    recovery: float,
    max_age: int,
) -> Market:
    """Join the tables. A day that lacks something, or reads a faulty row, is marked as failed."""
    quotes = no_quotes() if cds is None else selection.of(cds)
    days = gather_curves(quotes, recovery)
    weigh_quotes(quotes, days)
    if firms is not None:
        days = add_firm_days(days, firms, selection)
    given = [table for table in (cds, firms) if table is not None]
    if not len(days):
        raise InputError(
            "no row has the dates and names asked for: " + "; ".join(map(_span, given))
        )
    days = _with_missing_names(days, selection, " or ".join(table.source for table in given))
    days["recovery"][np.isnan(days["recovery"])] = recovery
    if firms is not None:
        join_firms(days, firms, max_age)

    notes: list[str] = []
    if isinstance(rates, Table):
        curves = curves_from_rates(days, rates, max_age, notes)
        offered = set(rates["currency"]) if "currency" in days.columns else set()
    else:
        curves, offered = flat_curves(days, rates), {""}
    if "currency" in days.columns and (len(offered) == 1 or "" in offered):
        _note_borrowed_curve(set(days["currency"]) - {""}, offered, notes)
    return Market(days, quotes, curves, holidays, notes)


def _note_borrowed_curve(quoted: set[str], offered: set[str], notes: list[str]) -> None:
    borrowers = quoted - offered
    if len(borrowers) > (offered == {""}):
        notes.append(f"one discount curve serves the quotes in {', '.join(sorted(borrowers))}")


def _with_missing_names(days: Table, selection: Selection, sources: str) -> Table:
    present = set(days["name"]) if selection.names else set()
    missing = np.array([name for name in selection.names if name not in present], object)
    if not missing.size:
        return days
    date = NO_DATE if selection.date is None else selection.date
    days = days.extended({"name": missing, "date": date.repeat(len(missing))})
    days.verdicts.fail(
        np.arange(len(days) - len(missing), len(days)),
        "no_match",
        lambda day: f"{days['name'][day]} is not in {sources} on the dates asked for",
    )
    return days


def _span(table: Table) -> str:
    dates = table["date"][~np.isnat(table["date"])]
    span = f"from {dates.min()} to {dates.max()}" if dates.size else "without a readable date"
    return f"{table.source} has {len(set(table['name']))} names {span}"
