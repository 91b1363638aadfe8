"""`jaxcredit check`."""

from pathlib import Path
from typing import Annotated

import typer

from calibrate.checking import READERS, check

_MAX_SHOWN = 200


def check_command(
    file: Annotated[Path, typer.Argument(help="Text, a workbook or Parquet.")],
    table: Annotated[
        str | None, typer.Option(help=f"{', '.join(READERS)}; by default the one that it suits.")
    ] = None,
    every_fault: Annotated[
        bool, typer.Option("--all", help=f"List all faults, not the first {_MAX_SHOWN}.")
    ] = False,
) -> None:
    """Show how a file is understood, and all that is wrong with it."""
    found = check(file, table)
    if found.facts:
        print(f"Read as a table of {found.table}")
        width = max(map(len, found.facts))
        for label, fact in found.facts.items():
            print(f"  {label:<{width}}  {fact}")
    kinds = {"refused": found.refusals, "fault": found.faults, "warning": found.warnings}
    for label, messages in kinds.items():
        shown = messages if every_fault else messages[:_MAX_SHOWN]
        for message in shown:
            print(f"{label}: {message}")
        if len(shown) < len(messages):
            print(f"... and {len(messages) - len(shown):,} more; --all lists them")
    problems = len(found.refusals) + len(found.faults)
    print({0: "No problems", 1: "1 problem"}.get(problems, f"{problems:,} problems"))
    raise typer.Exit(2 if found.refusals else 1 if found.faults else 0)


COMMANDS = {"check": check_command}
