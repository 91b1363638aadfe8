"""The reciprocal and the logarithm, whose derivatives of every order share one division.

XLA compiles a kernel for each division that is used twice, and autodiff makes about six of one by
the second order. Products are fused into their users instead.
"""

import jax
import jax.numpy as jnp

from jaxcredit.numerics.types import Real


@jax.custom_jvp
def reciprocal(x: Real) -> jax.Array:
    """1 / x."""
    return 1 / jnp.asarray(x)


@reciprocal.defjvp
def _reciprocal_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    inverse = reciprocal(*primals)
    return inverse, -(inverse * tangents[0]) * inverse


@jax.custom_jvp
def logarithm(x: Real) -> jax.Array:
    """The natural logarithm."""
    return jnp.log(x)


@logarithm.defjvp
def _logarithm_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    return logarithm(*primals), reciprocal(*primals) * tangents[0]
