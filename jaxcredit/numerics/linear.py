"""Linear algebra for large batches of small matrices."""

import jax
import jax.numpy as jnp


def invert_small(matrix: jax.Array) -> jax.Array:
    """Inverse of a triangular or positive definite matrix, by Gauss-Jordan without pivoting.

    Under `vmap` this is a few array operations, where LAPACK would be called once per matrix.
    """
    size = matrix.shape[-1]
    if size <= 1:
        return 1 / matrix

    def eliminate(rows: jax.Array, k: jax.Array) -> tuple[jax.Array, None]:
        pivot_row = rows[k] / rows[k, k]
        reduced = rows - jnp.outer(rows[:, k], pivot_row)
        return jnp.where((jnp.arange(size) == k)[:, None], pivot_row, reduced), None

    augmented = jnp.concatenate([matrix, jnp.eye(size, dtype=matrix.dtype)], axis=1)
    return jax.lax.scan(eliminate, augmented, jnp.arange(size))[0][:, size:]
