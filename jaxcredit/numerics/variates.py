"""Exact gamma variates for whole arrays at once; `jax.random.gamma` loops over the elements."""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp

from jaxcredit.numerics.streams import Stream, normal, uniform, words

# Takes a stream and parameters of one shape; returns candidates, and which of them are accepted.
Proposal: TypeAlias = Callable[..., tuple[jax.Array, jax.Array]]

_RETRIED_SHARE = 16  # one element in so many is redrawn at a time
_SERIES_TERMS = 128


def draw_gamma(stream: Stream, shape: jax.Array) -> jax.Array:
    """One variate of unit rate for each positive `shape` (Marsaglia and Tsang, 2000); no slope."""
    shape = jax.lax.stop_gradient(shape)
    first, retries, boost = words(stream, 3)
    raised = jnp.where(shape < 1, shape + 1, shape)
    draws, accepted = _propose_gamma(first, raised)
    draws = _redraw(_propose_gamma, retries, draws, ~accepted, raised)
    shrunk = draws * jnp.exp(jnp.log(uniform(boost, shape.shape)) / shape)
    return jnp.maximum(jnp.where(shape < 1, shrunk, draws), 1e-280)


def redraw_gamma_below(
    stream: Stream, draws: jax.Array, shape: jax.Array, limit: jax.Array
) -> jax.Array:
    """Gamma `draws` made conditional on lying below `limit`: those that do not are drawn again."""
    draws, shape, limit = jax.lax.stop_gradient(jnp.broadcast_arrays(draws, shape, limit))
    return _redraw(_propose_gamma_below, stream, draws, draws >= limit, shape, limit)


def gamma_quantile_slope(shape: jax.Array, x: jax.Array) -> jax.Array:
    """How the quantile now at `x` moves with `shape`; itself held constant."""
    shape, x = jax.lax.stop_gradient(jnp.broadcast_arrays(shape, x))
    return jax.lax.random_gamma_grad(shape, x)


def gamma_tail_start(shape: jax.Array) -> jax.Array:
    """A level that a gamma variate passes with probability below 1e-9."""
    return shape + 6 * jnp.sqrt(shape) + 17


def gamma_cdf_over_density(shape: jax.Array, x: jax.Array) -> jax.Array:
    """The ratio for `x` up to `gamma_tail_start` and `shape` up to 100; held constant.

    A series of fixed length is many times faster than `gammainc`, and the ratio never underflows.
    """
    shape, x = jax.lax.stop_gradient((shape, x))

    def fold(k: jax.Array, rest: jax.Array) -> jax.Array:
        return 1 + rest * x * (1 / (shape + (_SERIES_TERMS - k)))

    return x / shape * jax.lax.fori_loop(0, _SERIES_TERMS, fold, jnp.ones_like(x), unroll=8)


def _propose_gamma(stream: Stream, shape: jax.Array) -> tuple[jax.Array, jax.Array]:
    first, second = words(stream, 2)
    step = normal(first, shape.shape)
    mode = shape - 1 / 3
    cube = (1 + step / jnp.sqrt(9 * mode)) ** 3
    bound = step**2 / 2 + mode * (1 - cube + jnp.log(jnp.maximum(cube, 1e-300)))
    # Written so that NaN is accepted, and ends the loop.
    return mode * cube, ~((cube <= 0) | (jnp.log(uniform(second, shape.shape)) >= bound))


def _propose_gamma_below(
    stream: Stream, shape: jax.Array, limit: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The depth log(limit / draw) is proposed as an exponential of about the right mean."""
    first, second = uniform(stream, (2, *shape.shape))
    mean_depth = 1 / shape + 1 / jnp.sqrt(shape) + jnp.maximum(jnp.log(limit / shape), 0.0)
    excess = jnp.minimum(limit, shape - 1 / mean_depth)
    depth = -jnp.log(first) / (shape - excess)
    draws = limit * jnp.exp(-depth)
    bound = excess * (1 - depth - jnp.log(excess / limit)) - draws
    return jnp.maximum(draws, 1e-280), ~(jnp.log(second) >= bound)


def _redraw(
    propose: Proposal, stream: Stream, draws: jax.Array, pending: jax.Array, *parameters: jax.Array
) -> jax.Array:
    """Replace the `pending` draws. They are gathered first, so the others cost nothing."""
    count = draws.size
    batch = max(count // _RETRIED_SHARE, min(count, 64))

    def unfinished(state: tuple) -> jax.Array:
        return state[-1].any()

    def next_batch(state: tuple) -> tuple:
        stream, draws, pending = state
        (rows,) = jnp.nonzero(pending, size=batch, fill_value=count)
        chosen = [p.ravel().at[rows].get(mode="clip") for p in parameters]

        def next_try(state: tuple) -> tuple:
            stream, values, waiting = state
            stream, fresh = words(stream, 2)
            candidates, accepted = propose(fresh, *chosen)
            return stream, jnp.where(waiting, candidates, values), waiting & ~accepted

        start = stream, jnp.zeros(batch), rows < count
        stream, values, _ = jax.lax.while_loop(unfinished, next_try, start)
        return (
            stream,
            draws.at[rows].set(values, mode="drop"),
            pending.at[rows].set(False, mode="drop"),
        )

    start = stream, draws.ravel(), pending.ravel()
    return jax.lax.while_loop(unfinished, next_batch, start)[1].reshape(draws.shape)
