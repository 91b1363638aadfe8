"""Derivatives of costly functions that act on each element of a few arrays."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

Function = Callable[..., Any]


def elementwise(f: Function) -> Function:
    """`f`, of arrays that broadcast, differentiated through one partial derivative per argument.

    A Jacobian then costs the same for any number of parameters, and reverse mode keeps nothing of
    the quadrature nodes inside `f`.
    """
    compiled = jax.jit(f)
    wrapped = jax.custom_jvp(compiled)

    def differentiate(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        value, slopes = partials(primals, tuple(moving))

        def combine(*each: jax.Array) -> jax.Array:
            return sum(slope * tangents[i] for slope, i in zip(each, moving, strict=True))

        return value, jax.tree.map(combine, *slopes)

    @(lambda g: jax.jit(g, static_argnums=1))
    def partials(primals: tuple, moving: tuple[int, ...]) -> tuple[Any, list]:
        slopes = []
        for i in moving:
            value, slope = jax.jvp(
                lambda x, i=i: compiled(*primals[:i], x, *primals[i + 1 :]),
                (primals[i],),
                (jnp.ones_like(primals[i]),),
            )
            slopes.append(slope)
        return value, slopes

    wrapped.defjvp(differentiate, symbolic_zeros=True)
    return wraps(f)(lambda *arguments: wrapped(*(jnp.asarray(x, float) for x in arguments)))
