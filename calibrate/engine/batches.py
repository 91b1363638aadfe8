"""A function of one name, run over any number of names without compiling again."""

import os
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from calibrate.engine.traces import traced

# On a CPU, a chunk this small keeps its intermediate arrays in the cache.
_CPU_CHUNK = 128
_ACCELERATOR_CHUNK = 16384


def run_batch(
    function: Callable[..., Any], *batched: Any, static: tuple[Hashable, ...] = (), cost: int = 1
) -> Any:
    """`function(*static, *item)` for each item along the first axis, stacked as NumPy arrays.

    Items go in chunks of one size, so memory is bounded and one compilation serves every batch.
    `cost` says how many names' worth of work one item is.
    """
    leaves, structure = jax.tree.flatten(batched)
    count = len(leaves[0])
    on_cpu = jax.default_backend() == "cpu"
    size = max(1, (_CPU_CHUNK if on_cpu else _ACCELERATOR_CHUNK) // cost)
    shapes = tuple(jax.ShapeDtypeStruct((size, *x.shape[1:]), x.dtype) for x in leaves)
    kernel = _compiled(function, static, structure, shapes)
    results = jax.tree.map(
        lambda info: np.empty((count, *info.shape[1:]), info.dtype), kernel.out_info
    )

    def run_chunk(start: int) -> None:
        end = min(start + size, count)
        rows = slice(start, end) if end - start == size else np.arange(size) % (end - start) + start
        outputs = kernel(*(leaf[rows] for leaf in leaves))
        for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(outputs), strict=True):
            whole[start:end] = np.asarray(part)[: end - start]

    # XLA runs such small kernels on one core, and releases the interpreter while it does.
    with ThreadPoolExecutor(_cores() if on_cpu else 1) as pool:
        list(pool.map(run_chunk, range(0, count, size)))
    return results


def take_rows(tree: Any, rows: Any) -> Any:
    """The same rows of every array of a pytree."""
    return jax.tree.map(lambda array: array[rows], tree)


@lru_cache(maxsize=256)
def _compiled(
    function: Callable[..., Any], static: tuple[Hashable, ...], structure: Any, shapes: tuple
) -> Any:
    def on_chunk(*leaves: jax.Array) -> Any:
        return jax.vmap(partial(function, *static))(*jax.tree.unflatten(structure, leaves))

    on_chunk.__name__ = function.__name__
    identity = (function, static, str(structure))
    return jax.jit(traced(on_chunk, shapes, identity)).lower(*shapes).compile()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
