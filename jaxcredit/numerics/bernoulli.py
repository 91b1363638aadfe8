"""The function x / (1 - exp(-x)), with every derivative in closed form.

Differentiating its series and its branches twice would make programs several times as large.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from numpy.polynomial import Polynomial

from jaxcredit.numerics.horner import horner

_SERIES_RADIUS = 0.25
# Less x / 2 the function is even, and its coefficients are Bernoulli's numbers over factorials.
_EVEN_TERMS = (1, 1 / 12, -1 / 720, 1 / 30240, -1 / 1209600, 1 / 47900160)
_SERIES = Polynomial(_EVEN_TERMS)(Polynomial([0, 0, 1])) + Polynomial([0, 1 / 2])


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
@partial(jax.jit, static_argnums=(0, 1))
def bernoulli_ratio(order: int, deepest: float, x: jax.Array) -> jax.Array:
    """The derivative of x / (1 - exp(-x)) of this `order`, smooth through `x = 0`.

    Far to the left it falls as exp(x). Where `x` is below `deepest`, it is multiplied by
    exp(deepest - x) so that it cannot underflow, and that factor counts as a constant.
    """
    size = jnp.abs(x)
    small = size < _SERIES_RADIUS
    # The function is max(x, 0) + size * odds, and the slope of the odds is -odds * (1 + odds).
    decay = jnp.exp(jnp.maximum(-size, deepest))
    odds = decay / jnp.where(small, 1.0, 1 - decay)
    before, slope = Polynomial([0]), Polynomial([0, 1])
    for _ in range(order):
        before, slope = slope, slope.deriv() * Polynomial([0, -1, -1])
    far = size * _at(slope, odds)
    if order == 0:
        far += jnp.maximum(x, 0.0)
    else:
        far += order * _at(before, odds)
    if order % 2:
        far = jnp.where(x < 0, -far, far + (order == 1))
    return jnp.where(small, _at(_SERIES.deriv(order), jnp.where(small, x, 0.0)), far)


@bernoulli_ratio.defjvp
def _bernoulli_ratio_jvp(
    order: int, deepest: float, primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    (x,), (dx,) = primals, tangents
    return bernoulli_ratio(order, deepest, x), bernoulli_ratio(order + 1, deepest, x) * dx


def _at(polynomial: Polynomial, x: jax.Array) -> Any:
    return horner(polynomial.coef[::-1].tolist(), x)
