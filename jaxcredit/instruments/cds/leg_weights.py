"""CDS legs as fixed sums of a smooth default curve's values at a few times.

Both legs are linear in the default probability. Interpolating it between Chebyshev nodes leaves
weights that depend on neither the name nor the model, so each further curve costs one product.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.cds.contract import CDS, valuation_from_legs
from jaxcredit.instruments.cds.default_leg import model_cuts
from jaxcredit.instruments.cds.legs import leg_grid, legs_on_grid
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.types import Real


class Basis(NamedTuple):
    """The polynomials through which a default curve is drawn.

    Attributes:
        nodes: The number of times after today at which the curve is sampled.
        log_shift: If given, the polynomials are in `log(t + log_shift)`, with `t` in years.
            Otherwise they are in the square root of time. Both suit a curve that starts steeply.
        has_early_cuts: Whether the first months are integrated in short pieces, as the full legs
            are. Without them the weights are quicker to compute, and as good for a safe firm.
    """

    nodes: int
    log_shift: float | None = None
    has_early_cuts: bool = True

    @property
    def positions(self) -> np.ndarray:
        """The Chebyshev points of [0, 1], both ends included."""
        return (1 - np.cos(np.pi * np.arange(self.nodes + 1) / self.nodes)) / 2

    def times(self, horizon: Real) -> jax.Array:
        """The years to each node after today; the last is `horizon`."""
        if self.log_shift is None:
            return jnp.asarray(horizon) * self.positions[1:] ** 2
        return self.log_shift * jnp.expm1(jnp.log1p(horizon / self.log_shift) * self.positions[1:])

    def position(self, t: Real, horizon: Real) -> jax.Array:
        """Where each of `t` lies between today, at zero, and `horizon`, at one."""
        t = jnp.clip(t, 0.0, horizon)
        if self.log_shift is None:
            return jnp.sqrt(t / horizon)
        return jnp.log1p(t / self.log_shift) / jnp.log1p(horizon / self.log_shift)


class LegWeights(NamedTuple):
    """The legs of some contracts, per unit of notional. Protection comes before the annuity.

    Attributes:
        times: The years at which the default curve is needed, of shape (nodes,).
        weights: Of the default probability at each time in each leg, (nodes, 2, contracts).
        riskless: Both legs if default never comes, (2, contracts).
    """

    times: Real
    weights: Real
    riskless: Real

    def legs(self, default_probabilities: Real) -> jax.Array:
        """The value of one unit paid at default, and the risky annuity net of the accrued coupon.

        Args:
            default_probabilities: At `times`, for a firm that is alive today.

        Returns:
            An array of shape (2, contracts).
        """
        # In one product, or the compiler works out the default curve again for each leg.
        return jnp.tensordot(default_probabilities, self.weights, 1) + self.riskless


def leg_weights(cds: CDS, discount: Discount, basis: Basis, horizon: Real) -> LegWeights:
    """The weights that value `cds` on any smooth default curve.

    Args:
        cds: Contracts with one axis of maturities. Their coupons and recovery play no part.
        discount: A discount curve, or a flat continuously compounded rate.
        basis: Where the curve is sampled.
        horizon: The years that the samples span, which must reach the last maturity.

    Returns:
        The weights, which are differentiable in `discount`.
    """
    signs = (-1.0) ** np.arange(basis.nodes + 1)
    barycentric = signs * np.array([0.5, *[1.0] * (basis.nodes - 1), 0.5])

    def legs(node: Real, weight: Real) -> jax.Array:
        curve = _Cardinal(node, weight, barycentric, basis, horizon)
        cuts = model_cuts(curve) if basis.has_early_cuts else jnp.zeros(0)
        grid = leg_grid(cds.strip, cds.final, discount, cuts)
        valuation = valuation_from_legs(cds, legs_on_grid(grid, curve, discount), discount)
        return jnp.stack([valuation.protection, valuation.risky_annuity])

    # Nothing has defaulted at the first node, today, so its place serves for the riskless legs.
    each = jax.vmap(legs)(basis.positions, np.append(0.0, barycentric[1:]))
    return LegWeights(basis.times(horizon), each[1:] - each[0], each[0])


@dataclass(frozen=True)
class _Cardinal(CreditModel):
    """Not a probability, but priced as one: the interpolant that is zero at all nodes but one."""

    node: Real
    weight: Real
    barycentric: np.ndarray
    basis: Basis
    horizon: Real

    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        position = jax.lax.stop_gradient(self.basis.position(t, self.horizon))

        def pole(gap: jax.Array) -> jax.Array:
            return 1 / jnp.where(gap == 0, 1e-100, gap)

        total = (pole(position[..., None] - self.basis.positions) * self.barycentric).sum(axis=-1)
        return pole(position - self.node) / total * self.weight
