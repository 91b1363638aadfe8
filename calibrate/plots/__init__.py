"""The plots of a report, as matplotlib figures.

Each function returns a new figure, which a notebook shows and `savefig` writes; pyplot never knows
of it. Or it draws in `figure`, an empty `Figure` or `SubFigure` of yours. Failed rows are left out,
and a plot with nothing to show says so. `name` is one name of a fit or several, and `date` one of
its dates. Money is in the unit of the notional.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from calibrate.api.result import Fit
from calibrate.arbitrage.backtest import Backtest
from calibrate.plots import arbitrage_panels, book_panels, model_panels, quote_panels, risk_panels
from calibrate.plots.fit_rows import FitRows, Names
from calibrate.plots.panels import Panel
from calibrate.risk.best_hedge import BestHedge
from calibrate.risk.reverse_stress import ReverseStress
from calibrate.risk.var import ValueAtRisk
from calibrate.tables.status import InputError
from jaxcredit.market.dates import Date

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

Target: TypeAlias = "Figure | SubFigure | None"

__all__ = [
    "base_correlations",
    "best_hedge",
    "equity_curve",
    "explain",
    "exposures",
    "hedges",
    "market_against_model",
    "parameters",
    "residuals",
    "reverse_stress",
    "risk_ladder",
    "scenarios",
    "screen",
    "smiles",
    "spread_curves",
    "spread_history",
    "survival_curves",
    "value_at_risk",
]


def market_against_model(
    fit: Fit, *, name: Names = None, date: Date | None = None, figure: Target = None
) -> Figure:
    """Plot every quote against the model's value: CDS in bp, bonds per 100, options in volatility.

    Args:
        fit: The result of `calibrate.fit` or `calibrate.load`.
        name: The only name or names to show.
        date: The only date of the fit to show.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    panels = quote_panels.market_against_model(FitRows(fit, name, date))
    return _drawn(panels, figure, "No quote has a model value")


def residuals(
    fit: Fit, *, name: Names = None, date: Date | None = None, figure: Target = None
) -> Figure:
    """Plot model less market by maturity or strike and by date, in bp, per 100 or in vol points.

    Args:
        fit: The result of `calibrate.fit` or `calibrate.load`.
        name: The only name or names to show.
        date: The only date of the fit to show.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    rows = FitRows(fit, name, date)
    panels = [panel for kind in rows.compared for panel in quote_panels.residuals(rows, kind)]
    return _drawn(panels, figure, "No quote has a model value")


def spread_curves(
    fit: Fit, *, name: Names = None, date: Date | None = None, figure: Target = None
) -> Figure:
    """Plot CDS quotes and the model by maturity, in bp, for six curves or up to 24 that are named.

    They are the worst fits, each on its worst date. If the fit is exact, they run from the riskiest
    to the safest, each on its last date.

    Args:
        fit: The result of `calibrate.fit` or `calibrate.load`.
        name: The only name or names to show; by default all are candidates.
        date: The only date of the fit to show; by default all are candidates.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    panels = quote_panels.spread_curves(FitRows(fit, name, date))
    return _drawn(panels, figure, "No CDS quote has a model value")


def spread_history(fit: Fit, *, name: Names = None, figure: Target = None) -> Figure:
    """Plot market and model spreads through time, in bp.

    It shows the six worst curves, or up to 24 that are named. The tenor is the nearest to five
    years among those that are usually quoted.

    Args:
        fit: The result of `calibrate.fit` or `calibrate.load`.
        name: The only name or names to show; by default all are candidates.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    panels = quote_panels.spread_history(FitRows(fit, name))
    return _drawn(panels, figure, "No curve has CDS quotes on several dates")


def survival_curves(
    fit: Fit, *, name: Names = None, date: Date | None = None, figure: Target = None
) -> Figure:
    """Plot risk-neutral survival and the hazard rate in bp a year, given that the firm is alive.

    It shows up to six curves, at even ranks from the riskiest to the safest, each on its last date.

    Args:
        fit: The result of `calibrate.fit` or `calibrate.load`.
        name: The only name or names to show; by default all are candidates.
        date: The only date of the fit to show; by default all are candidates.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    panels = model_panels.survival_curves(FitRows(fit, name, date))
    return _drawn(panels, figure, "No curve was fitted")


def smiles(
    fit: Fit, *, name: Names = None, date: Date | None = None, figure: Target = None
) -> Figure:
    """Plot market and model implied volatility by strike, with a panel for each of a few expiries.

    It shows the three worst names, or up to 12 that are named, each on its worst date. Quotes that
    the fit leaves out are left out here too.

    Args:
        fit: The result of `calibrate.fit` or `calibrate.load`.
        name: The only name or names to show; by default all are candidates.
        date: The only date of the fit to show; by default all are candidates.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    panels = quote_panels.smiles(FitRows(fit, name, date))
    return _drawn(panels, figure, "No option has a model value")


def parameters(
    fit: Fit, *, name: Names = None, date: Date | None = None, figure: Target = None
) -> Figure:
    """Plot the main columns of `fit.parameters` through time, or else across the names.

    Args:
        fit: The result of `calibrate.fit` or `calibrate.load`.
        name: The only name or names to show; by default all are candidates.
        date: The only date of the fit to show; by default all are candidates.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    panels = model_panels.parameters(FitRows(fit, name, date))
    return _drawn(panels, figure, "The fit has no parameters to show")


def risk_ladder(values: pd.DataFrame, *, figure: Target = None) -> Figure:
    """Plot a book's CS01 by tenor and its bonds' key-rate risk, in money per basis point.

    Args:
        values: The table that `Fit.price` returns, or the values of `price_portfolio`.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    return _drawn(book_panels.risk_ladder(values), figure, "No trade has risk by tenor")


def exposures(values: pd.DataFrame, *, figure: Target = None) -> Figure:
    """Plot the names with the most jump-to-default risk, CS01, delta, vega and Omicron.

    Args:
        values: The table that `Fit.price` returns, or the values of `price_portfolio`.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    return _drawn(book_panels.exposures(values), figure, "No trade has risk")


def hedges(hedges: pd.DataFrame, *, figure: Target = None) -> Figure:
    """Plot the CDS notional of each name's hedge, and its risks before and after.

    Args:
        hedges: The first table that `Fit.hedge` returns.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    return _drawn(book_panels.hedges(hedges), figure, "No name has a hedge")


def scenarios(scenario_values: pd.DataFrame, *, figure: Target = None) -> Figure:
    """Plot the book's profit in each scenario, and by name in the worst scenario.

    Args:
        scenario_values: The table that `Fit.scenarios` returns.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    return _drawn(book_panels.scenarios(scenario_values), figure, "No trade was revalued")


def explain(explain: pd.DataFrame, *, figure: Target = None) -> Figure:
    """Plot a book's profit by cause and by name.

    Args:
        explain: The table that `Fit.explain` returns.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    return _drawn(book_panels.explain(explain), figure, "No trade has a profit")


def base_correlations(base_correlations: pd.DataFrame, *, figure: Target = None) -> Figure:
    """Plot base correlation by detachment, with a panel for each pool and a line for each maturity.

    Args:
        base_correlations: The table of that name in the result of `price_portfolio`.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    panels = book_panels.base_correlations(base_correlations)
    return _drawn(panels, figure, "No correlation was found")


def screen(screen: pd.DataFrame, *, figure: Target = None) -> Figure:
    """Plot a screen's market spreads against the model's in bp, and both ends of its ranking.

    Args:
        screen: The table that `calibrate.screen` returns.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    return _drawn(arbitrage_panels.screen(screen), figure, "No name was screened")


def equity_curve(backtest: Backtest, *, figure: Target = None) -> Figure:
    """Plot a backtest's cumulative profit after costs, and its drawdown.

    Args:
        backtest: The result of `calibrate.backtest`.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    if not isinstance(backtest, Backtest):
        kind = type(backtest).__name__
        raise InputError(f"backtest: a {kind} is not what `calibrate.backtest` returns")
    panels = arbitrage_panels.equity_curve(backtest.daily)
    return _drawn(panels, figure, "The backtest has no dates")


def value_at_risk(var: ValueAtRisk, *, figure: Target = None) -> Figure:
    """Plot the distribution of profits, the backtest, contributions, and CS01 by name and tenor.

    Args:
        var: The result of `Fit.var`.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    _require("var", var, ValueAtRisk)
    panels = [
        panel._replace(title=book_panels.in_currency(panel.title, currency))
        for currency in var.summary["currency"].head(book_panels.MAX_CURRENCIES)
        for group in risk_panels.value_at_risk(vars(var), currency).values()
        for panel in group
    ]
    return _drawn(panels, figure, "No date has a profit")


def best_hedge(hedge: BestHedge, *, figure: Target = None) -> Figure:
    """Plot a book's risk with and without its best hedge, and its profits through the history.

    Args:
        hedge: The result of `Fit.best_hedge`.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    _require("hedge", hedge, BestHedge)
    panels = risk_panels.hedge_risks(hedge.summary, hedge.remaining)
    panels += risk_panels.hedged_profits(hedge.pnl)
    return _drawn(panels, figure, "There is no hedge")


def reverse_stress(stress: ReverseStress, *, figure: Target = None) -> Figure:
    """Plot the move of each spread in a reverse stress, in bp, and the profit by name.

    Args:
        stress: The result of `Fit.reverse_stress`.
        figure: An empty matplotlib `Figure` or `SubFigure` to draw in; by default a new figure.

    Returns:
        The figure, which says so if there is nothing to show.
    """
    _require("stress", stress, ReverseStress)
    panels = risk_panels.stress(stress.moves, stress.contributions)
    return _drawn(panels, figure, "No quote moves")


def _require(keyword: str, result: object, kind: type) -> None:
    if not isinstance(result, kind):
        raise InputError(f"{keyword}: a {type(result).__name__} is not a {kind.__name__}")


def _drawn(panels: list[Panel], figure: Target, if_empty: str) -> Figure:
    from calibrate.plots.figures import figure_of  # matplotlib is slow to import

    return figure_of(panels, figure, if_empty)
