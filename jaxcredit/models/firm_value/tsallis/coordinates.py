"""The variables of the table, chosen so that what it holds is nearly flat in each.

It holds the log odds of loss times equity, less a Gaussian baseline, so that small spreads keep
their relative accuracy and no error of interpolation can make one negative.
"""

import jax
import jax.numpy as jnp

from jaxcredit.models.firm_value.tsallis.noise import Q_LIMIT, box_cox, log1p_ratio
from jaxcredit.models.firm_value.tsallis.scaled import Shape
from jaxcredit.numerics.reciprocals import reciprocal
from jaxcredit.numerics.types import Real

DECAYS = (-0.25, 1.5)
LOG_LEVERAGES = (-7.0, 3.0)

_FARTHEST = 5.5  # in the units of `distance`
_SMALL_DEVIATION = 0.01  # the axis is linear below this, and logarithmic above


def most_deviation(q: Real) -> Real:
    """The table's limit, near which lognormal assets leave creditors almost nothing."""
    return 4.5 / (1 + 2.5 * (q - 1))


def _log_span(q: Real) -> jax.Array:
    return jnp.log1p(most_deviation(q) / _SMALL_DEVIATION)


def to_unit_cube(shape: Shape) -> Shape:
    """Each number as a fraction of the table's range."""
    return Shape(
        (shape.q - 1) / (Q_LIMIT - 1),
        shape.alpha,
        jnp.log1p(shape.deviation / _SMALL_DEVIATION) * reciprocal(_log_span(shape.q)),
        (shape.decay - DECAYS[0]) / (DECAYS[1] - DECAYS[0]),
    )


def from_unit_cube(point: Shape) -> Shape:
    """The inverse of `to_unit_cube`."""
    q = 1 + point.q * (Q_LIMIT - 1)
    return Shape(
        q,
        point.alpha,
        _SMALL_DEVIATION * jnp.expm1(point.deviation * _log_span(q)),
        DECAYS[0] + point.decay * (DECAYS[1] - DECAYS[0]),
    )


def distance(shape: Shape, log_leverage: Real) -> jax.Array:
    """The y for which the option out of the money falls roughly like exp(-y^2 / 2)."""
    z = box_cox(log_leverage, 1 - shape.alpha) * reciprocal(shape.deviation)
    return z * jnp.sqrt((2 - shape.q) * log1p_ratio((shape.q - 1) / 2 * z**2))


def distance_range(shape: Shape) -> tuple[jax.Array, jax.Array]:
    """The least and greatest distance in the table: a far tail, or else the extreme leverage."""
    ends = distance(shape, jnp.array(LOG_LEVERAGES))
    lowest, highest = ends * _shrinkage(ends / _FARTHEST)
    return lowest, highest


@jax.custom_jvp
def _shrinkage(x: jax.Array) -> jax.Array:
    """One near zero, and 1 / |x| far from it."""
    return 1 / jnp.sqrt(jnp.sqrt(jnp.sqrt(1 + x**8)))


_shrinkage.defjvps(lambda dx, shrinkage, x: dx * -((x * shrinkage) ** 7 * shrinkage**2))


def baseline(shape: Shape, y: Real) -> jax.Array:
    """What is left out of the log odds."""
    return -2 * jnp.log1p(reciprocal(shape.deviation)) - y**2 / 2
