"""Type names shared by the whole library."""

from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np

Real: TypeAlias = jax.Array | np.ndarray | float

T = TypeVar("T")


class Solution(NamedTuple, Generic[T]):
    """What a solver returns. Traced code cannot raise, so check `converged` before using `value`.

    `converged` is true only where `value` reproduces the solver's inputs, never merely because
    the iteration stopped.
    """

    value: T
    converged: jax.Array
