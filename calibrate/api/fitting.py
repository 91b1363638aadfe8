"""Market tables in, a fit out."""

import datetime
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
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
from calibrate.tables.table import KEY_COLUMNS, Table
from jaxcredit.instruments.bond import RecoveryOf
from jaxcredit.market.dates import Date

_QUOTED = ("cds", "firms", "bonds", "options")
_TABLES = (*_QUOTED, "dividends", "transitions", "default_frequencies", "credit_events")
_OF_SOME_MODELS = ("window", "skip_debt_changes", "period", "clock", "cds_weight")
_OF_PARAMETERS = ("fix", "free", "bounds", "shared", "per_date", "penalty")
_CHOICES = (*_OF_PARAMETERS, "starts", "optimizer", *_OF_SOME_MODELS)
_TERMS = ("rates", "rate", "holidays", "recovery", "max_age")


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
    return FitJob(**locals()).run()


class FitJob:
    """The arguments of `fit`, checked. Of its tables, only the rates and holidays are read yet.

    Attributes:
        recipe: The model.
        choices: The user's changes to it.
        tables: Those that it reads, by kind.
        notes: Remarks on the arguments.
    """

    def __init__(self, model: str, **keywords: Any) -> None:
        given = self._given = (fit.__kwdefaults__ or {}) | keywords
        self.recipe = recipe_named(model)
        self.tables, self.notes = _tables_for(self.recipe, {kind: given[kind] for kind in _TABLES})
        if (recovery_of := given["recovery_of"]) not in get_args(RecoveryOf):
            cause = f"{recovery_of!r} is not one of face, treasury and market"
            raise InputError(f"recovery_of: {cause}")
        choices = as_choices(**{keyword: given[keyword] for keyword in _CHOICES})
        self.recipe.check_keywords(choices)
        own_tables = {kind: x for kind, x in self.tables.items() if kind not in _QUOTED}
        self.choices = replace(choices, tables=own_tables)
        self._terms = market_terms(notes=self.notes, **{key: given[key] for key in _TERMS})

    @cached_property
    def beside_cds(self) -> dict[str, Table]:
        """Whichever of the firms, bonds and options are given, read."""
        weighs_bonds = any(isinstance(kind, FittedBonds) for kind in self.recipe.quotes)
        readers: dict[str, Callable[..., Table]] = {
            "firms": read_firms,
            "bonds": partial(read_bonds, with_widths=weighs_bonds),
            "options": read_options,
        }
        return {
            kind: read(self.tables[kind]) for kind, read in readers.items() if kind in self.tables
        }

    def assembly_terms(self, quoted: Mapping[str, Table]) -> dict[str, Any]:
        """The keywords of `assemble_market` for tables that have these tiers and other keys."""
        given, recipe, dividends = self._given, self.recipe, self.tables.get("dividends")
        selection = Selection(
            date=arguments.as_date("date", given["date"]),
            start=arguments.as_date("start", given["start"]),
            end=arguments.as_date("end", given["end"]),
            names=arguments.as_cells(given["name"]),
            keys=arguments.as_keys(quoted, **{column: given[column] for column in KEY_COLUMNS}),
        )
        return self._terms | {
            "selection": selection,
            "recovery_of": given["recovery_of"],
            "every_firm": recipe.is_of_firms,
            "with_history": recipe.uses_history,
            "dividends": None if dividends is None else read_dividends(dividends),
            "options_replace_firms": recipe.options_replace_firms,
        }

    def run(self) -> Fit:
        """Read every table whole, and fit."""
        quoted = {"cds": read_cds(self.tables["cds"])} if "cds" in self.tables else {}
        quoted |= self.beside_cds
        market = assemble_market(quoted, **self.assembly_terms(quoted))
        market.notes.extend(self.notes)
        place = running(workers=self._given["workers"], scheduler=self._given["scheduler"])
        with place, job_of_size(len(market.curves)):
            return Fit(calibrate(self.recipe, market, self.choices))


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
