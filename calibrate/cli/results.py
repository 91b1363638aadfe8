"""How every command ends: its files written together, and an exit status from their rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NoReturn, TypeAlias

import pandas as pd
import typer

from calibrate.api.result import Fit, json_pieces
from calibrate.report.writing import page_of, sections_of
from calibrate.tables.output import Writer, table_writer, text_writer, write_together
from calibrate.tables.status import InputError

Results: TypeAlias = dict[str, pd.DataFrame | Fit]

REPORT = "report.html"

_FILES_NAMED = 6


@dataclass(frozen=True)
class Destination:
    """Where results go, the format of their tables, and whether a report goes with them."""

    folder: Path
    format: str | None = "csv"  # None to write no table
    report: bool = False
    title: str | None = None  # of the report
    subtitle: str = ""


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
    notes: Sequence[str] = (),
) -> NoReturn:
    """Write each result under its name, and exit with 1 if any table has a row that is not ok.

    `outdated` names the results of other commands that these would be mistaken to match. `notes`
    are for the report: remarks on the whole run that no result carries itself.
    """
    if out is not None:
        files = {}
        if out.format is not None:
            files = dict(_as_file(name, result, out.format) for name, result in results.items())
        if out.report:
            page = page_of(sections_of(results, notes), out.title, out.subtitle)
            files[REPORT] = text_writer([page])
        _write(out.folder, files, [REPORT, *(f"{name}.{out.format}" for name in outdated)])
    judged = [r for r in results.values() if isinstance(r, pd.DataFrame) and "status" in r]
    raise typer.Exit(0 if all((table["status"] == "ok").all() for table in judged) else 1)


def _write(folder: Path, files: dict[str, Writer], outdated: list[str]) -> None:
    try:
        write_together({folder / name: writer for name, writer in files.items()})
    except OSError as error:
        cause = f"cannot write there ({error.strerror or error}); earlier results are as they were"
        raise InputError(f"--out {folder}: {cause}") from error
    if tables := [name for name in files if name != REPORT]:
        more = " and more" if len(tables) > _FILES_NAMED else ""
        print(f"Wrote {', '.join(tables[:_FILES_NAMED])}{more} to {folder}")
    for name in outdated:
        if name not in files and (folder / name).exists():
            print(f"  note: {folder / name} is from an earlier run, and was left as it is")
    if REPORT in files:
        print(f"Open the report in a browser: {(folder / REPORT).absolute()}")


def _as_file(name: str, result: pd.DataFrame | Fit, table_format: str) -> tuple[str, Writer]:
    if isinstance(result, Fit):
        return f"{name}.json", text_writer(json_pieces(result))
    return f"{name}.{table_format}", table_writer(result, table_format)
