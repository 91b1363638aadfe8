"""The program and its exit status: 0 if every row is ok, 1 if some failed, 2 for refused input."""

import gc
import sys
from typing import Annotated

import typer

import jaxcredit
from calibrate.cli.commands import BY_NAME
from calibrate.cli.file_options import with_file_options
from calibrate.cli.run_options import with_run_options
from calibrate.runtime.cluster import WorkersError
from calibrate.tables.status import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
# The help lists these first, in the order in which a newcomer needs them.
_FIRST = ("demo", "check", "fit", "price", "hedge", "scenarios", "explain", "screen", "backtest")
for _name in dict.fromkeys([*_FIRST, *BY_NAME]):
    app.command(_name)(with_file_options(with_run_options(BY_NAME[_name], _name)))


def main() -> None:
    """The entry point."""
    # A name that the terminal's encoding lacks must not end a run.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    gc.freeze()  # what the imports made never dies, so no collection need walk through it
    try:
        app(prog_name="jaxcredit")
    except (InputError, WorkersError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxcredit {jaxcredit.__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Fit models of a firm to market quotes, value and hedge books, and test arbitrage trades."""
