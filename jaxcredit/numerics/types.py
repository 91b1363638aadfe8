"""Type names shared by the whole library."""

from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np

Real: TypeAlias = jax.Array | np.ndarray | float

T = TypeVar("T")


class Solution(NamedTuple, Generic[T]):
    """The result of a solver, with its status.

    Traced code cannot raise, so check `converged` before using `value`.

    Attributes:
        value: What was solved for, such as a number, a curve or a model.
        converged: Booleans, one for each problem solved. They are true only where `value`
            reproduces the solver's inputs, never merely because the iteration stopped.
    """

    value: T
    converged: jax.Array
