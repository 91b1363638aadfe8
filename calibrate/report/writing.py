"""From results, under the names of their files, to a page."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from calibrate.api.baskets import BasketResult
from calibrate.api.portfolio import PortfolioResult
from calibrate.api.result import Fit
from calibrate.arbitrage.backtest import Backtest
from calibrate.report import arbitrage_sections, book_sections, risk_sections
from calibrate.report.content import Section
from calibrate.report.fit_section import fit_section
from calibrate.risk.best_hedge import BestHedge
from calibrate.risk.reverse_stress import ReverseStress
from calibrate.risk.var import ValueAtRisk
from calibrate.tables.drafts import write_together
from calibrate.tables.output import text_writer
from calibrate.tables.status import InputError

_OF_ONE_TABLE = {
    "hedges": book_sections.hedges_section,
    "scenario_values": book_sections.scenarios_section,
    "explain": book_sections.explain_section,
    "screen": arbitrage_sections.screen_section,
}


def write_report(
    path: str | os.PathLike[str],
    *,
    fit: Fit | None = None,
    values: pd.DataFrame | None = None,
    hedges: pd.DataFrame | None = None,
    scenario_values: pd.DataFrame | None = None,
    explain: pd.DataFrame | None = None,
    screen: pd.DataFrame | None = None,
    backtest: Backtest | None = None,
    portfolio: PortfolioResult | None = None,
    baskets: BasketResult | None = None,
    var: ValueAtRisk | None = None,
    best_hedge: BestHedge | None = None,
    reverse_stress: ReverseStress | None = None,
    title: str | None = None,
) -> None:
    """Write any of these results as one HTML page that needs no network, as `--report` does.

    Figures keep the units of the tables.

    Args:
        path: The file to write. If the write fails, an older file of that name is left as it was.
        fit: The result of `calibrate.fit` or `calibrate.load`.
        values: The table that `Fit.price` returns.
        hedges: The first table that `Fit.hedge` returns.
        scenario_values: The table that `Fit.scenarios` returns.
        explain: The table that `Fit.explain` returns.
        screen: The table that `calibrate.screen` returns.
        backtest: The result of `calibrate.backtest`.
        portfolio: The result of `calibrate.price_portfolio`. Its fit is shown too, unless `fit` is
            given.
        baskets: The result of `calibrate.price_baskets`.
        var: The result of `Fit.var`.
        best_hedge: The result of `Fit.best_hedge`.
        reverse_stress: The result of `Fit.reverse_stress`.
        title: The title of the page; by default that of its first section.

    Raises:
        InputError: No result is given, or one is of the wrong kind.
        OSError: The file cannot be written.
    """
    tables = {"values": values, "hedges": hedges, "scenario_values": scenario_values}
    tables |= {"explain": explain, "screen": screen}
    for keyword, result, kind in (
        *((keyword, table, pd.DataFrame) for keyword, table in tables.items()),
        ("fit", fit, Fit),
        ("backtest", backtest, Backtest),
        ("portfolio", portfolio, PortfolioResult),
        ("baskets", baskets, BasketResult),
        ("var", var, ValueAtRisk),
        ("best_hedge", best_hedge, BestHedge),
        ("reverse_stress", reverse_stress, ReverseStress),
    ):
        if not isinstance(result, kind | None):
            raise InputError(f"{keyword}: a {type(result).__name__} is not a {kind.__name__}")

    sections = sections_of(tables)
    unlabelled = [("", whole) for whole in (var, best_hedge, reverse_stress, backtest)]
    for label, whole in (*unlabelled, ("Portfolio: ", portfolio), ("Baskets: ", baskets)):
        parts: dict[str, Any] = {} if whole is None else vars(whole) | {"fit": None}
        for section in sections_of(parts, parts.get("notes", ())):
            sections.append(replace(section, title=label + section.title))
    sections += sections_of({"fit": fit or (portfolio and portfolio.fit)})
    if not sections:
        raise InputError("a report needs a result, such as fit= or screen=")
    write_together({Path(path): text_writer([page_of(sections, title)])})


def sections_of(results: Mapping[str, Any], notes: Sequence[str] = ()) -> list[Section]:
    """What was asked for comes before the fits that it rests on. Unknown results are passed by."""
    tables = {name: x for name, x in results.items() if isinstance(x, pd.DataFrame)}
    sections = []
    if "values" in tables:
        sections.append(book_sections.values_section(tables["values"], tables))
    if (pools := book_sections.index_section(tables)).judged:
        sections.append(pools)
    sections += [make(tables[name]) for name, make in _OF_ONE_TABLE.items() if name in tables]
    sections += [make(tables) for name, make in risk_sections.BY_TABLE.items() if name in tables]
    if "daily" in tables:
        sections.append(arbitrage_sections.backtest_section(tables))
    sections += [fit_section(result) for result in results.values() if isinstance(result, Fit)]
    if notes:
        sections[0] = replace(sections[0], notes=(*sections[0].notes, *notes))
    return sections


def page_of(sections: Sequence[Section], title: str | None = None, subtitle: str = "") -> str:
    """The text of the page."""
    from calibrate.report.rendering import render  # matplotlib and Jinja2 are slow to import

    return render(sections, title or sections[0].title, subtitle)
