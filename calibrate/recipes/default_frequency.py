"""From KMV's distance to default to how often firms at that distance have defaulted."""

import numpy as np

from calibrate.fitting.recipe import Problem
from calibrate.tables.defaults import read_credit_events, read_default_frequencies
from calibrate.tables.grouping import latest_rows
from calibrate.tables.status import InputError
from calibrate.tables.table import Table
from jaxcredit import DefaultFrequencyTable, year_fraction


def add_default_frequencies(problem: Problem) -> None:
    """Add `default_frequency` if there is a table of them, or defaults to estimate one from."""
    market, tables = problem.market, problem.choices.tables
    if len(tables) > 1:
        raise InputError("give default_frequencies or credit_events, not both")
    curves = market.curves
    if "default_frequencies" in tables:
        table = read_default_frequencies(tables["default_frequencies"], market.notes)
    elif "credit_events" in tables:
        table = _estimated(curves, read_credit_events(tables["credit_events"]), market.notes)
    else:
        return
    live = np.flatnonzero(curves.status.ok)
    frequency, inside = table.frequency(curves["kmv_distance_to_default"][live])
    curves.fill("default_frequency", live, np.asarray(frequency))
    cause = "the distance lies beyond the table, so default_frequency is that of its nearest row"
    curves.status.warn(live[~np.asarray(inside)], cause)


def _estimated(curves: Table, events: Table, notes: list[str]) -> DefaultFrequencyTable:
    """From each date whose horizon ends within the data, so that its outcome is known."""
    notes.extend(events.notes)
    live = curves.take(np.flatnonzero(curves.status.ok))
    # With time reversed, the latest event is the next one.
    epoch = np.datetime64("2000-01-01")
    event_dates, dates = (epoch - (table["date"] - epoch) for table in (events, live))
    following = latest_rows(events["name"], event_dates, live["name"], dates)
    years_to_event = year_fraction(live["date"], events["date"][following])
    end = np.concatenate([live["date"], events["date"]]).max()
    known = year_fraction(live["date"], end) >= live["horizon"]
    defaulted = ((following >= 0) & (years_to_event <= live["horizon"]))[known]
    distances = live["kmv_distance_to_default"][known]
    try:
        table = DefaultFrequencyTable.from_defaults(distances, defaulted)
    except ValueError as error:
        raise InputError(f"{events.source}: no default frequencies follow: {error}") from error
    notes.append(
        f"default_frequency is estimated from this run's own {known.sum():,} days, "
        f"{defaulted.sum():,} of them followed by default, and so looks ahead"
    )
    return table
