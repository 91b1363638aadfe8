"""Interpolation that cannot turn a rising table into a falling curve."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.numerics.types import Real


def accumulate(ends: np.ndarray, rises: jax.Array, t: Real) -> jax.Array:
    """The smooth curve from the origin that gains `rises[i]` in the interval up to `ends[i]`.

    A rise below zero, which only numerical error should produce, counts as none. Cubic pieces
    meet with the harmonic mean of their mean slopes, which keeps each one rising. The curve is
    flat after the last end.
    """
    widths = np.diff(ends, prepend=0.0)
    rises = jnp.where(rises < 0, 0.0, rises)
    levels = jax.lax.scan(lambda total, rise: (total + rise, total), jnp.zeros(()), rises)[1]
    slopes = rises / widths
    padded = jnp.concatenate([slopes[:1], slopes, slopes[-1:]])
    # Squares of smaller sums would underflow in the second derivative.
    total, least = padded[:-1] + padded[1:], jnp.finfo(slopes.dtype).tiny ** 0.3
    joins = 2 * padded[:-1] * (padded[1:] / jnp.where(total < least, 1.0, total))

    piece = jnp.searchsorted(ends[:-1], t, method="compare_all")
    table = jnp.stack([ends - widths, widths, levels, slopes, joins[:-1], joins[1:]], axis=-1)
    start, width, level, slope, first, last = jnp.moveaxis(table[piece], -1, 0)
    u = jnp.where(t > ends[-1], 1.0, (t - start) / width)
    return level + width * u * (slope * u * (3 - 2 * u) + (1 - u) * (first * (1 - u) - last * u))
