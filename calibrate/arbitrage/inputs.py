"""The arguments that the screen and the backtest share, read and checked."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from calibrate.api import arguments
from calibrate.fitting.parameters import Choices, Plan
from calibrate.fitting.recipe import Recipe
from calibrate.market.assembly import assemble_market
from calibrate.market.market import Market
from calibrate.market.selection import Selection
from calibrate.recipes import BY_NAME, recipe_named
from calibrate.tables.firms import VOL_SOURCES, Volatility
from calibrate.tables.grouping import group_rows
from calibrate.tables.status import InputError
from calibrate.tables.table import Table
from jaxcredit.market.cds_dates import cds_tenor_months

HEDGES = ("model", "empirical")

_LONGEST_MONTHS = 360


def firm_models() -> list[str]:
    """The models that turn a firm's equity into a spread."""
    return sorted(name for name, recipe in BY_NAME.items() if recipe.is_of_firms)


def firm_recipe(model: object) -> Recipe:
    """The recipe of one of them."""
    recipe = recipe_named(model)
    if not recipe.is_of_firms:
        able = ", ".join(firm_models())
        raise InputError(f"{model} gives no spread from a share price and debt; choose from {able}")
    return recipe


def as_tenor_months(tenor: object) -> int:
    """Months in the tenor of the contract that is traded."""
    try:
        months = cds_tenor_months(str(tenor))
    except ValueError as error:
        raise InputError(f"tenor: {error}") from None
    if not 6 <= months <= _LONGEST_MONTHS:
        raise InputError(f"tenor: {tenor!r} is not from 6M to 30Y")
    return months


def as_amount(keyword: str, value: object, *, positive: bool = False) -> float:
    """A number that is not negative, or else one above zero."""
    number = arguments.as_number(keyword, value)
    if number < 0 or (positive and number == 0):
        raise InputError(f"{keyword}: {value!r} is {'not positive' if positive else 'negative'}")
    return number


def as_choice(keyword: str, value: object, choices: Sequence[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{keyword}: {value!r} is not one of {', '.join(choices)}")
    return value


def as_volatility(
    vol: object, half_life: object, models: Iterable[tuple[Plan, Choices]]
) -> Volatility:
    """The source of the equity's volatility. One that no model would read is refused."""
    source = as_choice("vol", vol, VOL_SOURCES)
    chosen = Volatility(source, as_amount("vol_half_life", half_life, positive=True))
    if source != "ewma" and chosen != Volatility(source):
        raise InputError("vol_half_life is that of vol ewma; add --vol ewma")
    reads = ("equity_vol" in set(plan.given) - set(choices.fix) for plan, choices in models)
    if source != "given" and not any(reads):
        raise InputError(f"vol: the model reads no equity_vol, so {source} would change nothing")
    return chosen


def as_period(date: Any, start: Any, end: Any) -> tuple[np.datetime64 | None, np.datetime64 | None]:
    """The first and the last date, either of which may be open."""
    only = arguments.as_date("date", date)
    first, last = arguments.as_date("start", start), arguments.as_date("end", end)
    if only is not None and last is not None and only != last:
        raise InputError(f"date, {only}, contradicts end, {last}")
    last = last if only is None else only
    if first is not None and last is not None and first > last:
        raise InputError(f"start, {first}, is after the last date, {last}")
    return first, last


def join_quotes(
    cds: Table, firms: Table, selection: Selection, terms: dict, recipes: Iterable[Recipe]
) -> Market:
    """A day for each curve and date.

    Each gains the number of its `curve`, and `price_age`, the days since its share price.
    """
    # The weights that replace this column borrow widths from a name's other dates, later ones too.
    cds.columns["half_spread_bp"] = cds["half_width_bp"]
    firms.columns["price_day"] = firms["date"].astype(float)
    with_history = any(recipe.uses_history for recipe in recipes)
    tables = {"cds": cds, "firms": firms}
    market = assemble_market(tables, selection=selection, with_history=with_history, **terms)
    days = market.curves
    days.columns["price_age"] = days["date"].astype(float) - days.columns.pop("price_day")
    days.columns["curve"] = group_rows(*days.keys.values())[0]
    return market
