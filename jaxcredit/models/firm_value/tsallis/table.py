"""The PDE's solution as one Chebyshev series in five variables, written by `make_table`."""

from importlib.resources import files

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.models.firm_value.tsallis import coordinates
from jaxcredit.models.firm_value.tsallis.scaled import Claims, Shape
from jaxcredit.models.firm_value.tsallis.series import basis
from jaxcredit.numerics.types import Real

with files(__package__).joinpath("table.npy").open("rb") as _file:
    _TABLE = np.load(_file)  # the axes of `Shape`, then the distance


@jax.jit
def table_section(q: Real, alpha: Real) -> jax.Array:
    """The series in the other three variables, which all of a firm's dates and tenors share."""
    point = coordinates.to_unit_cube(Shape(q, alpha, 1.0, 0.0))
    weights = jnp.outer(basis(_TABLE.shape[0], point.q), basis(_TABLE.shape[1], point.alpha))
    return jnp.tensordot(weights, _TABLE)


def table_surface(section: jax.Array, shape: Shape) -> jax.Array:
    """The series in deviation and distance at the decay of `shape`, worth having for many reads."""
    weights = basis(section.shape[1], coordinates.to_unit_cube(shape).decay)
    return jnp.tensordot(weights, section, (0, 1))


@jax.jit
def table_claims(series: jax.Array, shape: Shape, log_leverage: Real) -> Claims:
    """The claims, from a section or a surface.

    Beyond its edges the series is linear in the distance and flat in the rest.
    """
    y, (lowest, highest) = (
        coordinates.distance(shape, log_leverage),
        coordinates.distance_range(shape),
    )
    point = coordinates.to_unit_cube(shape)
    along = basis(len(series), point.deviation)
    if series.ndim == 3:
        # The long axis goes first, as one matrix product for all the reads of a section.
        by_decay = jnp.tensordot(along, series, 1)
        series, along = by_decay, basis(len(by_decay), point.decay)
    across = _continued_basis(series.shape[1], (y - lowest) / (highest - lowest))
    odds = ((along[:, None] * series).sum(axis=0) * across).sum() + coordinates.baseline(shape, y)
    return Claims.from_product(jax.nn.sigmoid(odds), jax.nn.sigmoid(-odds), log_leverage)


def table_covers(shape: Shape, log_leverage: Real) -> jax.Array:
    """Whether deviation, decay and leverage all lie within the table."""
    (least, most), (lowest, highest) = coordinates.DECAYS, coordinates.LOG_LEVERAGES
    inside = (shape.deviation <= coordinates.most_deviation(shape.q)) & (shape.decay >= least)
    inside &= (shape.decay <= most) & (log_leverage >= lowest) & (log_leverage <= highest)
    return jnp.asarray(inside)


def _continued_basis(size: int, fraction: jax.Array) -> jax.Array:
    """With no kink at the ends, where the equity's volatility would jump past its target."""
    slopes = 2.0 * np.arange(size) ** 2
    above = jnp.where(fraction > 1, fraction - 1, 0.0) * slopes
    below = jnp.where(fraction < 0, -fraction, 0.0) * (slopes * (-1) ** np.arange(size))
    return basis(size, fraction) + above + below
