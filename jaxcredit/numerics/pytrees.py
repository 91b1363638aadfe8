"""Dataclasses as pytrees."""

from dataclasses import fields
from typing import Any, TypeVar

import jax

_Class = TypeVar("_Class", bound=type)


def register_dataclass(cls: _Class) -> _Class:
    """As `jax.tree_util.register_dataclass`, with two differences.

    The class is part of the tree's static data. JAX 0.10 finds the trees of any two dataclasses
    equal if they have as many fields, so `jit` may run one class's program for the other.

    JAX rebuilds the class without calling its constructor, which may check its arguments: a
    gradient has the type of its model, and need not lie in the model's domain.
    """
    static = [field.name for field in fields(cls) if field.metadata.get("static")]
    leaves = [field.name for field in fields(cls) if field.name not in static]
    keys = [jax.tree_util.GetAttrKey(name) for name in leaves]

    def flatten(tree: Any) -> tuple[list, tuple]:
        values = vars(tree)
        return [values[name] for name in leaves], (cls, *[values[name] for name in static])

    def flatten_with_keys(tree: Any) -> tuple[list, tuple]:
        children, fixed = flatten(tree)
        return list(zip(keys, children, strict=True)), fixed

    def unflatten(fixed: tuple, children: Any) -> Any:
        tree: Any = object.__new__(cls)
        vars(tree).update(zip((*leaves, *static), (*children, *fixed[1:]), strict=True))
        return tree

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
    return cls
