"""The program and its exit status: 0 if every row is ok, 1 if some failed, 2 for refused input."""

import gc
import sys

from calibrate.cli.commands import BY_NAME
from calibrate.cli.file_options import with_file_options
from calibrate.cli.run_options import with_run_options
from calibrate.runtime.cluster import WorkersError
from calibrate.tables.status import InputError
from jaxcredit_command import program

app = program({name: with_file_options(with_run_options(x, name)) for name, x in BY_NAME.items()})


def main() -> None:
    """Run the command that the arguments name."""
    # A name that the terminal's encoding lacks must not end a run.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    gc.freeze()  # what the imports made never dies, so no collection need walk through it
    try:
        app(prog_name="jaxcredit")
    except (InputError, WorkersError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
