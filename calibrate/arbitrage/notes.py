"""Remarks on a whole backtest: what was given and goes unused, or may not be what was meant."""

import numpy as np

from calibrate.arbitrage.closes import DAYS_TO_SETTLE, Closes
from calibrate.arbitrage.signals import Signals
from calibrate.market.selection import Selection
from calibrate.tables.table import Table

_NAMES_SHOWN = 10


def on_names(curves: Table, firms: Table, dividends: Table | None, chosen: Selection) -> list[str]:
    """Where the tables do not meet. `curves` has a day of each."""
    notes, quoted = [], set(curves["name"])
    if not chosen.names and (unquoted := set(firms["name"].tolist()) - quoted):
        notes.append(f"no cds quote for {_listed(unquoted)}")
    if dividends is not None:
        if not chosen.names and (strangers := set(dividends["name"]) - quoted):
            notes.append(f"the dividends of {_listed(strangers)} belong to no quoted name")
        yielding = quoted & set(firms["name"][firms["dividend_yield"] > 0].tolist())
        if unpaid := yielding - set(dividends["name"]):
            notes.append(
                f"{_listed(unpaid)}: no dividend is paid, as the table of dividends has none and "
                "takes the place of dividend_yield"
            )
    return notes


def on_own_signal(own: Table, curves: Table, chosen: Selection) -> list[str]:
    """A misspelt name would never trade. `curves` has a day of each."""
    notes, quoted, named = [], set(curves["name"]), set(own["name"].tolist())
    if silent := quoted - named:
        notes.append(f"{own.source} has no row for {_listed(silent)}, which cannot trade")
    if not chosen.names and (strangers := named - quoted):
        notes.append(f"the signals of {_listed(strangers)} belong to no quoted name")
    return notes


def on_hump(signals: Signals) -> list[str]:
    """Such days are ok, and alone have a hedge without a spread."""
    is_hedged = ~np.isnan(signals.delta[:, 0])
    if not (count := np.isnan(signals.model_bp[is_hedged]).sum()):
        return []
    return [
        f"{count:,} of {is_hedged.sum():,} days give no signal, as the firm is beyond the model's "
        "hump: a falling share would tighten its spread"
    ]


def on_unused_events(events: Table, closes: Closes, chosen: Selection) -> list[str]:
    """A misspelt name would hide a default."""
    unused = chosen.covers_names(events["name"]) & chosen.covers_dates(events["date"])
    unused[closes.event[closes.event >= 0]] = False
    if not (names := set(events["name"][unused]) - set(events["name"][~unused])):
        return []
    cause = "no such name is marked before them"
    if chosen.end is None:
        cause += f", or they come over {DAYS_TO_SETTLE} days after the last quote and need an --end"
    return [f"the credit events of {_listed(names)} settle nothing: {cause}"]


def on_gaps(closes: Closes, max_age: int) -> list[str]:
    """On a monthly history, say, no order is ever filled."""
    steps = closes.elapsed[(closes.elapsed > 0) & (closes.event < 0)]
    if 2 * (steps > max_age).sum() <= len(steps):
        return []
    return [
        f"closes are a median of {np.median(steps):.0f} days apart, and an order lapses after "
        f"{max_age}; raise --max-age to trade on such a history"
    ]


def _listed(names: set[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" * (len(names) > _NAMES_SHOWN)
    return ", ".join(sorted(names)[:_NAMES_SHOWN]) + more
