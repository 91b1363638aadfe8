"""`jaxcredit portfolio`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from calibrate.api.portfolio import PortfolioResult, price_portfolio
from calibrate.cli.inputs import SavedFit, fit_or_load, with_inputs
from calibrate.cli.markets import POOL_OPTIONS, with_markets
from calibrate.cli.results import Out, finish, results_of
from calibrate.cli.summary import show_fit, show_messages, show_notes, show_rows, status_counts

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


@with_inputs
@with_markets(POOL_OPTIONS)
def portfolio_command(
    inputs: dict[str, Any],
    markets: dict[str, Any],
    trades: Annotated[
        Path | None, typer.Argument(help="id, type, maturity, notional, side, and its terms.")
    ] = None,
    model: Annotated[str, typer.Option(help="Of joint default: copula or jdcev.")] = "copula",
    loading: Annotated[
        float | None, typer.Option(metavar="X", help="jdcev: each name's, on the common clock.")
    ] = None,
    saved: SavedFit = None,
    out: Out = None,
) -> None:
    """Value indices, tranches, nth-to-default swaps and CDS options, with each name's CS01."""
    fitted = fit_or_load(inputs, None, saved)
    result = price_portfolio(
        trades, model=model, loading=loading, fit=fitted, date=inputs.get("date"), **markets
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
    show_notes(next(iter(result.tables.values())).attrs["notes"])


COMMANDS = {"portfolio": portfolio_command}
