"""The commands that take a table of trades."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from calibrate.api.portfolio import price_portfolio
from calibrate.api.result import Fit
from calibrate.book.totals import totals
from calibrate.cli import summary
from calibrate.cli.inputs import ModelName, SavedFit, fit_or_load, with_inputs
from calibrate.cli.options import Command, Panels, with_more_inputs
from calibrate.cli.results import Out, finish, results_of
from calibrate.plots.book_panels import causes_in
from calibrate.recipes import recipe_named
from calibrate.tables.status import InputError

Trades = Annotated[Path, typer.Argument(help="Trades: id, name, type, side and each type's terms.")]
Schedules = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Bonds' calls and puts, by trade id.")
]
Keep = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN", help="Pass this column of the trades through. Repeatable."),
]
By = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN", help="Sum totals.csv by this column, not by name. Repeatable."),
]

_OF_CURRENCIES = {
    "fx": (Path, "FILE", "date, currency, rate: reporting units for one of that currency."),
    "reporting_currency": (str, "CODE", "Convert all money into this currency."),
}
_OF_CONVERTIBLES = {
    "make_whole": (Path, "FILE", "Shares added on a call: id, date, share_price, ratio_increase."),
}
_OF_INDICES = {
    "constituents": (Path, "FILE", "name, weight, defaulted, pool. By default all names."),
    "index_quotes": (Path, "FILE", "To adjust the names to: maturity, coupon_bp, spread_bp."),
}
_OF_POOLS = _OF_INDICES | {
    "tranche_quotes": (Path, "FILE", "maturity, attachment, detachment, coupon_bp, upfront."),
    "base_correlations": (Path, "FILE", "maturity, detachment, correlation."),
    "correlation": (float, "X", "The correlation of trades that have no other."),
}
_OF_BASKETS = {
    "names": (Path, "FILE", "Their shares: name, share_price, spot_vol, elasticity, loading."),
    "factors": (Path, "FILE", "Common clocks: factor, levy_scale, levy_index, levy_decay."),
    "paths": (int, "N", "Paths of each simulation; 100,000 by default."),
    "seed": (int, "N", "The seed of each simulation; 0 by default."),
}

_MONEY = ",.2f"
_UNIT = {"currency": "", "reporting_currency": ""}
_HEDGE_COLUMNS = {"name": "", **_UNIT, "cds_notional": ",.0f", "shares": ",.1f", "puts": ",.1f"}
_HEDGE_COLUMNS |= {"gamma_remaining": ",.4g", "jump_to_default_remaining": ",.0f"}
_CASH_FLOW_COLUMNS = {"id": "", "kind": "", "payment_date": "", **_UNIT}
_CASH_FLOW_COLUMNS |= {"amount": _MONEY, "pv": _MONEY}
# For each table of `portfolio`: what its rows are, the column that names one, and what to show.
_PORTFOLIO = {
    "constituents": ("constituents", "name", {}),
    "index_basis": (
        "index quotes",
        "maturity",
        {"pool": "", "maturity": "", "spread_bp": ".2f", "intrinsic_spread_bp": ".2f"}
        | {"basis_bp": ".2f", "hazard_scale": ".4f"},
    ),
    "base_correlations": (
        "base correlations",
        "maturity",
        {"pool": "", "maturity": "", "detachment": ".4g", "upfront": ".5f", "correlation": ".4f"},
    ),
    "loadings": (
        "tranche quotes under jdcev",
        "maturity",
        {"pool": "", "maturity": "", "detachment": ".4g", "error_bp": ".0f"}
        | {"copula_error_bp": ".0f", "loading": ".4g", "levy_decay": ".4g"},
    ),
    "values": (
        "trades",
        "id",
        {"id": "", "type": "", "pv": ",.2f", "upfront": ".5f", "par_spread_bp": ".2f"}
        | {"cs01": ",.2f"},
    ),
}


def _with_panels(panels: Panels) -> Callable[[Command], Command]:
    """Give a command, as `inputs`, the options of a fit and those of `panels`."""
    return lambda command: with_inputs(with_more_inputs(command, panels))


with_markets = _with_panels(
    {
        "Currencies": _OF_CURRENCIES,
        "Convertibles": _OF_CONVERTIBLES,
        "Index products": _OF_POOLS,
        "Basket options": _OF_BASKETS,
    }
)


@with_markets
def price_command(
    inputs: dict[str, Any],
    trades: Trades,
    model: ModelName = None,
    saved: SavedFit = None,
    schedules: Schedules = None,
    keep: Keep = None,
    by: By = None,
    out: Out = None,
) -> None:
    """Fit a model and value trades on it: the files of `fit`, values.csv and totals.csv."""
    fitted, keywords = fit_for_book(inputs, model, saved, "date")
    values = fitted.price(
        trades, schedules=schedules, keep=[*(keep or ()), *(by or ())], **keywords
    )
    sums = totals(values, by=by or None)
    summary.show_fit(fitted, with_rows=False)
    summary.show_values(values)
    _finish(out, fitted, values=values, totals=sums)


@with_markets
def hedge_command(
    inputs: dict[str, Any],
    trades: Trades,
    model: ModelName = None,
    saved: SavedFit = None,
    delta_with: Annotated[str, typer.Option(help="shares, puts or none.")] = "shares",
    tenor: Annotated[str, typer.Option(help="Tenor of the hedging CDS, such as 5Y.")] = "5Y",
    coupon_bp: Annotated[float, typer.Option(help="Coupon of the hedging CDS.")] = 100.0,
    put_moneyness: Annotated[float, typer.Option(help="Strike over share price.")] = 0.8,
    put_expiry: Annotated[str, typer.Option(help="A tenor or a date.")] = "1Y",
    schedules: Schedules = None,
    out: Out = None,
) -> None:
    """Make each name Omicron-neutral and delta-neutral: hedges.csv and hedge_trades.csv."""
    fitted, keywords = fit_for_book(inputs, model, saved, "date")
    keywords |= {"delta_with": delta_with, "tenor": tenor, "coupon_bp": coupon_bp}
    keywords |= {"put_moneyness": put_moneyness, "put_expiry": put_expiry}
    hedges, hedge_trades = fitted.hedge(trades, schedules=schedules, **keywords)
    summary.show_fit(fitted, with_rows=False)
    _show(hedges, "hedges", "name", _HEDGE_COLUMNS, hedges)
    _finish(out, fitted, hedges=hedges, hedge_trades=hedge_trades)


@with_markets
def sensitivities_command(
    inputs: dict[str, Any],
    trades: Trades,
    model: ModelName = None,
    saved: SavedFit = None,
    gamma: Annotated[bool, typer.Option(help="Give second derivatives too.")] = True,
    cross: Annotated[
        list[str] | None,
        typer.Option(metavar="FACTOR", help="Add cross-gammas among these factors. Repeatable."),
    ] = None,
    schedules: Schedules = None,
    keep: Keep = None,
    out: Out = None,
) -> None:
    """Differentiate each trade in every quote, through the fit: sensitivities.csv."""
    fitted, keywords = fit_for_book(inputs, model, saved, "date")
    keywords |= {"gamma": gamma, "cross": cross or False}
    found = fitted.sensitivities(trades, schedules=schedules, keep=keep, **keywords)
    unit = "reporting_currency" if "reporting_currency" in found else "currency"
    # Only quotes in basis points add up across names.
    in_bp = found[found["factor"].isin(["cds", "index", "rate"])]
    in_bp = in_bp.assign(factor=in_bp["factor"].mask(in_bp["unit"] == "upfront_bp", "upfront"))
    sums = in_bp.groupby(["factor", "tenor", unit], sort=False)["delta"].sum().reset_index()
    summary.show_fit(fitted, with_rows=False)
    columns = {"factor": "", "tenor": "", unit: "", "delta": _MONEY}
    _show(found.drop_duplicates("id"), "trades", "id", columns, sums)
    _finish(out, fitted, sensitivities=found)


@with_markets
def scenarios_command(
    inputs: dict[str, Any],
    trades: Trades,
    scenarios: Annotated[
        Path, typer.Option(metavar="FILE", help="scenario, quote_shift_bp, share_move and so on.")
    ],
    model: ModelName = None,
    saved: SavedFit = None,
    schedules: Schedules = None,
    keep: Keep = None,
    out: Out = None,
) -> None:
    """Revalue trades in full under each scenario of a table: scenario_values.csv."""
    fitted, keywords = fit_for_book(inputs, model, saved, "date")
    values = fitted.scenarios(trades, scenarios, schedules=schedules, keep=keep, **keywords)
    columns = {"scenario": "", **_UNIT, "pnl": _MONEY, "failed_trades": ","}
    summary.show_fit(fitted, with_rows=False)
    _show(values, "revaluations", "id", columns, totals(values, by=[]))
    _finish(out, fitted, scenario_values=values)


@with_markets
def explain_command(
    inputs: dict[str, Any],
    trades: Trades,
    model: ModelName = None,
    saved: SavedFit = None,
    schedules: Schedules = None,
    keep: Keep = None,
    out: Out = None,
) -> None:
    """Split each trade's profit from --start to --end by cause: explain.csv."""
    if "date" in inputs:
        raise InputError("--date is one day, and a profit needs two: use --start and --end")
    fitted, keywords = fit_for_book(inputs, model, saved, "start", "end")
    profits = fitted.explain(trades, schedules=schedules, keep=keep, **keywords)
    columns = _UNIT | dict.fromkeys(["pnl", *causes_in(profits)], _MONEY)
    summary.show_fit(fitted, with_rows=False)
    _show(profits, "trades", "id", columns, totals(profits, by=[]))
    _finish(out, fitted, explain=profits)


@_with_panels(
    {"Currencies": _OF_CURRENCIES, "Convertibles": _OF_CONVERTIBLES, "Index products": _OF_INDICES}
)
def cash_flows_command(
    inputs: dict[str, Any],
    trades: Trades,
    model: ModelName = None,
    saved: SavedFit = None,
    schedules: Schedules = None,
    keep: Keep = None,
    out: Out = None,
) -> None:
    """List what each CDS, index and bond is yet to pay: cash_flows.csv."""
    if out is not None and out.report:
        raise InputError("--report: cash flows have no plots; their table is all there is")
    fitted, keywords = fit_for_book(inputs, model, saved, "date")
    keywords.pop("dividends", None)  # which only the fit reads here
    flows = fitted.cash_flows(trades, schedules=schedules, keep=keep, **keywords)
    summary.show_fit(fitted, with_rows=False)
    dated = flows.assign(payment_date=flows["payment_date"].dt.strftime("%Y-%m-%d").fillna(""))
    _show(flows, "cash flows", "id", _CASH_FLOW_COLUMNS, dated)
    _finish(out, fitted, cash_flows=flows)


@_with_panels({"Index products": _OF_POOLS})
def portfolio_command(
    inputs: dict[str, Any],
    trades: Annotated[
        Path | None, typer.Argument(help="id, type, maturity, notional, side, and its terms.")
    ] = None,
    model: Annotated[str, typer.Option(help="Of joint default: copula or jdcev.")] = "copula",
    loading: Annotated[
        float | None, typer.Option(metavar="X", help="jdcev: each name's, on the common clock.")
    ] = None,
    levy_decay: Annotated[
        float | None, typer.Option(metavar="X", help="jdcev: that of the common clock (0.05).")
    ] = None,
    fit_loadings: Annotated[
        bool, typer.Option("--fit-loadings", help="jdcev: fit both to the tranche quotes.")
    ] = False,
    saved: SavedFit = None,
    out: Out = None,
) -> None:
    """Value indices, tranches, nth-to-default swaps and CDS options, with each name's CS01."""
    pools = {name: inputs.pop(name) for name in _OF_POOLS if name in inputs}
    if saved is not None:
        inputs = {"fit": fit_or_load(inputs, None, saved), "date": inputs.get("date")}
    joint: dict[str, Any] = {"loading": loading, "levy_decay": levy_decay}
    result = price_portfolio(
        trades, model=model, fit_loadings=fit_loadings, **joint, **pools, **inputs
    )
    fitted = result.fit
    summary.show_fit(fitted, with_rows=False)
    for name, (noun, label, formats) in _PORTFOLIO.items():
        if (table := result.tables.get(name)) is not None:
            _show(table.astype({label: str}), noun, label, formats, table)
    summary.show_notes(next(iter(result.tables.values())).attrs["notes"])
    finish(out, result.tables | results_of(fitted), outdated=[*_PORTFOLIO, "cs01"])


def fit_for_book(
    inputs: dict[str, Any], model: str | None, saved: Path | None, *dates: str
) -> tuple[Fit, dict[str, Any]]:
    """The fit, and the inputs that the book reads too."""
    keywords = {name: inputs[name] for name in (*dates, "dividends") if name in inputs}
    of_book = _OF_CURRENCIES | _OF_CONVERTIBLES | _OF_POOLS | _OF_BASKETS
    keywords |= {name: inputs.pop(name) for name in of_book if name in inputs}
    if "fx" in keywords and "max_age" in inputs:
        keywords["max_age"] = inputs["max_age"]
    if saved is not None:
        inputs = {name: value for name, value in inputs.items() if name not in keywords}
    elif not recipe_named(model or "hazard").reads("dividends"):
        inputs.pop("dividends", None)
    return fit_or_load(inputs, model, saved), keywords


def _show(
    result: pd.DataFrame, noun: str, label: str, formats: dict[str, str], digest: pd.DataFrame
) -> None:
    """Count the rows of a result, show a digest of it, and name rows by `label` in messages."""
    print(summary.status_counts(result, noun))
    if formats:
        summary.show_rows(digest, formats)
    summary.show_messages(result, label)


def _finish(out: Out, fitted: Fit, **tables: pd.DataFrame) -> None:
    """Show the notes, which the first of the tables carries, and write them all with the fit."""
    summary.show_notes(notes := next(iter(tables.values())).attrs["notes"])
    finish(out, results_of(fitted) | tables, notes=notes)


COMMANDS = {
    "price": price_command,
    "hedge": hedge_command,
    "sensitivities": sensitivities_command,
    "scenarios": scenarios_command,
    "explain": explain_command,
    "cash-flows": cash_flows_command,
    "portfolio": portfolio_command,
}
