"""Values and risk of a book, a portfolio or baskets; hedges, scenarios and explained profits."""

from collections.abc import Mapping

import pandas as pd

from calibrate.api.display import key_columns, number_text
from calibrate.plots import book_panels
from calibrate.plots.book_panels import CAUSES, by_name, ok_rows
from calibrate.report.content import Section, first_rows, largest_rows, some_of

_TOTALS = {"pv": ("Value", "of the ok trades"), "cs01": ("CS01", "per bp")}
_TOTALS |= {"ir01": ("IR01", "per bp"), "recovery01": ("Recovery01", "per point")}
_TRADE_COLUMNS = ("type", "maturity", "method", "pv", "pv_std_error", "par_spread_bp", "upfront")
_RISK_COLUMNS = ("cs01", "ir01", "jump_to_default", "delta", "vega", "rho", "theta")
_HEDGE_COLUMNS = ("cds_notional", "shares", "puts", "put_strike", "hedge_pv")
_REMAINING = ("jump_to_default", "jump_to_default_remaining", "gamma_remaining")
_BASIS_COLUMNS = ("spread_bp", "intrinsic_spread_bp", "basis_bp", "hazard_scale")
_SKEW_COLUMNS = ("attachment", "detachment", "upfront", "correlation")
_MAX_QUOTES = 30
_MIN_LOSS = 0.005  # in money; a perfect hedge leaves less, by rounding
_PORTFOLIO_ROWS = {"constituents": "constituents", "index_basis": "index quotes"}
_PORTFOLIO_ROWS |= {"base_correlations": "base correlations"}


def values_section(values: pd.DataFrame, results: Mapping[str, pd.DataFrame]) -> Section:
    """`results` may hold the risk by name: a portfolio's `cs01`, or the `greeks` of baskets."""
    rows = ok_rows(values, "values", "id", "status", "message", "pv")
    section = Section("Values and risk", judged={"trades": values})
    section.add_count("Trades", values)
    for column, (label, detail) in _TOTALS.items():
        if column in rows:
            section.add_amount(label, rows[column].sum(min_count=1), detail)
    section.worst = _largest_loss(rows, "jump_to_default", "The book loses most on the default of")
    keys = key_columns(rows) if "name" in rows else []
    if "currency" in keys:
        section.notes = ["the totals add up different currencies unconverted"]

    caption = "The change in value for a rise of 1 bp at each tenor."
    section.add_block("Risk ladder", caption, book_panels.risk_ladder(values))
    exposures = book_panels.exposures(results.get("cs01", results.get("greeks", values)))
    section.add_block("Largest exposures", "Summed by name.", exposures)
    table = first_rows(largest_rows(rows, "pv"), "id", *keys, *_TRADE_COLUMNS, *_RISK_COLUMNS)
    caption = some_of(rows, "The {} whose value is furthest from zero")
    section.add_block("Trades", caption, [], table)
    return section


def index_section(results: Mapping[str, pd.DataFrame]) -> Section:
    """Those of a portfolio's `constituents`, `index_basis` and `base_correlations` that it has."""
    judged = {noun: results[name] for name, noun in _PORTFOLIO_ROWS.items() if name in results}
    section = Section("Pools", judged=judged)
    for noun, table in judged.items():
        section.add_count(noun.capitalize(), table)
    for name, heading, columns in (
        ("index_basis", "Index basis", _BASIS_COLUMNS),
        ("base_correlations", "Base correlations", _SKEW_COLUMNS),
    ):
        if name in results:
            rows = ok_rows(results[name], name)
            panels = book_panels.base_correlations(rows) if name == "base_correlations" else []
            table = first_rows(rows, "pool", "maturity", *columns, count=_MAX_QUOTES)
            section.add_block(heading, some_of(rows, "The first {}", _MAX_QUOTES), panels, table)
    return section


def hedges_section(hedges: pd.DataFrame) -> Section:
    """What to trade, and what is left."""
    rows = ok_rows(hedges, "hedges", "name", "status", "message")
    rows = largest_rows(rows, "cds_notional") if "cds_notional" in rows else rows
    notionals = rows.reindex(columns=["cds_notional"])["cds_notional"]
    section = Section("Hedges", judged={"hedges": hedges})
    section.add_count("Hedges", hedges)
    section.add_amount("Net protection", notionals.sum(min_count=1), "notional to buy")
    section.add_amount("Gross protection", notionals.abs().sum(min_count=1), "notional to trade")
    loses = "The hedged book loses most on the default of"
    section.worst = _largest_loss(rows, "jump_to_default_remaining", loses)
    table = first_rows(rows, *key_columns(rows), *_HEDGE_COLUMNS, *_REMAINING)
    caption = "A positive notional buys protection. "
    caption += some_of(rows, "The table has the largest {}")
    section.add_block("Before and after", caption, book_panels.hedges(hedges), table)
    return section


def scenarios_section(values: pd.DataFrame) -> Section:
    """From the worst scenario to the best."""
    ok_rows(values, "scenario_values", "scenario", "status", "message", "pnl")
    groups = values.assign(failed_trades=values["status"] != "ok").groupby("scenario")
    sums = groups[["pnl", "failed_trades"]].sum(min_count=1).sort_values("pnl").reset_index()
    section = Section("Scenarios", judged={"revaluations": values})
    section.add_count("Revaluations", values)
    section.add_amount("Worst scenario", sums["pnl"].min(), "profit")
    section.add_amount("Best scenario", sums["pnl"].max(), "profit")
    if sums["pnl"].notna().any():
        name, pnl, failed = sums.iloc[0]
        rest = f", leaving out the trades that failed ({failed:,})" if failed else ""
        profit = number_text(pnl)
        section.worst = [f"The worst scenario is {name}, with a profit of {profit}{rest}."]
    caption = "Each trade is revalued in full. " + some_of(sums, "The table has the worst {}")
    table = first_rows(sums, *sums.columns)
    section.add_block("Profit and loss", caption, book_panels.scenarios(values), table)
    return section


def explain_section(profits: pd.DataFrame) -> Section:
    """A profit by cause, by name and by trade."""
    rows = ok_rows(profits, "explain", "id", "name", "status", "message", "pnl", *CAUSES)
    section = Section("Profit explained", judged={"explained trades": profits})
    section.add_count("Trades", profits)
    totals = rows[["pnl", "unexplained"]].sum(min_count=1)
    section.add_amount("Profit", totals["pnl"], "of the ok trades")
    section.add_amount("Unexplained", totals["unexplained"], "made by causes together")
    section.worst = _largest_loss(rows, "pnl", "The largest loss is on")
    table = first_rows(largest_rows(rows, "pnl"), "id", *key_columns(rows), "pnl", *CAUSES)
    caption = some_of(rows, "The table has the {} trades that moved most")
    section.add_block("Causes", caption, book_panels.explain(profits), table)
    return section


def _largest_loss(rows: pd.DataFrame, column: str, words: str) -> list[str]:
    """A sentence that begins with `words` and names who loses most, if anyone loses."""
    if column not in rows or not (sums := by_name(rows, column)).min() < -_MIN_LOSS:
        return []
    return [f"{words} {sums.idxmin()}: {number_text(-sums.min())}."]
