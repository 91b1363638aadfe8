"""Functions of one variable whose derivatives of every order are known in closed form."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

from jaxcredit.numerics.types import Real

Derivatives = Callable[[jax.Array, int], list[jax.Array]]


def from_derivatives(derivatives: Derivatives) -> Callable[[Real], jax.Array]:
    """The function whose value and first `order` derivatives are `derivatives(x, order)`.

    Autodiff triples a formula with each order, guards and series included. Here each order adds
    one formula and a few products. It acts on each element alone, and may add last axes.
    """

    @partial(jax.custom_jvp, nondiff_argnums=(1,))
    def up_to(x: jax.Array, order: int) -> list[jax.Array]:
        return derivatives(x, order)

    @up_to.defjvp
    def _(order: int, primals: tuple, tangents: tuple) -> tuple[list, list]:
        (x,), (dx,) = primals, tangents
        found = up_to(x, order + 1)
        dx = jnp.expand_dims(dx, range(x.ndim, found[0].ndim))
        return found[:-1], [slope * dx for slope in found[1:]]

    def function(x: Real) -> jax.Array:
        return up_to(jnp.asarray(x, jnp.result_type(x, float)), 0)[0]

    return function
