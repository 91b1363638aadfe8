"""Market tables in, a fit out."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax

from calibrate.api import arguments
from calibrate.api.result import Fit
from calibrate.market.assembly import assemble_market
from calibrate.market.selection import Selection
from calibrate.recipes import recipe_named
from calibrate.recipes.base import Choices
from calibrate.tables.cds import read_cds
from calibrate.tables.firms import read_firms
from calibrate.tables.rates import read_holidays, read_rates
from calibrate.tables.reader import Source
from calibrate.tables.verdicts import InputError
from jaxcredit.market.dates import Date

_MOST_STARTS = 256


def fit(
    model: str,
    *,
    cds: Source | None = None,
    firms: Source | None = None,
    rates: Source | Sequence[Source] | None = None,
    rate: float | None = None,
    holidays: Source | Sequence[str | datetime.date] | None = None,
    recovery: float = 0.4,
    date: Date | None = None,
    start: Date | None = None,
    end: Date | None = None,
    name: str | Iterable[str] | None = None,
    max_age: int = 7,
    fix: Mapping[str, float] | Iterable[str] | None = None,
    free: str | Iterable[str] | None = None,
    shared: str | Iterable[str] | None = None,
    per_date: str | Iterable[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | Iterable[str] | None = None,
    penalty: Mapping[str, tuple[float, float]] | Iterable[str] | None = None,
    starts: int | None = None,
    optimizer: Any = None,
) -> Fit:
    """Fit `model` to every name on every date. Each table is a DataFrame or the path of a CSV.

    A faulty row fails alone, with a status and a message. `InputError` means that the input was
    refused as a whole.

    Args:
        model: a name from `calibrate.MODELS`.
        rates: zero or swap rates, in one table or several. Give this or `rate`.
        rate: one flat rate, continuously compounded on ACT/365F.
        holidays: a table with a `date` column, or a list of dates.
        recovery: for curves that give none.
        date: the only date to fit; `start` and `end` give a range instead, ends included.
        name: the only names to fit.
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
    """
    recipe = recipe_named(model)
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError("fitting needs float64, which JAX_ENABLE_X64 has turned off")
    tables = {"cds": cds, "firms": firms}
    if tables[recipe.tables[0]] is None:
        raise InputError(f"{model} needs a {recipe.tables[0]} table")
    if (rate is None) == (rates is None):
        raise InputError("give either a table of rates or one flat rate")

    fixed = arguments.as_assignments("fix", fix)
    choices = Choices(
        fix={key: arguments.as_number(f"fix {key}", value) for key, value in fixed.items()},
        free=arguments.as_names(free),
        shared=arguments.as_names(shared),
        per_date=arguments.as_names(per_date),
        bounds=arguments.as_pairs("bounds", bounds),
        penalty=arguments.as_pairs("penalty", penalty),
        starts=None if starts is None else arguments.as_count("starts", starts, 1, _MOST_STARTS),
        optimizer=optimizer,
    )
    if "recovery" in fixed:
        arguments.as_recovery(fixed["recovery"])
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise InputError(f"optimizer: {optimizer!r} is not an optimiser such as optax.lbfgs()")
    market = assemble_market(
        selection=Selection(
            date=arguments.as_date("date", date),
            start=arguments.as_date("start", start),
            end=arguments.as_date("end", end),
            names=arguments.as_names(name),
        ),
        recovery=arguments.as_recovery(recovery),
        max_age=arguments.as_count("max_age", max_age, 0, 10**6),
        cds=None if cds is None else read_cds(cds),
        firms=read_firms(firms) if firms is not None and "firms" in recipe.tables else None,
        rates=arguments.as_rate(rate) if rates is None else read_rates(rates),
        holidays=read_holidays(holidays),
    )
    unused = [kind for kind in tables if tables[kind] is not None and kind not in recipe.tables]
    market.notes.extend(f"{model} does not use the {kind} table" for kind in unused)

    plan = recipe.fit(market, choices)
    market.fail_quotes_of_failed_days()
    return Fit(recipe, plan, market)
