"""A function of one name, compiled for a chunk of names of one size, and kept on disk.

The cache holds machine code under a digest of the lowered program, which is right whoever wrote
the function. For the library's own functions it also holds that digest under a fingerprint that
needs no tracing, as tracing takes longer than a short run's work.
"""

import gc
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import lru_cache, partial, wraps
from threading import local
from typing import Any, NamedTuple
from uuid import uuid4

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.sharding import Mesh, PartitionSpec

from calibrate.runtime.cache import Cache, current_cache
from calibrate.runtime.fingerprints import LIBRARY, fingerprint, machine_key, source_digest
from calibrate.runtime.sharing import Leaf, laid_out
from calibrate.runtime.tuning import compiler_options, over_chunk

# In characters. A job that stepped aside for a shorter program would wait long for its next turn.
_LONG_PROGRAM = 100_000


class Shape(NamedTuple):
    """Of an argument. A kernel is looked up for each chunk, and JAX's own is slow to hash."""

    shape: tuple[int, ...]
    dtype: Any
    weak_type: bool = False


class Kernel(NamedTuple):
    """All that it takes to compile it, here or on a worker."""

    function: Callable[..., Any]
    static: tuple[Hashable, ...]
    structure: Any  # of the batched arguments
    shapes: tuple[Shape, ...]  # of one device's chunk
    is_batched: bool = True  # or else `shapes` are those of the function's own arguments
    is_optimised: bool = True

    @property
    def identity(self) -> tuple[Any, ...]:
        """What its results depend on beside the data and the library, in a form that pickles."""
        manner = self.is_batched, self.is_optimised
        return self.function, self.static, self.structure, repr(self.shapes), *manner

    @property
    def chunk(self) -> int:
        """Items in one call, on all of this process's devices."""
        return self.shapes[0].shape[0] * jax.local_device_count()

    def run(self, leaves: Sequence[Leaf]) -> list[np.ndarray]:
        """The leaves of the result for any number of items. The last chunk is padded."""
        program, size, count = compiled(self), self.chunk, len(leaves[0])
        spans = [(start, min(start + size, count)) for start in range(0, count, size)]

        def launch(span: tuple[int, int]) -> list[jax.Array]:
            start, end = span
            is_full = end - start == size
            rows = slice(start, end) if is_full else np.arange(size) % (end - start) + start
            return jax.tree.leaves(program(*laid_out([leaf[rows] for leaf in leaves])))

        launched: Iterable[list[jax.Array]] = map(launch, spans)
        if jax.default_backend() != "cpu":
            # All the chunks are queued before any is fetched, so the device never waits.
            launched = jax.device_get(list(launched))
        results = empty_results(self, count)
        for (start, end), outputs in zip(spans, launched, strict=True):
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


def cached_jit(function: Callable[..., Any], static: int = 0) -> Callable[..., Any]:
    """`jax.jit` with the disk cache, for a function that is not run over a batch of names.

    It takes positional arguments, of which the first `static` are static.
    """
    jitted = jax.jit(function, static_argnums=range(static))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments[static:])
        if not leaves or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return jitted(*arguments)
        shapes = tuple(map(_shape_of, leaves))
        return compiled(Kernel(call, arguments[:static], structure, shapes, False))(*leaves)

    return call


def _shape_of(leaf: Any) -> Shape:
    """For a NumPy array, asking JAX takes longer than a small program does to run."""
    if type(leaf) is np.ndarray:
        return Shape(leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype))
    kind = jax.typeof(leaf)
    return Shape(kind.shape, kind.dtype, kind.weak_type)


def compiled(kernel: Kernel) -> Any:
    """The kernel's program."""
    program = compiling(kernel)
    if program.exception():  # its cause may pass, as a lack of memory does
        compiling.cache_clear()
    return program.result()


@lru_cache(maxsize=256)
def compiling(kernel: Kernel) -> Future[Any]:
    """The kernel's program from the cache, or else traced at once and then left to compile."""
    cache, name = current_cache(), kernel.function.__name__
    if cache is not None and (program := _without_tracing(cache, kernel)):
        return _ready(program)

    lowered = _lowered(kernel, name)
    text, options = lowered.as_text(), compiler_options(kernel.function, kernel.is_optimised)
    if cache is None or "callback" in text:  # Python that the program's text does not show
        return _start(lambda: _compile(lowered, options)[0], len(text))
    key, shortcut = machine_key(f"{options}{text}"), _shortcut(kernel)
    if shortcut and source_digest() == LIBRARY:  # or edited modules may have been reloaded
        cache.write(shortcut, (key, lowered.out_tree))
    if program := _load(cache, kernel, key, lowered.out_tree):
        return _ready(program)
    if cache.has(key):
        # To mend an entry, pass by JAX's cache, which knows no program of a new name.
        lowered = _lowered(kernel, f"{name}_{uuid4().hex}")
    return _start(partial(_compile_and_keep, cache, key, lowered, options), len(text))


def _ready(program: jax.stages.Compiled) -> Future[Any]:
    future = Future[Any]()
    future.set_result(program)
    return future


def _start(compile_: Callable[[], jax.stages.Compiled], length: int) -> Future[Any]:
    if length < _LONG_PROGRAM:
        return _ready(compile_())
    thread = ThreadPoolExecutor(1)
    program = thread.submit(compile_)
    thread.shutdown(wait=False)
    return program


def _shortcut(kernel: Kernel) -> str | None:
    digest = fingerprint(kernel.identity)
    return digest and machine_key(digest)


def _without_tracing(cache: Cache, kernel: Kernel) -> jax.stages.Compiled | None:
    known = (shortcut := _shortcut(kernel)) and cache.read(shortcut)
    return _load(cache, kernel, *known) if known else None


def _lowered(kernel: Kernel, name: str) -> jax.stages.Lowered:
    """With several devices, each takes a chunk and none waits for another."""

    def program(*leaves: jax.Array) -> Any:
        arguments = jax.tree.unflatten(kernel.structure, leaves)
        if kernel.is_batched:
            return over_chunk(kernel.function, kernel.static, arguments)
        return kernel.function(*kernel.static, *arguments)

    program.__name__ = name
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in kernel.shapes]
    if kernel.is_batched and jax.local_device_count() > 1:
        mesh, split = Mesh(np.array(jax.local_devices()), "names"), PartitionSpec("names")
        program = jax.shard_map(
            program, mesh=mesh, in_specs=split, out_specs=split, check_vma=False
        )
        shapes = [jax.ShapeDtypeStruct((kernel.chunk, *x.shape[1:]), x.dtype) for x in shapes]
    # Without the unused arguments, two programs that read different ones could have one text.
    with _without_collecting():
        return jax.jit(program, keep_unused=True).lower(*shapes)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Tracing makes many objects that last, and searching them for cycles takes a quarter of it."""
    if was_enabled := gc.isenabled():  # or another thread may be about to enable it
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _compile(lowered: jax.stages.Lowered, options: dict) -> tuple[jax.stages.Compiled, bool]:
    """The program, and whether it came from JAX's own cache, which a user may have turned on."""
    _THREAD.has_loaded = False
    return lowered.compile(options), _THREAD.has_loaded


def _note_loading(event: str, **_: Any) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _THREAD.has_loaded = True


_THREAD = local()  # as several may be compiling
jax.monitoring.register_event_listener(_note_loading)


def _compile_and_keep(
    cache: Cache, key: str, lowered: jax.stages.Lowered, options: dict
) -> jax.stages.Compiled:
    program, was_loaded = _compile(lowered, options)
    if was_loaded:
        # XLA serialises a loaded program without its machine code. The next run mends this entry.
        cache.touch(key)
        return program
    with suppress(ValueError, RuntimeError):  # not every program and device can be serialised
        cache.write(key, serialize(program)[0])
    return program


def _load(cache: Cache, kernel: Kernel, key: str, out_tree: Any) -> jax.stages.Compiled | None:
    if (code := cache.read(key)) is None:
        return None
    if b"lapack_" in code:
        # JAX links LAPACK when it first lowers a call of it. Until then a call ends the process.
        jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2))
    in_tree = jax.tree.structure(((0,) * len(kernel.shapes), {}))
    devices = jax.local_devices()[: None if kernel.is_batched else 1]
    try:
        return deserialize_and_load(code, in_tree, out_tree, execution_devices=devices)
    except (jax.errors.JaxRuntimeError, KeyError):  # such as a device that is not the usual one
        return None
