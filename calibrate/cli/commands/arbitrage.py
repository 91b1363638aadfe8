"""`jaxcredit screen` and `jaxcredit backtest`."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from calibrate.arbitrage.backtest import Backtest, backtest
from calibrate.arbitrage.inputs import firm_models
from calibrate.arbitrage.rules import Rules
from calibrate.arbitrage.screen import screen
from calibrate.arbitrage.trading import PARTS
from calibrate.cli.inputs import with_inputs_of
from calibrate.cli.options import Command, with_more_inputs
from calibrate.cli.results import Out, finish
from calibrate.cli.summary import show_messages, show_notes, show_rows, show_screen, status_counts

_MODELS = f"{', '.join(firm_models())}; creditgrades by default, but try fair-spread."
_TERMS = {
    "Calibration": {
        "lookback": ("DATES", "Earlier dates that a calibration covers"),
        "refit": ("DATES", "From one calibration to the next"),
        "min_history": ("DATES", "Earlier dates that a calibration needs"),
        "vol": ("SOURCE", "The equity's volatility: given, ewma, or implied (column implied_vol)"),
        "vol_half_life": ("DATES", "Of the weights of ewma"),
    },
    "The trade": {
        "tenor": ("TENOR", "Tenor of the standard CDS that is traded, such as 5Y"),
        "coupon_bp": ("BP", "Coupon of that CDS"),
        "notional": ("X", "Notional of each trade, in the money of the share prices"),
        "threshold": ("X", "Trade when either spread exceeds the other by this fraction"),
        "exit_threshold": ("X", "Close when that excess has fallen to this"),
        "max_holding": ("DAYS", "Close after so many calendar days"),
        "stop_loss": ("X", "Close on losing this fraction of the notional"),
        "hedge": ("KIND", "The share hedge: model, or empirical to learn it from earlier dates"),
        "rebalance": ("DATES", "From one hedge to the next, or 0 for a static hedge"),
    },
    "Costs": {
        "cds_bid_ask": ("X", "As a fraction of the spread, where the quotes give none"),
        "share_bid_ask": ("X", "As a fraction of the price"),
        "borrow_fee": ("X", "Per year, on shares sold short"),
        "funding_spread": ("X", "Per year, on the margin"),
        "margin": ("X", "As a fraction of the notional"),
        "share_margin": ("X", "As a fraction of the shares' value"),
    },
}
_FIGURES = {"trades": ",.0f", "pnl": ",.0f", "sharpe": ".2f", "sharpe_std_error": ".2f"}
_FIGURES |= {"skew": ".2f", "max_drawdown": ",.0f"}


def _as_command_for(call: Callable[..., Any]) -> Callable[[Command], Command]:
    """Give a command, as `inputs`, those of the shared options and `_TERMS` that `call` takes."""
    keywords = inspect.signature(call).parameters
    panels = {
        panel: {
            name: (str, metavar, f"{text}; {keywords[name].default} by default.")
            for name, (metavar, text) in terms.items()
            if name in keywords
        }
        for panel, terms in _TERMS.items()
    }
    return lambda command: with_inputs_of(call)(with_more_inputs(command, panels))


@_as_command_for(screen)
def screen_command(
    inputs: dict[str, Any],
    model: Annotated[list[str] | None, typer.Option(help=f"{_MODELS} Repeatable.")] = None,
    out: Out = None,
) -> None:
    """Rank names by their CDS against their equity, and bonds against puts: screen.csv."""
    rows = screen(model or "creditgrades", **inputs)
    show_screen(rows)
    finish(out, {"screen": rows}, notes=rows.attrs["notes"])


@_as_command_for(backtest)
def backtest_command(
    inputs: dict[str, Any],
    model: Annotated[str, typer.Option(help=_MODELS, show_default=False)] = "creditgrades",
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=A,B,C", help="Also try these values of a rule. Repeatable."),
    ] = None,
    signal: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Trade your own view: date, name, model_bp or signal."),
    ] = None,
    hold: Annotated[
        bool, typer.Option("--hold", help="Keep a trade that would be closed and opened again.")
    ] = False,
    out: Out = None,
) -> None:
    """Trade CDS against shares through a history: ledger.csv, daily.csv and summary.csv."""
    result = backtest(model, sweep=sweep, signal=signal, hold=hold, **inputs)
    _show_backtest(result)
    tables = ("ledger", "daily", "summary", "names", "signals")
    finish(out, {name: getattr(result, name) for name in tables}, notes=result.notes)


def _show_backtest(result: Backtest) -> None:
    summary, ledger, dates = result.summary, result.ledger, result.daily["date"].dt.date
    span = f"{dates.iloc[0]} to {dates.iloc[-1]}" if len(dates) else "no date"
    print(f"{summary['model'][0]}, {span}: {status_counts(result.signals, 'days')}")
    show_notes(result.notes)
    show_messages(result.signals, "name")
    swept = [name for name in Rules._fields if summary[name].nunique() > 1]
    show_rows(summary, dict.fromkeys(swept, "g") | _FIGURES)
    print("Of the pnl: " + ", ".join(f"{name} {summary[name][0]:,.0f}" for name in PARTS))
    if pd.notna(removed := summary["variance_removed"][0]):
        verb = "adds" if removed < 0 else "removes"
        print(f"The share hedge {verb} {abs(removed):.1%} of the variance of weekly CDS profits.")
    if len(ledger):
        reasons = ledger["exit_reason"].value_counts()
        print("Exits: " + ", ".join(f"{count:,} {reason}" for reason, count in reasons.items()))
        show_messages(ledger, "name")


COMMANDS = {"screen": screen_command, "backtest": backtest_command}
