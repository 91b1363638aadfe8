"""Linear algebra for parameters that are shared by all dates or belong to one.

Two dates meet only through the shared parameters, so the Hessian has the shape of an arrow, and
solving with it takes time in proportion to the number of dates.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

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
        return Split(_diagonal(self.shared), _diagonal(self.own))

    def plus_diagonal(self, extra: Split) -> "Arrow":
        """The matrix with `extra` added to its diagonal."""
        shared, own = (part[..., None] * np.eye(part.shape[-1], dtype=part.dtype) for part in extra)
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
        return self.inverse().times(vector)

    def inverse(self) -> "ArrowInverse":
        """The inverse, by eliminating each date's own parameters."""
        own = invert_small(self.own)
        if not self.cross.size:
            return ArrowInverse(invert_small(self.shared), self.cross, own)
        response = (own[..., None] * self.cross[:, None]).sum(axis=2)
        taken = (self.cross[..., None] * response[:, :, None]).sum((0, 1))
        return ArrowInverse(invert_small(self.shared - taken), response, own)


class ArrowInverse(NamedTuple):
    """The inverse of an `Arrow`, in factors, as it is full."""

    shared: jax.Array  # the block that belongs to the shared parameters
    response: jax.Array  # `own` times the arrow's `cross`
    own: jax.Array  # the inverse of each date's own block

    def times(self, vector: Split) -> Split:
        """The product with a vector."""
        own = _apply(self.own, vector.own)
        if not self.response.size:
            return Split(_apply(self.shared, vector.shared), own)
        reduced = vector.shared - (self.response * vector.own[..., None]).sum((0, 1))
        shared = _apply(self.shared, reduced)
        return Split(shared, own - _apply(self.response, shared))

    def diagonal(self) -> Split:
        """The diagonal."""
        through_shared = (_apply(self.shared, self.response) * self.response).sum(axis=-1)
        return Split(_diagonal(self.shared), _diagonal(self.own) + through_shared)


def _diagonal(matrix: jax.Array) -> jax.Array:
    # `jnp.diagonal` takes twenty operations, and a gather.
    return jnp.where(np.eye(matrix.shape[-1], dtype=bool), matrix, 0.0).sum(axis=-1)


def _apply(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    # Under `vmap` this fuses into one loop, where `@` would call a routine for each tiny matrix.
    return (matrix * vector[..., None, :]).sum(axis=-1)
