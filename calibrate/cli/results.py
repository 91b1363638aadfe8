"""How every command ends: its files written together, and an exit status from their rows."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NoReturn, TypeAlias, cast

import pandas as pd
import typer

from calibrate import storage
from calibrate.api.parts import ShelvedFit
from calibrate.api.result import Fit, json_pieces
from calibrate.report.writing import page_of, sections_of
from calibrate.tables.drafts import PartlyReplacedError, Writer, write_together
from calibrate.tables.files.contents import expanded
from calibrate.tables.output import FORMATS, Frames, table_writer, text_writer
from calibrate.tables.status import InputError

Result: TypeAlias = pd.DataFrame | Frames | Fit | ShelvedFit
Results: TypeAlias = dict[str, Result]

REPORT = "report.html"

_OF_FIT = ("parameters", "quotes", "fit")
# What each command may write, which must be known before it starts for a refusal to cost no work.
RESULT_NAMES = {
    "demo": (*_OF_FIT, "values", "totals", "screen"),
    "samples": (),  # it has no input that a result could replace
    "fit": _OF_FIT,
    "price": (*_OF_FIT, "values", "totals"),
    "hedge": (*_OF_FIT, "hedges", "hedge_trades"),
    "sensitivities": (*_OF_FIT, "sensitivities"),
    "scenarios": (*_OF_FIT, "scenario_values"),
    "var": (
        *_OF_FIT,
        "summary",
        "pnl",
        "contributions",
        "names",
        "backtest",
        "coverage",
        "risk_map",
    ),
    "best-hedge": (*_OF_FIT, "summary", "sizes", "hedge_trades", "remaining", "pnl", "book"),
    "reverse-stress": (*_OF_FIT, "summary", "moves", "contributions"),
    "explain": (*_OF_FIT, "explain"),
    "cash-flows": (*_OF_FIT, "cash_flows"),
    "convert": ("converted",),
    "pool": ("scores", "coefficients", "spreads", "pooled_parameters"),
    "proxy": ("proxies", "proxy_risk"),
    "screen": ("screen",),
    "backtest": ("ledger", "daily", "summary", "names", "signals"),
    "portfolio": (
        *_OF_FIT,
        "values",
        "cs01",
        "constituents",
        "index_basis",
        "base_correlations",
        "loadings",
    ),
    "basket": ("values", "greeks"),
}

_FILES_NAMED = 6


@dataclass(frozen=True)
class Destination:
    """Where results go, the format of their tables, and whether a report goes with them."""

    folder: Path
    format: str | None = "csv"  # None to write no table
    report: bool = False
    title: str | None = None  # of the report
    subtitle: str = ""
    names: tuple[str, ...] = ()  # of the results that the command may write
    inputs: tuple[Path, ...] = ()  # the tables that it reads
    saved_fit: Path | None = None  # and the fit

    def file_of(self, name: str) -> str:
        """The file of the result of this name."""
        return f"{name}.json" if name == "fit" else f"{name}.{self.format}"

    def holds_saved_fit(self) -> bool:
        """Whether the fit that was read is this folder's fit.json, which is then left as it is."""
        return _is_same_file(self.saved_fit, self.folder / self.file_of("fit"))

    def input_at(self, file: str) -> Path | None:
        """The input that is this file of the folder, under whatever name."""
        paths = (*self.inputs, self.saved_fit)
        return next((path for path in paths if _is_same_file(path, self.folder / file)), None)

    def check_inputs_are_spared(self, names: Iterable[str]) -> None:
        """Refuse to go on if one of these results, or the report, would replace an input."""
        files = [self.file_of(x) for x in names if x != "fit" or not self.holds_saved_fit()]
        for file in [*files, REPORT] if self.report else files:
            if (path := self.input_at(file)) is not None:
                raise InputError(
                    f"--out {self.folder}: the result {file} would replace the input {path}; "
                    "choose another folder, or rename the input"
                )


# A command is given a folder, which `with_file_options` joins to its format.
Out = Annotated[
    Destination | None,
    typer.Option(metavar="DIR", parser=Path, help="Write the results to this folder."),
]


def results_of(fitted: Fit | ShelvedFit) -> Results:
    """What every command that fits writes."""
    return {"parameters": fitted.parameters, "quotes": fitted.quotes, "fit": fitted}


def finish(
    out: Destination | None,
    results: Mapping[str, Result],
    *,
    outdated: Iterable[str] = (),
    notes: Sequence[str] = (),
) -> NoReturn:
    """Write each result under its name, and exit with 1 if any table has a row that is not ok.

    `outdated` names the results of other commands that these would be mistaken to match. `notes`
    are for the report: remarks on the whole run that no result carries itself.
    """
    if out is not None:
        out.check_inputs_are_spared(results)
        files = {}
        if out.format is not None:
            files = {out.file_of(name): _writer(x, out.format) for name, x in results.items()}
        if out.holds_saved_fit():
            files.pop(out.file_of("fit"), None)
        if out.report:
            held = cast(Mapping[str, pd.DataFrame | Fit], results)
            page = page_of(sections_of(held, notes), out.title, out.subtitle)
            files[REPORT] = text_writer([page])
        _write(out.folder, files)
        _name_stale_files(out, [*results, *out.names, *outdated], files)
        if out.report:
            print(f"Open the report in a browser: {(out.folder / REPORT).absolute()}")
    raise typer.Exit(1 if any(map(_has_failures, results.values())) else 0)


def _has_failures(result: Result) -> bool:
    if isinstance(result, Frames):
        return result.ok_rows < len(result)
    if isinstance(result, pd.DataFrame) and "status" in result:
        return not (result["status"] == "ok").all()
    return False


def _write(folder: Path, files: dict[str, Writer]) -> None:
    try:
        write_together({folder / name: writer for name, writer in files.items()})
    except PartlyReplacedError as error:
        raise InputError(f"--out {folder}: {error}") from error
    except OSError as error:
        what = next((name for name in files if str(folder / name) == error.filename), "there")
        cause = f"cannot write {what} ({error.strerror or error})"
        raise InputError(f"--out {folder}: {cause}; earlier results are as they were") from error
    if tables := [name for name in files if name != REPORT]:
        more = " and more" if len(tables) > _FILES_NAMED else ""
        print(f"Wrote {', '.join(tables[:_FILES_NAMED])}{more} to {folder}")


def _name_stale_files(out: Destination, names: list[str], written: Collection[str]) -> None:
    """They are never removed, as any of them may be the user's own."""
    if "values" in names:
        names = [*names, "totals"]
    tables = [f"{name}.{ending}" for name in dict.fromkeys(names) for ending in FORMATS]
    for file in [*tables, REPORT]:
        if file not in written and (out.folder / file).exists() and not out.input_at(file):
            print(f"  note: {out.folder / file} is from an earlier run, and was left as it is")


def _writer(result: Result, table_format: str) -> Writer:
    if isinstance(result, ShelvedFit):
        return text_writer(storage.json_pieces(result))
    if isinstance(result, Fit):
        return text_writer(json_pieces(result))
    return table_writer(result, table_format)


def _is_same_file(given: Path | None, result: Path) -> bool:
    """Through links, and through case where the file system ignores it."""
    for path in () if given is None else (given, expanded(given)):
        with suppress(OSError):
            # A folder that is yet to be made may be followed by "..".
            if Path(os.path.realpath(result)).samefile(path):
                return True
    return False
