"""The command that restates CDS quotes."""

from pathlib import Path
from typing import Annotated

import typer

from calibrate.api.converting import convert_quotes
from calibrate.cli import summary
from calibrate.cli.results import Out, finish
from calibrate.tables.status import InputError

_CONVERTED = {"name": "", "tenor": "", "coupon_bp": "g", "par_spread_bp": ".2f"}
_CONVERTED |= {"quoted_spread_bp": ".2f", "upfront": ".6f", "price": ".4f"}


def convert_command(
    cds: Annotated[
        Path, typer.Argument(help="date, name, tenor, and spread_bp, upfront or price.")
    ],
    rates: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="date, tenor, zero_rate or swap_rate. Repeatable."),
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="X", help="One flat rate: 0.03 is 3%.")
    ] = None,
    holidays: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Days on which no CDS pays: date.")
    ] = None,
    recovery: Annotated[float, typer.Option(metavar="X", help="For curves that give none.")] = 0.4,
    max_age: Annotated[int, typer.Option(metavar="DAYS", help="Of a row of rates.")] = 7,
    coupon_bp: Annotated[
        float | None, typer.Option(metavar="X", help="Of every result; by default each row's own.")
    ] = None,
    out: Out = None,
) -> None:
    """State CDS quotes as par spreads, quoted spreads, upfronts and prices: converted.csv."""
    if out is not None and out.report:
        raise InputError("--report: converted quotes have no plots; their table is all there is")
    converted = convert_quotes(
        cds,
        rates=rates or None,
        rate=rate,
        holidays=holidays,
        recovery=recovery,
        max_age=max_age,
        coupon_bp=coupon_bp,
    )
    print(summary.status_counts(converted, "quotes"))
    summary.show_rows(converted, _CONVERTED)
    summary.show_messages(converted, "name")
    summary.show_notes(converted.attrs["notes"])
    finish(out, {"converted": converted}, notes=converted.attrs["notes"])


COMMANDS = {"convert": convert_command}
