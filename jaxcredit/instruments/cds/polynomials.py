"""The sums of a segment as polynomials in its hazard, for the many curves that share it.

Each sum is smooth in the hazard, so the sweep at a few Chebyshev nodes gives it to rounding, while
the hazard times the segment's length is at most `REACH`. A table has a column for each segment: the
coefficients of each of its `Sums`, then any of their slopes in the hazard and in the rates, and
last its length.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.cds.sweep import Sums, solve_in_turn

REACH = 2.0

_TERMS = 14
_NODES = np.polynomial.chebyshev.chebpts1(_TERMS)
# From values to Chebyshev's terms, and from those to powers. One matrix for both would lose digits.
_TERMS_AT_NODES = np.polynomial.chebyshev.chebvander(_NODES, _TERMS - 1)
_TO_CHEBYSHEV = np.linalg.inv(_TERMS_AT_NODES)
_TO_POWERS = np.linalg.solve(np.vander(_NODES), _TERMS_AT_NODES).round()
_FIELDS = len(Sums._fields)


def tabulate(sweep: Callable[[np.ndarray], Sums], lengths: np.ndarray) -> np.ndarray:
    """The table of segments of these lengths, from their sums at hazards of (nodes, segments)."""
    hazards = (1 + _NODES[:, None]) * (REACH / 2) / np.where(lengths > 0, lengths, 1.0)
    values = np.stack(sweep(hazards), axis=1)
    # Per unit of hazard, so that a safe name's protection and its slope in rates keep their digits.
    values[::2, 0] /= hazards
    coefficients = _TO_POWERS @ (_TO_CHEBYSHEV @ values)
    return np.vstack([coefficients.reshape(-1, len(lengths)), lengths])


def without_slopes(table: np.ndarray) -> np.ndarray:
    """The part of a table that the two kernels take."""
    return np.vstack([table[: _FIELDS * _TERMS], table[-1]])


def slopes_on_polynomials(table: np.ndarray, which: np.ndarray, hazard: np.ndarray) -> np.ndarray:
    """As `sums_and_slopes`, for the segments in the columns `which`, at hazards within the reach.

    It is one product of matrices for each column, which NumPy does sooner than a kernel compiles.
    """
    order = np.argsort(which.astype(np.min_scalar_type(table.shape[1])), kind="stable")
    place = np.clip(hazard * table[-1].take(which) * (2 / REACH) - 1, -1, 1).take(order)
    powers = np.empty((_TERMS, len(which)))
    powers[-1] = 1.0
    for term in range(_TERMS - 1, 0, -1):
        np.multiply(powers[term], place, out=powers[term - 1])

    matrices = np.ascontiguousarray(table[:-1].T).reshape(table.shape[1], -1, _TERMS)
    in_order = np.empty((matrices.shape[1], len(which)))
    ends = np.bincount(which).cumsum().tolist()
    for matrix, (start, end) in zip(matrices, pairwise([0, *ends]), strict=False):
        if end > start:
            np.matmul(matrix, powers[:, start:end], out=in_order[:, start:end])
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    found = in_order.take(places, axis=1, out=powers[: len(in_order)], mode="clip")
    found = found.reshape(-1, _FIELDS, len(which))
    found[::2, 0] *= hazard
    return found.swapaxes(0, 1)


def solve_on_polynomials(
    table: jax.Array, which: jax.Array, quotes: jax.Array, steps: jax.Array
) -> jax.Array:
    """As `solve_hazards`. A hazard beyond the reach means nothing, and nor do those after it."""
    return solve_in_turn(partial(_sums, table), (which,), quotes, steps)


def sums_on_polynomials(table: jax.Array, which: jax.Array, hazard: jax.Array) -> jax.Array:
    """As `sums_alone`, for the segments in the columns `which`, at hazards within the reach."""
    return jnp.stack(_sums(table, which, hazard))[:, None]


def _sums(table: jax.Array, which: jax.Array, hazard: jax.Array) -> Sums:
    def own(rows: jax.Array) -> jax.Array:
        return rows.at[..., which].get(mode="promise_in_bounds")

    # Term by term, as the compiler then reads each coefficient where it is used, and copies none.
    place = hazard * own(table[-1]) * (2 / REACH) - 1
    coefficients = table[:-1].reshape(_FIELDS, _TERMS, -1)
    values = own(coefficients[:, 0])
    for term in range(1, _TERMS):
        values = values * place + own(coefficients[:, term])
    return Sums(hazard * values[0], *values[1:])
