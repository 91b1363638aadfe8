"""The options that all fitting commands share. Each is the keyword of `calibrate.fit`."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from calibrate.api.fitting import fit
from calibrate.api.result import Fit, load
from calibrate.cli.options import Command, flag, with_options
from calibrate.recipes import BY_NAME
from calibrate.tables.status import InputError

MODELS = ", ".join(sorted(BY_NAME))
ModelName = Annotated[str | None, typer.Option("--model", help=f"{MODELS}; hazard by default.")]
SavedFit = Annotated[
    Path | None, typer.Option("--fit", metavar="FILE", help="Use a saved fit.json instead.")
]

_PANELS: dict[str, dict[str, tuple[Any, str, str]]] = {
    "Market": {
        "cds": (Path, "FILE", "CDS quotes: date, name, tenor, spread_bp."),
        "firms": (Path, "FILE", "Firms: date, name, price, shares, debt, equity_vol."),
        "bonds": (Path, "FILE", "Bonds: date, name, coupon, maturity, price."),
        "options": (Path, "FILE", "Options: date, name, expiry, strike, type, spot, price."),
        "rates": (list[Path], "FILE", "Rates: date, tenor, zero_rate or swap_rate. Repeatable."),
        "rate": (float, "X", "One flat rate, continuously compounded: 0.03 is 3%."),
        "holidays": (Path, "FILE", "Days, besides weekends, on which no CDS pays: date."),
        "recovery": (float, "X", "For curves that give none; 0.4 by default."),
        "recovery_of": (str, "KIND", "For bonds: face (the default), treasury or market."),
        "max_age": (int, "DAYS", "Age beyond which rates or firms are stale; 7 by default."),
    },
    "Selection": {
        "date": (str, "DATE", "Only this date."),
        "start": (str, "DATE", "From this date."),
        "end": (str, "DATE", "Up to this date."),
        "name": (list[str], "NAME", "Only this name. Repeatable."),
        "tier": (list[str], "TIER", "Only this tier, such as SNRFOR. Repeatable."),
        "currency": (list[str], "CODE", "Only this currency. Repeatable."),
        "doc_clause": (list[str], "CLAUSE", "Only this restructuring clause. Repeatable."),
    },
    "What is fitted (repeatable)": {
        "fix": (list[str], "NAME=VALUE", "Hold a parameter at a value."),
        "free": (list[str], "NAME", "Fit a further parameter to the quotes."),
        "shared": (list[str], "NAME", "Fit it once for all of a name's dates."),
        "per_date": (list[str], "NAME", "Fit it on each date."),
        "bounds": (list[str], "NAME=LOW:HIGH", "Keep it within bounds."),
        "penalty": (list[str], "NAME=TARGET:WEIGHT", "Pull it towards a target."),
    },
    "For some models": {
        "window": (int, "DAYS", "kmv, duan: prices in each estimate; 252 by default."),
        "skip_debt_changes": (bool, "", "kmv, duan: leave out returns on which debt changes."),
        "default_frequencies": (Path, "FILE", "kmv, duan: distance, frequency."),
        "credit_events": (Path, "FILE", "Defaults, for backtest, kmv and duan: date, name."),
        "period": (float, "YEARS", "capital-structure: a regular grid, not the debt's dates."),
        "dividends": (Path, "FILE", "Cash dividends: name, date, amount (feller: or weight)."),
        "clock": (str, "FAMILY", "subordinated-jdcev: inverse-gaussian, gamma and others."),
        "cds_weight": (float, "X", "jdcev and relatives: volatility points that count as 1 bp."),
        "transitions": (Path, "FILE", "feller: rating transitions to compare with."),
    },
    "How it is fitted": {
        "starts": (int, "N", "Starting points to try."),
        "optimizer": (str, "NAME", "levenberg-marquardt (the default), lbfgs or adam."),
    },
}
_SINGLE_FILES = {name for panel in _PANELS.values() for name in panel if panel[name][0] is Path}


def with_inputs(command: Command) -> Command:
    """Add the shared options to a command, which receives those that were given as `inputs`."""

    def run(inputs: dict[str, Any], arguments: dict[str, Any]) -> None:
        for name in inputs.keys() & _SINGLE_FILES:
            if len(inputs[name]) > 1:
                raise InputError(f"{flag(name)} takes one file; put the rows in one table")
            (inputs[name],) = inputs[name]
        if "optimizer" in inputs:
            inputs["optimizer"] = _optimizer_named(inputs["optimizer"])
        command(inputs=inputs, **arguments)

    # Declared as lists all the same, or a second file would silently replace the first.
    panels = {
        panel: {k: (list[Path], *x[1:]) if k in _SINGLE_FILES else x for k, x in options.items()}
        for panel, options in _PANELS.items()
    }
    return with_options(command, panels, run, hidden=["inputs"])


def with_inputs_of(call: Callable[..., Any]) -> Callable[[Command], Command]:
    """As `with_inputs`, with only those of the shared options that `call` takes."""

    def decorate(command: Command) -> Command:
        whole = with_inputs(command)
        shared = inspect.signature(whole).parameters.keys() - inspect.signature(command).parameters
        unused = dict.fromkeys(shared - inspect.signature(call).parameters.keys())
        return with_options(whole, {}, lambda _, given: whole(**given, **unused), hidden=unused)

    return decorate


def fit_or_load(inputs: dict[str, Any], model: str | None, saved: Path | None) -> Fit:
    """The fit that `--fit` names, or else a new one of `--model`."""
    if saved is None:
        return fit(model or "hazard", **inputs)
    for keyword in sorted(inputs.keys() - {"date"}) + ["model"] * (model is not None):
        raise InputError(f"{flag(keyword)} cannot change a saved fit; drop it, or drop --fit")
    return load(saved)


def _optimizer_named(name: str) -> Any:
    import optax

    makers = {
        "levenberg-marquardt": lambda: None,
        "lbfgs": optax.lbfgs,
        "adam": lambda: optax.adam(optax.exponential_decay(0.1, 500, 0.3), b2=0.99),
    }
    if name not in makers:
        raise InputError(f"optimizer: {name!r} is not one of {', '.join(makers)}")
    return makers[name]()
