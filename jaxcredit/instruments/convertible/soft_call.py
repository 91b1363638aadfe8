"""Counting closes above a trigger, without a state for the count.

Near the trigger a convertible's premium is a smooth function of the log price, so it depends on the
rule mainly through the mean and variance of how far past the trigger the share is when the call
comes. A memoryless rule can match both: the call comes at a constant rate while the share is a
margin above the trigger. At the rate 1 / wait, a share of volatility v passes the margin by an
exponential distance whose mean and deviation are both v sqrt(wait / 2).
"""

import math

import numpy as np

CLOSES_PER_YEAR = 252
MEAN_OVERSHOOT = 0.5826  # -zeta(1/2) / sqrt(2 pi), of a level by a walk of unit Gaussian steps

# Least-squares fits to simulated walks for 29 rules from 2 of 2 to 60 of 60, within 0.07 and 0.01.
_MEAN = np.array([0.6688, 0.5956, -0.2256, 0.1695, 0.4186, -0.6602, -0.4712])
_DEVIATION = np.array([0.5888, 0.0795, -0.0383, 0.0214, 0.0682, -0.0431, -0.194])


def overshoot(closes: int, out_of: int) -> tuple[float, float]:
    """Mean and deviation, in daily moves, of a walk's height when it first meets the rule.

    The walk comes from below, and must close above zero on `closes >= 2` of `out_of` days.
    """
    root, share = math.sqrt(closes), closes / out_of
    basis = np.array([root, root * share, root * share**2, root * share**8, 1, share, 1 / root])
    return float(basis @ _MEAN), float(basis @ _DEVIATION)


def margin_and_wait(closes: int | None, out_of: int | None) -> tuple[float, float]:
    """The margin in log price per unit of volatility, and the mean wait beyond it in years."""
    if closes is None:
        return 0.0, 0.0
    day = 1 / CLOSES_PER_YEAR
    if closes == 1:  # its overshoot varies by less than a cell of the grid
        return MEAN_OVERSHOOT * math.sqrt(day), 0.0
    mean, deviation = overshoot(closes, out_of or closes)
    return (mean - deviation) * math.sqrt(day), 2 * deviation**2 * day
