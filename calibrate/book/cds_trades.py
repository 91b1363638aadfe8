"""CDS trades. Those on one curve share its legs, so they are valued in bundles."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.figures import Figures, calibrated_risks
from calibrate.engine.batches import run_batch, take_rows
from calibrate.market.contracts import schedules
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Plan, Recipe
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows, padded_members
from calibrate.tables.table import Table
from jaxcredit import CDS

CDS_PRICES = ("pv", "clean_upfront", "accrued", "cash_settlement", "par_spread_bp")

_BUNDLE = 16
_NAMES = (*CDS_PRICES, "ir01", "recovery01", "jump_to_default")


def value_cds(
    trades: Table, days: np.ndarray, market: Market, recipe: Recipe, plan: Plan
) -> Figures:
    """Each trade on the day at its place in `days`."""
    members, is_real = padded_members(days, _BUNDLE)
    bundle_days = days[members[:, 0]]
    dates = market.days["date"][bundle_days]
    strip, final = schedules(dates, trades["maturity"][members], market.holidays)
    bundles = CDS(
        strip=strip,
        final=final,
        coupon=trades["coupon_bp"][members] * BASIS_POINT,
        notional=(trades["notional"] * trades["side"])[members],
        recovery=market.days["recovery"][bundle_days],
    )
    curve, first = group_rows(bundle_days)
    exposure = take_rows(recipe.exposure(market, plan, bundle_days[first]), curve)
    rates = market.rates_of(bundle_days)
    rows = run_batch(_value_bundle, bundles, exposure, rates, static=(recipe,), cost=recipe.cost)
    place = np.empty(len(days), int)
    place[members[is_real]] = np.flatnonzero(is_real)
    rows = rows.swapaxes(0, 1).reshape(-1, is_real.size).take(place, axis=1)
    return Figures(dict(zip(_NAMES, rows, strict=False)), rows[len(_NAMES) :])


def _value_bundle(recipe: Recipe, trades: CDS, exposure: Any, rates: RateCurve) -> jax.Array:
    """One array, as each further output costs time: `_NAMES`, then the CS01 of each quote."""
    valuation, slopes = recipe.value_trades(trades, exposure, rates)
    figures = valuation._asdict() | calibrated_risks(slopes)
    figures["par_spread_bp"] = valuation.par_spread / BASIS_POINT
    return jnp.vstack([*(figures[name] for name in _NAMES), slopes[:-2]])
