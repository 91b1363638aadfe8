"""The debt of each period: the firm's debt today, less the bonds that it has repaid by then.

The parameter `repaid_fraction` is the part of each maturing bond that is not refinanced.
"""

import numpy as np
import pandas as pd

from calibrate.fitting.recipe import Problem
from calibrate.market.market import Market
from calibrate.recipes.capital_structure.fit import BOUNDS
from calibrate.tables.status import InputError
from jaxcredit import year_fraction

_ROUNDING = 1e-9


def check_amounts(problem: Problem) -> None:
    """Fail the curves whose bonds do not say how much is repaid, or say more than is owed."""
    market, table, bonds = problem.market, problem.market.curves, problem.market.bonds
    if not _repaid(market).any():
        if "amount_out" in bonds.columns and "repaid_fraction" in table.columns:
            market.notes.append(
                "bonds are taken to be refinanced; fix repaid_fraction to repay them"
            )
        return
    if "debt" not in table.columns or "amount_out" not in bonds.columns:
        raise InputError(
            "repaid_fraction needs a table of firms, and bonds with a column amount_out"
        )
    for curve in np.flatnonzero(table.status.ok).tolist():
        this, rows = np.array([curve]), _bonds_of(market, curve)
        amounts, debt = bonds["amount_out"][rows], table["debt"][curve]
        if (faulty := rows[~(amounts >= 0)]).size:
            place = bonds.place(faulty[0], "amount_out")
            table.status.fail(
                this, "bad_input", f"{place}: repaid_fraction needs zero or more here"
            )
        elif amounts.sum() > debt * (1 + _ROUNDING):
            cause = (
                f"the amounts add up to {amounts.sum():g}, more than the firm's debt of {debt:g}"
            )
            cause = f"{bonds.source}, column amount_out: {cause}; give both in one unit"
            table.status.fail(this, "conflict", cause)
        elif not rows.size:
            table.status.warn(this, "the firm has no bond on this date, so no debt is repaid")


def outstanding_fractions(market: Market, curves: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For each of `curves` and each period, the part of today's debt that is owed at its start.

    It stops where the leverage would fall below the least that a fit allows.
    """
    table, bonds, fractions = market.curves, market.bonds, np.ones(ends.shape)
    for place in np.flatnonzero(_repaid(market)[curves]):
        curve, own = curves[place], ends[place]
        rows = _bonds_of(market, curve)
        # Padding repeats the last end, and takes the debt of the last real period.
        starts = np.append(0.0, own)[np.searchsorted(own, own)]
        years = year_fraction(table["date"][curve], bonds["maturity"][rows])
        due = (years <= starts[:, None] + _ROUNDING) @ bonds["amount_out"][rows]
        left = 1 - table["repaid_fraction"][curve] * due / table["debt"][curve]
        least = min(BOUNDS["leverages"][0] / table["anchor_leverage"][curve], 1.0)
        fractions[place] = np.maximum(left, least)
    return fractions


def record_debts(
    market: Market, curves: np.ndarray, ends: np.ndarray, fractions: np.ndarray
) -> None:
    """Add the columns `debt_1`, `debt_2`, ... if any debt is repaid."""
    if not _repaid(market).any():
        return
    table, is_real = market.curves, np.diff(ends, prepend=0.0) > 0
    debts = fractions * table["debt"][curves, None]
    for k in range(is_real.sum(axis=1).max()):
        table.fill(f"debt_{k + 1}", curves[is_real[:, k]], debts[is_real[:, k], k])
    leverages = fractions[:, -1] * table["anchor_leverage"][curves]
    least = BOUNDS["leverages"][0]
    cause = f"the bonds repay almost all the debt, which is held at {least:.0%} of the equity"
    table.status.warn(curves[leverages <= least * (1 + _ROUNDING)], cause)


def _repaid(market: Market) -> np.ndarray:
    """The literal step has no such parameter, nor have fits that were stored before it."""
    return market.curves.columns.get("repaid_fraction", np.zeros(len(market.curves)))


def _bonds_of(market: Market, curve: int) -> np.ndarray:
    """The firm's live bonds on the curve's date, each once. One without a price is still owed."""
    table, bonds = market.curves, market.bonds
    today = table["date"][curve]
    is_own = (bonds["name"] == table["name"][curve]) & (bonds["date"] == today)
    rows = np.flatnonzero(is_own & (bonds["maturity"] > today))
    terms = ("isin", "tier", "maturity", "coupon", "market", "amount_out")
    cells = {name: bonds[name][rows] for name in terms if name in bonds.columns}
    return rows[~pd.DataFrame(cells).duplicated().to_numpy()]
