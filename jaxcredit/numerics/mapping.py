"""Mapping over an axis that often has a single element."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp


def map_first_axis(function: Callable[..., Any], *arguments: Any) -> Any:
    """`jax.vmap(function)(*arguments)`, or a plain call where there is only one element.

    Each `vmap` traces all that lies inside it again, and its loops several times over.
    """
    if len(jax.tree.leaves(arguments)[0]) != 1:
        return jax.vmap(function)(*arguments)
    result = function(*jax.tree.map(lambda leaf: jnp.squeeze(leaf, 0), arguments))
    return jax.tree.map(lambda leaf: jnp.expand_dims(jnp.asarray(leaf), 0), result)
