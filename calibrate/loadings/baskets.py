"""Tables in; basket options' values and Greeks out, each with its error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from calibrate.api import arguments
from calibrate.loadings.basket_tables import model_of, read_basket_trades, read_factors, read_names
from calibrate.market.rates import curves_from_rates
from calibrate.runtime.batches import take_rows
from calibrate.tables.grouping import group_rows
from calibrate.tables.rates import read_rates
from calibrate.tables.reader import Source
from calibrate.tables.status import InputError, RowStatus, repeated
from calibrate.tables.table import Table
from jaxcredit.instruments.basket_option import BasketGreeks, BasketOption
from jaxcredit.market.dates import Date, year_fraction
from jaxcredit.market.discount import Discount
from jaxcredit.models.portfolio.multi_name.model import MultiNameJDCEV
from jaxcredit.numerics.limits import MOST_PATHS
from jaxcredit.numerics.monte_carlo import FEWEST_PATHS, Estimate

_OF_OPTION = ["pv", "rho", "theta"]
_MIN_NAMES = 4  # that a simulation is padded to

_expansion = jax.jit(BasketOption.expansion)


@dataclass(frozen=True, kw_only=True)
class BasketResult:
    """What `price_baskets` returns. Greeks are per whole unit, of the position."""

    values: pd.DataFrame  # a row for each option: pv, its error and method, rho and theta
    greeks: pd.DataFrame  # a row for each row of the trades: delta, vega and the loadings' slopes
    notes: tuple[str, ...]  # on how the tables were read


def price_baskets(
    trades: Source,
    *,
    names: Source,
    date: Date,
    factors: Source | None = None,
    rates: Source | Sequence[Source] | None = None,
    rate: float | None = None,
    max_age: int = 7,
    paths: int = 100_000,
    seed: int = 0,
) -> BasketResult:
    """Value European basket options under the multi-name JDCEV. A faulty name fails its baskets.

    Two names are expanded where that converges; all else, and every Greek, is simulated.

    Args:
        trades: a row for each name of each option: id, name, weight, type, strike, expiry.
        names: name, share_price, spot_vol, elasticity, loading, and any other parameters.
        factors: levy_scale, levy_index, levy_decay. With several rows each has a label `factor`,
            and `names` a column `loading_FACTOR`. By default, the factor of `match_curves`.
        date: of the valuation.
        rates: as in `fit`, no older than `max_age` days; or else one flat `rate`.
        paths: of each option's simulation. All start from the one `seed`.
    """
    if (today := arguments.as_date("date", date)) is None:
        raise InputError("give the date of the valuation")
    settings: dict[str, Any] = {
        "paths": arguments.as_count("paths", paths, FEWEST_PATHS, MOST_PATHS),
        "seed": arguments.as_count("seed", seed, 0, 2**32 - 1),
    }
    notes = ["the factor is the default inverse Gaussian clock"] * (factors is None)
    discount = _discount(today, rates, rate, max_age, notes)
    loadings, clocks = read_factors(factors)
    firms, legs = read_names(names, loadings, clocks), read_basket_trades(trades, today)
    notes += firms.notes + legs.notes
    places = _find_names(legs, firms)
    option_of, first = group_rows(legs["id"])
    options = Table({"id": legs["id"][first]}, RowStatus.all_ok(len(first)))
    options.status.inherit(option_of, legs.status, np.arange(len(legs)))
    options.status.inherit_warnings(option_of, legs.status, np.arange(len(legs)))
    options.columns["method"] = repeated("", len(first))
    _record(options, first[:0], _OF_OPTION, [Estimate(0.0, 0.0)] * len(_OF_OPTION))
    options.columns["expansion_error"] = np.full(len(first), np.nan)
    by_name = ["delta", "vega", *(f"d_{column}" for column in loadings)]
    _record(legs, first[:0], by_name, [Estimate(0.0, 0.0)] * len(by_name))

    for index in np.flatnonzero(options.status.ok):
        rows, row = np.flatnonzero(option_of == index), first[index]
        option = BasketOption(
            strike=legs["strike"][row],
            expiry=year_fraction(today, legs["expiry"][row]),
            weights=legs["weight"][rows],
            kind=legs["type"][row],
            **settings,
        )
        model = model_of(firms, places[rows], loadings, clocks)
        found = _value(option, model, discount, legs["quantity"][row], options, np.array([index]))
        _record(legs, rows, by_name, found)
    legs.status.inherit(np.arange(len(legs)), options.status, option_of)
    terms = ("type", "strike", "expiry", "quantity")
    return BasketResult(
        values=options.to_frame(["id"]),
        greeks=legs.to_frame(["id", "name"], hidden=terms),
        notes=tuple(notes),
    )


def _value(
    option: BasketOption,
    model: MultiNameJDCEV,
    discount: Discount,
    quantity: float,
    options: Table,
    row: np.ndarray,
) -> list[Estimate]:
    """Fill the option's `row`, and return its Greeks by name."""
    greeks = _simulated_greeks(option, model, discount)
    options["method"][row] = "simulation"
    if model.name_count == 2:
        series = jax.device_get(_expansion(option, model, discount))
        if series.converged:
            options["method"][row] = "expansion"
            error = series.truncation_error + series.rounding_error
            options["expansion_error"][row] = abs(quantity) * error
            greeks = greeks._replace(value=Estimate(series.value, 0.0))
        else:
            options.status.warn(row, "the expansion does not converge here, so pv is simulated")
    if not all(np.isfinite(x).all() for x in jax.tree.leaves(greeks)):
        options.status.fail(row, "not_finite", "the simulation gave no finite result")
    value, delta, vega, loading, rho, theta = (
        Estimate(quantity * figure, abs(quantity) * error) for figure, error in greeks
    )
    _record(options, row, _OF_OPTION, [value, rho, theta])
    return [delta, vega, *map(Estimate, loading.value.T, loading.std_error.T)]


def _simulated_greeks(
    option: BasketOption, model: MultiNameJDCEV, discount: Discount
) -> BasketGreeks:
    """Padded with names of no weight, so that a book's baskets share a few compiled sizes."""
    count = model.name_count
    spare = max(_MIN_NAMES, 1 << (count - 1).bit_length()) - count
    names, loadings = take_rows((model.names, model.loadings), np.pad(np.arange(count), (0, spare)))
    padded = replace(option, weights=np.pad(np.asarray(option.weights), (0, spare)))
    found = padded.simulate_greeks(replace(model, names=names, loadings=loadings), discount)
    found = jax.device_get(found)
    by_name = {name: getattr(found, name) for name in ("delta", "vega", "loading")}
    return found._replace(**take_rows(by_name, np.arange(count)))


def _record(table: Table, rows: np.ndarray, columns: list[str], found: list[Estimate]) -> None:
    for column, (figure, error) in zip(columns, found, strict=True):
        table.fill(column, rows, figure)
        table.fill(f"{column}_std_error", rows, error)


def _find_names(legs: Table, firms: Table) -> np.ndarray:
    known = {name: row for row, name in enumerate(firms["name"])}
    places = np.array([known.get(name, -1) for name in legs["name"]])
    legs.status.fail(
        places < 0,
        "no_match",
        lambda row: f"{legs.place(row, 'name')}: {legs['name'][row]!r} is not in {firms.source}",
    )
    legs.status.inherit(np.arange(len(legs)), firms.status, places)
    legs.status.inherit_warnings(np.arange(len(legs)), firms.status, places)
    return places


def _discount(
    today: np.datetime64, rates: Any, rate: float | None, max_age: int, notes: list[str]
) -> Discount:
    arguments.check_one_source_of_rates(rates, rate)
    if rates is None:
        return arguments.as_rate(rate)
    day = Table({"date": np.array([today])}, RowStatus.all_ok(1))
    age = arguments.as_count("max_age", max_age, 0, 10**6)
    curves = curves_from_rates(day, read_rates(rates), age, notes)
    if not day.status.ok[0]:
        raise InputError(day.status.message[0])
    return take_rows(curves, 0).discount()
