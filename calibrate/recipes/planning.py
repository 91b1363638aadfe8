"""A recipe's parameters, and the user's choices applied to them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from calibrate.recipes.base import Choices, FreeParameter, Plan
from calibrate.tables.status import InputError
from calibrate.tables.table import Table


class Setting(NamedTuple):
    """One parameter of a recipe. It is read from the firm's column of that name if there is one."""

    start: float  # where a fit begins without such a column
    bounds: tuple[float, float]  # of a fit, unless the user gives others
    domain: tuple[float, float] = (0.0, math.inf)  # in which the model makes sense
    is_default: bool = True  # whether `start` may also stand in for a value never fitted
    shared: bool = True
    fitted: bool = False  # by default, whenever there are quotes
    replaces: str | None = None  # if so, used only when fixed or freed, instead of that one
    why: str = ""  # the domain in words, with its reason, for the error


def make_plan(
    model: str, settings: Mapping[str, Setting], choices: Choices, has_quotes: bool
) -> Plan:
    """Which parameters are given and which are free; refuses choices that make no sense."""
    about_free = (*choices.shared, *choices.per_date, *choices.bounds, *choices.penalty)
    for name in (*choices.fix, *choices.free, *about_free):
        if name not in settings:
            raise InputError(f"{model} has no parameter {name}; it has {', '.join(settings)}")
    for name in set(choices.fix) & set(choices.free):
        raise InputError(f"{name} cannot be both fixed and free")
    for name in set(choices.shared) & set(choices.per_date):
        raise InputError(f"{name} cannot be both shared and per date")
    for name, value in choices.fix.items():
        _check_domain(name, settings[name], value)
    if choices.free and not has_quotes:
        raise InputError(f"freeing {choices.free[0]} needs cds quotes to fit it to")

    chosen = {*choices.fix, *choices.free}
    used = [name for name, s in settings.items() if s.replaces is None or name in chosen]
    for name in chosen:
        if (replaced := settings[name].replaces) is not None:
            if replaced in chosen:
                raise InputError(f"{name} follows from {replaced}: fix or free only one of them")
            used.remove(replaced)
    by_default = {name for name in used if settings[name].fitted and has_quotes} - set(choices.fix)
    free = [name for name in used if name in by_default or name in choices.free]
    for name in set(about_free) - set(free):
        raise InputError(f"{name} is not fitted in this run, so it takes no further choices")
    if not free and (choices.optimizer is not None or choices.starts is not None):
        raise InputError(f"{model} has no free parameter in this run, so nothing to optimise")
    return Plan(
        tuple(name for name in used if name not in free),
        tuple(_free_parameter(name, settings[name], choices) for name in free),
    )


def fill_columns(days: Table, settings: Mapping[str, Setting], fix: Mapping[str, float]) -> None:
    """Give each parameter a column: its fixed value, or else the one it has, or its default."""
    for name, setting in settings.items():
        if name in fix or name not in days.columns:
            default = setting.start if setting.is_default else np.nan
            days.columns[name] = np.full(len(days), fix.get(name, default))


def _free_parameter(name: str, setting: Setting, choices: Choices) -> FreeParameter:
    lower, upper = choices.bounds.get(name, setting.bounds)
    if not lower < upper:
        raise InputError(f"the lower bound of {name}, {lower:g}, is not below the upper, {upper:g}")
    for bound in (lower, upper):
        if math.isinf(bound):
            raise InputError(f"{name} needs finite bounds, to search between; give bounds")
        _check_domain(name, setting, bound)
    target, weight = choices.penalty.get(name, (0.0, 0.0))
    if weight < 0:
        raise InputError(f"the penalty on {name} has a negative weight, {weight:g}")
    shared = name in choices.shared or (setting.shared and name not in choices.per_date)
    return FreeParameter(name, lower, upper, shared, target, weight)


def _check_domain(name: str, setting: Setting, value: float) -> None:
    least, limit = setting.domain
    if not least <= value < limit and setting.why:
        raise InputError(f"{name} = {value:g} is outside {setting.why}")
    if not least <= value < limit:
        raise InputError(f"{name} must be at least {least:g} and below {limit:g}, not {value:g}")


POSITIVE = (1e-8, math.inf)
RECOVERY = Setting(0.4, (0.0, 0.95), domain=(0.0, 1.0))
EQUITY_VOL = Setting(0.4, (0.01, 5.0), POSITIVE, is_default=False, shared=False)
HORIZON = Setting(1.0, (0.1, 50.0), POSITIVE)
PAYOUT_RATE = Setting(0.0, (0.0, 0.5), domain=(0.0, 1.0))
ASSET_VOL = Setting(
    0.25, (0.001, 5.0), POSITIVE, is_default=False, shared=False, replaces="equity_vol"
)
