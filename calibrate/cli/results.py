"""How every command ends: its files written together, and an exit status from their rows."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, NoReturn, TypeAlias

import pandas as pd
import typer

from calibrate.api.result import Fit
from calibrate.tables.output import as_csv, write_together
from calibrate.tables.verdicts import InputError

Results: TypeAlias = dict[str, pd.DataFrame | Fit]

_FILES_NAMED = 6


def _check_folder(out: Path | None) -> Path | None:
    if out is not None and out.exists() and not out.is_dir():
        raise InputError(f"--out {out}: this is a file, not a folder")
    return out


Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", callback=_check_folder, help="Write the results to this folder."),
]


def results_of(fitted: Fit) -> Results:
    """What every command that fits writes."""
    return {"parameters": fitted.parameters, "quotes": fitted.quotes, "fit": fitted}


def finish(
    out: Path | None, results: Mapping[str, pd.DataFrame | Fit], *, outdated: Iterable[str] = ()
) -> NoReturn:
    """Write each result under its name, and exit with 1 if any table has a row that is not ok.

    `outdated` names the results of other commands that these would be mistaken to match.
    """
    if out is not None:
        files = dict(_as_file(name, result) for name, result in results.items())
        try:
            write_together({out / name: text for name, text in files.items()})
        except OSError as error:
            raise InputError(f"--out {out}: cannot write there ({error.strerror})") from error
        named = ", ".join(list(files)[:_FILES_NAMED])
        print(f"Wrote {named}{' and more' * (len(files) > _FILES_NAMED)} to {out}")
        for path in (out / f"{name}.csv" for name in outdated if name not in results):
            if path.exists():
                print(f"  note: {path} is from an earlier run, and was left as it is")
    judged = [r for r in results.values() if isinstance(r, pd.DataFrame) and "status" in r]
    raise typer.Exit(0 if all((table["status"] == "ok").all() for table in judged) else 1)


def _as_file(name: str, result: pd.DataFrame | Fit) -> tuple[str, str]:
    if isinstance(result, Fit):
        return f"{name}.json", result.to_json()
    return f"{name}.csv", as_csv(result)
