"""Exact joint draws of shares and default times, made a chunk at a time."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

from jaxcredit.models.jump_to_default.diffusion import JDCEVDiffusion
from jaxcredit.models.portfolio.multi_name.factor_clock import FactorClock
from jaxcredit.models.portfolio.multi_name.share_sampling import (
    ShareDraw,
    draw_lifetimes,
    draw_shares,
)
from jaxcredit.numerics.first_order import refuse_derivatives
from jaxcredit.numerics.limits import MAX_DRAWS, check_count
from jaxcredit.numerics.monte_carlo import CHUNK_ELEMENTS
from jaxcredit.numerics.streams import stream_of, words
from jaxcredit.numerics.types import Real

_STEPS = (
    "default is a step, so derivatives through raw draws would be biased; differentiate "
    "BasketOption, MultiNameJDCEV.simulate or the quadrature instead"
)


def draw_diffusions(
    key: jax.Array, diffusion: JDCEVDiffusion, clock: FactorClock, t: Real, paths: int
) -> tuple[ShareDraw, jax.Array]:
    """Each diffusion at its clock's time after `t` years, and the score of each path's clocks."""
    clock_stream, share_stream = words(stream_of(key), 2)
    times, scores = clock.draw(clock_stream, t, paths)
    return draw_shares(share_stream, diffusion, times), scores


@partial(jax.jit, static_argnames="paths")
def simulate_shares(
    key: jax.Array,
    diffusion: JDCEVDiffusion,
    clock: FactorClock,
    t: Real,
    trend: jax.Array,
    paths: int,
) -> jax.Array:
    """The diffusions times their `trend`, (paths, names), and zero after default."""
    diffusion, clock, t, trend = refuse_derivatives((diffusion, clock, t, trend), _STEPS)

    def chunk(key: jax.Array, size: int) -> jax.Array:
        shares, _ = draw_diffusions(key, diffusion, clock, t, size)
        return trend * shares.price_if_alive * shares.alive

    return _in_chunks(chunk, key, paths, len(trend))


@partial(jax.jit, static_argnames="paths")
def simulate_default_times(
    key: jax.Array, diffusion: JDCEVDiffusion, clock: FactorClock, times: jax.Array, paths: int
) -> jax.Array:
    """The first of `times` at which each clock has passed its diffusion's lifetime."""
    diffusion, clock, times = refuse_derivatives((diffusion, clock, times), _STEPS)

    def chunk(key: jax.Array, size: int) -> jax.Array:
        life_stream, clock_stream = words(stream_of(key), 2)

        def advance(state: tuple, step: tuple) -> tuple[tuple, None]:
            (left, found), (stream, time, length) = state, step
            left -= clock.draw(stream, length, size).time
            # An undefined draw stays undefined, and is not taken for a survivor.
            return (left, jnp.minimum(found, jnp.where(left > 0, jnp.inf, time + 0 * left))), None

        lifetimes = draw_lifetimes(life_stream, diffusion, size)
        steps = words(clock_stream, len(times)), times, jnp.diff(times, prepend=0.0)
        return jax.lax.scan(advance, (lifetimes, jnp.full_like(lifetimes, jnp.inf)), steps)[0][1]

    return _in_chunks(chunk, key, paths, len(clock.loadings))


def _in_chunks(
    chunk: Callable[[jax.Array, int], jax.Array], key: jax.Array, paths: int, names: int
) -> jax.Array:
    """The result is filled in place, so that it is all the memory that grows with `paths`."""
    check_count("paths", paths, MAX_DRAWS // names)
    size = min(paths, max(CHUNK_ELEMENTS // names, 1))

    def fill(index: jax.Array, rows: jax.Array) -> jax.Array:
        # The last chunk ends on the last row, and overwrites some of the one before.
        draws = chunk(jax.random.fold_in(key, index), size)
        return jax.lax.dynamic_update_slice_in_dim(rows, draws, index * size, axis=0)

    return jax.lax.fori_loop(0, -(-paths // size), fill, jnp.zeros((paths, names)))
