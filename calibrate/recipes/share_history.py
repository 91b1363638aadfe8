"""Merton's model estimated from each firm's past share prices, by KMV's method or Duan's."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pandas as pd

from calibrate.fitting.parameters import RECOVERY, ParameterSpec
from calibrate.fitting.recipe import Problem
from calibrate.market.history import rates_to_horizon
from calibrate.quotes.base import Params
from calibrate.recipes import merton
from calibrate.recipes.default_frequency import add_default_frequencies
from calibrate.recipes.firm import (
    FROM_EQUITY,
    HORIZON,
    PAYOUT_RATE,
    firm_recipe,
    warn_of_insolvency,
)
from calibrate.runtime.batches import run_batch
from calibrate.tables.grouping import group_rows, latest_rows, rank_within
from calibrate.tables.table import Table
from jaxcredit import Merton, Solution, estimate_duan, estimate_kmv, kmv_distance_to_default
from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.share_history import TRADING_DAYS_PER_YEAR

_LONG_WEEKEND = 5  # days between neighbouring prices that still count as one trading day
_WINDOWS_AT_ONCE = 2048  # they overlap, so all of them together would dwarf the history


_OF_DUAN = ("asset_vol_std_error", "assets_std_error", "drift", "drift_std_error", "log_likelihood")
_PARAMETERS = {
    "horizon": HORIZON,
    "long_term_weight": ParameterSpec(0.5, (0.0, 1.0)),
    "payout_rate": PAYOUT_RATE,
    "recovery": RECOVERY,
}


def _estimate_assets(problem: Problem) -> None:
    """Give each curve the asset volatility and drift of the window of prices that ends on it."""
    market, choices = problem.market, problem.choices
    assert market.history is not None
    curves, (history, rate_curves) = market.curves, market.history
    window = choices.keywords.get("window", TRADING_DAYS_PER_YEAR)
    weight = choices.fix.get("long_term_weight", _PARAMETERS["long_term_weight"].start)
    curves.columns["default_point"] = _default_point(curves, weight)
    if "horizon" in choices.fix:
        horizons = np.full(len(history), choices.fix["horizon"])
        history = replace(history, columns=history.columns | {"horizon": horizons})

    last = latest_rows(history["name"], history["date"], curves["name"], curves["date"])
    known = np.append(rank_within(group_rows(history["name"])[0]) + 1, 0)[last]

    def too_few(curve: int) -> str:
        has = f"{curves['name'][curve]} has {known[curve]} usable prices by {curves['date'][curve]}"
        return f"{history.source}: {has}, and the window is {window}"

    curves.status.fail(known < window, "short_history", too_few)
    _warn_of_gaps(curves, history, last, window)
    series = {
        "equity": history["price"] * history["shares"],
        "debt": _default_point(history, weight),
        "rate": rates_to_horizon(history, rate_curves),
        "horizon": history["horizon"],
        "times": _years(history),
    }
    skipping = choices.keywords.get("skip_debt_changes", False)
    static = (problem.recipe.name, skipping)
    live = np.flatnonzero(curves.status.ok)
    for part in np.array_split(live, len(live) // _WINDOWS_AT_ONCE + 1):
        rows = last[part, None] + np.arange(1 - window, 1)
        inputs = {name: column[rows] for name, column in series.items()}
        inputs["payout_rate"] = curves["payout_rate"][part]
        columns, converged = run_batch(_estimate, inputs, static=static, cost=4)
        for name, column in columns.items():
            curves.fill(name, part, column)
        cause = "no asset volatility explains the window's prices, which may never move"
        curves.status.fail(part[~converged], "no_solution", cause)
        if not skipping:
            cause = "steps in the debt make up most of asset_vol; consider skip_debt_changes"
            curves.status.warn(part[_debt_dominates(inputs, columns["asset_vol"])], cause)


def _build(params: Params, discount: Discount) -> Solution[Merton]:
    return merton.build(params | {"debt": params["default_point"]}, discount)


def _describe(model: Merton, params: Params, discount: Discount) -> Params:
    """Merton's columns, KMV's ratio, and default under the estimated drift."""
    ratio = kmv_distance_to_default(
        assets=model.assets, asset_vol=model.asset_vol, default_point=model.debt
    )
    return merton.describe(model, params, discount) | {
        "kmv_distance_to_default": ratio,
        "real_world_default_probability": model.terminal_default_probability(params["drift"]),
    }


def _default_point(firms: Table, long_term_weight: float) -> np.ndarray:
    """Short-term debt and a part of the long-term, where both are given; else all the debt."""
    short, long = (firms.columns.get(f"{term}_term_debt", np.nan) for term in ("short", "long"))
    point = short + long_term_weight * long
    return np.where(np.isnan(point), firms["debt"], point)


def _debt_dominates(windows: Params, asset_vol: np.ndarray) -> np.ndarray:
    steps = np.diff(windows["debt"]) / (windows["equity"] + windows["debt"])[:, 1:]
    years = windows["times"][:, -1] - windows["times"][:, 0]
    return (steps**2).sum(axis=1) > asset_vol**2 * years / 2


def _warn_of_gaps(curves: Table, history: Table, last: np.ndarray, window: int) -> None:
    live, skipped = curves.status.ok, np.zeros(len(curves), int)
    skipped[live] = history["faults"][last[live]] - history["faults"][last[live] + 1 - window]

    def gaps(curve: int) -> str:
        fault = history["fault"][last[curve]]
        return f"the window skips {skipped[curve]} rows, the last for {fault}"

    curves.status.warn(skipped > 0, gaps)


def _years(history: Table) -> np.ndarray:
    """Trading time, or calendar time for a name that has had prices at weekends so far."""
    dates, name = history["date"], group_rows(history["name"])[0]
    rank = rank_within(name)
    earlier = dates[np.arange(len(dates)) - (rank > 0)]
    gaps = (dates - earlier).astype(int)
    trading_days = np.where(gaps > _LONG_WEEKEND, np.busday_count(earlier, dates), 1)
    weekends = pd.Series(~np.is_busday(dates)).groupby(name).cumsum().to_numpy()
    is_daily = weekends > (rank + 1) / 10
    steps = np.where(is_daily, gaps / 365.25, trading_days / TRADING_DAYS_PER_YEAR)
    return pd.Series(steps).groupby(name).cumsum().to_numpy()


def _estimate(method: str, skip_debt_changes: bool, window: Params) -> tuple[Params, jax.Array]:
    if method == "kmv":
        kmv, converged = estimate_kmv(**window, skip_debt_changes=skip_debt_changes)
        return {"asset_vol": kmv.firm.asset_vol, "drift": kmv.drift}, converged
    duan, converged = estimate_duan(**window, skip_debt_changes=skip_debt_changes)
    columns = {name: getattr(duan, name) for name in _OF_DUAN}
    return {"asset_vol": duan.firm.asset_vol, **columns}, converged


_warn_of_insolvency = partial(warn_of_insolvency, owed="default_point", words="default point")
RECIPES = tuple(
    firm_recipe(
        name,
        _PARAMETERS,
        _build,
        _describe,
        optional_tables=("cds", "bonds", "default_frequencies", "credit_events"),
        keywords=("window", "skip_debt_changes"),
        inputs=("price", "shares", "default_point", "asset_vol", "drift"),
        prepare=(_estimate_assets,),
        presolve=FROM_EQUITY,
        review=(_warn_of_insolvency, add_default_frequencies),
        uses_history=True,
    )
    for name in ("kmv", "duan")
)
