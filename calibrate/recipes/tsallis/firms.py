"""The Tsallis firm behind each curve's equity, solved on the model's table."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.rates import RateCurve
from calibrate.quotes.base import Params
from calibrate.quotes.zero_spreads import zero_spreads_bp
from calibrate.recipes.firm import equity_errors, known_firm
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.grouping import group_rows, padded_members
from jaxcredit import Solution, Tsallis, TsallisNoise
from jaxcredit.market.discount import Discount

SHAPE = ("q", "alpha")

_OF_FIRM = ("price", "shares", "debt", "equity_vol", "horizon", "vol_window")
_BLOCK = 16  # curves that share one section of the table


class SolvedFirms(NamedTuple):
    """The assets, their volatility, and the spread in bp at each tenor; NaN without a solution."""

    assets: Any
    asset_vol: Any
    spreads_bp: Any


def build(params: Params, discount: Discount) -> Solution[Tsallis]:
    """The whole firm. It is solved for, from any `guess`, unless `params` has its assets."""
    if "assets" in params:
        return known_firm(Tsallis, params, interpolated=True)
    terms = {name: params[name] for name in ("debt", "horizon", *SHAPE)}
    return Tsallis.from_equity(
        equity=params["price"] * params["shares"],
        equity_vol=params["equity_vol"],
        vol_window=params["vol_window"],
        discount=discount,
        interpolated=True,
        guess=params.get("guess"),
        **terms,
    )


def errors(firm: Tsallis, params: Params, discount: Discount) -> jax.Array:
    """Those that `build` brings to zero. The equity's volatility is realised over `vol_window`."""
    window = params["vol_window"]
    vol = firm.asset_vol * jnp.sqrt(TsallisNoise(q=firm.q).variance(window) / window)
    return equity_errors(firm, params, discount, lambda elasticity: elasticity * vol)


def solve_firms(params: Params, years: np.ndarray, rates: RateCurve) -> SolvedFirms:
    """Solve many curves at once, which is quickest where many have the same q and alpha."""
    members, is_real = padded_members(group_rows(*(params[name] for name in SHAPE))[0], _BLOCK)
    shapes = {name: params[name][members[:, 0]] for name in SHAPE}
    curves = take_rows(({name: params[name] for name in _OF_FIRM}, years, rates), members)
    solved, order = run_batch(_solve_block, shapes, curves, cost=8), np.argsort(members[is_real])
    return SolvedFirms(*(part[is_real][order] for part in solved))


def _solve_block(shape: Params, curves: tuple) -> SolvedFirms:
    def solve(params: Params, years: jax.Array, rates: RateCurve) -> SolvedFirms:
        discount = rates.discount()
        firm, converged = build(params | shape, discount)
        parts = firm.assets, firm.asset_vol, zero_spreads_bp(firm, years, discount)
        return SolvedFirms(*(jnp.where(converged, part, jnp.nan) for part in parts))

    return jax.vmap(solve)(*curves)
