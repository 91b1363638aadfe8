"""Terms that are worth nothing but have a slope, which is how a random draw is differentiated."""

from typing import TypeVar

import jax
import jax.numpy as jnp

T = TypeVar("T")

_FIRST_ONLY = (
    "a simulation has unbiased first derivatives only; for second derivatives use the expansion "
    "or the quadrature"
)


@jax.custom_jvp
def slope_only(x: jax.Array) -> jax.Array:
    """Zero, with the first derivative of `x`. A second derivative raises NotImplementedError.

    Unlike `x - stop_gradient(x)`, it lets the compiler drop `x` where no derivative is taken.
    """
    return jnp.zeros_like(x)


@slope_only.defjvp
def _slope_only_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    (x,), (dx,) = primals, tangents
    return jnp.zeros_like(x), dx * _one_without_slope(x)


def refuse_derivatives(tree: T, reason: str = _FIRST_ONLY) -> T:
    """`tree`, unchanged, except that differentiating it raises NotImplementedError(`reason`)."""

    def refuse(*_: tuple) -> tuple:
        raise NotImplementedError(reason)

    identity = jax.custom_jvp(lambda tree: tree)
    identity.defjvp(refuse)
    return identity(tree)


@jax.custom_jvp
def _one_without_slope(x: jax.Array) -> jax.Array:
    return jnp.ones_like(x)


@_one_without_slope.defjvp
def _refuse_second_derivative(primals: tuple, tangents: tuple) -> tuple:
    raise NotImplementedError(_FIRST_ONLY)
