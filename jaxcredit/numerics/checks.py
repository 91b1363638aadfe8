"""Reporting values that cannot be trusted: an error where Python can see them, else NaN."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np


class Condition(NamedTuple):
    """Something that must hold, and what to say if it does not."""

    holds: Any  # booleans
    complaint: str  # with one `{}` for each of `values`
    values: tuple = ()


def is_known(*values: Any) -> bool:
    """Whether all are plain numbers and can be checked, as JAX is tracing none of them."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def require(conditions: Iterable[Condition]) -> Any:
    """Where all `conditions` hold. One that is concrete and fails raises ValueError instead."""
    valid: Any = True
    for holds, complaint, values in conditions:
        if is_known(holds, *values) and not np.all(holds):
            failed, *shown = np.broadcast_arrays(~np.asarray(holds), *values)
            raise ValueError(complaint.format(*(f"{x[failed][0]:.6g}" for x in shown)))
        valid = valid & holds
    return valid


def reported(value: Any, conditions: Iterable[Condition]) -> jax.Array:
    """`value`, or `require`'s error; under tracing, NaN in the value and in its derivatives."""
    valid = require(conditions)
    return value * jnp.where(valid, 1.0, jnp.nan)
