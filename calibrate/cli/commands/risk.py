"""`jaxcredit var`, `best-hedge` and `reverse-stress`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from calibrate.api.result import Fit
from calibrate.cli import summary
from calibrate.cli.commands.book import Keep, Schedules, Trades, fit_for_book, with_markets
from calibrate.cli.inputs import ModelName, SavedFit
from calibrate.cli.options import Command, with_more_inputs
from calibrate.cli.results import Out, finish, results_of

_OF_HISTORY = {
    "history": (Path, "FILE", "Past CDS quotes: date, name, tenor, spread_bp."),
    "share_history": (Path, "FILE", "Past share prices, adjusted for splits: date, name, price."),
    "bond_history": (Path, "FILE", "Past bond prices: date, name, coupon, maturity, price."),
    "rate_history": (Path, "FILE", "Past rates: date, tenor, zero_rate or swap_rate."),
    "fx_history": (Path, "FILE", "Past exchange rates: date, currency, rate."),
    "days": (int, "N", "The number of past moves; 500 by default."),
    "horizon": (int, "N", "The dates that each move covers; 1 by default."),
    "history_end": (str, "DATE", "The last date to use; the valuation date by default."),
    "moves": (str, "KIND", "How spreads move: relative (the default) or absolute."),
    "gaps": (str, "RULE", "For a move that is missing: skip its date (the default), or proxy."),
}
Confidence = Annotated[float, typer.Option(help="The probability that a loss stays within VaR.")]
HoldBasis = Annotated[
    bool, typer.Option(help="Let pools follow their names, and not their own index quotes.")
]

_MONEY = ",.0f"
_VAR = {"currency": "", "var": _MONEY, "es": _MONEY, "start": "", "end": "", "days": ","}
_VAR |= {"trades": ",", "backtest_days": ",", "exceptions": ",", "expected_exceptions": ".1f"}
_HEDGES = {"hedge": ""} | dict.fromkeys(("cost", "risk", "cs01", "worst_default"), _MONEY)
_HEDGES |= dict.fromkeys(("es_fitted", "es_unseen", "std_unseen"), _MONEY)
_STRESS = {"loss": _MONEY, "distance": ".2f", "days": ",", "worst_loss": _MONEY, "days_as_bad": ","}
_MOVES = {"factor": "", "name": "", "tenor": "", "quote": ",.5g", "stressed": ",.5g"}
_MOVES |= {"standard_deviations": ".2f"}


def _with_history(command: Command) -> Command:
    return with_markets(with_more_inputs(command, {"History": _OF_HISTORY}))


@_with_history
def var_command(
    inputs: dict[str, Any],
    trades: Trades,
    model: ModelName = None,
    saved: SavedFit = None,
    confidence: Confidence = 0.99,
    backtest_days: Annotated[
        int, typer.Option(help="The last dates to count exceptions on.")
    ] = 250,
    hold_basis: HoldBasis = True,
    schedules: Schedules = None,
    keep: Keep = None,
    out: Out = None,
) -> None:
    """Find historical VaR and expected shortfall: summary.csv, pnl.csv and contributions.csv."""
    fitted, keywords = _fit_for_history(inputs, model, saved)
    keywords |= {"confidence": confidence, "backtest_days": backtest_days, "hold_basis": hold_basis}
    result = fitted.var(trades, schedules=schedules, keep=keep, **keywords)
    summary.show_fit(fitted, with_rows=False)
    _show_summary(result.summary, _VAR, "currency")
    names = result.names.dropna(subset="es").sort_values("es", ascending=False, kind="stable")
    summary.show_rows(names, {"name": "", "currency": "", "var": _MONEY, "es": _MONEY})
    _show_faults(result.contributions, "trades", "id")
    _show_faults(result.pnl.assign(date=result.pnl["date"].dt.date), "dates", "date")
    _show_faults(result.coverage, "histories of quotes", "name")
    _finish(out, fitted, result)


@_with_history
def best_hedge_command(
    inputs: dict[str, Any],
    trades: Trades,
    candidates: Annotated[
        Path, typer.Option(metavar="FILE", help="Trades to hedge with, and bid_ask_bp or bid_ask.")
    ],
    model: ModelName = None,
    saved: SavedFit = None,
    objective: Annotated[str, typer.Option(help="risk (bucketed, with default) or es.")] = "risk",
    cost_weight: Annotated[
        float, typer.Option(help="The risk that a cost of 1 must remove.")
    ] = 1.0,
    default_weight: Annotated[float, typer.Option(help="The weight of jumps to default.")] = 0.05,
    confidence: Confidence = 0.975,
    holdout: Annotated[float, typer.Option(help="The last part of the dates, not fitted.")] = 0.25,
    hold_basis: HoldBasis = True,
    schedules: Schedules = None,
    out: Out = None,
) -> None:
    """Size candidate trades to minimise risk plus cost: hedge_trades.csv and summary.csv."""
    fitted, keywords = _fit_for_history(inputs, model, saved)
    keywords |= {"objective": objective, "confidence": confidence, "holdout": holdout}
    keywords |= {"cost_weight": cost_weight, "default_weight": default_weight}
    result = fitted.best_hedge(
        trades, candidates, hold_basis=hold_basis, schedules=schedules, **keywords
    )
    summary.show_fit(fitted, with_rows=False)
    _show_summary(result.summary, _HEDGES, "hedge")
    dealt = result.sizes[result.sizes["size"] != 0]
    dealt = dealt.sort_values("size", key=abs, ascending=False, kind="stable")
    summary.show_rows(dealt, {"id": "", "name": "", "type": "", "size": _MONEY, "cost": _MONEY})
    _show_faults(result.book, "trades", "id")
    _show_faults(result.sizes, "candidates", "id")
    _finish(out, fitted, result)


@_with_history
def reverse_stress_command(
    inputs: dict[str, Any],
    trades: Trades,
    loss: Annotated[float, typer.Option(metavar="X", help="The amount to lose, above zero.")],
    model: ModelName = None,
    saved: SavedFit = None,
    hold_basis: HoldBasis = True,
    schedules: Schedules = None,
    keep: Keep = None,
    out: Out = None,
) -> None:
    """Find the most plausible move of the quotes that loses an amount: moves.csv."""
    fitted, keywords = _fit_for_history(inputs, model, saved)
    result = fitted.reverse_stress(
        trades, loss=loss, hold_basis=hold_basis, schedules=schedules, keep=keep, **keywords
    )
    summary.show_fit(fitted, with_rows=False)
    _show_summary(result.summary, _STRESS, "currency")
    summary.show_rows(result.moves.sort_values("standard_deviations", key=abs)[::-1], _MOVES)
    _show_faults(result.contributions, "trades", "id")
    _finish(out, fitted, result)


def _fit_for_history(
    inputs: dict[str, Any], model: str | None, saved: Path | None
) -> tuple[Fit, dict[str, Any]]:
    """The fit, and the inputs that the book and its history read."""
    of_history = {name: inputs.pop(name) for name in _OF_HISTORY if name in inputs}
    fitted, keywords = fit_for_book(inputs, model, saved, "date")
    return fitted, keywords | of_history


def _show_summary(rows: pd.DataFrame, formats: dict[str, str], label: str) -> None:
    summary.show_rows(rows, formats)
    for _, row in rows[rows["message"] != ""].iterrows():
        kind = "warning" if row["status"] == "ok" else row["status"]
        print("  " + ": ".join(filter(None, (row[label], kind, row["message"]))))


def _show_faults(rows: pd.DataFrame, noun: str, label: str) -> None:
    print(summary.status_counts(rows, noun))
    summary.show_messages(rows, label)


def _finish(out: Out, fitted: Fit, result: Any) -> None:
    """Each table is written under the name of its attribute, but a hedge's trades."""
    tables = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    summary.show_notes(notes := tables.pop("notes"))
    if "trades" in tables:
        tables["hedge_trades"] = tables.pop("trades")
    finish(out, tables | results_of(fitted), notes=notes)


COMMANDS = {
    "var": var_command,
    "best-hedge": best_hedge_command,
    "reverse-stress": reverse_stress_command,
}
