"""The commands that take a table of trades."""

from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from calibrate.api.result import Fit
from calibrate.book.totals import totals
from calibrate.cli.inputs import ModelName, SavedFit, fit_or_load, with_inputs
from calibrate.cli.markets import BASKET_OPTIONS, POOL_OPTIONS, with_markets
from calibrate.cli.results import Out, finish, results_of
from calibrate.cli.summary import (
    show_fit,
    show_messages,
    show_notes,
    show_rows,
    show_values,
    status_counts,
)
from calibrate.recipes import recipe_named
from calibrate.tables.status import InputError

Trades = Annotated[Path, typer.Argument(help="Trades: id, name, type, side and each type's terms.")]
Schedules = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Convertibles' calls and puts, by trade id.")
]

_MONEY = ",.2f"
_HEDGE_COLUMNS = {"name": "", "cds_notional": ",.0f", "shares": ",.1f", "puts": ",.1f"}
_HEDGE_COLUMNS |= {"gamma_remaining": ",.4g", "jump_to_default_remaining": ",.0f"}
_EXPLAINED = ("pnl", "carry", "credit", "share", "volatility", "rates", "unexplained")


@with_inputs
@with_markets(POOL_OPTIONS | BASKET_OPTIONS)
def price_command(
    inputs: dict[str, Any],
    markets: dict[str, Any],
    trades: Trades,
    model: ModelName = None,
    saved: SavedFit = None,
    schedules: Schedules = None,
    out: Out = None,
) -> None:
    """Fit a model and value trades on it: the files of `fit`, values.csv and totals.csv."""
    fitted, keywords = _fit_for_book(inputs, model, saved, "date")
    values = fitted.price(trades, schedules=schedules, **keywords, **markets)
    show_fit(fitted, with_rows=False)
    show_values(values)
    show_notes(values.attrs["notes"])
    finish(
        out,
        results_of(fitted) | {"values": values, "totals": totals(values)},
        notes=values.attrs["notes"],
    )


@with_inputs
@with_markets(POOL_OPTIONS | BASKET_OPTIONS)
def hedge_command(
    inputs: dict[str, Any],
    markets: dict[str, Any],
    trades: Trades,
    model: ModelName = None,
    saved: SavedFit = None,
    delta_with: Annotated[str, typer.Option(help="shares, puts or none.")] = "shares",
    tenor: Annotated[str, typer.Option(help="Tenor of the hedging CDS, such as 5Y.")] = "5Y",
    coupon_bp: Annotated[float, typer.Option(help="Coupon of the hedging CDS.")] = 100.0,
    put_moneyness: Annotated[float, typer.Option(help="Strike over share price.")] = 0.8,
    put_expiry: Annotated[str, typer.Option(help="A tenor or a date.")] = "1Y",
    schedules: Schedules = None,
    out: Out = None,
) -> None:
    """Make each name Omicron-neutral and delta-neutral: hedges.csv and hedge_trades.csv."""
    fitted, keywords = _fit_for_book(inputs, model, saved, "date")
    keywords |= {"delta_with": delta_with, "tenor": tenor, "coupon_bp": coupon_bp}
    keywords |= {"put_moneyness": put_moneyness, "put_expiry": put_expiry}
    hedges, hedge_trades = fitted.hedge(trades, schedules=schedules, **keywords, **markets)
    _show(fitted, hedges, "hedges", hedges, _HEDGE_COLUMNS, "name")
    finish(
        out,
        results_of(fitted) | {"hedges": hedges, "hedge_trades": hedge_trades},
        notes=hedges.attrs["notes"],
    )


@with_inputs
@with_markets(POOL_OPTIONS | BASKET_OPTIONS)
def scenarios_command(
    inputs: dict[str, Any],
    markets: dict[str, Any],
    trades: Trades,
    scenarios: Annotated[
        Path, typer.Option(metavar="FILE", help="scenario, share_move, spread_shift_bp and so on.")
    ],
    model: ModelName = None,
    saved: SavedFit = None,
    schedules: Schedules = None,
    out: Out = None,
) -> None:
    """Revalue trades in full under each scenario of a table: scenario_values.csv."""
    fitted, keywords = _fit_for_book(inputs, model, saved, "date")
    values = fitted.scenarios(trades, scenarios, schedules=schedules, **keywords, **markets)
    sums = values.groupby("scenario", sort=False, as_index=False).agg(
        pnl=("pnl", lambda pnl: pnl.sum(min_count=1)),
        failed_trades=("pnl", lambda pnl: pnl.isna().sum()),
    )
    columns = {"scenario": "", "pnl": _MONEY, "failed_trades": ","}
    _show(fitted, values, "revaluations", sums, columns, "id")
    finish(out, results_of(fitted) | {"scenario_values": values}, notes=values.attrs["notes"])


@with_inputs
@with_markets(POOL_OPTIONS | BASKET_OPTIONS)
def explain_command(
    inputs: dict[str, Any],
    markets: dict[str, Any],
    trades: Trades,
    model: ModelName = None,
    saved: SavedFit = None,
    schedules: Schedules = None,
    out: Out = None,
) -> None:
    """Split each trade's profit from --start to --end by cause: explain.csv."""
    if "date" in inputs:
        raise InputError("--date is one day, and a profit needs two: use --start and --end")
    fitted, keywords = _fit_for_book(inputs, model, saved, "start", "end")
    profits = fitted.explain(trades, schedules=schedules, **keywords, **markets)
    sums = profits[list(_EXPLAINED)].sum(min_count=1).to_frame().T
    _show(fitted, profits, "trades", sums, dict.fromkeys(_EXPLAINED, _MONEY), "id")
    finish(out, results_of(fitted) | {"explain": profits}, notes=profits.attrs["notes"])


def _fit_for_book(
    inputs: dict[str, Any], model: str | None, saved: Path | None, *dates: str
) -> tuple[Fit, dict[str, Any]]:
    """The fit, and the inputs that the book reads too."""
    keywords = {name: inputs[name] for name in (*dates, "dividends") if name in inputs}
    if saved is not None:
        inputs = {name: value for name, value in inputs.items() if name not in keywords}
    elif not recipe_named(model or "hazard").reads("dividends"):
        inputs.pop("dividends", None)
    return fit_or_load(inputs, model, saved), keywords


def _show(
    fitted: Fit,
    result: pd.DataFrame,
    noun: str,
    digest: pd.DataFrame,
    formats: dict[str, str],
    label: str,
) -> None:
    show_fit(fitted, with_rows=False)
    print(status_counts(result, noun))
    show_rows(digest, formats)
    show_messages(result, label)
    show_notes(result.attrs["notes"])


COMMANDS = {
    "price": price_command,
    "hedge": hedge_command,
    "scenarios": scenarios_command,
    "explain": explain_command,
}
