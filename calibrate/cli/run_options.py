"""What surrounds every command that has results: workers, checkpoints, and the order of output."""

import inspect
import sys
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer

from calibrate.cli.options import Command, with_options
from calibrate.cli.results import RESULT_NAMES
from calibrate.cli.summary import printed_last, show_notes
from calibrate.runtime.batches import require_float64
from calibrate.runtime.cache import current_cache
from calibrate.runtime.runs import running
from calibrate.tables.sources import TableSource

_PANELS = {
    "Large runs": {
        "workers": (int, "N", "Start so many Dask workers on this machine."),
        "scheduler": (str, "ADDRESS", "Or join this Dask cluster."),
    }
}
_CHECKPOINTS = ".unfinished"


def with_run_options(command: Command, name: str) -> Command:
    """A command that writes results gets a progress bar, workers, and checkpoints beside them.

    It is refused if a result would replace an input, and its summary waits for its files.
    """
    if "out" not in inspect.signature(command).parameters:
        return command

    def run(given: dict[str, Any], arguments: dict[str, Any]) -> None:
        current_cache()  # so that a folder that cannot be used is told of at the start
        require_float64()
        folder = None
        if (out := arguments["out"]) is not None:
            tables = _paths([value for key, value in arguments.items() if key != "saved"])
            out = replace(out, names=RESULT_NAMES.get(name, ()), inputs=tables)
            arguments["out"] = out = replace(out, saved_fit=arguments.get("saved"))
            out.check_inputs_are_spared(out.names)
            folder = out.folder / _CHECKPOINTS
        status, is_narrated = 0, name == "demo" and sys.stdout.isatty()
        with nullcontext() if is_narrated else printed_last():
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


def _paths(argument: Any) -> tuple[Path, ...]:
    """All the files that an argument names."""
    if isinstance(argument, list | tuple):
        return tuple(path for part in argument for path in _paths(part))
    source = argument.source if isinstance(argument, TableSource) else argument
    return (source,) if isinstance(source, Path) else ()
