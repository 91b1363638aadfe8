"""The steps of a tape run again on other numbers: inside JAX, or over many scenarios."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.runtime.batches import chunk_size, in_slabs, run_batch, take_rows
from calibrate.runtime.sharing import share_rows
from calibrate.runtime.tape import FAILED, Formula, Step, packed
from jaxcredit.numerics.mapping import map_first_axis


def run_today(steps: Sequence[Step], today: np.ndarray) -> list[Step]:
    """Fill in the numbers that are NaN, and return the steps less any item that has no value."""
    kept = []
    for step in steps:
        if (items := np.flatnonzero(np.isnan(today[step.writes]).any(axis=1))).size:
            outputs, outcomes = _solve(step, today[None], np.zeros_like(items), items)
            today[step.writes[items]] = np.where(outcomes[:, None] == FAILED, np.nan, outputs)
        has_value = np.isfinite(today[step.writes]).all(axis=1)
        if has_value.any():
            kept.append(step if has_value.all() else step.take(np.flatnonzero(has_value)))
    return kept


def run_scenarios(
    steps: Sequence[Step], today: np.ndarray, numbers: np.ndarray, outcomes: np.ndarray
) -> None:
    """Update `numbers` and their `outcomes`, which have a row for each scenario.

    Only the items whose inputs have moved are run. One that fails keeps today's outputs.
    """
    for step in steps:
        inherited = outcomes[:, step.reads].max(axis=-1)
        has_moved = (numbers != today)[:, step.reads].any(axis=-1)
        scenarios, items = np.nonzero(has_moved & (inherited != FAILED))
        if items.size:
            outputs, own = _solve(step, numbers, scenarios, items)
            inherited[scenarios, items] = np.maximum(inherited[scenarios, items], own)
            writes = step.writes[items]
            outputs = np.where(own[:, None] == FAILED, today[writes], outputs)
            numbers[scenarios[:, None], writes] = outputs
        outcomes[:, step.writes] = inherited[..., None]


def reached_from(steps: Sequence[Step], size: int, places: np.ndarray) -> np.ndarray:
    """A mask of all the numbers that are worked out from any of these places."""
    is_reached = np.isin(np.arange(size), places)
    for step in steps:
        is_reached[step.writes] = is_reached[step.reads].any(axis=1, keepdims=True)
    return is_reached


def traced_run(
    steps: Sequence[Step], today: np.ndarray
) -> Callable[[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]:
    """A pure JAX function that takes all the numbers and whether each has failed, and updates them.

    A search that fails goes on from today's numbers, so that no NaN reaches a derivative.
    """
    code = tuple((step.formula, chunk_size(step.cost)) for step in steps)
    arrays = [(step.terms, step.reads, step.writes) for step in steps]
    return partial(_traced_run, code, arrays, np.nan_to_num(today))


@partial(jax.jit, static_argnums=0)
def _traced_run(
    code: tuple, arrays: list, today: jax.Array, numbers: jax.Array, failed: jax.Array
) -> tuple[jax.Array, jax.Array]:
    # Under a caller's jit the terms are constants, which the compiler would slowly fold.
    arrays, today = jax.lax.optimization_barrier((arrays, today))
    for (formula, size), (terms, reads, writes) in zip(code, arrays, strict=True):
        inputs, solution, has_failed = numbers[reads], None, failed[reads].any(axis=1)
        if formula.search is not None:
            solution, outcome = _in_chunks(
                formula.solve, size, terms, jax.lax.stop_gradient(inputs)
            )
            has_failed |= outcome == FAILED
            inputs = jnp.where(has_failed[:, None], today[reads], inputs)
            solution = jnp.where(has_failed[:, None], today[writes], solution)
        outputs = _in_chunks(formula.value, size, terms, inputs, solution)
        numbers = numbers.at[writes].set(outputs, unique_indices=True)
        failed = failed.at[writes].set(has_failed[:, None], unique_indices=True)
    return numbers, failed


def _in_chunks(function: Callable[..., Any], size: int, *items: Any) -> Any:
    """`function` of each item. The last chunk is padded, so that it is not traced apart."""
    count = len(items[1])
    if count <= size:
        return map_first_axis(function, *items)
    chunks = -(-count // size)
    members = np.arange(chunks * -(-count // chunks)).reshape(chunks, -1) % count
    found = jax.lax.map(lambda chunk: map_first_axis(function, *chunk), take_rows(items, members))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], found)


def _solve(
    step: Step, numbers: np.ndarray, scenarios: np.ndarray, items: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The outputs and the outcome of each of some items, each in its own scenario."""

    def of(pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = items[pairs]
        inputs = numbers[scenarios[pairs, None], step.reads[own]]
        if step.shortcut is None:
            terms, static = share_rows(step.terms, own), (step.formula,)
            return run_batch(_revalue, terms, inputs, static=static, cost=step.cost)
        terms, unpacked = take_rows(step.shortcut.terms, own), step.formula.inputs.unpack(inputs)
        found, outcomes = step.shortcut.function(scenarios[pairs], terms, unpacked)
        outputs = packed(found)
        return outputs, np.where(np.isfinite(outputs).all(axis=1), outcomes, FAILED)

    if step.shortcut is None:
        return in_slabs(of, np.arange(len(items)), step.weight)
    return in_slabs(of, np.arange(len(items)), 2, in_pairs=True)


def _revalue(formula: Formula, terms: Any, inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
    return formula.solve(terms, inputs)
