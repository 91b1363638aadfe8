"""`jaxcredit fit`."""

from typing import Annotated, Any

import typer

from calibrate.api.fitting import fit
from calibrate.cli.inputs import MODELS, with_inputs
from calibrate.cli.results import Out, finish, results_of
from calibrate.cli.summary import show_fit


@with_inputs
def fit_command(
    inputs: dict[str, Any],
    model: Annotated[str, typer.Argument(help=f"One of {MODELS}.")],
    out: Out = None,
) -> None:
    """Fit a model to every name and date: parameters.csv, quotes.csv and fit.json."""
    fitted = fit(model, **inputs)
    show_fit(fitted)
    finish(out, results_of(fitted), outdated=["values"])


COMMANDS = {"fit": fit_command}
