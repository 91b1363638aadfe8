"""A curve's periods, and its three markets as padded arrays."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calibrate.fitting.bond_bootstrap import bond_curves, has_bond_curve
from calibrate.fitting.cds_bootstrap import cds_curves
from calibrate.fitting.traced_bootstrap import trace_bond_curves, trace_cds_curves
from calibrate.market.factors import MarketTape
from calibrate.market.market import Market
from calibrate.quotes.base import Params
from calibrate.quotes.chains import years_to_expiry
from calibrate.runtime.padding import padded
from calibrate.tables.grouping import group_rows
from jaxcredit import year_fraction

_MAX_PERIODS = 64
_MIN_EXTENSION = 0.1  # years
_NEAR_THE_MONEY = 0.15  # in log strike


class ThreeMarkets(NamedTuple):
    """A curve of NaN stands for a market without quotes."""

    bond_curve: Params
    cds_curve: Params
    option_expiries: np.ndarray
    atm_vols: np.ndarray


def three_markets(market: Market, curves: np.ndarray) -> ThreeMarkets:
    """Those of each of `curves`."""
    bonds = _hazard_curves(bond_curves, market, curves, has_bond_curve(market)[curves])
    cds = _hazard_curves(cds_curves, market, curves, market.quote_counts[curves] > 0)
    options, expiries, vols = market.options, [], []
    for curve in curves:
        rows = np.flatnonzero((options["day"] == curve) & (options["at_the_money"] == 1))
        dates, same = np.unique(options["maturity"][rows], return_inverse=True)
        expiries.append(year_fraction(market.curves["date"][curve], dates))
        vols.append(np.bincount(same, options["market"][rows]) / np.bincount(same))
    return ThreeMarkets(bonds, cds, padded(expiries, np.nan), padded(vols, np.nan))


def traced_markets(
    market: Market, tape: MarketTape, curves: np.ndarray
) -> tuple[ThreeMarkets, np.ndarray, tuple[np.ndarray, ...]]:
    """The markets of each of `curves`, and how a tape's quotes move them.

    Returns:
        Today's markets; the weight of each option in each of `atm_vols`; and the places of the
        bonds' hazards, the CDS's hazards and those options.
    """
    markets, options, hazards = three_markets(market, curves), market.options, []
    for today, trace in zip(markets[:2], (trace_bond_curves, trace_cds_curves), strict=True):
        hazards.append(tape.numbers(np.zeros(today["hazards"].shape)))
        if (is_quoted := ~np.isnan(today["hazards"][:, 0])).any():
            hazards[-1][is_quoted] = trace(market, tape, curves[is_quoted])
    used = [np.flatnonzero((options["day"] == x) & (options["at_the_money"] == 1)) for x in curves]
    rows = padded(used, -1).astype(int)
    years = np.where(rows >= 0, years_to_expiry(options, rows), np.nan)
    is_own = markets.option_expiries[..., None] == years[:, None]
    weights = is_own / np.maximum(is_own.sum(axis=-1, keepdims=True), 1)
    return markets, weights, (*hazards, tape.options(rows))


def _hazard_curves(read: Callable, market: Market, curves: np.ndarray, has: np.ndarray) -> Params:
    """What `read` gives for those of `curves` that the mask `has`, and NaN for the others."""
    found = read(market, curves[has]) if has.any() else {}
    shape = (len(curves), found["times"].shape[1] if found else 1)
    nodes = {"times": np.ones(shape), "hazards": np.full(shape, np.nan)}
    for name, values in found.items():
        nodes[name][has] = values
    return nodes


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


def period_ends(market: Market, period: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The curves that can be fitted, and the ends of their periods. The others fail.

    Periods end at the bonds' maturities and any later ones of the CDS, or on a regular grid.
    """
    curves, ends = np.flatnonzero(market.curves.status.ok), []
    for curve in curves:
        bonds, cds = (
            year_fraction(market.curves["date"][curve], np.unique(table["maturity"][rows]))
            if (rows := (table["day"] == curve) & table.status.ok).any()
            else np.zeros(0)
            for table in (market.bonds, market.cds)
        )
        if period is None:
            ends.append(np.append(bonds, cds[cds > bonds.max(initial=-1.0) + _MIN_EXTENSION]))
        else:
            last = np.concatenate([bonds, cds]).max()
            count = min(np.ceil(last / period - 1e-9), _MAX_PERIODS + 1)
            ends.append(period * np.arange(1, count + 1))
    fits = np.array([len(own) <= _MAX_PERIODS for own in ends], bool)
    cause = f"over {_MAX_PERIODS} periods; give a longer period for a regular grid"
    market.curves.status.fail(curves[~fits], "bad_input", cause)
    return curves[fits], padded([own for own in ends if len(own) <= _MAX_PERIODS])
