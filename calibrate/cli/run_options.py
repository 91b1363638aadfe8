"""The options that say where a command's work is done."""

import inspect
import sys
from typing import Any

import typer

from calibrate.cli.options import Command, with_options
from calibrate.cli.summary import show_notes
from calibrate.runtime.batches import require_float64
from calibrate.runtime.cache import current_cache
from calibrate.runtime.runs import running

_PANELS = {
    "Large runs": {
        "workers": (int, "N", "Start so many Dask workers on this machine."),
        "scheduler": (str, "ADDRESS", "Or join this Dask cluster."),
    }
}
_CHECKPOINTS = ".unfinished"


def with_run_options(command: Command) -> Command:
    """A command that writes results gets a progress bar, workers, and checkpoints beside them."""
    if "out" not in inspect.signature(command).parameters:
        return command

    def run(given: dict[str, Any], arguments: dict[str, Any]) -> None:
        current_cache()  # so that a folder that cannot be used is told of at the start
        require_float64()
        folder = None if arguments["out"] is None else arguments["out"].folder / _CHECKPOINTS
        status = 0
        try:
            with running(**given, checkpoints=folder, progress=True) as notes:
                try:
                    command(**arguments)
                except typer.Exit as finished:
                    status = finished.exit_code
        except KeyboardInterrupt:
            if folder is not None:
                print("interrupted; the same command will resume", file=sys.stderr)
            raise
        show_notes(notes)
        raise typer.Exit(status)

    return with_options(command, _PANELS, run)
