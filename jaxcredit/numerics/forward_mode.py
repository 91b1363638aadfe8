"""Derivatives of long computations that depend on only a few numbers."""

from collections.abc import Callable
from functools import wraps

import jax

Function = Callable[[jax.Array], jax.Array]


def forward_mode(f: Function) -> Function:
    """`f`, of one short vector, differentiated through its whole Jacobian in forward mode.

    Reverse mode then keeps no history of the loops in `f`, and calls with the same argument share
    one compiled Jacobian.
    """
    wrapped = jax.custom_jvp(f)

    @wrapped.defjvp
    def _(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
        jacobian, value = jax.jacfwd(lambda x: (f(x),) * 2, has_aux=True)(*primals)
        return value, jacobian @ tangents[0]

    return wraps(f)(jax.jit(wrapped))
