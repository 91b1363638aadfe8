"""The entry point of the `jaxcredit` command, with the list of its commands.

It lies outside both packages because importing either imports JAX, which takes seconds, and the
list needs none of it.
"""

import sys
from collections.abc import Callable, Mapping
from importlib.metadata import version
from typing import Annotated

import typer

# The commands by job, in the order in which a newcomer needs them.
SUMMARIES = {
    "Start": {
        "demo": "Screen synthetic names, mark a book on them, and write a report.",
        "samples": "Write small synthetic tables to try the commands on.",
        "check": "Show how a file is understood, and all that is wrong with it.",
        "info": "Show the versions, devices, precision and cache in use.",
    },
    "Curves and models": {
        "fit": "Fit a model to every name and date.",
        "pool": "Train one model across many names, and score it out of sample.",
        "proxy": "Make CDS curves for the names that have no quotes.",
        "convert": "State CDS quotes as par spreads, quoted spreads, upfronts and prices.",
    },
    "Mark a book": {
        "price": "Value trades of any type, with their risk and totals.",
        "cash-flows": "List what each CDS, index and bond is yet to pay.",
        "explain": "Split each trade's profit between two dates by cause.",
        "portfolio": "Value index products and CDS options, with each name's CS01.",
        "basket": "Value options on baskets of shares.",
    },
    "Measure and hedge risk": {
        "sensitivities": "Differentiate each trade in every quote, through the fit.",
        "scenarios": "Revalue trades in full under a table of shocks.",
        "hedge": "Make each name Omicron-neutral and delta-neutral.",
        "var": "Find historical value at risk and expected shortfall, by full revaluation.",
        "best-hedge": "Size candidate trades to minimise a book's risk plus their cost.",
        "reverse-stress": "Find the most plausible move of the quotes that loses an amount.",
    },
    "Trade credit against equity": {
        "screen": "Rank names by their CDS against their equity, and bonds against puts.",
        "backtest": "Trade CDS against shares through a history.",
    },
}


def main() -> None:
    """List the commands at once, or else load the library and run one."""
    if sys.argv[1:] in ([], ["--help"], ["--version"]):
        listed = {name: lambda: None for summaries in SUMMARIES.values() for name in summaries}
        program(listed)(prog_name="jaxcredit")
    else:
        from calibrate.cli import main as run_command

        run_command()


def program(commands: Mapping[str, Callable[..., None]]) -> typer.Typer:
    """The program in which each command of `SUMMARIES` runs the function of its name."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_before_any_command)
    for job, summaries in SUMMARIES.items():
        for name, summary in summaries.items():
            app.command(name, short_help=summary, rich_help_panel=job)(commands[name])
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxcredit {version('jaxcredit')}")
        raise typer.Exit


def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Fit models of a firm to market quotes, value and hedge books, and test arbitrage trades."""
