"""Quadrature for many integrals at once, with each one's slopes gathered in the same pass."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

Term = Callable[[Any, tuple, Any], Sequence[jax.Array]]


def sum_over_nodes(term: Term, nodes: Any, arguments: tuple, context: Any) -> jax.Array:
    """The sum of `term(node, arguments, context)[0]` over the leading axis of `nodes`.

    `term` returns its value and then its partial derivative in each of `arguments`, which are all
    that the sum may depend on; `context` holds the rule, and what is worth computing only once. A
    Jacobian then costs the same for any number of parameters, and reverse mode keeps nothing of
    the nodes. Higher derivatives differentiate the slopes, through `context` as well.
    """
    return _total(term, nodes, arguments, context)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _total(term: Term, nodes: Any, arguments: tuple, context: Any) -> jax.Array:
    return _sums(term, (0,), nodes, arguments, context)[0]


@partial(_total.defjvp, symbolic_zeros=True)
def _total_jvp(term: Term, primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    moving = {i: x for i, x in enumerate(tangents[1], 1) if not isinstance(x, SymbolicZero)}
    value, *slopes = _sums(term, (0, *moving), *primals)
    changes = (slope * x for slope, x in zip(slopes, moving.values(), strict=True))
    return value, sum(changes, jnp.zeros_like(value))


@partial(jax.jit, static_argnums=(0, 1))
def _sums(
    term: Term, wanted: tuple[int, ...], nodes: Any, arguments: tuple, context: Any
) -> list[jax.Array]:
    # A loop keeps the work in cache and vectorised; a reduction over a node axis does neither.
    def add(totals: list[jax.Array], node: Any) -> tuple[list[jax.Array], None]:
        terms = term(node, arguments, context)
        return [total + terms[i] for total, i in zip(totals, wanted, strict=True)], None

    zero = jnp.zeros(jnp.broadcast_shapes(*(x.shape for x in arguments)))
    return jax.lax.scan(add, [zero] * len(wanted), nodes)[0]
