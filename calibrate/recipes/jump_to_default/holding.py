"""The parameters that a day's quotes cannot fit, whatever their values."""

from collections.abc import Collection

import numpy as np

from calibrate.market.market import Market
from calibrate.recipes.base import Values
from calibrate.recipes.jump_to_default.panels import JointPanels
from calibrate.tables.status import repeated
from calibrate.tables.table import Table
from jaxcredit.market.dates import year_fraction

_MIN_OVERLAP = 0.25  # of the time at which a parameter begins, by which a quote must outlast it


def reasons_to_hold(panels: JointPanels, insisted: Collection[str]) -> Values:
    """For each free parameter and day, why it is held; blank if it is fitted.

    The user has `insisted` on some, which only the lack of a whole market can hold.
    """
    market, recipe, chains = panels.market, panels.matching.recipe, panels.chains
    size, shared = len(market.curves), {free.name: free.shared for free in panels.plan.free}
    reasons = {name: repeated("", size) for name in shared}

    def hold(name: str, lacking: np.ndarray, reason: str) -> None:
        lacking = panels.total(~lacking) == 0 if shared[name] else lacking
        reasons[name][lacking & (reasons[name] == "")] = reason

    cds_years = _longest(market, market.cds, np.arange(len(market.cds)))
    option_years = _longest(market, market.options, chains.fitted)
    for name in shared:
        if only_cds := name in (*recipe.needs_cds, "recovery"):
            hold(name, cds_years == 0, "there are no cds quotes")
        elif name not in (*recipe.credit_order, *insisted):
            hold(name, option_years == 0, "there are no options")
        if name in recipe.begins_at and name not in insisted:
            needed = recipe.begins_at[name] * (1 + _MIN_OVERLAP)
            hold(name, (cds_years if only_cds else option_years) < needed, "no quote is so long")

    spare = market.quote_counts + chains.fitted_counts
    spare_in_panel, with_options = panels.total(spare), panels.total(chains.fitted_counts) > 0
    for days, order in ((with_options, recipe.settings), (~with_options, recipe.credit_order)):
        for name in dict.fromkeys(name for name in (*insisted, *order) if name in shared):
            if name not in insisted:
                lacking = (spare_in_panel <= 0) | ((spare <= 0) & (not shared[name]))
                hold(name, days & lacking, "there are too few quotes")
            used = days & (reasons[name] == "")
            spare_in_panel = spare_in_panel - (used if shared[name] else panels.total(used))
            spare = spare - (used & (not shared[name]))
    return reasons


def explain_holds(days: Table, reasons: Values) -> None:
    """Give the reasons in each day's message."""
    for day in np.flatnonzero(days["held"] != ""):
        own = {name: reason[day] for name, reason in reasons.items() if reason[day]}
        for reason in dict.fromkeys(own.values()):
            names = ", ".join(name for name in own if own[name] == reason)
            days.status.warn(np.array([day]), f"{names} held, as {reason}")


def _longest(market: Market, table: Table, rows: np.ndarray) -> np.ndarray:
    """Years to the last maturity among `rows` on each day; zero without any."""
    years = np.zeros(len(market.curves))
    rows = rows[table.status.ok[rows]]
    if rows.size:
        own = year_fraction(table["date"][rows], table["maturity"][rows])
        np.maximum.at(years, table["day"][rows], own)
    return years
