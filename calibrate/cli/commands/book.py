"""The commands that take a table of trades."""

from pathlib import Path
from typing import Annotated, Any

import typer

from calibrate.cli.inputs import ModelName, SavedFit, fit_or_load, with_inputs
from calibrate.cli.results import Out, finish, results_of
from calibrate.cli.summary import show_fit, show_values

Trades = Annotated[Path, typer.Argument(help="id, name, maturity, notional, side, coupon_bp.")]


@with_inputs
def price_command(
    inputs: dict[str, Any],
    trades: Trades,
    model: ModelName = None,
    saved: SavedFit = None,
    out: Out = None,
) -> None:
    """Fit a model and value trades on it: the files of `fit`, and values.csv."""
    fitted = fit_or_load(inputs, model, saved)
    values = fitted.price(trades, date=inputs.get("date"))
    show_fit(fitted, with_rows=False)
    show_values(values)
    finish(out, results_of(fitted) | {"values": values})


COMMANDS = {"price": price_command}
