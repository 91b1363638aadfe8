"""The options that say how files are read and written, which every command gets."""

import inspect
from pathlib import Path
from typing import Any

from calibrate.cli.options import Command, flag, with_options
from calibrate.cli.results import REPORT, Destination
from calibrate.tables.files.contents import expanded
from calibrate.tables.files.opening import is_workbook
from calibrate.tables.output import check_format
from calibrate.tables.sources import TableSource
from calibrate.tables.status import InputError

_READING = {
    "sheet": (list[str], "[TABLE=]SHEET", "The sheet of a workbook, by name or number; * for all."),
    "column": (list[str], "[TABLE.]OURS=HEADER", "The header of a column: firms.price=Last."),
    "set": (list[str], "[TABLE.]COLUMN=VALUE", "A column that the file lacks: cds.name=F."),
    "unit": (list[str], "[TABLE.]COLUMN=UNIT", "bp, percent, decimal; years, months."),
    "date_order": (list[str], "[TABLE=]ORDER", "dmy, mdy or ymd."),
    "decimal_mark": (list[str], "[TABLE=]MARK", "A point or a comma."),
    "across": (list[str], "[TABLE=]COLUMN", "What a wide table has a column for: cds=name."),
    "encoding": (list[str], "[TABLE=]NAME", "The encoding of a text file, such as cp1250."),
    "strict": (bool, "", "Refuse a table that has a column which is not used."),
}
_WRITING = {
    "format": (str, "FORMAT", "Of tables: csv, xlsx or parquet."),
    "report": (bool, "", f"Add {REPORT}, one page of plots, to the results in --out."),
}
_BY_COLUMN = ("column", "set", "unit")
_NOT_TABLES = ("out", "saved")
_FILE_ENDINGS = ("csv", "xlsx", "parquet")


def with_file_options(command: Command) -> Command:
    """Add `--format` and `--report` if the command writes, and `TableSource`'s if it reads."""
    parameters = inspect.signature(command).parameters
    panels: dict[str, dict[str, tuple[Any, str, str]]] = {}
    if reads := bool(parameters.keys() - set(_NOT_TABLES)):
        panels["Reading files (repeatable; TABLE is a flag's name, such as cds)"] = _READING
    if "out" in parameters:
        panels["Options"] = _WRITING

    def run(given: dict[str, Any], arguments: dict[str, Any]) -> None:
        check_format(table_format := given.pop("format", "csv"))
        report = given.pop("report", False)
        if (folder := arguments.get("out")) is not None:
            folder = expanded(folder)  # a shell leaves the ~ of --out=~/results
            if folder.exists() and not folder.is_dir():
                raise InputError(f"--out {folder}: this is a file, not a folder")
            if (kind := folder.suffix[1:].lower()) in _FILE_ENDINGS and not folder.exists():
                instead = f"--out {folder.with_suffix('')} --format {kind}"
                raise InputError(f"--out {folder}: a run writes a folder of tables; try {instead}")
            arguments["out"] = Destination(
                folder, table_format, report, subtitle=_inputs(arguments)
            )
        elif report and reads:  # the demo, which reads nothing, finds its report a folder itself
            raise InputError(f"--report needs --out DIR, the folder for {REPORT} and the tables")
        command(**arguments | _sources(arguments, given))

    return with_options(command, panels, run)


def _files(arguments: dict[str, Any]) -> dict[str, tuple[str, Path]]:
    """By the name of its table, the keyword and the path of each argument that is one."""
    files = {}
    for keyword, value in arguments.items():
        for number, path in enumerate(value if isinstance(value, list | tuple) else [value], 1):
            if isinstance(path, Path) and keyword not in _NOT_TABLES:
                files[f"{keyword}{number if number > 1 else ''}"] = keyword, path
    return files


def _inputs(arguments: dict[str, Any]) -> str:
    """The files that a report comes from, without their folders."""
    paths = [path for _, path in _files(arguments).values()] + [arguments.get("saved")]
    names = ", ".join(dict.fromkeys(path.name for path in paths if path is not None))
    return names and f"From {names}"


def _sources(arguments: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The arguments that are files, each with the options meant for it."""
    if not given:
        return {}
    files = _files(arguments)
    strict = given.pop("strict", False)
    options: dict[str, dict[str, Any]] = {table: {"strict": strict} for table in files}
    for option, texts in given.items():
        for text in texts:
            _assign(option, text, {table: path for table, (_, path) in files.items()}, options)

    sources: dict[str, list[TableSource]] = {}
    for table, (keyword, path) in files.items():
        sources.setdefault(keyword, []).append(TableSource(path, **options[table]))
    return {k: x if isinstance(arguments[k], list | tuple) else x[0] for k, x in sources.items()}


def _assign(
    option: str, text: str, files: dict[str, Path], options: dict[str, dict[str, Any]]
) -> None:
    target, equals, value = (part.strip() for part in text.partition("="))
    if option in _BY_COLUMN:
        table, _, column = target.partition(".") if "." in target else ("", "", target)
        if not (equals and column):
            raise InputError(
                f"{flag(option)} {text}: this is not of the form {_READING[option][1]}"
            )
    else:
        table, column, value = (target, "", value) if equals else ("", "", target)
    table = table.replace("-", "_")
    if list(files) == ["file"]:  # `check` takes the flags that another command would
        tables = ["file"]
    elif table:
        tables = [table] if table in files else []
    elif option == "sheet":
        tables = [name for name, path in files.items() if is_workbook(path)]
    else:
        tables = list(files)
    if not tables or (column and len(tables) > 1):
        listed = ", ".join(files) or "there is none"
        raise InputError(f"{flag(option)} {text}: begin with the table that it is for ({listed})")
    for name in tables:
        if column:
            options[name].setdefault(option, {})[column] = value
        elif table or option not in options[name]:
            options[name][option] = value
