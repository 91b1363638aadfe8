"""A book revalued in full under each scenario of a table."""

import numpy as np
import pandas as pd

from calibrate.book.context import Context
from calibrate.book.shocks import Scenario
from calibrate.book.valuation import TRADE_KEY, rows_of
from calibrate.tables.status import InputError, repeated
from calibrate.tables.table import Table


def run_scenarios(context: Context, scenarios: Table) -> pd.DataFrame:
    """One row for each scenario and trade, with the trade's value there and its change."""
    _check_choices(context, scenarios)
    context.book.notes.extend(scenarios.notes)
    trades, batches = context.trades, list(context.batches())
    before = np.full(len(trades), np.nan)
    for batch in batches:
        before[batch.rows] = batch.value()

    frames = []
    for name in dict.fromkeys(scenarios["scenario"]):
        rows = scenarios.take(np.flatnonzero(scenarios["scenario"] == name))
        scenario = Scenario(rows, context.market.curves, context.today)
        result = rows_of(trades, ["pv"]).take(np.arange(len(trades)))
        for batch in batches:
            result["pv"][batch.rows] = batch.value_under(scenario, result.status)
        result.columns |= {"scenario": repeated(name, len(trades)), "pnl": result["pv"] - before}
        cause = "the model gives this trade no finite value"
        result.status.fail(~np.isfinite(result["pnl"]), "no_solution", cause)
        frames.append(result.to_frame(["scenario", *TRADE_KEY]))
    return context.book.noted(pd.concat(frames, ignore_index=True))


def _check_choices(context: Context, scenarios: Table) -> None:
    """A row that chooses no curve would pass for no move."""
    curves, stated = context.market.curves.keys, scenarios.keys
    known = {column: set(curves.get(column, ())) for column in stated}
    if context.book.baskets.names is not None:
        known["name"] |= set(context.basket_market.names["name"])
    for row in range(len(scenarios)):
        key = {column: cells[row] for column, cells in stated.items() if cells[row]}
        if column := next((k for k, cell in key.items() if cell not in known[k]), None):
            raise InputError(f"{scenarios.place(row, column)}: {key[column]!r} is not in the fit")
        if len(key) > 1 and not np.all([curves[k] == x for k, x in key.items()], axis=0).any():
            raise InputError(f"{scenarios.place(row)}: {scenarios.label(row)!r} is not in the fit")
