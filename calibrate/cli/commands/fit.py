"""`jaxcredit fit`."""

from contextlib import nullcontext
from typing import Annotated, Any

import typer

from calibrate.api.fitting import FitJob
from calibrate.api.parts import fit_in_parts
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
    job = FitJob(model, **inputs)
    folder = None if out is None else out.folder
    is_plotted = out is not None and out.report  # which takes every row at once
    with nullcontext(job.run()) if is_plotted else fit_in_parts(job, folder) as fitted:
        show_fit(fitted)
        finish(out, results_of(fitted), outdated=["values"])


COMMANDS = {"fit": fit_command}
