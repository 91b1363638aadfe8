"""Kernels as bytes: to name them on disk, and to send them to a worker."""

import dataclasses
import io
import pickle
import sys
from typing import Any

import jax

# Those whose source or version is part of every key on disk.
_COVERED = {"jaxcredit", "calibrate", "jax", "jaxlib", "numpy", "optax"}
_COVERED |= {"builtins", "collections", "copyreg", "datetime", "functools", "_operator"}


def lasting_form(thing: Any) -> bytes | None:
    """The same bytes in every process; None for a user's code, which may change under its name."""

    class OnlyCovered(pickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            if not _is_covered(part):
                raise pickle.PicklingError(part)
            return NotImplemented

        def persistent_id(self, part: Any) -> Any:
            if isinstance(part, set | frozenset):  # whose order differs in the next process
                return sorted(part, key=repr)
            # A function under `jax.jit` does not pickle, but its name says as much.
            module, name = getattr(part, "__module__", ""), getattr(part, "__qualname__", "")
            is_named = name and getattr(sys.modules.get(module), name, None) is part
            return f"{module}.{name}" if is_named and _is_covered(part) else None

    pickler = OnlyCovered(content := io.BytesIO())
    pickler.fast = True  # or the bytes would tell one object used twice from two equal ones
    try:
        pickler.dump(thing)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        return None  # such as an optimiser's closures
    return content.getvalue()


def pack(thing: Any) -> bytes:
    """For `unpack`, with the code of a script or a notebook, which a worker cannot import."""
    import cloudpickle

    pytrees = []

    class Noting(cloudpickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            is_own = isinstance(part, type) and not _is_covered(part)
            if is_own and dataclasses.is_dataclass(part) and _is_pytree(part):
                pytrees.append(part)
            return super().reducer_override(part)

    Noting(content := io.BytesIO()).dump(thing)
    return cloudpickle.dumps((pytrees, content.getvalue()))


def unpack(packed: bytes) -> Any:
    """A class that was sent as code is a new one here, of which JAX has not been told."""
    pytrees, content = pickle.loads(packed)
    for kind in pytrees:
        if not _is_pytree(kind):
            jax.tree_util.register_dataclass(kind)
    return pickle.loads(content)


def _is_covered(part: Any) -> bool:
    module = getattr(part, "__module__", type(part).__module__)
    return str(module).partition(".")[0] in _COVERED


def _is_pytree(kind: Any) -> bool:
    is_abstract = bool(getattr(kind, "__abstractmethods__", ()))
    return not is_abstract and not jax.tree_util.all_leaves([object.__new__(kind)])
