"""Step functions of time, the form of both forward rates and hazard rates."""

import jax
import jax.numpy as jnp

from jaxcredit.numerics.types import Real


def integrate_steps(ends: Real, levels: Real, t: Real) -> jax.Array:
    """Integral from zero to `t` of the function that is `levels[i]` up to `ends[i]`.

    The last level continues for ever. Leading axes of `ends` and `levels` broadcast against `t`.
    """
    ends, levels = jnp.asarray(ends, float), jnp.asarray(levels, float)
    t = jnp.asarray(t, float)[..., None]
    if ends.shape == (1,):  # as a flat rate is, which every formula of a model reads
        return (levels * jnp.where(t >= 0, t, 0.0))[..., 0]
    starts = step_starts(ends)
    is_last = jnp.arange(ends.shape[-1]) == ends.shape[-1] - 1
    # `where` rather than `clip`, whose slope is halved at zero and on every node.
    reached = jnp.where((t >= ends) & ~is_last, ends, jnp.where(t >= starts, t, starts))
    return (levels * (reached - starts)).sum(axis=-1)


def step_starts(ends: jax.Array) -> jax.Array:
    """Where each step begins: zero, then the end of the step before."""
    return jnp.concatenate([jnp.zeros_like(ends[..., :1]), ends[..., :-1]], axis=-1)
