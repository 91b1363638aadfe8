"""Values and risk of a book, a portfolio or baskets; hedges, scenarios and explained profits."""

from collections.abc import Iterator, Mapping

import pandas as pd

from calibrate.api.display import key_columns, number_text
from calibrate.book.money import by_currency
from calibrate.plots import book_panels
from calibrate.plots.book_panels import (
    CAUSES,
    MAX_CURRENCIES,
    by_name,
    causes_in,
    currency_parts,
    in_currency,
    ok_rows,
)
from calibrate.report.content import Section, first_rows, largest_rows, some_of

_TOTALS = {"pv": ("Value", "of the ok trades"), "cs01": ("CS01", "per bp")}
_TOTALS |= {"ir01": ("IR01", "per bp"), "recovery01": ("Recovery01", "per point")}
_TRADE_COLUMNS = ("type", "maturity", "method", "pv", "pv_std_error", "par_spread_bp", "upfront")
_RISK_COLUMNS = ("cs01", "ir01", "omicron01", "jump_to_default", "delta", "vega", "rho", "theta")
_HEDGE_COLUMNS = ("cds_notional", "shares", "puts", "put_strike", "hedge_pv")
_REMAINING = ("omicron01", "jump_to_default", "jump_to_default_remaining", "gamma_remaining")
_BASIS_COLUMNS = ("spread_bp", "intrinsic_spread_bp", "basis_bp", "hazard_scale")
_SKEW_COLUMNS = ("attachment", "detachment", "upfront", "correlation")
_LOADING_COLUMNS = ("detachment", "error_bp", "copula_error_bp", "loading", "levy_decay")
_MAX_QUOTES = 30
_MIN_LOSS = 0.005  # in money; a perfect hedge leaves less, by rounding
_PORTFOLIO_ROWS = {"constituents": "constituents", "index_basis": "index quotes"}
_PORTFOLIO_ROWS |= {"base_correlations": "base correlations", "loadings": "quotes under jdcev"}


def values_section(values: pd.DataFrame, results: Mapping[str, pd.DataFrame]) -> Section:
    """`results` may hold the risk by name: a portfolio's `cs01`, or the `greeks` of baskets."""
    ok_rows(values, "values", "id", "status", "message", "pv")
    section = Section("Values and risk", judged={"trades": values})
    section.add_count("Trades", values)
    caption = "The change in value for a rise of 1 bp at each tenor."
    section.add_block("Risk ladder", caption, book_panels.risk_ladder(values))
    exposures = book_panels.exposures(results.get("cs01", results.get("greeks", values)))
    section.add_block("Largest exposures", "Summed by name.", exposures)

    for currency, part in _currencies(section, values):
        rows = ok_rows(part, "values")
        for column, (label, detail) in _TOTALS.items():
            if column in rows:
                total = rows[column].sum(min_count=1)
                section.add_amount(in_currency(label, currency), total, detail)
        loses = "The book loses most on the default of"
        section.worst += _largest_loss(rows, "jump_to_default", loses, currency)
        keys = key_columns(rows) if "name" in rows else []
        table = first_rows(largest_rows(rows, "pv"), "id", *keys, *_TRADE_COLUMNS, *_RISK_COLUMNS)
        caption = some_of(rows, "The {} whose value is furthest from zero")
        section.add_block(in_currency("Trades", currency), caption, [], table)
    return section


def index_section(results: Mapping[str, pd.DataFrame]) -> Section:
    """A portfolio's tables of its pools: the constituents, and the index and tranche quotes."""
    judged = {noun: results[name] for name, noun in _PORTFOLIO_ROWS.items() if name in results}
    section = Section("Pools", judged=judged)
    for noun, table in judged.items():
        section.add_count(noun.capitalize(), table)
    for name, heading, columns in (
        ("index_basis", "Index basis", _BASIS_COLUMNS),
        ("base_correlations", "Base correlations", _SKEW_COLUMNS),
        ("loadings", "Errors in the tranches' upfronts", _LOADING_COLUMNS),
    ):
        if name in results:
            rows = ok_rows(results[name], name)
            panels = book_panels.base_correlations(rows) if name == "base_correlations" else []
            table = first_rows(rows, "pool", "maturity", *columns, count=_MAX_QUOTES)
            section.add_block(heading, some_of(rows, "The first {}", _MAX_QUOTES), panels, table)
    return section


def hedges_section(hedges: pd.DataFrame) -> Section:
    """What to trade, and what is left."""
    ok_rows(hedges, "hedges", "name", "status", "message")
    section = Section("Hedges", judged={"hedges": hedges})
    section.add_count("Hedges", hedges)
    for currency, part in _currencies(section, hedges):
        rows = ok_rows(part, "hedges")
        rows = largest_rows(rows, "cds_notional") if "cds_notional" in rows else rows
        notionals = rows.reindex(columns=["cds_notional"])["cds_notional"]
        net, gross = notionals.sum(min_count=1), notionals.abs().sum(min_count=1)
        section.add_amount(in_currency("Net protection", currency), net, "notional to buy")
        section.add_amount(in_currency("Gross protection", currency), gross, "notional to trade")
        loses = "The hedged book loses most on the default of"
        section.worst += _largest_loss(rows, "jump_to_default_remaining", loses, currency)
        table = first_rows(rows, *key_columns(rows), *_HEDGE_COLUMNS, *_REMAINING)
        caption = "A positive notional buys protection. "
        caption += some_of(rows, "The table has the largest {}")
        heading = in_currency("Before and after", currency)
        section.add_block(heading, caption, book_panels.hedges(part), table)
    return section


def scenarios_section(values: pd.DataFrame) -> Section:
    """From the worst scenario to the best."""
    ok_rows(values, "scenario_values", "scenario", "status", "message", "pnl")
    section = Section("Scenarios", judged={"revaluations": values})
    section.add_count("Revaluations", values)
    for currency, part in _currencies(section, values):
        groups = part.assign(failed_trades=part["status"] != "ok").groupby("scenario")
        sums = groups[["pnl", "failed_trades"]].sum(min_count=1).sort_values("pnl").reset_index()
        section.add_amount(in_currency("Worst scenario", currency), sums["pnl"].min(), "profit")
        section.add_amount(in_currency("Best scenario", currency), sums["pnl"].max(), "profit")
        if sums["pnl"].notna().any():
            name, pnl, failed = sums.iloc[0]
            rest = f", leaving out the trades that failed ({failed:,})" if failed else ""
            profit = _amount(pnl, currency)
            section.worst.append(f"The worst scenario is {name}, with a profit of {profit}{rest}.")
        caption = "Each trade is revalued in full. " + some_of(sums, "The table has the worst {}")
        heading, table = in_currency("Profit and loss", currency), first_rows(sums, *sums.columns)
        section.add_block(heading, caption, book_panels.scenarios(part), table)
    return section


def explain_section(profits: pd.DataFrame) -> Section:
    """A profit by cause, by name and by trade."""
    ok_rows(profits, "explain", "id", "name", "status", "message", "pnl", *CAUSES)
    section = Section("Profit explained", judged={"explained trades": profits})
    section.add_count("Trades", profits)
    for currency, part in _currencies(section, profits):
        rows = ok_rows(part, "explain")
        profit, left = rows[["pnl", "unexplained"]].sum(min_count=1)
        section.add_amount(in_currency("Profit", currency), profit, "of the ok trades")
        section.add_amount(in_currency("Unexplained", currency), left, "made by causes together")
        section.worst += _largest_loss(rows, "pnl", "The largest loss is on", currency)
        columns = "id", *key_columns(rows), "pnl", *causes_in(rows)
        table = first_rows(largest_rows(rows, "pnl"), *columns)
        caption = some_of(rows, "The table has the {} trades that moved most")
        heading = in_currency("Causes", currency)
        section.add_block(heading, caption, book_panels.explain(part), table)
    return section


def _currencies(section: Section, table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The parts of a table that may each be summed. The section notes it if there are several."""
    if (count := len(by_currency(table))) > 1:
        note = f"{count} currencies are summed apart; --fx and --reporting-currency give one total"
        if count > MAX_CURRENCIES:
            note += f", and only the {MAX_CURRENCIES} with most rows are shown"
        section.notes = [note]
    yield from currency_parts(table).items()


def _largest_loss(rows: pd.DataFrame, column: str, words: str, currency: str) -> list[str]:
    """A sentence that begins with `words` and names who loses most, if anyone loses."""
    if column not in rows or not (sums := by_name(rows, column)).min() < -_MIN_LOSS:
        return []
    return [f"{words} {sums.idxmin()}: {_amount(-sums.min(), currency)}."]


def _amount(amount: float, currency: str) -> str:
    return f"{number_text(amount)} {currency}".strip()
