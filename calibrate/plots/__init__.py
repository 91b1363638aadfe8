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
from calibrate.plots import arbitrage_panels, book_panels, model_panels, quote_panels
from calibrate.plots.fit_rows import FitRows, Names
from calibrate.plots.panels import Panel
from calibrate.tables.status import InputError
from jaxcredit.market.dates import Date

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

Target: TypeAlias = "Figure | SubFigure | None"

__all__ = [
    "base_correlations",
    "equity_curve",
    "explain",
    "exposures",
    "hedges",
    "market_against_model",
    "parameters",
    "residuals",
    "risk_ladder",
    "scenarios",
    "screen",
    "smiles",
    "spread_curves",
    "spread_history",
    "survival_curves",
]


def market_against_model(
    fit: Fit, *, name: Names = None, date: Date | None = None, figure: Target = None
) -> Figure:
    """Every quote against the model's value: CDS in bp, bonds per 100, options in volatility."""
    panels = quote_panels.market_against_model(FitRows(fit, name, date))
    return _drawn(panels, figure, "No quote has a model value")


def residuals(
    fit: Fit, *, name: Names = None, date: Date | None = None, figure: Target = None
) -> Figure:
    """Model less market, by maturity or strike and by date: in bp, per 100 or in vol points."""
    rows = FitRows(fit, name, date)
    panels = [panel for kind in rows.compared for panel in quote_panels.residuals(rows, kind)]
    return _drawn(panels, figure, "No quote has a model value")


def spread_curves(
    fit: Fit, *, name: Names = None, date: Date | None = None, figure: Target = None
) -> Figure:
    """CDS quotes and the model by maturity, in bp, for six curves or up to 24 that are named.

    They are the worst fits, each on its worst date; or if the fit is exact, curves from the
    riskiest to the safest on their last.
    """
    panels = quote_panels.spread_curves(FitRows(fit, name, date))
    return _drawn(panels, figure, "No CDS quote has a model value")


def spread_history(fit: Fit, *, name: Names = None, figure: Target = None) -> Figure:
    """Market and model through time, in bp, for the six worst curves or up to 24 that are named.

    The tenor is the nearest to five years among those that are usually quoted.
    """
    panels = quote_panels.spread_history(FitRows(fit, name))
    return _drawn(panels, figure, "No curve has CDS quotes on several dates")


def survival_curves(
    fit: Fit, *, name: Names = None, date: Date | None = None, figure: Target = None
) -> Figure:
    """Risk-neutral survival, and the hazard rate in bp a year, given that the firm is alive.

    Up to six curves, at even ranks from the riskiest to the safest, each on its last date.
    """
    panels = model_panels.survival_curves(FitRows(fit, name, date))
    return _drawn(panels, figure, "No curve was fitted")


def smiles(
    fit: Fit, *, name: Names = None, date: Date | None = None, figure: Target = None
) -> Figure:
    """Implied volatility by strike, market and model, with a panel for each of a few expiries.

    It shows the three worst names, or up to 12 that are named, each on its worst date. Quotes that
    the fit leaves out are left out here too.
    """
    panels = quote_panels.smiles(FitRows(fit, name, date))
    return _drawn(panels, figure, "No option has a model value")


def parameters(
    fit: Fit, *, name: Names = None, date: Date | None = None, figure: Target = None
) -> Figure:
    """The main columns of `fit.parameters`, in their units: through time, or across the names."""
    panels = model_panels.parameters(FitRows(fit, name, date))
    return _drawn(panels, figure, "The fit has no parameters to show")


def risk_ladder(values: pd.DataFrame, *, figure: Target = None) -> Figure:
    """A book's CS01 by tenor and its bonds' key rates, per bp, from `Fit.price` or a portfolio."""
    return _drawn(book_panels.risk_ladder(values), figure, "No trade has risk by tenor")


def exposures(values: pd.DataFrame, *, figure: Target = None) -> Figure:
    """The names with most jump to default, CS01, delta, vega and Omicron, from `Fit.price`."""
    return _drawn(book_panels.exposures(values), figure, "No trade has risk")


def hedges(hedges: pd.DataFrame, *, figure: Target = None) -> Figure:
    """The CDS notional and the risks before and after, from the first table of `Fit.hedge`."""
    return _drawn(book_panels.hedges(hedges), figure, "No name has a hedge")


def scenarios(scenario_values: pd.DataFrame, *, figure: Target = None) -> Figure:
    """The book's profit in each scenario, and by name in the worst, from `Fit.scenarios`."""
    return _drawn(book_panels.scenarios(scenario_values), figure, "No trade was revalued")


def explain(explain: pd.DataFrame, *, figure: Target = None) -> Figure:
    """A profit by cause and by name, from `Fit.explain`."""
    return _drawn(book_panels.explain(explain), figure, "No trade has a profit")


def base_correlations(base_correlations: pd.DataFrame, *, figure: Target = None) -> Figure:
    """Base correlation by detachment, from that table of `price_portfolio`."""
    panels = book_panels.base_correlations(base_correlations)
    return _drawn(panels, figure, "No correlation was found")


def screen(screen: pd.DataFrame, *, figure: Target = None) -> Figure:
    """Market against model in bp, and the two ends of the ranking, from `calibrate.screen`."""
    return _drawn(arbitrage_panels.screen(screen), figure, "No name was screened")


def equity_curve(backtest: Backtest, *, figure: Target = None) -> Figure:
    """A backtest's profit so far, after costs, and its drawdown."""
    if not isinstance(backtest, Backtest):
        kind = type(backtest).__name__
        raise InputError(f"backtest: a {kind} is not what `calibrate.backtest` returns")
    panels = arbitrage_panels.equity_curve(backtest.daily)
    return _drawn(panels, figure, "The backtest has no dates")


def _drawn(panels: list[Panel], figure: Target, if_empty: str) -> Figure:
    from calibrate.plots.figures import figure_of  # matplotlib is slow to import

    return figure_of(panels, figure, if_empty)
