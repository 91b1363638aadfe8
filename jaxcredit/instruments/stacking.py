"""Instruments of one class as one pytree, with a first axis for `jax.vmap`."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.numerics.checks import as_array, is_known
from jaxcredit.numerics.types import Real


def stacked(instruments: Sequence[Any]) -> Any:
    """Instruments with the same structure and shapes, or else an error that names the field."""
    first, kind = instruments[0], type(instruments[0]).__name__
    for place, other in enumerate(instruments):
        for field in fields(first):
            ours, theirs = getattr(first, field.name), getattr(other, field.name)
            if not field.metadata.get("static"):
                ours, theirs = _layout(ours), _layout(theirs)
            if ours != theirs:
                raise ValueError(
                    f"{kind} {place} cannot be stacked with the first, as its {field.name} is of "
                    "another kind or shape; stack each kind by itself"
                )
    return jax.tree.map(lambda *x: (np if is_known(x) else jnp).stack(x), *instruments)


def padded(values: Real, size: int, fill: Real | None = None) -> Real:
    """`values` with a last axis of `size`, filled with `fill` or else with their own last."""
    values = as_array(values)
    fill = values[..., -1:] if fill is None else as_array(fill)
    library = np if is_known(values, fill) else jnp
    spare = library.broadcast_to(fill, (*values.shape[:-1], size - values.shape[-1]))
    return library.concatenate([values, spare], axis=-1)


def longest(schedules: Sequence[Real]) -> int:
    """The greatest length of a last axis."""
    return max((np.shape(values)[-1] for values in schedules), default=0)


def filled(values: Sequence[Real | None], blank: float) -> list[Real | None]:
    """An optional field of several instruments: `blank` for None, unless all of them are None."""
    if all(value is None for value in values):
        return list(values)
    return [blank if value is None else value for value in values]


def _layout(tree: Any) -> tuple:
    leaves, structure = jax.tree.flatten(tree)
    return structure, [np.shape(leaf) for leaf in leaves]
