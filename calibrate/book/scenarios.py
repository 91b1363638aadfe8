"""A book revalued in full under each scenario of a table."""

import numpy as np
import pandas as pd

from calibrate.book.context import Context
from calibrate.book.quote_shocks import QuoteShocks
from calibrate.book.shocks import Scenario
from calibrate.book.valuation import TRADE_KEY, rows_of
from calibrate.tables.grouping import group_rows
from calibrate.tables.scenarios import selectors_of
from calibrate.tables.status import InputError, repeated
from calibrate.tables.table import LABEL_COLUMNS, Table


def run_scenarios(context: Context, scenarios: Table) -> pd.DataFrame:
    """One row for each scenario and trade, with the trade's value there and its change."""
    keys = context.market.curves.keys | _labels(context, scenarios)
    _check_choices(context, scenarios, keys)
    context.book.notes.extend(scenarios.notes)
    trades, batches = context.trades, list(context.batches())
    group, first = group_rows(scenarios["scenario"])
    listed = [
        Scenario(scenarios.take(np.flatnonzero(group == number)), keys, context.today)
        for number in range(len(first))
    ]

    before = np.full(len(trades), np.nan)
    if of_quotes := [each for each in listed if each.moves_quotes]:
        quote_shocks = QuoteShocks(context, batches)
        refits = quote_shocks.refit(of_quotes)
    for batch in (
        batches if any(each.moves_state or not each.moves_quotes for each in listed) else ()
    ):
        before[batch.rows] = batch.value()

    frames = []
    for name, scenario in zip(scenarios["scenario"][first], listed, strict=True):
        result, start = rows_of(trades, ["pv"]).take(np.arange(len(trades))), before
        if scenario.moves_quotes:
            scenario, values, status = next(refits)
            result.status.inherit(np.arange(len(trades)), status, np.arange(len(trades)))
            result.status.inherit_warnings(np.arange(len(trades)), status, np.arange(len(trades)))
        if scenario.moves_quotes and not scenario.moves_state:
            result.columns["pv"], start = values, quote_shocks.today
        else:
            for batch in batches:
                if result.status.ok[batch.rows].any():
                    result["pv"][batch.rows] = batch.value_under(scenario, result.status)
        result.columns |= {"scenario": repeated(name, len(trades)), "pnl": result["pv"] - start}
        cause = "the model gives this trade no finite value"
        result.status.fail(~np.isfinite(result["pnl"]), "no_solution", cause)
        frames.append(result.to_frame(["scenario", *TRADE_KEY]))
    return context.book.noted(pd.concat(frames, ignore_index=True))


def _labels(context: Context, scenarios: Table) -> dict[str, np.ndarray]:
    """Each curve's sector and rating, if they choose: from its quotes, its firm or its trades."""
    market, trades, labels = context.market, context.trades, {}
    names = market.curves["name"]
    for column in filter(selectors_of(scenarios).__contains__, LABEL_COLUMNS):
        found = repeated("", len(names))
        if column in trades.columns:
            stated = trades[column] != ""
            by_name = pd.Series(trades[column][stated], trades["name"][stated], object).str.upper()
            if (differs := by_name.groupby(level=0).nunique() > 1).any():
                raise InputError(f"{trades.source}: {differs.idxmax()} has more than one {column}")
            found[:] = by_name.groupby(level=0).first().reindex(names).fillna("")
            context.book.note_use_of([column])
        if column in market.curves.columns:
            found = np.where(market.curves[column] != "", market.curves[column], found)
        if column in market.cds.columns:
            stated = market.cds[column] != ""
            found[market.cds["day"][stated]] = market.cds[column][stated]
        labels[column] = np.array([cell.upper() for cell in found], object)
        is_blank = (labels[column] == "") & (market.curves["date"] == context.today)
        if 0 < (count := is_blank.sum()) < len(names):
            cause = f"{count:,} curves have no {column}, such as {names[is_blank][0]}"
            context.book.notes.append(f"{cause}, so no {column} chooses them")
    return labels


def _check_choices(context: Context, scenarios: Table, curves: dict[str, np.ndarray]) -> None:
    """A row that chooses no curve would pass for no move."""
    stated, quotes = selectors_of(scenarios), context.market.cds
    known = {column: set(curves.get(column, ())) for column in stated}
    if context.book.baskets.names is not None:
        known["name"] |= set(context.basket_market.names["name"])
    if "tenor" in stated:
        todays = quotes.take(np.flatnonzero(quotes["date"] == context.today))
        tenors = Scenario(scenarios, curves, context.today).tenors_of(todays)
        known["tenor"] = set(tenors)
        of_quotes = {column: cells[todays["day"]] for column, cells in curves.items()}
    for row in group_rows(*stated.values())[1]:
        key = {column: cells[row] for column, cells in stated.items() if cells[row]}
        if column := next((k for k, cell in key.items() if cell not in known[k]), None):
            cause = f"{key[column]!r} is not in the fit"
            if column in LABEL_COLUMNS:
                cause += f"; a name's {column} comes from the cds, the firms or the trades"
            raise InputError(f"{scenarios.place(row, column)}: {cause}")
        among = of_quotes | {"tenor": tenors} if "tenor" in key else curves
        if len(key) > 1 and not np.all([among[k] == x for k, x in key.items()], axis=0).any():
            raise InputError(
                f"{scenarios.place(row)}: {' '.join(key.values())!r} is not in the fit"
            )
