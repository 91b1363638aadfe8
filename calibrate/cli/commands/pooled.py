"""`jaxcredit pool` and `jaxcredit proxy`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from calibrate.api.pooled import fit_pooled
from calibrate.api.proxies import proxy_curves, proxy_risk
from calibrate.cli.inputs import MODELS, with_inputs_of
from calibrate.cli.results import Destination, Out, finish
from calibrate.cli.summary import show_messages, show_notes, show_rows, status_counts
from calibrate.pooling.scores import ON_R_SQUARED
from calibrate.tables.status import InputError
from calibrate.tables.table import KEY_COLUMNS

_KEYS = dict.fromkeys(("name", *KEY_COLUMNS), "")
_SCORES = {"predictor": "", "quotes": ",d", "median_error_bp": ".1f", "r_squared": ".2f"}
_SCORES |= {"off_by_2": ",d"}
_COEFFICIENTS = {"parameter": "", "link": "", "driver": "", "label": ""}
_COEFFICIENTS |= {"coefficient": ".4g", "std_error": ".2g"}
_PROXIES = {"tenor": "", "spread_bp": ".1f", "error_bp": ".1f", "low_bp": ".1f", "high_bp": ".1f"}


@with_inputs_of(fit_pooled)
def pool_command(
    inputs: dict[str, Any],
    model: Annotated[str, typer.Argument(help=f"One of {MODELS}.")],
    driver: Annotated[
        list[str] | None,
        typer.Option(metavar="PARAMETER=A,B", help="The columns that set it. Repeatable."),
    ] = None,
    folds: Annotated[int, typer.Option(metavar="N", help="Folds of the cross-validation.")] = 5,
    split: Annotated[
        str, typer.Option(metavar="BY", help="Make the folds by name or time.")
    ] = "name",
    tenor: Annotated[list[str] | None, typer.Option(help="Only this tenor. Repeatable.")] = None,
    out: Out = None,
) -> None:
    """Train one model across many names: scores.csv, coefficients.csv and spreads.csv."""
    _refuse_report(out, "a pooled fit")
    terms: dict[str, Any] = {
        "drivers": driver,
        "folds": folds,
        "split": split,
        "tenor": tenor or None,
    }
    result = fit_pooled(model, **terms, **inputs)
    print(f"{model}, pooled: {status_counts(result.spreads, 'quotes')}")
    show_rows(result.coefficients, _COEFFICIENTS)
    print(f"\nOut of sample. {ON_R_SQUARED}")
    show_rows(result.scores, _SCORES)
    show_messages(result.spreads, "name")
    show_notes(result.notes)
    tables = {name: getattr(result, name) for name in ("scores", "coefficients", "spreads")}
    finish(out, tables | {"pooled_parameters": result.parameters})


@with_inputs_of(proxy_curves)
def proxy_command(
    inputs: dict[str, Any],
    names: Annotated[
        Path, typer.Option(metavar="FILE", help="Every name's rating, sector and region.")
    ],
    driver: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Use this column. Repeatable.")
    ] = None,
    with_quotes: Annotated[
        bool, typer.Option("--with-quotes", help="Add the quoted names, to make one table.")
    ] = False,
    values: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Pass on the CS01 of these values: proxy_risk.csv."),
    ] = None,
    out: Out = None,
) -> None:
    """Make CDS curves for the names that have no quotes: proxies.csv."""
    _refuse_report(out, "a table of proxies")
    if "cds" not in inputs:
        raise InputError("proxies are made from the quotes of other names; add --cds FILE")
    given: dict[str, Any] = inputs | {"names": names, "drivers": driver}
    results = {"proxies": (curves := proxy_curves(**given, with_quotes=with_quotes))}
    print(status_counts(curves, "spreads"))
    show_rows(curves, _KEYS | _PROXIES)
    show_messages(curves, "name")
    show_notes(curves.attrs["notes"])
    if values is not None:
        results["proxy_risk"] = risk = proxy_risk(values, **given)
        print("\nThe quoted names that take most of the risk of the trades on proxies")
        largest = risk.sort_values("cs01", key=abs, ascending=False)
        show_rows(largest, _KEYS | {"cs01_currency": "", "cs01": ",.2f"})
        show_notes(risk.attrs["notes"])
    finish(out, results)


def _refuse_report(out: Destination | None, what: str) -> None:
    if out is not None and out.report:
        raise InputError(f"--report: {what} has no plots; its tables are all there is")


COMMANDS = {"pool": pool_command, "proxy": proxy_command}
