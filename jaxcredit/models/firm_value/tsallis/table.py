"""The PDE's solution as one Chebyshev series in five variables, written by `make_table`."""

from importlib.resources import files

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.models.firm_value.tsallis import coordinates
from jaxcredit.models.firm_value.tsallis.scaled import Claims, Shape, claims_from_odds
from jaxcredit.models.firm_value.tsallis.series import basis
from jaxcredit.numerics.reciprocals import reciprocal
from jaxcredit.numerics.types import Real

with files(__package__).joinpath("table.npy").open("rb") as _file:
    _TABLE = np.load(_file)  # the axes of `Shape`, then the distance


@jax.jit
def table_section(q: Real, alpha: Real) -> jax.Array:
    """The series in the other three variables, which all of a firm's dates and tenors share."""
    point = coordinates.to_unit_cube(Shape(q, alpha, 1.0, 0.0))
    return _section(jnp.array([point.q, point.alpha], float))


def _section_weights(point: jax.Array) -> jax.Array:
    return jnp.outer(basis(_TABLE.shape[0], point[0]), basis(_TABLE.shape[1], point[1]))


@jax.custom_jvp
def _section(point: jax.Array) -> jax.Array:
    return jnp.tensordot(_section_weights(point), _TABLE)


@_section.defjvp
def _section_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    # One pass over the whole table serves the value and every direction.
    (point,), (move,) = primals, tangents
    slopes = jnp.moveaxis(jax.jacfwd(_section_weights)(point), -1, 0)
    value, by_q, by_alpha = jnp.tensordot(
        jnp.vstack([_section_weights(point)[None], slopes]), _TABLE
    )
    return value, move[0] * by_q + move[1] * by_alpha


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
        # One matrix product serves all the reads of a section, and leaves little to store.
        weights = jnp.outer(along, basis(series.shape[1], point.decay))
        line = weights.ravel() @ series.reshape(weights.size, -1)
    else:
        line = (along[:, None] * series).sum(axis=0)
    # With a kink at the ends, the equity's volatility would jump past its target.
    across = basis(len(line), (y - lowest) * reciprocal(highest - lowest), is_continued=True)
    odds = (line * across).sum() + coordinates.baseline(shape, y)
    return claims_from_odds(odds, log_leverage)


def table_covers(shape: Shape, log_leverage: Real) -> jax.Array:
    """Whether deviation, decay and leverage all lie within the table."""
    (least, most), (lowest, highest) = coordinates.DECAYS, coordinates.LOG_LEVERAGES
    inside = (shape.deviation <= coordinates.most_deviation(shape.q)) & (shape.decay >= least)
    inside &= (shape.decay <= most) & (log_leverage >= lowest) & (log_leverage <= highest)
    return jnp.asarray(inside)
