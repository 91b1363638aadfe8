import math

import jax
import numpy as np

from jaxcredit.models.firm_value.capital_structure import CapitalStructure
from jaxcredit.models.firm_value.capital_structure_objective import (
    CapitalStructureQuotes,
    CapitalStructureWeights,
)
from jaxcredit.models.firm_value.capital_structure_step import capital_structure_step
from tests.jaxcredit.models.firm_value.capital_structure.fitting import fit

period_default_probabilities = jax.jit(CapitalStructure.period_default_probabilities)
period_spreads = jax.jit(CapitalStructure.period_spreads)


def firm(p):
    return CapitalStructure(
        **{name: np.array(p[name]) for name in ("period_ends", "equity_vols", "leverages")},
        **{name: p[name] for name in ("mean_barrier_fraction", "barrier_vol", "carry_variance")},
    )


def step(p, a):
    """The library solves for the volatility at each leverage, and so needs no start for it."""
    result = capital_structure_step(
        default_probability=-math.expm1(-p["bond_hazard"] * p["period"]),
        spread=p["cds_hazard"] * (1 - p["recovery"]),
        start_leverage=a["start_leverage"],
        **{n: p[n] for n in ("period", "rate", "recovery", "mean_barrier_fraction", "barrier_vol")},
    )
    assert result.minimum_found
    return result


def minimum_objective(p, a):
    quotes = CapitalStructureQuotes(
        default_probabilities=np.array(p["market_default_probabilities"]),
        spreads=np.array(p["market_spreads"]),
        option_expiries=np.array(p["option_maturities"]),
        atm_vols=np.array(p["market_atm_vols"]),
        recovery=p["recovery"],
    )
    weights = CapitalStructureWeights(
        **{name: p[f"{name}_weight"] for name in ("bond", "cds", "vol", "anchor", "smooth")}
    )
    ones, anchor = np.ones(len(p["period_ends"])), p["anchor_leverage"]
    start = firm(p | {"equity_vols": quotes.atm_vols.mean() * ones, "leverages": anchor * ones})
    return fit(start, quotes, p["rate"], anchor, weights)[1].objective


MODELS = {
    "capital_structure": {
        "period_default_probability": lambda p, a: period_default_probabilities(firm(p))[
            a["period_index"]
        ],
        "period_spread": lambda p, a: period_spreads(firm(p), p["recovery"], p["rate"])[
            a["period_index"]
        ],
        "atm_vol": lambda p, a: firm(p).atm_vol(a["maturity"]),
        "minimum_objective": minimum_objective,
    },
    "capital_structure_step": {
        "equity_vol": lambda p, a: step(p, a).equity_vol,
        "leverage": lambda p, a: step(p, a).leverage,
    },
}
