"""A function of one name, compiled for a chunk of names of one size."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from calibrate.runtime.traces import traced


class Kernel(NamedTuple):
    """All that it takes to compile it, here or on a worker."""

    function: Callable[..., Any]
    static: tuple[Hashable, ...]
    structure: Any  # of the batched arguments
    shapes: tuple[jax.ShapeDtypeStruct, ...]  # of one device's chunk

    @property
    def identity(self) -> tuple[Any, ...]:
        """What its results depend on beside the data and the library, in a form that pickles."""
        return self.function, self.static, str(self.structure), repr(self.shapes)

    @property
    def chunk(self) -> int:
        """Items in one call, on all of this process's devices."""
        return self.shapes[0].shape[0] * jax.local_device_count()

    def run(self, leaves: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The leaves of the result for any number of items. The last chunk is padded."""
        program, size, count = compiled(self), self.chunk, len(leaves[0])
        results = empty_results(self, count)
        for start in range(0, count, size):
            end = min(start + size, count)
            is_full = end - start == size
            rows = slice(start, end) if is_full else np.arange(size) % (end - start) + start
            outputs = jax.tree.leaves(program(*(leaf[rows] for leaf in leaves)))
            for whole, part in zip(results, outputs, strict=True):
                whole[start:end] = np.asarray(part)[: end - start]
        return results


def empty_results(kernel: Kernel, count: int) -> list[np.ndarray]:
    """Room for the leaves of `count` items' results."""
    return [np.empty((count, *output.shape[1:]), output.dtype) for output in _outputs(kernel)]


@lru_cache(maxsize=256)
def _outputs(kernel: Kernel) -> list[Any]:
    """JAX builds these anew at each asking, which takes as long as a small chunk."""
    return jax.tree.leaves(compiled(kernel).out_info)


@lru_cache(maxsize=256)
def compiled(kernel: Kernel) -> Any:
    """With several devices, each takes a chunk and none waits for another."""

    def on_chunk(*leaves: jax.Array) -> Any:
        one = partial(kernel.function, *kernel.static)
        return jax.vmap(one)(*jax.tree.unflatten(kernel.structure, leaves))

    on_chunk.__name__ = kernel.function.__name__
    program, shapes = traced(on_chunk, kernel.shapes, kernel.identity), kernel.shapes
    if jax.local_device_count() > 1:
        mesh, split = Mesh(np.array(jax.local_devices()), "names"), PartitionSpec("names")
        program = jax.shard_map(
            program, mesh=mesh, in_specs=split, out_specs=split, check_vma=False
        )
        shapes = tuple(jax.ShapeDtypeStruct((kernel.chunk, *x.shape[1:]), x.dtype) for x in shapes)
    return jax.jit(program).lower(*shapes).compile()
