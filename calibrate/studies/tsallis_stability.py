"""Whether a firm's q and alpha stay the same through time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jax.scipy.special import betainc

from calibrate.api import arguments
from calibrate.api.fitting import fit
from calibrate.api.result import Fit
from calibrate.studies.rows import curve_key, ok_rows
from calibrate.tables.status import InputError
from jaxcredit.market.dates import Date

_FITTED = ("q", "alpha")


def tsallis_stability(*, periods: int | Sequence[Date] = 2, **inputs: Any) -> pd.DataFrame:
    """Test whether each firm's q and alpha are stable, by fitting each period separately.

    Args:
        periods: The number of periods, which get equally many dates; or the first date of each
            period after the first.
        **inputs: The keywords of `calibrate.fit`, such as `cds`, `firms` and `rate`, but not `free`
            or `per_date`.

    Returns:
        A row for each firm and period, with q, alpha, their standard errors and the rmse in basis
        points. `forecast_rmse` is the error with the parameters of the firm's previous period.
        `f_statistic` and `p_value` are the firm's Chow test of one set of parameters for all
        periods. It takes errors to be independent, so it rejects too readily when they persist.

    Raises:
        InputError: The dates cannot make the periods, q and alpha are both fixed, `free` or
            `per_date` is given, or `calibrate.fit` refuses the inputs.
    """
    if inputs.get("free") or inputs.get("per_date"):
        raise InputError("the test is of q and alpha alone, so it takes neither free nor per_date")
    fixed = arguments.as_assignments("fix", inputs.get("fix"))
    free = [name for name in _FITTED if name not in fixed]
    if not free:
        raise InputError("q and alpha are both fixed, so there is nothing to test")
    pooled = fit("tsallis", **inputs)
    quoted = ok_rows(pooled, "quotes")
    key, dates = curve_key(quoted), np.unique(quoted["date"].to_numpy("datetime64[D]"))

    tables: list[pd.DataFrame] = []
    for period in _split(dates, periods):
        window = inputs | {"start": period[0], "end": period[-1]}
        table = _by_firm(fit("tsallis", **window), key, free)
        table["forecast_rmse"] = np.nan
        earlier = tables[-1] if tables else table.iloc[:0]
        for curve in earlier.index[earlier["status"] == "ok"].intersection(table.index):
            held = fixed | {name: earlier.loc[curve, name] for name in free}
            table.loc[curve, "forecast_rmse"] = _forecast(window, held, key, curve)
        tables.append(table.assign(start=period[0], end=period[-1]))

    result = pd.concat(tables)
    result = result.join(_chow_test(_by_firm(pooled, key, free), result, key, len(free)))
    result = result.drop(columns="squares").reset_index().sort_values([*key, "start"])
    first = [*key, "start", "end"]
    return result[first + [c for c in result if c not in first]].reset_index(drop=True)


def _split(dates: np.ndarray, periods: int | Sequence[Date]) -> list[np.ndarray]:
    if isinstance(periods, int | np.integer):
        if not 2 <= periods <= len(dates):
            raise InputError(f"periods: {len(dates)} quoted dates cannot make {periods} to compare")
        return np.array_split(dates, periods)
    listed = np.ravel(np.array(periods, object))
    starts = np.unique(np.array([arguments.as_date("periods", day) for day in listed]))
    parts = np.split(dates, np.searchsorted(dates, starts)) if starts.size else []
    if not parts or not all(len(part) for part in parts):
        raise InputError(f"periods: each needs a quoted date, from {dates[0]} to {dates[-1]}")
    return parts


def _by_firm(result: Fit, key: list[str], free: list[str]) -> pd.DataFrame:
    """Of each quoted curve's dates that are ok; or else the cause of its failure."""
    quotes = result.quotes
    ok = quotes[quotes["status"] == "ok"]
    square = (ok["model"] - ok["market"]) ** 2
    errors = ok.assign(square=square, weighted=square * ok["weight"] ** 2).groupby(key)
    table = errors.agg(
        quotes=("square", "size"), rmse=("square", "mean"), squares=("weighted", "sum")
    )
    table["rmse"] **= 0.5
    days = result.parameters.merge(quotes[["date", *key]].drop_duplicates())
    best = days.sort_values("status", key=lambda s: s != "ok", kind="stable").drop_duplicates(key)
    columns = ["status", "message", *_FITTED, *(f"{name}_std_error" for name in free)]
    return best.set_index(key)[columns].join(table)


def _forecast(window: dict[str, Any], held: dict[str, Any], key: list[str], curve: Any) -> float:
    labels = [curve] if len(key) == 1 else list(curve)
    of_fitting = ("shared", "bounds", "penalty", "starts", "optimizer")
    given = {keyword: value for keyword, value in window.items() if keyword not in of_fitting}
    given.update(name=labels[0], fix=held)
    quotes = fit("tsallis", **given).quotes
    quotes = quotes[(quotes[key] == labels).all(axis=1)]
    return ((quotes["model"] - quotes["market"]) ** 2).mean() ** 0.5


def _chow_test(pooled: pd.DataFrame, apart: pd.DataFrame, key: list[str], free: int) -> Any:
    groups = apart[apart["status"] == "ok"].groupby(level=key)
    sums = groups[["squares", "quotes"]].sum().reindex(pooled.index)
    periods = groups.size().reindex(pooled.index)
    added, spare = free * (periods - 1), sums["quotes"] - free * periods
    testable = (added > 0) & (spare > 0) & (sums["quotes"] == pooled["quotes"])
    gain = (pooled["squares"] - sums["squares"]).clip(lower=0)  # below zero only by rounding
    statistic = (gain / added / (sums["squares"] / spare)).where(testable)
    x, a, b = (np.asarray(v, float) for v in (spare / (spare + added * statistic), spare, added))
    return pd.DataFrame({"f_statistic": statistic, "p_value": np.asarray(betainc(a / 2, b / 2, x))})
