"""Kernels as bytes: to name them on disk, and to send them to a worker."""

import dataclasses
import io
import pickle
import sys
from types import FunctionType
from typing import Any

import jax

# Those whose source or version is part of every key on disk.
_COVERED = {"jaxcredit", "calibrate", "jax", "jaxlib", "numpy", "optax", *sys.stdlib_module_names}


def lasting_form(thing: Any) -> bytes | None:
    """None if `thing` holds a user's code, which may change while its name stays."""

    class OnlyCovered(pickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            if isinstance(part, type | FunctionType) and not _is_covered(part):
                raise pickle.PicklingError(part)
            return NotImplemented

    try:
        OnlyCovered(content := io.BytesIO()).dump(thing)
    except (pickle.PicklingError, AttributeError, TypeError):  # such as an optimiser's closures
        return None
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


def _is_covered(code: Any) -> bool:
    return str(code.__module__).partition(".")[0] in _COVERED


def _is_pytree(kind: Any) -> bool:
    is_abstract = bool(getattr(kind, "__abstractmethods__", ()))
    return not is_abstract and not jax.tree_util.all_leaves([object.__new__(kind)])
