"""The sums of a segment as polynomials in its hazard, for the many scenarios that share it.

Each sum is smooth in the hazard, so the sweep at a few Chebyshev nodes gives it to rounding, while
the hazard times the segment's length is at most `REACH`. A table has a column for each segment: the
coefficients of each of its `Sums`, and then its length.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.cds.sweep import Sums, solve_in_turn

REACH = 2.0

_TERMS = 14
_NODES = np.polynomial.chebyshev.chebpts1(_TERMS)


def tabulate(sweep: Callable[[np.ndarray], Sums], lengths: np.ndarray) -> np.ndarray:
    """The table of segments of these lengths, from their sums at hazards of (nodes, segments)."""
    hazards = (1 + _NODES[:, None]) * (REACH / 2) / np.where(lengths > 0, lengths, 1.0)
    sums = sweep(hazards)
    # Per unit of hazard, so that the protection of a safe name keeps all its digits.
    values = np.stack(sums._replace(protection=sums.protection / hazards))
    coefficients = np.linalg.solve(np.vander(_NODES), values.reshape(len(sums), _TERMS, -1))
    return np.vstack([*coefficients, lengths])


def solve_on_polynomials(
    table: jax.Array, which: jax.Array, quotes: jax.Array, steps: jax.Array
) -> jax.Array:
    """As `solve_hazards`. A hazard beyond the reach means nothing, and nor do those after it."""
    return solve_in_turn(partial(_sums, table), (which,), quotes, steps)


def sums_on_polynomials(table: jax.Array, which: jax.Array, hazard: jax.Array) -> jax.Array:
    """As `sums_alone`, for the segments in the columns `which`, at hazards within the reach."""
    return jnp.stack(_sums(table, which, hazard))[:, None]


def _sums(table: jax.Array, which: jax.Array, hazard: jax.Array) -> Sums:
    # Row by row, as the compiler then reads each coefficient where it is used, and copies none.
    *coefficients, length = (row.at[which].get(mode="promise_in_bounds") for row in table)
    place, values = hazard * length * (2 / REACH) - 1, []
    for start in range(0, len(coefficients), _TERMS):
        value = coefficients[start]
        for coefficient in coefficients[start + 1 : start + _TERMS]:
            value = value * place + coefficient
        values.append(value)
    return Sums(hazard * values[0], *values[1:])
