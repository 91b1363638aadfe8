"""Random numbers by SplitMix64 (Steele, Lea and Flood, 2014), seeded from a JAX key.

On a CPU, each use of JAX's own generator compiles into a loop of its own. A rejection sampler has
dozens of uses, which then take most of its time, both to compile and to run.
"""

import math
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Stream: TypeAlias = jax.Array  # one 64-bit word; like a key, it is used once

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = (30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB))


def stream_of(key: jax.Array) -> Stream:
    """The stream that a key of `jax.random` stands for."""
    return jax.random.bits(key, dtype=jnp.uint64)


def key_of(stream: Stream) -> jax.Array:
    """A key of `jax.random`, for a variate that only it can draw."""
    halves = jax.lax.bitcast_convert_type(stream, jnp.uint32)
    return jax.random.wrap_key_data(halves, impl="threefry2x32")


def words(stream: Stream, count: int) -> jax.Array:
    """The first `count` words of the stream. Each may serve as a stream of its own."""
    state = stream + jnp.arange(1, count + 1, dtype=jnp.uint64) * _GOLDEN
    for shift, multiplier in _MIXERS:
        state = (state ^ (state >> shift)) * multiplier
    return state ^ (state >> 31)


def uniform(stream: Stream, shape: tuple[int, ...]) -> jax.Array:
    """Uniform variates that are never zero or one, so that their logarithms are finite."""
    whole = (words(stream, math.prod(shape)) >> 12).astype(jnp.int64)
    return ((whole + 0.5) * 2.0**-52).reshape(shape)


def normal(stream: Stream, shape: tuple[int, ...]) -> jax.Array:
    """Standard normal variates (Box and Muller, 1958)."""
    radius, angle = (uniform(part, shape) for part in words(stream, 2))
    return jnp.sqrt(-2 * jnp.log(radius)) * jnp.cos(jnp.pi * angle)
