"""How every command ends: its files written together, and an exit status from their rows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NoReturn, TypeAlias

import pandas as pd
import typer

from calibrate.api.result import Fit, json_pieces
from calibrate.tables.output import Writer, table_writer, text_writer, write_together
from calibrate.tables.verdicts import InputError

Results: TypeAlias = dict[str, pd.DataFrame | Fit]

_FILES_NAMED = 6


@dataclass(frozen=True)
class Destination:
    """Where results go, and the format of their tables."""

    folder: Path
    format: str = "csv"


# A command is given a folder, which `with_file_options` joins to its format.
Out = Annotated[
    Destination | None,
    typer.Option(metavar="DIR", parser=Path, help="Write the results to this folder."),
]


def results_of(fitted: Fit) -> Results:
    """What every command that fits writes."""
    return {"parameters": fitted.parameters, "quotes": fitted.quotes, "fit": fitted}


def finish(
    out: Destination | None,
    results: Mapping[str, pd.DataFrame | Fit],
    *,
    outdated: Iterable[str] = (),
) -> NoReturn:
    """Write each result under its name, and exit with 1 if any table has a row that is not ok.

    `outdated` names the results of other commands that these would be mistaken to match.
    """
    if out is not None:
        files = dict(_as_file(name, result, out.format) for name, result in results.items())
        try:
            write_together({out.folder / name: writer for name, writer in files.items()})
        except OSError as error:
            cause = (
                f"cannot write there ({error.strerror or error}); earlier results are as they were"
            )
            raise InputError(f"--out {out.folder}: {cause}") from error
        named = ", ".join(list(files)[:_FILES_NAMED])
        print(f"Wrote {named}{' and more' * (len(files) > _FILES_NAMED)} to {out.folder}")
        for path in (out.folder / f"{name}.{out.format}" for name in outdated):
            if path.name not in files and path.exists():
                print(f"  note: {path} is from an earlier run, and was left as it is")
    judged = [r for r in results.values() if isinstance(r, pd.DataFrame) and "status" in r]
    raise typer.Exit(0 if all((table["status"] == "ok").all() for table in judged) else 1)


def _as_file(name: str, result: pd.DataFrame | Fit, table_format: str) -> tuple[str, Writer]:
    if isinstance(result, Fit):
        return f"{name}.json", text_writer(json_pieces(result))
    return f"{name}.{table_format}", table_writer(result, table_format)
