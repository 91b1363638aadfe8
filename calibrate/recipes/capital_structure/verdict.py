"""Which of a firm's markets is out of line with the others.

The weights of a fit decide which market its errors land on, so the verdict does not use them. It
asks each market alone for one spread over the whole grid, and compares those.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from calibrate.fitting.recipe import Problem
from calibrate.quotes.base import Params
from calibrate.recipes.capital_structure.inputs import ThreeMarkets
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.status import repeated
from jaxcredit import CapitalStructure, HazardCurve

_MARKETS = {"bond": "bonds", "cds": "cds", "option": "options"}
_MIN_GAP_BP, _MIN_GAP_RELATIVE = 10.0, 0.25


def market_spreads(model: CapitalStructure, params: Params, markets: ThreeMarkets) -> Params:
    """Mean hazard times loss. The options' is that of their longest volatility at the anchor."""
    ends = jnp.asarray(model.period_ends)
    longest = jnp.asarray(markets.atm_vols)[jnp.nanargmax(markets.option_expiries)]
    vols, leverages = (
        longest * jnp.ones_like(ends),
        params["anchor_leverage"] * params["outstanding"],
    )
    anchored = replace(model, equity_vols=vols, leverages=leverages, carry_variance=True)
    hazards = [HazardCurve(**curve).cumulative_hazard(ends[-1]) for curve in markets[:2]]
    hazards.append(-jnp.log1p(-anchored.default_probability(ends[-1])))
    to_bp = (1 - params["recovery"]) / ends[-1] / BASIS_POINT
    return {f"{name}_spread_bp": h * to_bp for name, h in zip(_MARKETS, hazards, strict=True)}


def judge_markets(problem: Problem) -> None:
    """Add `out_of_line`: a market, `none`, or `a against b` where there is no third to decide."""
    curves = problem.market.curves
    if "misfit" not in curves.columns:  # no curve could be fitted
        return
    if "debt" not in curves.columns and "anchor_leverage" not in problem.choices.fix:
        curves["option_spread_bp"][:] = np.nan
    curves.columns["out_of_line"] = repeated("", len(curves))
    for curve in np.flatnonzero(curves.status.ok):
        spreads = {label: curves[f"{name}_spread_bp"][curve] for name, label in _MARKETS.items()}
        quoted = {label: spread for label, spread in spreads.items() if not np.isnan(spread)}
        if missing := [label for label in spreads if label not in quoted]:
            curves.status.warn(np.array([curve]), f"no spread from {' or '.join(missing)}")
        if len(quoted) > 1:
            curves["out_of_line"][curve] = _verdict(quoted)


def _verdict(spreads: dict[str, float]) -> str:
    middle = sorted(spreads.values())[(len(spreads) - 1) // 2]
    farthest = max(spreads, key=lambda label: abs(spreads[label] - middle))
    if abs(spreads[farthest] - middle) <= max(_MIN_GAP_BP, _MIN_GAP_RELATIVE * middle):
        return "none"
    return farthest if len(spreads) == 3 else " against ".join(spreads)
