"""Checks of the arguments that are not tables."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from calibrate.book.exchange import Exchange
from calibrate.loadings.baskets import BasketInputs
from calibrate.portfolio.columns import HIGHEST_CORRELATION
from calibrate.portfolio.pool_market import PoolInputs
from calibrate.tables.cells import parse_number, plain_text
from calibrate.tables.date_cells import AMBIGUOUS, date_orders, parse_date
from calibrate.tables.fx import read_fx
from calibrate.tables.reader import Source
from calibrate.tables.status import InputError
from calibrate.tables.table import Table
from jaxcredit.numerics.limits import MAX_PATHS
from jaxcredit.numerics.monte_carlo import MIN_PATHS

_MAX_AGE = 10**6  # days


def as_date(keyword: str, value: object) -> np.datetime64 | None:
    """Parse a calendar day, or return None if none is given."""
    if value is None:
        return None
    try:
        return parse_date(value, next(iter(date_orders([str(value)])), None))
    except (ValueError, TypeError) as error:
        advice = "may start with the day or the month; write YYYY-MM-DD"  # no flag settles this one
        cause = advice if str(error) == AMBIGUOUS else error
        raise InputError(f"{keyword}: {value!r} {cause}") from None


def as_number(keyword: str, value: Any) -> float:
    """A finite number."""
    try:
        is_scalar_array = getattr(value, "shape", None) == ()
        return parse_number(value.item() if is_scalar_array else value)
    except ValueError as error:
        raise InputError(f"{keyword}: {value!r} {error}") from None


def as_count(keyword: str, value: object, least: int, most: int) -> int:
    """A whole number within limits."""
    number = as_number(keyword, value)
    if not number.is_integer() or not least <= number <= most:
        raise InputError(f"{keyword}: {value!r} is not a whole number from {least} to {most}")
    return int(number)


def as_recovery(value: object) -> float:
    """A fraction below one."""
    if not 0 <= (recovery := as_number("recovery", value)) < 1:
        raise InputError(f"recovery: {value!r} is outside [0, 1); a recovery of 40% is 0.4")
    return recovery


def as_rate(value: object) -> float:
    """A rate as a decimal."""
    if abs(rate := as_number("rate", value)) >= 1:
        raise InputError(f"rate: {value!r} is too large for a decimal; 3% is 0.03")
    return rate


def check_one_source_of_rates(rates: object, rate: object) -> None:
    """Refuse both, and neither: there is no default rate."""
    if (rate is None) == (rates is None):
        choice = "give either a table of rates or one flat rate: --rates FILE or --rate X"
        raise InputError(choice if rate is None else f"{choice}, not both")


def as_names(value: str | Iterable[str] | None) -> tuple[str, ...]:
    """One name or several, each once."""
    listed = () if value is None else [value] if np.isscalar(value) else value
    return tuple(dict.fromkeys(str(name).strip() for name in listed))


def as_cells(value: str | Iterable[str] | None) -> tuple[str, ...]:
    """Names that choose rows, spelt as the cells of a table are read."""
    return as_names(map(plain_text, as_names(value)))


def as_assignments(keyword: str, value: Mapping[str, Any] | Iterable[str] | None) -> dict[str, Any]:
    """A mapping, or texts of the form NAME=VALUE."""
    if isinstance(value, Mapping):
        return dict(value)
    assignments: dict[str, Any] = {}
    for text in as_names(value):
        name, equals, given = (part.strip() for part in text.partition("="))
        if not equals or name in assignments:
            cause = f"names {name} a second time" if equals else "is not of the form NAME=VALUE"
            raise InputError(f"{keyword}: {text!r} {cause}")
        assignments[name] = given
    return assignments


def as_pairs(
    keyword: str, value: Mapping[str, Any] | Iterable[str] | None
) -> dict[str, tuple[float, float]]:
    """Two numbers for each name, as a pair or as the text A:B."""
    pairs = {}
    for name, given in as_assignments(keyword, value).items():
        parts = given.split(":") if isinstance(given, str) else given
        if np.shape(parts) != (2,):
            raise InputError(f"{keyword} {name}: {given!r} is not a pair of numbers such as 0.1:2")
        first, second = (as_number(f"{keyword} {name}", part) for part in parts)
        pairs[name] = first, second
    return pairs


def as_keys(tables: Mapping[str, Table], **offered: Any) -> dict[str, tuple[str, ...]]:
    """The tiers, currencies and clauses to select, each of which some quote must have."""
    keys = {column: tuple(map(str.upper, as_cells(x))) for column, x in offered.items()}
    for column, wanted in keys.items():
        holders = [table for table in tables.values() if wanted and column in table.columns]
        present = {cell for table in holders for cell in table[column].tolist()} - {""}
        if absent := set(wanted) - present:
            listed = f"only {', '.join(sorted(present))}" if present else "nor any other"
            raise InputError(f"{column}: no quote has the {column} {min(absent)}, {listed}")
    return {column: wanted for column, wanted in keys.items() if wanted}


def as_exchange(fx: Source | None, reporting_currency: str | None, max_age: int) -> Exchange | None:
    """Check the arguments that convert money. Without them, nothing is converted."""
    max_age = as_count("max_age", max_age, 0, _MAX_AGE)
    if reporting_currency is None:
        if fx is not None:
            raise InputError("fx needs the currency that its rates lead to: --reporting-currency")
        return None
    if not isinstance(reporting_currency, str) or not reporting_currency.strip().isalpha():
        raise InputError(f"reporting_currency: {reporting_currency!r} is not a code such as USD")
    rates = None if fx is None else read_fx(fx)
    return Exchange(reporting_currency.strip().upper(), rates, max_age)


def pool_inputs(
    constituents: Source | None,
    index_quotes: Source | None,
    tranche_quotes: Source | None,
    base_correlations: Source | None,
    correlation: float | None,
) -> PoolInputs:
    """Check the arguments of index products."""
    if tranche_quotes is not None and base_correlations is not None:
        raise InputError("give either tranche quotes or base correlations")
    flat = np.nan if correlation is None else as_number("correlation", correlation)
    if flat < 0 or flat > HIGHEST_CORRELATION:
        raise InputError(f"correlation: {flat:g} is outside [0, {HIGHEST_CORRELATION}]; 30% is 0.3")
    return PoolInputs(constituents, index_quotes, tranche_quotes, base_correlations, flat)


def basket_inputs(
    names: Source | None, factors: Source | None, paths: int, seed: int
) -> BasketInputs:
    """Check the arguments of basket options."""
    paths = as_count("paths", paths, MIN_PATHS, MAX_PATHS)
    return BasketInputs(names, factors, paths, as_count("seed", seed, 0, 2**32 - 1))
