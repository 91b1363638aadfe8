"""Market tables in, a fit out."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

from calibrate.api import arguments
from calibrate.api.choices import as_choices, market_terms
from calibrate.api.result import Fit
from calibrate.fitting.driver import calibrate
from calibrate.fitting.recipe import Recipe
from calibrate.market.assembly import assemble_market
from calibrate.market.selection import Selection
from calibrate.recipes import recipe_named
from calibrate.runtime.runs import running
from calibrate.tables.bonds import read_bonds
from calibrate.tables.cds import read_cds
from calibrate.tables.dividends import read_dividends
from calibrate.tables.firms import read_firms
from calibrate.tables.options import read_options
from calibrate.tables.reader import Source
from calibrate.tables.status import InputError
from jaxcredit.instruments.bond import RecoveryOf
from jaxcredit.market.dates import Date

_READERS = {"cds": read_cds, "firms": read_firms, "bonds": read_bonds, "options": read_options}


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
    optimizer: Any = None,
    window: int | None = None,
    skip_debt_changes: bool | None = None,
    period: float | None = None,
    clock: str | None = None,
    cds_weight: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Fit:
    """Fit `model` to every name on every date.

    Each table is a DataFrame, a path or a `TableSource`. A faulty row fails alone, with a status
    and a message. `InputError` means that the input was refused as a whole.

    Args:
        model: a name from `calibrate.MODELS`, or one given to `calibrate.register`.
        cds: quotes with a date, name, tenor or maturity, and spread_bp or upfront.
        firms: a date, name, price, shares, debt and optionally equity_vol for each firm.
        bonds: clean prices per 100, with a date, name, coupon and maturity.
        options: prices or implied volatilities, with a date, name, expiry, strike, type and spot.
        rates: zero or swap rates, in one table or several. Give this or `rate`.
        rate: one flat rate, continuously compounded on ACT/365F.
        holidays: a table with a `date` column, or a list of dates.
        recovery: for curves that give none.
        recovery_of: what a bond recovers a fraction of: `"face"`, `"treasury"` or `"market"`.
        dividends: cash amounts per share, or for feller relative weights, by name and date.
        transitions: for feller, a matrix of rating transitions to compare the fit with.
        default_frequencies: for kmv and duan, how often firms default at each distance.
        credit_events: for kmv and duan, defaults from which to estimate those frequencies.
        date: the only date to fit.
        start: the first date to fit.
        end: the last date to fit.
        name: the only names to fit.
        tier: the only tiers to fit.
        currency: the only currencies to fit.
        doc_clause: the only restructuring clauses to fit.
        max_age: days after which a row of rates or firms is stale.
        fix: parameters to hold at these values, whatever the tables say.
        free: further parameters to fit to the quotes.
        shared: free parameters to fit once for all of a name's dates.
        per_date: free parameters to fit on each date.
        bounds: lower and upper bounds of free parameters.
        penalty: for a free parameter, a target and a weight. Each date gains the residual
            weight * (value - target), beside those of its quotes in bp.
        starts: how many starting points to try. By default one, and eight more for a fit that
            ends on a bound, unidentified or not converged.
        optimizer: any optax optimiser, in place of Levenberg-Marquardt.
        window: for kmv and duan, the prices that each estimate uses; 252 by default.
        skip_debt_changes: for kmv and duan, leave out returns across which the debt changes.
        period: for capital-structure, the years in each period of a regular grid. By default
            periods end where the firm's bonds mature, or else its CDS.
        clock: for subordinated-jdcev, the family of its clock.
        cds_weight: for the jump-to-default models, the volatility points that count as much as
            1 bp of CDS; 1 by default.
        workers: Dask workers to start for the fit. `calibrate.running` does so for any call.
        scheduler: the address of a Dask cluster to use instead.

    Returns:
        The fit, with a row of `parameters` for each curve and date, and one of `quotes` for each
        quote. It prices books and can be saved.

    Raises:
        InputError: If an argument, or a table as a whole, cannot be used.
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
    quoted = {kind: read(tables[kind]) for kind, read in _READERS.items() if kind in tables}
    market = assemble_market(
        quoted,
        selection=Selection(
            date=arguments.as_date("date", date),
            start=arguments.as_date("start", start),
            end=arguments.as_date("end", end),
            names=arguments.as_names(name),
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

    with running(workers=workers, scheduler=scheduler):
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
