"""A day's periods, and its three markets as padded arrays."""

from typing import NamedTuple

import numpy as np

from calibrate.market.market import Market
from calibrate.recipes.base import Values
from calibrate.recipes.bond_curves import bond_curves, has_bond_curve
from calibrate.recipes.cds_curves import cds_curves
from calibrate.runtime.padding import padded
from calibrate.tables.grouping import group_rows
from jaxcredit import year_fraction

MAX_PERIODS = 64

_MIN_EXTENSION = 0.1  # years
_NEAR_THE_MONEY = 0.15  # in log strike


class ThreeMarkets(NamedTuple):
    """A curve of NaN stands for a market without quotes."""

    bond_curve: Values
    cds_curve: Values
    option_expiries: np.ndarray
    atm_vols: np.ndarray


def three_markets(market: Market, days: np.ndarray) -> ThreeMarkets:
    """Those of each of `days`."""
    curves = []
    for read, quoted in (
        (bond_curves, has_bond_curve(market)),
        (cds_curves, market.quote_counts > 0),
    ):
        found = read(market, days[quoted[days]]) if quoted[days].any() else None
        shape = (len(days), 1 if found is None else found["times"].shape[1])
        curve = {"times": np.ones(shape), "hazards": np.full(shape, np.nan)}
        for name, values in (found or {}).items():
            curve[name][quoted[days]] = values
        curves.append(curve)

    options = market.options
    lines = [np.flatnonzero(options["day"] == day) for day in days]
    lines = [rows[options["at_the_money"][rows] == 1] for rows in lines]
    expiries, vols = [], []
    for day, rows in zip(days, lines, strict=True):
        dates, same = np.unique(options["maturity"][rows], return_inverse=True)
        expiries.append(year_fraction(market.curves["date"][day], dates))
        vols.append(np.bincount(same, options["market"][rows]) / np.bincount(same))
    return ThreeMarkets(curves[0], curves[1], padded(expiries, np.nan), padded(vols, np.nan))


def mark_at_the_money(market: Market) -> None:
    """For each expiry, the strike nearest the spot; a call and a put there are averaged."""
    options = market.options
    expiry = group_rows(options["day"], options["maturity"])[0]
    gap = np.where(options.status.ok, np.abs(options["strike"] - options["spot"]), np.inf)
    nearest = np.full(len(options), np.inf)
    np.minimum.at(nearest, expiry, gap)
    is_nearest = options.status.ok & (gap == nearest[expiry])
    too_far = np.zeros(len(options), bool)
    moneyness = np.log(options["strike"][is_nearest] / options["spot"][is_nearest])
    too_far[is_nearest] = np.abs(moneyness) > _NEAR_THE_MONEY
    options.status.warn(too_far, "the expiry has no strike near the spot, and is not fitted")
    options.columns["at_the_money"] = (is_nearest & ~too_far).astype(float)


def period_ends(market: Market, days: np.ndarray, period: float | None) -> list[np.ndarray]:
    """Each day's bond maturities and any later CDS maturities, or a regular grid as long."""
    ends = []
    for day in days:
        bonds, cds = (
            year_fraction(market.curves["date"][day], np.unique(table["maturity"][rows]))
            if (rows := (table["day"] == day) & table.status.ok).any()
            else np.zeros(0)
            for table in (market.bonds, market.cds)
        )
        if period is None:
            ends.append(np.append(bonds, cds[cds > bonds.max(initial=-1.0) + _MIN_EXTENSION]))
        else:
            last = np.concatenate([bonds, cds]).max()
            count = min(np.ceil(last / period - 1e-9), MAX_PERIODS + 1)
            ends.append(period * np.arange(1, count + 1))
    return ends
