"""Pytrees whose constructor checks its arguments."""

from dataclasses import fields
from typing import Any, TypeVar

import jax

_Class = TypeVar("_Class", bound=type)


def register_checked(cls: _Class) -> _Class:
    """As `register_dataclass`, but JAX rebuilds the class without calling its constructor.

    A gradient has the type of its model, and need not lie in the model's domain.
    """
    static = [field.name for field in fields(cls) if field.metadata.get("static")]
    leaves = [field.name for field in fields(cls) if field.name not in static]

    def flatten(model: Any) -> tuple[list, tuple]:
        children = [(jax.tree_util.GetAttrKey(name), getattr(model, name)) for name in leaves]
        return children, tuple(getattr(model, name) for name in static)

    def unflatten(fixed: tuple, children: Any) -> Any:
        model: Any = object.__new__(cls)
        vars(model).update(zip([*leaves, *static], [*children, *fixed], strict=True))
        return model

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
    return cls
