"""Reporting values that cannot be trusted: an error where Python can see them, else NaN."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

T = TypeVar("T")


class Condition(NamedTuple):
    """Something that must hold, and what to say if it does not.

    Attributes:
        holds: Booleans, true where it holds.
        complaint: The message of the error, with one `{}` for each of `values`.
        values: Numbers that broadcast against `holds`. The message shows the first that fail.
    """

    holds: Any
    complaint: str
    values: tuple = ()


def is_known(*values: Any) -> bool:
    """Whether all are plain numbers and can be checked, as JAX is tracing none of them."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def as_array(value: Any) -> Any:
    """A NumPy array unless `value` is traced, so that checking plain numbers compiles nothing."""
    return np.asarray(value, float) if is_known(value) else jnp.asarray(value, float)


def not_negative_fields(model: Any, *names: str, by_period: bool = False) -> list[Condition]:
    """The conditions that these fields of `model` are zero or more.

    None passes. So does NaN, which is what a failed fit leaves, and whose price is NaN anyway.

    Args:
        model: Any object.
        *names: Of its fields.
        by_period: Whether one firm has several values of each field, on the last axis.

    Returns:
        One condition for each field, which holds or fails for each firm.
    """
    conditions = []
    for name in names:
        if (given := getattr(model, name)) is not None:
            value = as_array(given)
            if by_period and value.ndim:
                value = value.min(axis=-1, initial=0.0)
            complaint = name + " must not be negative, but is {}"
            conditions.append(Condition(~(value < 0), complaint, (value,)))
    return conditions


def correlation_in_range(correlation: Any) -> Condition:
    """The condition that a correlation lies in [-1, 1]; NaN passes."""
    value = as_array(correlation)
    return Condition(~(abs(value) > 1), "correlation must be in [-1, 1], not {}", (value,))


def require(conditions: Iterable[Condition]) -> Any:
    """Where all `conditions` hold. One that is concrete and fails raises ValueError instead."""
    valid: Any = True
    for holds, complaint, values in conditions:
        if is_known(holds, *values) and not np.all(holds):
            failed, *shown = np.broadcast_arrays(~np.asarray(holds), *values)
            raise ValueError(complaint.format(*(f"{x[failed][0]:.6g}" for x in shown)))
        valid = valid & holds
    return valid


def all_hold(conditions: Iterable[Condition]) -> jax.Array:
    """As `require`, but one boolean for them all, so that their shapes need not broadcast."""
    valid = jnp.array(True)
    for condition in conditions:
        valid &= jnp.all(require([condition]))
    return valid


def reported(value: Any, conditions: Iterable[Condition]) -> jax.Array:
    """`value`, or `require`'s error; under tracing, NaN in the value and in its derivatives."""
    valid = require(conditions)
    return value * jnp.where(valid, 1.0, jnp.nan)


def only_where(valid: Any, results: T) -> T:
    """Make `results` and their derivatives NaN, and their flags false, where not `valid`.

    Args:
        valid: Booleans, as `require` returns them.
        results: Any pytree of arrays. A leaf that lacks the axes of `valid` needs all of it true.

    Returns:
        The results, in their own shapes.
    """
    if is_known(valid) and np.all(valid):
        return results

    def masked(leaf: jax.Array) -> jax.Array:
        sizes = zip(jnp.shape(valid)[::-1], jnp.shape(leaf)[::-1], strict=False)
        fits = jnp.ndim(valid) <= jnp.ndim(leaf) and all(own in (1, size) for own, size in sizes)
        holds = valid if fits else jnp.all(valid)
        if jnp.issubdtype(jnp.result_type(leaf), jnp.bool_):
            return leaf & holds
        return leaf * jnp.where(holds, 1.0, jnp.nan)

    return jax.tree.map(masked, results)
