"""Interpolation that cannot turn a rising table into a falling curve."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.polynomial import polyder

from jaxcredit.numerics.closed_form import from_derivatives
from jaxcredit.numerics.horner import horner
from jaxcredit.numerics.types import Real

_HERMITE = np.array([[1.0, 0, 0, 0], [0, 0, 1, 0], [0, 3, -2, -1], [0, -2, 1, 1]])  # by power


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
    start, width = jnp.take(np.stack([ends - widths, widths]), piece, axis=1, mode="clip")
    table = jnp.stack([levels, rises, widths * joins[:-1], widths * joins[1:]], axis=-1)
    u = jnp.where(t > ends[-1], 1.0, (t - start) / width)
    return (jnp.take(table, piece, axis=0, mode="clip") * _hermite(u)).sum(axis=-1)


@from_derivatives
def _hermite(u: jax.Array, order: int) -> list[jax.Array]:
    """The weights of a cubic's level, rise, first slope and last slope, at the fraction `u`."""
    found = [horner(polyder(_HERMITE, k)[::-1], u[..., None]) for k in range(order + 1)]
    return [jnp.broadcast_to(weights, (*u.shape, 4)) for weights in found]
