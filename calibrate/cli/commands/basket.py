"""`jaxcredit basket`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from calibrate.api.baskets import price_baskets
from calibrate.cli.results import Out, finish
from calibrate.cli.summary import show_messages, show_notes, show_rows, status_counts

_SHOWN = {"id": "", "method": "", "pv": ",.4f", "pv_std_error": ".2g"}
_SHOWN |= {"rho": ",.2f", "theta": ",.2f"}


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def basket_command(
    trades: Annotated[
        Path, typer.Argument(help="A row for each name: id, name, weight, type, strike, expiry.")
    ],
    names: Annotated[Path, _option("FILE", "name, share_price, spot_vol, elasticity, loading.")],
    date: Annotated[str, typer.Option("--date", metavar="DATE", help="Of the valuation.")],
    factors: Annotated[
        Path | None, _option("FILE", "Common clocks: factor, levy_scale, levy_index, levy_decay.")
    ] = None,
    rates: Annotated[
        list[Path] | None, _option("FILE", "date, tenor, zero_rate or swap_rate. Repeatable.")
    ] = None,
    rate: Annotated[float | None, _option("X", "One flat rate: 0.03 is 3%.")] = None,
    max_age: Annotated[int, _option("DAYS", "Age beyond which rates are stale.")] = 7,
    paths: Annotated[int, _option("N", "Of each simulation.")] = 100_000,
    seed: Annotated[int, _option("N", "Of each simulation.")] = 0,
    out: Out = None,
) -> None:
    """Value options on baskets of shares under the multi-name JDCEV: values.csv and greeks.csv."""
    of_rates: dict[str, Any] = {"rates": rates or None, "rate": rate, "max_age": max_age}
    result = price_baskets(
        trades, names=names, date=date, factors=factors, paths=paths, seed=seed, **of_rates
    )
    print(status_counts(result.values, "basket options"))
    show_notes(result.notes)
    show_rows(result.values, _SHOWN)
    show_messages(result.values, "id")
    finish(out, {"values": result.values, "greeks": result.greeks}, notes=result.notes)


COMMANDS = {"basket": basket_command}
