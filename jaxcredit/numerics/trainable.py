"""Some fields of a model, set apart for an optimiser."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import jax
import jax.numpy as jnp

Tree = TypeVar("Tree")


def trainable(
    model: Tree, *fields: str
) -> tuple[dict[str, jax.Array], Callable[[Mapping[str, jax.Array]], Tree]]:
    """Set apart the fields to train, so that an optimiser leaves all the others alone.

    Given a whole model, optax would also move its share price and the times of its nodes.

    Args:
        model: A model, or any other pytree such as a discount curve.
        *fields: The names of the fields to train. One within another is named as
            `"hazard.hazards"`, and `"clock"` stands for all the fields of the clock.

    Returns:
        Those fields by name, and a function that gives the model with new values of them.

    Raises:
        ValueError: No field is named, or the model has no such field.

    Example:
        >>> from jaxcredit import Merton, trainable
        >>> params, rebuild = trainable(Merton(assets=100.0, asset_vol=0.2, debt=70.0), "asset_vol")
        >>> list(params), rebuild({"asset_vol": 0.3}).debt
        (['asset_vol'], 70.0)
    """
    paths, structure = jax.tree.flatten_with_path(model)
    leaves = {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in paths}

    def require_known(is_known: bool, cause: str) -> None:
        if not is_known:
            raise ValueError(f"{cause}; {type(model).__name__} has {', '.join(leaves)}")

    require_known(bool(fields), "name the fields to train")
    params: dict[str, jax.Array] = {}
    for field in fields:
        names = [name for name in leaves if f"{name}.".startswith(f"{field}.")]
        require_known(bool(names), f"there is no field {field!r}")
        params |= {name: jnp.asarray(leaves[name], float) for name in names}

    def rebuild(values: Mapping[str, jax.Array]) -> Tree:
        for name in values:
            require_known(name in leaves, f"there is no field {name!r}")
        return jax.tree.unflatten(structure, [values.get(name, x) for name, x in leaves.items()])

    return params, rebuild
