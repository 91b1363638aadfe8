"""Commands and their exit status: 0 if every row is ok, 1 if some failed, 2 for refused input."""

import gc
import sys
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

import jaxcredit
from calibrate.api.fitting import fit
from calibrate.api.result import Fit, load
from calibrate.cli.cache import use_compilation_cache
from calibrate.cli.inputs import flag, with_inputs
from calibrate.cli.summary import show_fit, show_ibm, show_values
from calibrate.ibm import IBM_QUOTES, fit_ibm
from calibrate.recipes import BY_NAME
from calibrate.synthetic import synthetic_universe
from calibrate.tables.output import as_csv, write_together
from calibrate.tables.verdicts import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_MODELS = ", ".join(sorted(BY_NAME))
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the results to this folder.")]


def main() -> None:
    """The entry point."""
    # A name that the terminal's encoding lacks must not end a run.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    gc.freeze()  # what the imports made never dies, so no collection need walk through it
    try:
        app(prog_name="jaxcredit")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxcredit {jaxcredit.__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Fit credit models to market quotes, and value books of CDS with exact risk."""
    use_compilation_cache()


@app.command("fit")
@with_inputs
def fit_command(
    inputs: dict[str, Any],
    model: Annotated[str, typer.Argument(help=f"One of {_MODELS}.")],
    out: Out = None,
) -> None:
    """Fit a model to every name and date: parameters.csv, quotes.csv and fit.json."""
    _check_folder(out)
    fitted = fit(model, **inputs)
    show_fit(fitted)
    _finish(out, fitted)


@app.command("price")
@with_inputs
def price_command(
    inputs: dict[str, Any],
    trades: Annotated[Path, typer.Argument(help="id, name, maturity, notional, side, coupon_bp.")],
    model: Annotated[str | None, typer.Option(help=f"{_MODELS}; hazard by default.")] = None,
    saved: Annotated[
        Path | None, typer.Option("--fit", metavar="FILE", help="Use a saved fit.json instead.")
    ] = None,
    out: Out = None,
) -> None:
    """Fit a model and value trades on it: the files of `fit`, and values.csv."""
    _check_folder(out)
    if saved is None:
        fitted = fit(model or "hazard", **inputs)
    else:
        for keyword in sorted(inputs.keys() - {"date"}) + ["model"] * (model is not None):
            raise InputError(f"{flag(keyword)} cannot change a saved fit; drop it, or drop --fit")
        fitted = load(saved)
    values = fitted.price(trades, date=inputs.get("date"))
    show_fit(fitted, with_rows=False)
    show_values(values)
    _finish(out, fitted, values)


@app.command("demo")
def demo_command(out: Out = None) -> None:
    """Run the main job on a synthetic universe: 1,000 names and 10,000 trades."""
    _check_folder(out)
    universe = synthetic_universe()
    print("All below is synthetic, except IBM at the end. A first run takes a while to compile.\n")
    curves = fit("hazard", cds=universe.cds, rates=universe.rates)
    values = curves.price(universe.trades)
    show_fit(curves)
    print()
    show_values(values)
    files = {f"synthetic_{kind}.csv": as_csv(table) for kind, table in universe._asdict().items()}
    for model, cds in (("merton", None), ("creditgrades", universe.cds)):
        print()
        firms = fit(model, firms=universe.firms, cds=cds, rates=universe.rates)
        show_fit(firms)
        files |= {f"{model}/{name}": text for name, text in _files(firms).items()}
    print()
    show_ibm(fit_ibm(IBM_QUOTES))
    _finish(out, curves, values, files)


def _check_folder(out: Path | None) -> None:
    if out is not None and out.exists() and not out.is_dir():
        raise InputError(f"--out {out}: this is a file, not a folder")


def _files(fitted: Fit) -> dict[str, str]:
    return {
        "parameters.csv": as_csv(fitted.parameters),
        "quotes.csv": as_csv(fitted.quotes),
        "fit.json": fitted.to_json(),
    }


def _finish(
    out: Path | None,
    fitted: Fit,
    values: pd.DataFrame | None = None,
    further_files: dict[str, str] | None = None,
) -> None:
    if out is not None:
        files = _files(fitted) | ({} if values is None else {"values.csv": as_csv(values)})
        try:
            write_together(
                {out / name: text for name, text in (files | (further_files or {})).items()}
            )
        except OSError as error:
            raise InputError(f"--out {out}: cannot write there ({error.strerror})") from error
        print(f"Wrote {', '.join(files)}{' and more' * bool(further_files)} to {out}")
        if values is None and (out / "values.csv").exists():
            print(f"  note: {out / 'values.csv'} is from an earlier run, and was left as it is")
    tables = [fitted.parameters, fitted.quotes] + ([] if values is None else [values])
    raise typer.Exit(0 if all((table["status"] == "ok").all() for table in tables) else 1)
