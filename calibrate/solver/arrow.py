"""Linear algebra for parameters that are shared by all dates or belong to one.

Two dates meet only through the shared parameters, so the Hessian has the shape of an arrow, and
solving with it takes time in proportion to the number of dates.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.numerics.linear import invert_small


class Split(NamedTuple):
    """A vector over the free parameters."""

    shared: jax.Array  # (shared,)
    own: jax.Array  # (dates, own)


def dot(a: Split, b: Split) -> jax.Array:
    """The inner product."""
    return (a.shared * b.shared).sum() + (a.own * b.own).sum()


def largest(vector: Split) -> jax.Array:
    """The size of the largest element."""
    return jnp.maximum(*(jnp.abs(part).max(initial=0.0) for part in vector))


class Arrow(NamedTuple):
    """A symmetric matrix over the free parameters."""

    shared: jax.Array  # (shared, shared)
    cross: jax.Array  # (dates, own, shared)
    own: jax.Array  # (dates, own, own)

    @classmethod
    def zeros(cls, like: Split) -> "Arrow":
        """The zero matrix."""
        (shared,), (dates, own) = like.shared.shape, like.own.shape
        shapes = (shared, shared), (dates, own, shared), (dates, own, own)
        return cls(*map(jnp.zeros, shapes))

    @classmethod
    def of_linear(cls, linear: Callable[[Split], Split], like: Split) -> "Arrow":
        """The matrix of a linear map. One probe moves a parameter on every date at once."""
        count = like.shared.size

        def probe(unit: jax.Array) -> Split:
            return linear(Split(unit[:count], jnp.broadcast_to(unit[count:], like.own.shape)))

        shared, own = jax.vmap(probe, out_axes=-1)(jnp.eye(count + like.own.shape[1]))
        return cls(shared[:, :count], own[..., :count], own[..., count:])

    def diagonal(self) -> Split:
        """The diagonal."""
        return Split(jnp.diagonal(self.shared), jnp.diagonal(self.own, axis1=1, axis2=2))

    def plus_diagonal(self, extra: Split) -> "Arrow":
        """The matrix with `extra` added to its diagonal."""
        shared, own = (part[..., None] * jnp.eye(part.shape[-1]) for part in extra)
        return Arrow(self.shared + shared, self.cross, self.own + own)

    def restricted(self, kept: Split) -> "Arrow":
        """The matrix with zeros in the rows and columns that are not `kept`."""
        return Arrow(
            self.shared * kept.shared * kept.shared[:, None],
            self.cross * kept.shared * kept.own[..., None],
            self.own * kept.own[:, None] * kept.own[..., None],
        )

    def times(self, vector: Split) -> Split:
        """The product with a vector."""
        return Split(
            _apply(self.shared, vector.shared) + (self.cross * vector.own[..., None]).sum((0, 1)),
            _apply(self.cross, vector.shared) + _apply(self.own, vector.own),
        )

    def solve(self, vector: Split) -> Split:
        """The inverse applied to a vector; the matrix must be positive definite."""
        own_inverse, response, shared_inverse = self.eliminated()
        reduced = vector.shared - (response * vector.own[..., None]).sum((0, 1))
        shared = _apply(shared_inverse, reduced)
        return Split(shared, _apply(own_inverse, vector.own) - _apply(response, shared))

    def inverse_diagonal(self) -> Split:
        """The diagonal of the inverse."""
        own_inverse, response, shared_inverse = self.eliminated()
        through_shared = (_apply(shared_inverse, response) * response).sum(axis=-1)
        own = jnp.diagonal(own_inverse, axis1=1, axis2=2) + through_shared
        return Split(jnp.diagonal(shared_inverse), own)

    def inverse_shared(self) -> jax.Array:
        """The block of the inverse that belongs to the shared parameters."""
        return self.eliminated()[2]

    def eliminated(self) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Each date's inverse, its product with `cross`, and the inverse Schur complement."""
        own_inverse = jax.vmap(invert_small)(self.own)
        response = (own_inverse[..., None] * self.cross[:, None]).sum(axis=2)
        taken = (self.cross[..., None] * response[:, :, None]).sum((0, 1))
        return own_inverse, response, invert_small(self.shared - taken)


def _apply(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    # Under `vmap` this fuses into one loop, where `@` would call a routine for each tiny matrix.
    return (matrix * vector[..., None, :]).sum(axis=-1)
