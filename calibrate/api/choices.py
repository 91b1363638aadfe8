"""The arguments that a fit, a screen and a backtest share, read and checked."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from calibrate.api import arguments
from calibrate.fitting.parameters import Choices
from calibrate.runtime.batches import require_float64
from calibrate.tables.rates import read_holidays, read_rates
from calibrate.tables.status import InputError

MAX_DAYS = 10**6

_MAX_STARTS = 256
_KEYWORDS: dict[str, Callable[[Any], Any]] = {
    "window": partial(arguments.as_count, "window", least=3, most=10_000),
    "skip_debt_changes": bool,
    "period": partial(arguments.as_number, "period"),
    "clock": str,
    "cds_weight": partial(arguments.as_number, "cds_weight"),
}


def as_choices(
    fix: Mapping[str, float] | Iterable[str] | None,
    free: str | Iterable[str] | None,
    bounds: Mapping[str, tuple[float, float]] | Iterable[str] | None,
    shared: str | Iterable[str] | None = None,
    per_date: str | Iterable[str] | None = None,
    penalty: Mapping[str, tuple[float, float]] | Iterable[str] | None = None,
    starts: int | None = None,
    optimizer: Any = None,
    **keywords: Any,
) -> Choices:
    """The user's changes to a recipe. `keywords` are those that only some models take."""
    fixed = arguments.as_assignments("fix", fix)
    if "recovery" in fixed:
        arguments.as_recovery(fixed["recovery"])
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise InputError(f"optimizer: {optimizer!r} is not an optimiser such as optax.lbfgs()")
    return Choices(
        fix={key: arguments.as_number(f"fix {key}", value) for key, value in fixed.items()},
        free=arguments.as_names(free),
        shared=arguments.as_names(shared),
        per_date=arguments.as_names(per_date),
        bounds=arguments.as_pairs("bounds", bounds),
        penalty=arguments.as_pairs("penalty", penalty),
        starts=None if starts is None else arguments.as_count("starts", starts, 1, _MAX_STARTS),
        optimizer=optimizer,
        keywords={key: _KEYWORDS[key](x) for key, x in keywords.items() if x is not None},
    )


def market_terms(
    rates: Any, rate: Any, holidays: Any, recovery: Any, max_age: Any, notes: list[str]
) -> dict[str, Any]:
    """The keywords of `assemble_market` that these give. `notes` gain any on the holidays."""
    require_float64()
    arguments.check_one_source_of_rates(rates, rate)
    return {
        "rates": arguments.as_rate(rate) if rates is None else read_rates(rates),
        "holidays": read_holidays(holidays, notes),
        "recovery": arguments.as_recovery(recovery),
        "max_age": arguments.as_count("max_age", max_age, 0, MAX_DAYS),
    }
