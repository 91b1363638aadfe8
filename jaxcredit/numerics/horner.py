"""Polynomials with constant coefficients."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np


def horner(coefficients: Iterable[Any], x: jax.Array) -> Any:
    """The polynomial at `x`, from its coefficients with the highest power first.

    Unlike `jnp.polyval` it traces no loop, and a coefficient may be an array that broadcasts.
    """
    total, *lower = coefficients
    for term in lower:
        total = total * x + term if np.any(term) else total * x
    return total
