"""A recipe's parameters, and the user's choices applied to them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from calibrate.tables.reader import Source
from calibrate.tables.status import InputError

POSITIVE = (1e-8, math.inf)
ANY_NUMBER = (-math.inf, math.inf)


class ParameterSpec(NamedTuple):
    """One parameter of a recipe. It is read from the firm's column of that name if there is one.

    Attributes:
        start: Where a fit begins without such a column.
        bounds: Of a fit, unless the user gives others.
        domain: Where the model makes sense; the lower end is included.
        is_default: Whether `start` may also stand in for a value that is never fitted.
        shared: Whether one value serves all of a name's dates, unless the user says otherwise.
        fitted: Whether it is fitted by default whenever there are quotes.
        replaces: If given, the parameter is used only when fixed or freed, in place of that one.
        why: The domain in words, with its reason, for the error.
        needs: The table without which no fit can tell of it, `cds` or `options`.
        begins_at: The years that a quote must outlast to tell of it.
        after_quotes: The number of CDS quotes that a curve must exceed to tell of it.
        is_static: Whether a given value selects code, and so is compiled in.
        is_observed: Whether the market gives it, so that it can be fixed but never fitted.
    """

    start: float
    bounds: tuple[float, float]
    domain: tuple[float, float] = (0.0, math.inf)
    is_default: bool = True
    shared: bool = True
    fitted: bool = False
    replaces: str | None = None
    why: str = ""
    needs: str | None = None
    begins_at: float = 0.0
    is_static: bool = False
    is_observed: bool = False
    after_quotes: int = 0


Specs: TypeAlias = Mapping[str, ParameterSpec]

RECOVERY = ParameterSpec(0.4, (0.0, 0.95), domain=(0.0, 1.0), needs="cds")


def fitted_daily(
    start: float, bounds: tuple[float, float], *more: Any, **terms: Any
) -> ParameterSpec:
    """A parameter that each date fits by default. The arguments are those of `ParameterSpec`."""
    return ParameterSpec(start, bounds, *more, **terms)._replace(shared=False, fitted=True)


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The user's changes to a recipe. All but the last two are documented at `calibrate.fit`.

    Attributes:
        tables: Those that the recipe reads itself.
        keywords: Those that only some recipes take.
    """

    fix: Mapping[str, float] = field(default_factory=dict)
    free: tuple[str, ...] = ()
    shared: tuple[str, ...] = ()
    per_date: tuple[str, ...] = ()
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    penalty: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    starts: int | None = None
    optimizer: Any = None
    tables: Mapping[str, Source] = field(default_factory=dict)
    keywords: Mapping[str, Any] = field(default_factory=dict)


class FreeParameter(NamedTuple):
    """A parameter that is fitted to the quotes, with its bounds and penalty in this run."""

    name: str
    lower: float
    upper: float
    shared: bool
    penalty_target: float = 0.0
    penalty_weight: float = 0.0


class Plan(NamedTuple):
    """The parameters of one run: those that are given, and those that are fitted to the quotes."""

    given: tuple[str, ...] = ()
    free: tuple[FreeParameter, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """All of them."""
        return (*self.given, *(free.name for free in self.free))


def make_plan(model: str, specs: Specs, choices: Choices, quoted: Collection[str]) -> Plan:
    """Decide which parameters are given and which are free.

    Args:
        model: Its name, for messages.
        specs: Its parameters.
        choices: The user's.
        quoted: The tables that have quotes to fit to.

    Raises:
        InputError: If the choices make no sense.
    """
    about_free = (*choices.shared, *choices.per_date, *choices.bounds, *choices.penalty)
    for name in (*choices.fix, *choices.free, *about_free):
        if name not in specs:
            raise InputError(f"{model} has no parameter {name}; it has {', '.join(specs)}")
    if both := set(choices.fix) & set(choices.free):
        raise InputError(f"{min(both)} cannot be both fixed and free")
    if both := set(choices.shared) & set(choices.per_date):
        raise InputError(f"{min(both)} cannot be both shared and per date")
    for name, value in choices.fix.items():
        _check_domain(name, specs[name], value)
    for name in choices.free:
        if specs[name].is_observed:
            raise InputError(f"{name} comes from the market: it can be fixed, but not fitted")
        if not quoted or specs[name].needs not in (None, *quoted):
            table = specs[name].needs or "cds"
            raise InputError(f"freeing {name} needs {table} quotes to fit it to")

    chosen = {*choices.fix, *choices.free}
    used = [name for name, spec in specs.items() if spec.replaces is None or name in chosen]
    for name in chosen:
        if (replaced := specs[name].replaces) is not None:
            if replaced in chosen:
                raise InputError(f"{name} follows from {replaced}: fix or free only one of them")
            used.remove(replaced)
    by_default = {name for name in used if specs[name].fitted and quoted} - set(choices.fix)
    free = [name for name in used if name in by_default or name in choices.free]
    if idle := set(about_free) - set(free):
        raise InputError(f"{min(idle)} is not fitted in this run, so it takes no further choices")
    if not free and (choices.optimizer is not None or choices.starts is not None):
        raise InputError(f"{model} has no free parameter in this run, so nothing to optimise")
    return Plan(
        tuple(name for name in used if name not in free),
        tuple(_free_parameter(name, specs[name], choices) for name in free),
    )


def _free_parameter(name: str, spec: ParameterSpec, choices: Choices) -> FreeParameter:
    lower, upper = choices.bounds.get(name, spec.bounds)
    if not lower < upper:
        raise InputError(f"the lower bound of {name}, {lower:g}, is not below the upper, {upper:g}")
    for bound in (lower, upper):
        if math.isinf(bound):
            raise InputError(f"{name} needs finite bounds, to search between; give bounds")
        _check_domain(name, spec, bound)
    target, weight = choices.penalty.get(name, (0.0, 0.0))
    if weight < 0:
        raise InputError(f"the penalty on {name} has a negative weight, {weight:g}")
    shared = name in choices.shared or (spec.shared and name not in choices.per_date)
    return FreeParameter(name, lower, upper, shared, target, weight)


def _check_domain(name: str, spec: ParameterSpec, value: float) -> None:
    least, limit = spec.domain
    if least <= value < limit:
        return
    if spec.why:
        raise InputError(f"{name} = {value:g} is outside {spec.why}")
    raise InputError(f"{name} must be at least {least:g} and below {limit:g}, not {value:g}")
