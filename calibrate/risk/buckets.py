"""Bucketed risk and jump to default as one number, which needs no history.

It is the standard deviation of the first-order profit under standard shocks, like the regulators'
sums of sensitivities. Each quote's shock has three independent parts: one for all the quotes of its
kind, one for its curve, and one of its own. Each name's default is one more.
"""

from typing import Any

import numpy as np
import pandas as pd

from calibrate.risk.positions import Positions
from calibrate.tables.grouping import group_rows
from calibrate.tables.table import KEY_COLUMNS

# The parts of a shock's variance, so that names have a correlation of 0.4 and tenors one of 0.9.
_OF_MARKET, _OF_CURVE, _OF_QUOTE = 0.4, 0.5, 0.1
# About a bad month. These are fractions of the mean quote of a curve.
_RELATIVE = {"cds": 0.2, "index": 0.2, "tranche": 0.2, "share": 0.1, "option": 0.1}
_RELATIVE |= {"bond": 0.01, "fx": 0.03, "recovery": 0.0}
_OF_RATES, _OF_UPFRONTS = 0.0025, 100.0  # a decimal, and bp of the notional


def standard_shocks(factors: pd.DataFrame) -> np.ndarray:
    """The shock of each quote, in its own unit."""
    kinds = factors["factor"]
    levels = factors["quote"].abs().groupby(_curves(factors)).transform("mean")
    return np.select(
        [(kinds == "rate").to_numpy(), (factors["unit"] == "upfront_bp").to_numpy()],
        [_OF_RATES, _OF_UPFRONTS],
        (kinds.map(_RELATIVE) * levels).to_numpy(float),
    )


def standard_profits(positions: Positions, jumps: pd.DataFrame, weight: float) -> pd.DataFrame:
    """The `profit` of each `trade` in each independent `scenario`, wherever it has one.

    Args:
        positions: The trades.
        jumps: The `jump_to_default` of each `trade` for each `name`.
        weight: What multiplies those jumps.
    """
    factors, (trades, quotes, deltas) = positions.factors, positions.deltas
    shocked = deltas * standard_shocks(factors)[quotes]
    markets = group_rows(factors["factor"].replace("index", "cds").to_numpy())[0]
    parts: list[tuple[Any, Any, Any]] = [
        (trades, groups[quotes], np.sqrt(share) * shocked)
        for groups, share in (
            (markets, _OF_MARKET),
            (_curves(factors), _OF_CURVE),
            (np.arange(len(factors)), _OF_QUOTE),
        )
    ]
    parts.append(
        (jumps["trade"], pd.factorize(jumps["name"])[0], weight * jumps["jump_to_default"])
    )
    frames = [
        pd.DataFrame({"part": part, "group": groups, "trade": rows, "profit": profits})
        for part, (rows, groups, profits) in enumerate(parts)
    ]
    sums = pd.concat(frames).groupby(["part", "group", "trade"], as_index=False)["profit"].sum()
    sums = sums[sums["profit"] != 0]
    return sums.assign(scenario=sums.groupby(["part", "group"]).ngroup())


def _curves(factors: pd.DataFrame) -> np.ndarray:
    columns = ("factor", "name", *KEY_COLUMNS, "unit")
    return group_rows(*(factors[column].to_numpy() for column in columns))[0]
