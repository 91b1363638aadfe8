"""A call that counts closes, as a call that arrives at random and needs no state for the count.

Near the trigger a convertible's premium is a smooth function of the log price, so it depends on the
rule mainly through the mean and variance of how far past the trigger the share is when the call
comes. A rate that rises in a straight line from a margin above the trigger can match both: the
density of the paths that are left is then Airy's function, whose moments are known. This holds for
a share that comes from below. `counting` takes the first weeks, in which the count is known.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.numerics.black import safe_sqrt
from jaxcredit.numerics.types import Real

CLOSES_PER_YEAR = 252
SHORT_PERIOD = 130  # closes; with no more left, `counting` follows a call period to its end
MEAN_OVERSHOOT = 0.5826  # -zeta(1/2) / sqrt(2 pi), of a level by a walk of unit Gaussian steps

# Least-squares fits to simulated walks for 29 rules from 2 of 2 to 60 of 60, within 0.07 and 0.01.
_MEAN = np.array([0.6688, 0.5956, -0.2256, 0.1695, 0.4186, -0.6602, -0.4712])
_DEVIATION = np.array([0.5888, 0.0795, -0.0383, 0.0214, 0.0682, -0.0431, -0.194])

# Of a distance u with the density u Ai(u). Hardly a path gets past `_STEEPEST`, so the rate stops
# rising there, and stays low enough for the grid's steps.
_AIRY_MEAN, _AIRY_DEVIATION, _STEEPEST = 1.3717, 0.8332, 3.0


def overshoot(closes: int, out_of: int) -> tuple[float, float]:
    """Mean and deviation, in daily moves, of a walk's height when it first meets the rule.

    The walk comes from below, and must close above zero on `closes >= 2` of `out_of` days.
    """
    root, share = math.sqrt(closes), closes / out_of
    basis = np.array([root, root * share, root * share**2, root * share**8, 1, share, 1 / root])
    return float(basis @ _MEAN), float(basis @ _DEVIATION)


def margin_and_wait(closes: int | None, out_of: int | None) -> tuple[float, float]:
    """The margin in log price per unit of volatility, and the `call_rate`'s scale in years."""
    if closes is None:
        return 0.0, 0.0
    day = 1 / CLOSES_PER_YEAR
    if closes == 1:  # its overshoot varies by less than a cell of the grid
        return MEAN_OVERSHOOT * math.sqrt(day), 0.0
    mean, deviation = overshoot(closes, out_of or closes)
    scale = deviation / _AIRY_DEVIATION
    return (mean - _AIRY_MEAN * scale) * math.sqrt(day), 2 * scale**2 * day


def call_rate(parity: jax.Array, vol: Real, trigger: Real, margin: Real, wait: Real) -> jax.Array:
    """Calls per year at each conversion value; none where `wait` is zero."""
    counts = wait > 0
    trigger, wait = jnp.where(counts, trigger, 1.0), jnp.where(counts, wait, 1.0)
    height = jnp.log(jnp.maximum(parity / trigger, 1e-9)) / jnp.maximum(vol, 1e-9) - margin
    return jnp.where(counts, jnp.clip(height / safe_sqrt(wait / 2), 0.0, _STEEPEST) / wait, 0.0)
