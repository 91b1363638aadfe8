"""A function of one name, run over any number of names without compiling again."""

import math
from collections.abc import Callable, Hashable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import cache
from threading import RLock
from typing import Any

import jax
import numpy as np

from calibrate.runtime.kernels import Kernel, Shape, compiled, compiling, empty_results
from calibrate.runtime.overlap import work_during
from calibrate.runtime.runs import current_run
from calibrate.runtime.sharing import SharedRows, send_shared
from calibrate.runtime.tuning import skips_optimiser
from calibrate.tables.status import InputError

# On a CPU, a chunk this small keeps its intermediate arrays in the cache.
_CPU_CHUNK = 128
_ACCELERATOR_CHUNKS = (256, 2048, 16384)
# A block of chunks is what is saved, or sent to a worker: enough blocks to share out, none large.
_BLOCKS, _MAX_CHUNKS_IN_BLOCK = 64, 16
_SLAB = 32_768
_TRACING = RLock()  # or two slabs would each compile the kernel that they share


def run_batch(
    function: Callable[..., Any], *batched: Any, static: tuple[Hashable, ...] = (), cost: float = 1
) -> Any:
    """`function(*static, *item)` for each item along the first axis, stacked as NumPy arrays.

    Items go in chunks of one size, so memory is bounded and one compilation serves every batch.
    `cost` says how many names' worth of work one item is.
    """
    require_float64()
    leaves, structure = jax.tree.flatten(batched)
    leaves = [leaf if isinstance(leaf, SharedRows) else np.asarray(leaf) for leaf in leaves]
    count, run = len(leaves[0]), current_run()
    is_optimised = not skips_optimiser(function, count * cost)
    # A small job's items go one by one, which spares it the tracing of a `vmap`, and any padding.
    size = chunk_size(cost, count) if is_optimised else 1
    shapes = tuple(Shape((size, *x.shape[1:]), x.dtype) for x in leaves)
    kernel = Kernel(function, static, structure, shapes, is_optimised=is_optimised)
    in_block = count // kernel.chunk // _BLOCKS if is_optimised else chunk_size(cost)
    if jax.default_backend() != "cpu" and run.cluster is None:
        # A block's results stay on the device until its last chunk is done.
        leaves, in_block = list(map(send_shared, leaves)), _MAX_CHUNKS_IN_BLOCK
    block = kernel.chunk * min(max(in_block, 1), _MAX_CHUNKS_IN_BLOCK)

    with run.stage(function.__name__, count) as advance:
        with _TRACING:
            program = compiling(kernel)
        work_during(program)
        structure, results = compiled(kernel).out_tree, empty_results(kernel, count)

        def run_block(start: int) -> None:
            parts = run.block(kernel, [leaf[start : start + block] for leaf in leaves])
            for whole, part in zip(results, parts, strict=True):
                whole[start : start + block] = part
            advance(min(block, count - start))

        # XLA runs such small kernels on one core, and releases the interpreter while it does.
        _in_threads(run_block, range(0, count, block), run.blocks_at_once())
    return jax.tree.unflatten(structure, results)


def _in_threads(job: Callable[[int], None], starts: range, threads: int) -> None:
    """`job` for each start. After a failure no more are begun, and those under way are finished."""
    if len(starts) == 1:
        job(starts[0])
        return
    futures = [_pool(threads).submit(job, start) for start in starts]
    try:
        wait(futures, return_when=FIRST_EXCEPTION)
    finally:
        begun = [future for future in futures if not future.cancel()]
        wait(begun)
    for future in begun:
        future.result()


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Starting threads for each batch would take as long as a cheap model's work."""
    return ThreadPoolExecutor(threads)


def chunk_size(cost: float, count: float = math.inf) -> int:
    """How many items of this cost each device works on at once.

    An accelerator has a few sizes, and takes the smallest that holds all `count` items.
    """
    if jax.default_backend() == "cpu":
        return max(1, int(_CPU_CHUNK // cost))
    sizes = [max(1, int(chunk // cost)) for chunk in _ACCELERATOR_CHUNKS]
    return next((size for size in sizes if size * jax.local_device_count() >= count), sizes[-1])


def require_float64() -> None:
    """Refuse to work in float32, which rounds small spreads to zero."""
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError("every fit and price needs float64, which JAX_ENABLE_X64 has turned off")


def in_slabs(
    job: Callable[[np.ndarray], Any], rows: np.ndarray, cost: int = 1, *, in_pairs: bool = False
) -> Any:
    """`job(rows)`, a part of the rows at a time, for a job whose inputs dwarf its results.

    `cost` says how many usual rows' worth of memory one row takes. A job that spends as long in
    NumPy as in its kernels may run `in_pairs`, so that one core need not wait for the other.
    """
    if len(rows) <= (size := max(1, _SLAB // cost)):
        return job(rows)
    with current_run().stage("all rows", len(rows)) as advance:
        starts, context = range(0, len(rows), size), copy_context()

        def run_slab(start: int) -> Any:
            part = context.copy().run(job, slab := rows[start : start + size])
            advance(len(slab))
            return part

        with ThreadPoolExecutor(2) as pool:
            parts = list(pool.map(run_slab, starts) if in_pairs else map(run_slab, starts))
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def put_rows(tree: Any, rows: Any, others: Any) -> None:
    """Overwrite the same rows of every array of a pytree by the arrays of `others`."""
    for whole, part in zip(jax.tree.leaves(tree), jax.tree.leaves(others), strict=True):
        whole[rows] = part


def take_rows(tree: Any, rows: Any) -> Any:
    """The same rows of every array of a pytree."""
    are_positions = isinstance(rows, np.ndarray) and rows.dtype.kind == "i"

    def of(array: Any) -> Any:
        # For whole rows, `take` is faster than indexing.
        has_rows = isinstance(array, np.ndarray) and array.ndim > 1 and array.flags.c_contiguous
        return array.take(rows, axis=0) if are_positions and has_rows else array[rows]

    return jax.tree.map(of, tree)
