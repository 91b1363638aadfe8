"""One model trained across a universe of names, and judged on those that it has not seen."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from calibrate.api import arguments
from calibrate.api.choices import as_choices, market_terms
from calibrate.fitting.bootstrap import HAZARD
from calibrate.market.assembly import assemble_market
from calibrate.market.market import Market
from calibrate.market.selection import Selection
from calibrate.pooling.design import OF_EQUITY
from calibrate.pooling.floor import FLAT_HAZARD
from calibrate.pooling.folds import MIN_NAMES, Folds, by_name, forward_in_time
from calibrate.pooling.method import MONTHS, PooledFirst, first_failure, too_few_names
from calibrate.pooling.posing import pose_pool
from calibrate.pooling.results import cross_validate
from calibrate.pooling.scores import ON_R_SQUARED
from calibrate.pooling.traits import join_traits
from calibrate.recipes import recipe_named
from calibrate.tables.cds import read_cds
from calibrate.tables.drivers import driver_named, read_traits
from calibrate.tables.firms import read_firms
from calibrate.tables.reader import Source
from calibrate.tables.status import InputError
from jaxcredit.market.cds_dates import cds_tenor_months
from jaxcredit.market.dates import Date, Tenor

Split: TypeAlias = Literal["name", "time"]

_MAX_FOLDS = 1000


@dataclass(frozen=True, kw_only=True, repr=False)
class PooledFit:
    """The results of `calibrate.fit_pooled`. Printed, it shows its scores.

    Attributes:
        model_name: The model, as `calibrate.fit` names it.
        scores: A row for the model and one for each baseline, all out of sample on the same quotes:
            the predictor, quotes, median_error_bp, r_squared and rmse_log of log(spread + 1 bp),
            and off_by_2, the number that are out by more than a factor of two. With several tenors,
            r_squared is that of the variance within each.
        coefficients: A row for each term of each parameter, fitted to all the quotes: its driver,
            label, coefficient and std_error. The terms add up to the parameter, or where `link` is
            "log" to its logarithm. A slope multiplies the driver less its `centre`.
        spreads: A row for each quote, as a par spread: market_bp, fitted_bp from all the quotes,
            out_of_sample_bp, its `fold`, and the out-of-sample spread of each baseline.
        parameters: A row for each curve and date, with the parameters that the coefficients give.
        notes: Remarks on the whole run.
    """

    model_name: str
    scores: pd.DataFrame
    coefficients: pd.DataFrame
    spreads: pd.DataFrame
    parameters: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        scores = self.scores.to_string(index=False, float_format="{:.2f}".format)
        return f"Pooled fit of {self.model_name}, out of sample:\n{scores}\n{ON_R_SQUARED}"


def fit_pooled(
    model: str,
    *,
    cds: Source | None = None,
    firms: Source | None = None,
    drivers: Mapping[str, str | Iterable[str]] | Iterable[str] | None = None,
    folds: int = 5,
    split: Split = "name",
    tenor: str | Iterable[str] | None = None,
    rates: Source | Sequence[Source] | None = None,
    rate: float | None = None,
    holidays: Source | Sequence[str | datetime.date] | None = None,
    recovery: float = 0.4,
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
    bounds: Mapping[str, tuple[float, float]] | Iterable[str] | None = None,
    optimizer: Any = None,
    window: int | None = None,
) -> PooledFit:
    """Train one model on the CDS of many names, with parameters that follow from their columns.

    The fit minimises the squared gaps in the logarithm of each spread plus 1 bp, and each name
    counts once however many quotes it has. It is cross-validated beside three baselines: the median
    spread, a regression on rating and sector, and a regression on all the drivers and the equity.
    Each table is a DataFrame, a path or a `TableSource`.

    Args:
        model: A name from `calibrate.MODELS`, or one that was given to `calibrate.register`.
            "hazard" stands for one flat rate.
        cds: CDS quotes, with a date, name, tenor or maturity, and spread_bp or upfront.
        firms: The drivers of each name. A model of a firm also needs the columns that it does in
            `calibrate.fit`; for any other a name is enough.
        drivers: For each parameter, the columns that set it, as `{"hazard": ["size", "rating"]}` or
            as the text "hazard=size,rating". Numbers get a slope, text gets a coefficient for each
            of up to 500 labels, and a rating gets both. `size` is the logarithm of the shares'
            value, `leverage` the debt over debt plus shares, and `volatility` the logarithm of
            equity_vol. Naming `hazard_floor`, or `hazard` if the model has none, adds a floor of
            hazard to any model. Any other parameter that `calibrate.fit` would fit gets one value
            for all names.
        folds: The number of folds. As many as there are names leaves out each in turn.
        split: "name" judges each name by a fit to others. "time" cuts the dates into one block more
            than `folds`, and judges each block by a fit to the earlier ones.
        tenor: The only tenor or tenors to fit. By default it is all, and for fair-spread 5Y.
        rates: Zero or swap rates, in one table or several. Give this or `rate`.
        rate: One flat rate as a decimal, continuously compounded on ACT/365F.
        holidays: A table with a `date` column, or a list of dates.
        recovery: The recovery for curves that give none, as a fraction of notional.
        date: The only date to use.
        start: The first date to use.
        end: The last date to use.
        name: The only names to use.
        tier: The only seniority tiers to use.
        currency: The only currencies to use.
        doc_clause: The only restructuring clauses to use.
        max_age: The age in days beyond which a row of rates, or of a firm's equity, is stale.
        fix: Parameters to hold at these values, whatever the tables say.
        free: Further parameters to fit, each with one value for all names.
        bounds: The lower and upper bound of each pooled parameter that it names.
        optimizer: Any optax optimiser, in place of `calibrate.levenberg_marquardt()`.
        window: For kmv and duan, the number of share prices in each estimate; 252 by default.

    Returns:
        The scores, the coefficients, and each quote's fitted and out-of-sample spread.

    Raises:
        InputError: An argument or a table cannot be used, a driver is missing or constant, or there
            are too few names or dates.
    """
    recipe = FLAT_HAZARD if model == HAZARD.name else recipe_named(model)
    choices = as_choices(fix, free, bounds, optimizer=optimizer, window=window)
    if "window" in choices.keywords:
        recipe.check_keywords(choices)
    columns = _as_drivers(drivers)
    folds = arguments.as_count("folds", folds, 1 if split == "time" else 2, _MAX_FOLDS)
    if split not in get_args(Split):
        raise InputError(f"split: {split!r} is neither name nor time")
    is_usual = tenor is None and isinstance(recipe.method, PooledFirst)
    tenors = [str(Tenor(MONTHS))] if is_usual else _as_tenors(tenor)
    if cds is None or (firms is None and recipe.is_of_firms):
        kind = "cds" if cds is None else "firms"
        raise InputError(f"a pooled fit of {model} needs a table of {kind}; add --{kind} FILE")

    notes: list[str] = []
    terms = market_terms(rates, rate, holidays, recovery, max_age, notes)
    wanted = list(dict.fromkeys(column for own in columns.values() for column in own))
    tables = {"cds": read_cds(cds)}
    wanted = [column for column in wanted if column not in (*tables["cds"].keys, "recovery")]
    if firms is not None and recipe.reads("firms"):
        tables["firms"] = read_firms(firms, wanted)
    selection = Selection(
        date=arguments.as_date("date", date),
        start=arguments.as_date("start", start),
        end=arguments.as_date("end", end),
        names=arguments.as_cells(name),
        keys=arguments.as_keys(tables, tier=tier, currency=currency, doc_clause=doc_clause),
    )
    market = assemble_market(tables, selection=selection, with_history=recipe.uses_history, **terms)
    if firms is not None and "firms" not in tables:
        traits = read_traits(firms, "firms", [*wanted, "rating", "sector"])
        join_traits(market.curves, traits)
        notes += traits.notes

    pool, market, rows = pose_pool(recipe, market, choices, columns, tenors)
    splits = _folds(model, market, rows, folds, split)
    others = [*OF_EQUITY, *(driver.name for link in pool.links for driver in link.drivers)]
    frames = cross_validate(model, pool, market, rows, splits, tenors, list(dict.fromkeys(others)))
    return PooledFit(model_name=model, **frames, notes=(*market.notes, *notes))


def _as_drivers(given: Any) -> dict[str, tuple[str, ...]]:
    drivers = {}
    for parameter, columns in arguments.as_assignments("drivers", given).items():
        listed = columns.split(",") if isinstance(columns, str) else columns
        names = map(driver_named, filter(None, arguments.as_names(listed)))
        drivers[parameter] = tuple(dict.fromkeys(names))
        if own := {"name", "date"}.intersection(drivers[parameter]):
            raise InputError(f"drivers: a {min(own)} says nothing of the next one; use a column")
    return drivers


def _as_tenors(given: str | Iterable[str] | None) -> list[str]:
    try:
        return [str(Tenor(cds_tenor_months(each))) for each in arguments.as_names(given)]
    except ValueError as error:
        raise InputError(f"tenor: {error}") from None


def _folds(model: str, market: Market, rows: np.ndarray, count: int, split: Split) -> Folds:
    names, dates = market.cds["name"][rows], market.cds["date"][rows]
    if (known := len(set(names))) < (MIN_NAMES if split == "name" else 1):
        cause = too_few_names(f"a pooled fit of {model}", known)
        raise InputError(cause + first_failure(market.curves))
    if split == "name":
        if count > known:
            market.notes.append(f"there are {known} names, so each of {known} folds holds one")
        return by_name(names, count)
    if (days := len(np.unique(dates))) <= count:
        raise InputError(
            f"folds: {count} folds in time need {count + 1} dates, but there are {days}"
        )
    return forward_in_time(dates, count)
