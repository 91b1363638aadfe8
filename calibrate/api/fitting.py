"""Market tables in, a fit out."""

import datetime
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, get_args

import optax

from calibrate.api import arguments
from calibrate.api.choices import as_choices, market_terms
from calibrate.api.result import Fit
from calibrate.fitting.driver import calibrate
from calibrate.fitting.recipe import Recipe
from calibrate.market.assembly import assemble_market
from calibrate.market.selection import Selection
from calibrate.quotes.fitted_bonds import FittedBonds
from calibrate.recipes import recipe_named
from calibrate.runtime.runs import running
from calibrate.runtime.tuning import job_of_size
from calibrate.tables.bonds import read_bonds
from calibrate.tables.cds import read_cds
from calibrate.tables.dividends import read_dividends
from calibrate.tables.firms import read_firms
from calibrate.tables.options import read_options
from calibrate.tables.reader import Source
from calibrate.tables.status import InputError
from calibrate.tables.table import Table
from jaxcredit.instruments.bond import RecoveryOf
from jaxcredit.market.dates import Date

_READERS: dict[str, Callable[..., Table]] = {
    "cds": read_cds,
    "firms": read_firms,
    "bonds": read_bonds,
    "options": read_options,
}


def fit(
    model: str,
    *,
    cds: Source | None = None,
    firms: Source | None = None,
    bonds: Source | None = None,
    options: Source | None = None,
    rates: Source | Sequence[Source] | None = None,
    rate: float | None = None,
    holidays: Source | Sequence[str | datetime.date] | None = None,
    recovery: float = 0.4,
    recovery_of: RecoveryOf = "face",
    dividends: Source | None = None,
    transitions: Source | None = None,
    default_frequencies: Source | None = None,
    credit_events: Source | None = None,
    date: Date | None = None,
    start: Date | None = None,
    end: Date | None = None,
    name: str | Iterable[str] | None = None,
    tier: str | Iterable[str] | None = None,
    currency: str | Iterable[str] | None = None,
    doc_clause: str | Iterable[str] | None = None,
    max_age: int = 7,
    fix: Mapping[str, float] | Iterable[str] | None = None,
    free: str | Iterable[str] | None = None,
    shared: str | Iterable[str] | None = None,
    per_date: str | Iterable[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | Iterable[str] | None = None,
    penalty: Mapping[str, tuple[float, float]] | Iterable[str] | None = None,
    starts: int | None = None,
    optimizer: optax.GradientTransformation | None = None,
    window: int | None = None,
    skip_debt_changes: bool | None = None,
    period: float | None = None,
    clock: str | None = None,
    cds_weight: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Fit:
    """Fit a model to the market quotes of every name on every date.

    Each table is a DataFrame, a path or a `TableSource`. A faulty row fails alone, with a status
    and a message, and does not spoil the others.

    Args:
        model: A name from `calibrate.MODELS`, or one that was given to `calibrate.register`.
        cds: CDS quotes, with a date, name, tenor or maturity, and spread_bp or upfront.
        firms: A date, name, price, shares, debt and optionally equity_vol for each firm.
        bonds: Clean prices per 100 of face, with a date, name, coupon and maturity.
        options: Option prices or implied volatilities, with a date, name, expiry, strike, type and
            spot.
        rates: Zero or swap rates, in one table or several. Give this or `rate`.
        rate: One flat rate as a decimal, continuously compounded on ACT/365F.
        holidays: A table with a `date` column, or a list of dates.
        recovery: The recovery for curves that give none, as a fraction of notional.
        recovery_of: What a bond recovers a fraction of: "face", "treasury" or "market".
        dividends: Cash amounts per share, or for feller relative weights, by name and date.
        transitions: For feller, a matrix of rating transitions to compare the fit with.
        default_frequencies: For kmv and duan, how often firms default at each distance to default.
        credit_events: For kmv and duan, the defaults from which to estimate those frequencies.
        date: The only date to fit.
        start: The first date to fit.
        end: The last date to fit.
        name: The only name or names to fit.
        tier: The only seniority tiers to fit.
        currency: The only currencies to fit.
        doc_clause: The only restructuring clauses to fit.
        max_age: The age in days beyond which a row of rates or firms is stale.
        fix: Parameters to hold at these values, whatever the tables say.
        free: Further parameters to fit to the quotes.
        shared: Free parameters to fit once for all of a name's dates.
        per_date: Free parameters to fit on each date.
        bounds: The lower and upper bound of each free parameter that it names.
        penalty: A target and a weight for each free parameter that it names. Each date gains the
            residual `weight * (value - target)`, beside those of its quotes in basis points.
        starts: The number of starting points to try. By default it is one, and a few more for a fit
            that is poor, ends on a bound, is not identified or has not converged.
        optimizer: Any optax optimiser, in place of Levenberg-Marquardt.
        window: For kmv and duan, the number of share prices in each estimate; 252 by default.
        skip_debt_changes: For kmv and duan, whether to leave out returns across which the debt
            changes.
        period: For capital-structure, the years in each period of a regular grid. By default
            periods end where the firm's bonds mature, or else its CDS.
        clock: For subordinated-jdcev, the family of its clock.
        cds_weight: For the jump-to-default models, the volatility points that count as much as 1 bp
            of CDS spread; 1 by default.
        workers: The number of Dask workers to start for the fit. `calibrate.running` does the same
            for any call.
        scheduler: The address of a Dask cluster to use in place of `workers`.

    Returns:
        The fit, with a row of `parameters` for each curve and date, and a row of `quotes` for each
        quote. It prices books and can be saved.

    Raises:
        InputError: An argument, or a table as a whole, cannot be used.

    Example:
        >>> import calibrate
        >>> import pandas as pd
        >>> quote = {"date": "2026-06-15", "name": "ACME", "tenor": "5Y", "spread_bp": 120}
        >>> fit = calibrate.fit("hazard", cds=pd.DataFrame([quote]), rate=0.03)
        >>> fit.quotes[["name", "tenor", "status", "hazard", "survival"]]
           name tenor status    hazard  survival
        0  ACME    5Y     ok  0.020201  0.903629
    """
    recipe = recipe_named(model)
    offered = {"cds": cds, "firms": firms, "bonds": bonds, "options": options}
    offered |= {"dividends": dividends, "transitions": transitions}
    offered |= {"default_frequencies": default_frequencies, "credit_events": credit_events}
    tables, notes = _tables_for(recipe, offered)
    if recovery_of not in get_args(RecoveryOf):
        raise InputError(f"recovery_of: {recovery_of!r} is not one of face, treasury and market")
    keywords: dict[str, Any] = {"window": window, "skip_debt_changes": skip_debt_changes}
    keywords |= {"period": period, "clock": clock, "cds_weight": cds_weight}
    changes = fix, free, bounds, shared, per_date, penalty, starts, optimizer
    choices = as_choices(*changes, **keywords)
    recipe.check_keywords(choices)
    choices = replace(choices, tables={k: x for k, x in tables.items() if k not in _READERS})
    terms = market_terms(rates, rate, holidays, recovery, max_age, notes)
    weighs_bonds = any(isinstance(kind, FittedBonds) for kind in recipe.quotes)
    readers = _READERS | {"bonds": partial(read_bonds, with_widths=weighs_bonds)}
    quoted = {kind: read(tables[kind]) for kind, read in readers.items() if kind in tables}
    market = assemble_market(
        quoted,
        selection=Selection(
            date=arguments.as_date("date", date),
            start=arguments.as_date("start", start),
            end=arguments.as_date("end", end),
            names=arguments.as_cells(name),
            keys=arguments.as_keys(quoted, tier=tier, currency=currency, doc_clause=doc_clause),
        ),
        recovery_of=recovery_of,
        every_firm=recipe.is_of_firms,
        with_history=recipe.uses_history,
        dividends=read_dividends(tables["dividends"]) if "dividends" in tables else None,
        options_replace_firms=recipe.options_replace_firms,
        **terms,
    )
    market.notes.extend(notes)

    with running(workers=workers, scheduler=scheduler), job_of_size(len(market.curves)):
        return Fit(calibrate(recipe, market, choices))


def _tables_for(recipe: Recipe, offered: dict[str, Any]) -> tuple[dict[str, Source], list[str]]:
    """The tables that the recipe reads, and a note on each of the others."""
    given = {kind: table for kind, table in offered.items() if table is not None}
    for kinds in recipe.tables:
        if given.keys().isdisjoint(kinds.split(" or ")):
            flags = " or ".join(f"--{kind} FILE" for kind in kinds.split(" or "))
            raise InputError(f"{recipe.name} needs a table of {kinds}; add {flags}")
    read = set(filter(recipe.reads, given))
    notes = [f"{recipe.name} does not use the {kind} table" for kind in given if kind not in read]
    return {kind: table for kind, table in given.items() if kind in read}, notes
