"""Terms that are worth nothing but have a slope, which is how a random draw is differentiated."""

from functools import partial
from typing import NoReturn, TypeVar

import jax
import jax.numpy as jnp

from jaxcredit.numerics.identity import identity_primitive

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
    return jax.tree.map(partial(_REFUSAL.bind, reason=reason), tree)


def _one_without_slope(x: jax.Array) -> jax.Array:
    return _REFUSAL.bind(jnp.ones_like(x), x, reason=_FIRST_ONLY)


def _refuse(*_: tuple, reason: str) -> NoReturn:
    raise NotImplementedError(reason)


def _refusal_vmap(arrays: tuple, axes: tuple, *, reason: str) -> tuple[jax.Array, int | None]:
    return _REFUSAL.bind(*arrays, reason=reason), axes[0]


# It refuses a derivative in any of its arguments.
_REFUSAL = identity_primitive("refusal", _refuse, _refusal_vmap)
