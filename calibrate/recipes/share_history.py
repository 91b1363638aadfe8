"""Merton's model estimated from each firm's past share prices, by KMV's method or Duan's."""

from collections.abc import Mapping
from typing import ClassVar

import jax
import numpy as np
import pandas as pd

from calibrate.market.history import rates_to_horizon
from calibrate.market.market import Market
from calibrate.recipes.base import Choices, Plan, Values
from calibrate.recipes.default_frequency import add_default_frequencies
from calibrate.recipes.merton import MertonRecipe
from calibrate.recipes.planning import HORIZON, PAYOUT_RATE, RECOVERY, Setting
from calibrate.runtime.batches import run_batch
from calibrate.tables.grouping import group_rows, latest_rows, rank_within
from calibrate.tables.status import InputError
from calibrate.tables.table import Table
from jaxcredit import Merton, Solution, estimate_duan, estimate_kmv, kmv_distance_to_default
from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.share_history import TRADING_DAYS_PER_YEAR

_LONG_WEEKEND = 5  # days between neighbouring prices that still count as one trading day
_WINDOWS_AT_ONCE = 2048  # they overlap, so all of them together would dwarf the history


class ShareHistoryRecipe(MertonRecipe):
    """Each day has an estimate of its own, from the window of prices that ends on it."""

    tables: ClassVar[tuple[str, ...]] = ("firms", "cds", "default_frequencies", "credit_events")
    keywords: ClassVar[tuple[str, ...]] = ("window", "skip_debt_changes")
    uses_history: ClassVar[bool] = True
    inputs: ClassVar[tuple[str, ...]] = ("price", "shares", "default_point", "asset_vol", "drift")
    settings: Mapping[str, Setting] = {
        "horizon": HORIZON,
        "long_term_weight": Setting(0.5, (0.0, 1.0)),
        "payout_rate": PAYOUT_RATE,
        "recovery": RECOVERY,
    }

    def __init__(self, name: str) -> None:
        self.name = name

    def fit(self, market: Market, choices: Choices) -> Plan:
        """Then, if the user knows of defaults, how often such firms default."""
        if choices.free:
            raise InputError(f"{self.name} fits share prices alone, so it has nothing to free")
        plan = super().fit(market, choices)
        add_default_frequencies(market, choices.tables)
        return plan

    def prepare(self, market: Market, choices: Choices) -> None:
        """Estimate the asset volatility and drift."""
        assert market.history is not None
        days, (history, curves) = market.curves, market.history
        window = choices.keywords.get("window", TRADING_DAYS_PER_YEAR)
        weight = choices.fix.get("long_term_weight", self.settings["long_term_weight"].start)
        days.columns["default_point"] = _default_point(days, weight)
        if "horizon" in choices.fix:
            history["horizon"][:] = choices.fix["horizon"]

        last = latest_rows(history["name"], history["date"], days["name"], days["date"])
        known = np.append(rank_within(group_rows(history["name"])[0]) + 1, 0)[last]
        days.status.fail(
            known < window,
            "short_history",
            lambda day: (
                f"{history.source}: {days['name'][day]} has {known[day]} usable prices by "
                f"{days['date'][day]}, and the window is {window}"
            ),
        )
        _warn_of_gaps(days, history, last, window)
        series = {
            "equity": history["price"] * history["shares"],
            "debt": _default_point(history, weight),
            "rate": rates_to_horizon(history, curves),
            "horizon": history["horizon"],
            "times": _years(history),
        }
        skipping = choices.keywords.get("skip_debt_changes", False)
        static = (self.name, skipping)
        live = np.flatnonzero(days.status.ok)
        for part in np.array_split(live, len(live) // _WINDOWS_AT_ONCE + 1):
            rows = last[part, None] + np.arange(1 - window, 1)
            inputs = {name: column[rows] for name, column in series.items()}
            inputs["payout_rate"] = days["payout_rate"][part]
            columns, converged = run_batch(_estimate, inputs, static=static, cost=4)
            for name, column in columns.items():
                days.fill(name, part, column)
            cause = "no asset volatility explains the window's prices, which may never move"
            days.status.fail(part[~converged], "no_solution", cause)
            if not skipping:
                cause = "steps in the debt make up most of asset_vol; consider skip_debt_changes"
                days.status.warn(part[_debt_dominates(inputs, columns["asset_vol"])], cause)

    def build(self, values: Values, discount: Discount) -> Solution[Merton]:
        """The default point stands for the debt."""
        return super().build(values | {"debt": values["default_point"]}, discount)

    def describe(self, model: Merton, values: Values, discount: Discount) -> Values:
        """Merton's columns, KMV's ratio, and default under the estimated drift."""
        ratio = kmv_distance_to_default(
            assets=model.assets, asset_vol=model.asset_vol, default_point=model.debt
        )
        return super().describe(model, values, discount) | {
            "kmv_distance_to_default": ratio,
            "real_world_default_probability": model.terminal_default_probability(values["drift"]),
        }

    def warn(self, market: Market) -> None:
        """As for Merton."""
        days = market.curves
        cause = "assets are below the default point, so a cds sees default at once"
        days.status.warn(days["assets"] < days["default_point"], cause)


def _default_point(firms: Table, long_term_weight: float) -> np.ndarray:
    """Short-term debt and a part of the long-term, where both are given; else all the debt."""
    short, long = (firms.columns.get(f"{term}_term_debt", np.nan) for term in ("short", "long"))
    point = short + long_term_weight * long
    return np.where(np.isnan(point), firms["debt"], point)


def _debt_dominates(windows: Values, asset_vol: np.ndarray) -> np.ndarray:
    steps = np.diff(windows["debt"]) / (windows["equity"] + windows["debt"])[:, 1:]
    years = windows["times"][:, -1] - windows["times"][:, 0]
    return (steps**2).sum(axis=1) > asset_vol**2 * years / 2


def _warn_of_gaps(days: Table, history: Table, last: np.ndarray, window: int) -> None:
    live, skipped = days.status.ok, np.zeros(len(days), int)
    skipped[live] = history["faults"][last[live]] - history["faults"][last[live] + 1 - window]
    days.status.warn(
        skipped > 0,
        lambda day: (
            f"the window skips {skipped[day]} rows, the last for {history['fault'][last[day]]}"
        ),
    )


def _years(history: Table) -> np.ndarray:
    """Trading time, or calendar time for a name that has had prices at weekends so far."""
    dates, name = history["date"], group_rows(history["name"])[0]
    rank = rank_within(name)
    earlier = dates[np.arange(len(dates)) - (rank > 0)]
    gaps = (dates - earlier).astype(int)
    trading = (
        np.where(gaps > _LONG_WEEKEND, np.busday_count(earlier, dates), 1) / TRADING_DAYS_PER_YEAR
    )
    weekends = pd.Series(~np.is_busday(dates)).groupby(name).cumsum().to_numpy()
    steps = np.where(weekends > (rank + 1) / 10, gaps / 365.25, trading)
    return pd.Series(steps).groupby(name).cumsum().to_numpy()


def _estimate(method: str, skip_debt_changes: bool, window: Values) -> tuple[Values, jax.Array]:
    if method == "kmv":
        kmv, converged = estimate_kmv(**window, skip_debt_changes=skip_debt_changes)
        return {"asset_vol": kmv.firm.asset_vol, "drift": kmv.drift}, converged
    duan, converged = estimate_duan(**window, skip_debt_changes=skip_debt_changes)
    return {
        "asset_vol": duan.firm.asset_vol,
        "asset_vol_std_error": duan.asset_vol_std_error,
        "assets_std_error": duan.assets_std_error,
        "drift": duan.drift,
        "drift_std_error": duan.drift_std_error,
        "log_likelihood": duan.log_likelihood,
    }, converged


RECIPES = (ShareHistoryRecipe("kmv"), ShareHistoryRecipe("duan"))
