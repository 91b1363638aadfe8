"""When a backtest trades, and what it pays."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from calibrate.api.arguments import as_assignments, as_count
from calibrate.api.choices import MAX_DAYS
from calibrate.arbitrage.inputs import as_amount
from calibrate.tables.status import InputError

_MAX_RUNS = 10_000
_DECIMALS = ("cds_bid_ask", "share_bid_ask", "borrow_fee", "funding_spread")


class Rules(NamedTuple):
    """The terms that a sweep may vary, as documented at `calibrate.backtest`."""

    threshold: float = 0.5
    exit_threshold: float = 0.0
    max_holding: int = 180
    stop_loss: float = 0.1
    hold: bool = False
    rebalance: int = 0
    cds_bid_ask: float = 0.05
    share_bid_ask: float = 0.001
    borrow_fee: float = 0.005
    funding_spread: float = 0.005
    margin: float = 0.1
    share_margin: float = 0.5


def checked_rules(given: Mapping[str, Any], tenor_months: int) -> Rules:
    """Rules that make sense together."""
    numbers: dict[str, Any] = {}
    for name, value in given.items():
        if name in ("max_holding", "rebalance"):
            numbers[name] = as_count(name, value, int(name == "max_holding"), MAX_DAYS)
        elif name == "hold":
            is_flag = isinstance(value, bool | np.bool_)
            numbers[name] = bool(value if is_flag else as_count(name, value, 0, 1))
        else:
            numbers[name] = as_amount(name, value, positive=name == "stop_loss")
        if name in _DECIMALS and numbers[name] >= 1:
            raise InputError(f"{name}: {value!r} is too large for a decimal; 5% is 0.05")
    rules = Rules(**numbers)
    if rules.exit_threshold > rules.threshold:
        raise InputError(
            f"exit_threshold, {rules.exit_threshold:g}, is above threshold, {rules.threshold:g}, "
            "so a trade could converge before it opens"
        )
    # Under the half-yearly roll a new contract may be a quarter shorter than its tenor.
    if rules.max_holding > (life := (tenor_months - 3) * 365 // 12):
        raise InputError(
            f"max_holding, {rules.max_holding} days, is beyond the life of the contract, which "
            f"may be {life} days"
        )
    return rules


def swept_rules(
    base: Rules, sweep: Mapping[str, Any] | Iterable[str] | None, tenor_months: int
) -> list[Rules]:
    """`base` with every combination of the values in `sweep`; none without one."""
    axes = {}
    for name, values in as_assignments("sweep", sweep).items():
        if (field := name.replace("-", "_")) not in Rules._fields:
            raise InputError(f"sweep: {name} is not one of {', '.join(Rules._fields)}")
        axes[field] = values.split(",") if isinstance(values, str) else np.ravel(values).tolist()
        if not axes[field]:
            raise InputError(f"sweep: {name} has no values")
    if (runs := math.prod(map(len, axes.values()))) > _MAX_RUNS:
        raise InputError(f"sweep: {runs:,} combinations are more than {_MAX_RUNS:,}")
    return [
        checked_rules(base._asdict() | dict(zip(axes, values, strict=True)), tenor_months)
        for values in (product(*axes.values()) if axes else ())
    ]
