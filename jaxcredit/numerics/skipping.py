"""Skipping work that nobody needs, under `vmap` too, where `lax.cond` would run both branches."""

import jax


@jax.custom_batching.custom_vmap
def anyone(needs: jax.Array) -> jax.Array:
    """The flag itself; under `vmap`, whether it is set for any member of the batch.

    As the predicate of `lax.cond`, it suits a branch that is right also where it is not needed.
    """
    return needs


@anyone.def_vmap
def _(size: int, batched: list[bool], needs: jax.Array) -> tuple[jax.Array, bool]:
    return anyone(needs.any(axis=0) if batched[0] else needs), False
