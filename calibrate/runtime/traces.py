"""Traced functions, kept on disk.

JAX's own cache spares the compiler, but it must trace a function to look it up, and for a short run
tracing takes longer than the work.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import jax
import numpy as np
import optax

import jaxcredit
from calibrate.runtime.pickling import lasting_form

_folder: Path | None = None


def keep_compiled_in(folder: Path) -> None:
    """For the rest of the process. Traces that hold a user's code are not kept."""
    global _folder
    _folder = folder
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def cache_folder() -> Path | None:
    """That of `keep_compiled_in`."""
    return _folder


def fingerprint(identity: Any) -> str | None:
    """A digest of `identity` and of the code that runs it; None if it has no lasting form."""
    versions = [module.__version__ for module in (jax, np, optax)]
    key = lasting_form((library(), jax.default_backend(), versions, identity))
    return None if key is None else hashlib.sha256(key).hexdigest()


def traced(function: Callable[..., Any], shapes: tuple, identity: Any) -> Callable[..., Any]:
    """`function` for arrays of `shapes`. `identity` holds all that its trace depends on."""
    if _folder is None or (key := fingerprint(identity)) is None:
        return function
    path = _folder / f"{function.__name__}-{key}.trace"
    exported, structure = _read(path) or _trace_and_write(function, shapes, path)

    def call(*arrays: jax.Array) -> Any:
        return jax.tree.unflatten(structure, exported.call(*arrays))

    call.__name__ = function.__name__
    return call


def _read(path: Path) -> tuple[Any, Any] | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(content[32:]).digest() != content[:32]:
        return None
    program, structure = pickle.loads(content[32:])
    return jax.export.deserialize(program), structure


def _trace_and_write(function: Callable[..., Any], shapes: tuple, path: Path) -> tuple[Any, Any]:
    structures = []

    def flat(*arrays: jax.Array) -> list[jax.Array]:
        leaves, structure = jax.tree.flatten(function(*arrays))
        structures.append(structure)
        return leaves

    program = jax.export.export(jax.jit(flat))(*shapes).serialize()
    content = pickle.dumps((program, structures[0]))
    # A full disk costs the next run some time, and this one nothing.
    with suppress(OSError):
        with NamedTemporaryFile(dir=path.parent, suffix=".part", delete=False) as draft:
            draft.write(hashlib.sha256(content).digest() + content)
        Path(draft.name).replace(path)
    # As the next run will read it, so that both ask JAX's cache for the same program.
    return jax.export.deserialize(program), structures[0]


@cache
def library() -> str:
    """A digest of the source of both packages."""
    digest = hashlib.sha256()
    for package in (Path(jaxcredit.__file__).parent, Path(__file__).parents[1]):
        for file in sorted(package.rglob("*")):
            if file.is_file() and file.suffix != ".pyc":
                digest.update(file.read_bytes())
    return digest.hexdigest()
