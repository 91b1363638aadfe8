"""Linear algebra for large batches of small matrices."""

import jax
import jax.numpy as jnp
import numpy as np


@jax.jit
def invert_small(matrix: jax.Array) -> jax.Array:
    """Inverse of a triangular or positive definite matrix, by Gauss-Jordan without pivoting.

    Leading axes are a batch. This is a few array operations, where LAPACK would be called once per
    matrix.
    """
    size = matrix.shape[-1]
    if size <= 1:
        return 1 / matrix

    def eliminate(rows: jax.Array, k: jax.Array) -> tuple[jax.Array, None]:
        # Column `k` of the inverse takes the place of the column that this step clears.
        is_pivot = np.arange(size) == k
        row, column = (jax.lax.dynamic_index_in_dim(rows, k, axis) for axis in (-2, -1))
        pivot_row = jnp.where(is_pivot, 1.0, row) / jax.lax.dynamic_index_in_dim(row, k, -1)
        reduced = jnp.where(is_pivot, 0.0, rows) - column * pivot_row
        return jnp.where(is_pivot[:, None], pivot_row, reduced), None

    # An index without a sign needs no code to count from the end.
    return jax.lax.scan(eliminate, matrix, jnp.arange(size, dtype=np.uint32))[0]
