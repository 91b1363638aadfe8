"""A stand-in for a model whose default curve is smooth, and dear at each time."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.chebyshev import chebyshev_grid
from jaxcredit.numerics.types import Real

_NODES = 40


def interpolated_defaults(model: CreditModel) -> CreditModel:
    """The curve of `model` through a few times, where the legs of a CDS would ask for hundreds."""
    return _Interpolated(model)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Interpolated(CreditModel):
    model: CreditModel

    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """A polynomial in the square root of time, as a distressed firm's curve is steep at first.

        It has no derivative in `t`.
        """
        t = jax.lax.stop_gradient(jnp.maximum(t, 0.0))
        (nodes, to_coefficients), horizon = chebyshev_grid(_NODES), jnp.max(t, initial=1e-3)
        known = self.model.default_probability(horizon * nodes**2, discount)
        angles = 2 * jnp.arccos(jnp.minimum(t / horizon, 1.0) ** 0.25)
        polynomials = jnp.cos(angles[..., None] * np.arange(_NODES))
        return jnp.where(t > 0, polynomials @ (to_coefficients @ known), 0.0)
