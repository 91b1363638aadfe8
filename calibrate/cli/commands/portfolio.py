"""`jaxcredit portfolio`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from calibrate.api.portfolio import PortfolioResult, price_portfolio
from calibrate.cli.inputs import SavedFit, fit_or_load, with_inputs
from calibrate.cli.results import Out, finish, results_of, show_notes
from calibrate.cli.summary import show_fit, show_messages, show_rows, status_counts

# For each table: what its rows are, the column that names one, and the figures to show.
_SHOWN = {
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
    "values": (
        "trades",
        "id",
        {"id": "", "type": "", "pv": ",.2f", "upfront": ".5f", "par_spread_bp": ".2f"}
        | {"cs01": ",.2f"},
    ),
}


def _table(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text)


@with_inputs
def portfolio_command(
    inputs: dict[str, Any],
    trades: Annotated[
        Path | None, typer.Argument(help="id, type, maturity, notional, side, and its terms.")
    ] = None,
    constituents: Annotated[
        Path | None, _table("name, weight, defaulted, pool. By default all names, equally.")
    ] = None,
    index_quotes: Annotated[
        Path | None, _table("To adjust the names to: maturity, coupon_bp, spread_bp.")
    ] = None,
    tranche_quotes: Annotated[
        Path | None, _table("maturity, attachment, detachment, coupon_bp, upfront.")
    ] = None,
    base_correlations: Annotated[Path | None, _table("maturity, detachment, correlation.")] = None,
    correlation: Annotated[
        float | None, typer.Option(metavar="X", help="For trades that have no other.")
    ] = None,
    model: Annotated[str, typer.Option(help="Of joint default: copula or jdcev.")] = "copula",
    loading: Annotated[
        float | None, typer.Option(metavar="X", help="jdcev: each name's, on the common clock.")
    ] = None,
    saved: SavedFit = None,
    out: Out = None,
) -> None:
    """Value indices, tranches, nth-to-default swaps and CDS options, with each name's CS01."""
    result = price_portfolio(
        trades,
        constituents=constituents,
        index_quotes=index_quotes,
        tranche_quotes=tranche_quotes,
        base_correlations=base_correlations,
        correlation=correlation,
        model=model,
        loading=loading,
        fit=fit_or_load(inputs, None, saved),
        date=inputs.get("date"),
    )
    _show(result)
    finish(out, result.tables | results_of(result.fit), outdated=[*_SHOWN, "cs01"])


def _show(result: PortfolioResult) -> None:
    show_fit(result.fit, with_rows=False)
    for name, (noun, label, formats) in _SHOWN.items():
        if (table := result.tables.get(name)) is not None:
            print(status_counts(table, noun))
            if formats:
                show_rows(table, formats)
            show_messages(table.astype({label: str}), label)
    show_notes(next(iter(result.tables.values())))


COMMANDS = {"portfolio": portfolio_command}
