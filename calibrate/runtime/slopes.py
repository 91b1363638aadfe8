"""The derivatives of every number of a tape in the quotes that it depends on.

Autodiff differentiates each item of a step in its own inputs, and the chain rule between the steps
is a product of sparse matrices. So the work grows with the book, and not with its square.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from calibrate.runtime.batches import in_slabs, run_batch, take_rows
from calibrate.runtime.tape import Formula, Step
from calibrate.runtime.tuning import in_turn


class Slopes(NamedTuple):
    """Sparse matrices with a row for each number and a column for each quote.

    Attributes:
        depends: One where the number is worked out from the quote, even with a slope of zero.
        first: The derivatives.
    """

    depends: sparse.csr_array
    first: sparse.csr_array


def first_derivatives(steps: Sequence[Step], today: np.ndarray, quotes: np.ndarray) -> Slopes:
    """Differentiate at today's numbers, in those at the places `quotes`."""
    count, size = len(quotes), len(today)
    depends = first = _matrix(np.ones(count), quotes, np.arange(count), (size, count))
    for step in steps:
        local = in_slabs(partial(_jacobians, step, today), np.arange(len(step.reads)), step.weight)
        rows, columns = np.broadcast_arrays(step.writes[:, :, None], step.reads[:, None])
        first = first + _matrix(local, rows, columns, (size, size)) @ first
        reached = _matrix(np.ones(local.shape), rows, columns, (size, size)) @ depends
        depends = depends + reached.sign()
    return Slopes(depends, first)


def second_derivatives(
    steps: Sequence[Step], today: np.ndarray, slopes: Slopes, is_crossed: np.ndarray
) -> tuple[Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray], list[str]]:
    """Differentiate twice in each quote, and once in each of two quotes that are both crossed.

    Returns:
        A function from places and two quotes for each, the lower first, to those derivatives. They
        are NaN after a step that refuses a second derivative, and the list gives the reasons.
    """
    size, count = slopes.first.shape
    second, refusals = sparse.csr_array((size, count * count)), list[str]()

    def look_up(places: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return entries(second, places, one * count + other)

    def of(step: Step, pairs: np.ndarray) -> np.ndarray:
        items, one, other = pairs[:, 0], pairs[:, 1:2], pairs[:, 2:]
        reads = step.reads[items]
        moves = [entries(slopes.first, reads, quote) for quote in (one, other)]
        inputs = *_at_rest(step, today, items), *moves, look_up(reads, one, other)
        return run_batch(_gamma, *inputs, static=(step.formula,), cost=step.cost)

    for step in steps:
        items, one, other = pairs = pairs_of(slopes.depends[step.writes[:, 0]], is_crossed)
        if not items.size:
            continue
        try:
            found = in_slabs(partial(of, step), np.stack(pairs, axis=1), 4 * step.weight)
        except NotImplementedError as error:
            found = np.full(step.writes[items].shape, np.nan)
            refusals += {str(error)}.difference(refusals)
        rows, columns = np.broadcast_arrays(step.writes[items], (one * count + other)[:, None])
        second = second + _matrix(found, rows, columns, second.shape)
    return look_up, refusals


def pairs_of(
    depends: sparse.csr_array, is_crossed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row with each of its quotes twice, and with each two of them that are both crossed."""
    rows, quotes = depends.sorted_indices().nonzero()
    rows, quotes = rows.astype(int), quotes.astype(int)
    crossed = np.flatnonzero(is_crossed[quotes])
    later = np.searchsorted(rows[crossed], rows[crossed], "right") - np.arange(len(crossed)) - 1
    first = np.repeat(np.arange(len(crossed)), later)
    second = first + 1 + np.arange(len(first)) - np.repeat(later.cumsum() - later, later)
    one, other = (np.append(np.arange(len(rows)), crossed[each]) for each in (first, second))
    return rows[one], quotes[one], quotes[other]


def entries(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The entries at these rows and columns, which broadcast."""
    rows, columns = np.broadcast_arrays(rows, columns)
    if not rows.size:
        return np.zeros(rows.shape)
    matrix.sum_duplicates()  # which sorts each row, so that it is searched by bisection
    return np.asarray(matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape)


def _matrix(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple) -> Any:
    return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=shape)


def _at_rest(step: Step, today: np.ndarray, items: np.ndarray) -> tuple:
    return take_rows(step.terms, items), today[step.reads[items]], today[step.writes[items]]


def _jacobians(step: Step, today: np.ndarray, items: np.ndarray) -> np.ndarray:
    return run_batch(_delta, *_at_rest(step, today, items), static=(step.formula,), cost=step.cost)


@in_turn
def _delta(formula: Formula, terms: Any, inputs: jax.Array, outputs: jax.Array) -> jax.Array:
    differentiate = (
        jax.jacrev if 4 * len(outputs) <= len(inputs) or len(outputs) == 1 else jax.jacfwd
    )
    return differentiate(lambda moved: formula.value(terms, moved, outputs))(inputs)


@in_turn
def _gamma(
    formula: Formula,
    terms: Any,
    inputs: jax.Array,
    outputs: jax.Array,
    along_one: jax.Array,
    along_other: jax.Array,
    along_both: jax.Array,
) -> jax.Array:
    """The outputs' derivative in two quotes, from the inputs' derivatives in each and in both."""

    def slope(at: jax.Array, direction: jax.Array) -> jax.Array:
        return jax.jvp(lambda moved: formula.value(terms, moved, outputs), (at,), (direction,))[1]

    return jax.jvp(slope, (inputs, along_one), (along_other, along_both))[1]
