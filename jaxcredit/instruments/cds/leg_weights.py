"""CDS legs as fixed sums of a smooth default curve's values at a few times.

Both legs are linear in the default probability. Interpolating it between Chebyshev nodes leaves
weights that depend on neither the name nor the model, so each further curve costs one product.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.cds.contract import CDS, valuation_from_legs
from jaxcredit.instruments.cds.default_leg import EARLY_CUTS, by_parts, lobatto_nodes
from jaxcredit.instruments.cds.legs import Legs, all_pieces, exit_legs, leg_grid
from jaxcredit.market.discount import Discount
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

    def cardinals(self, position: jax.Array) -> jax.Array:
        """On a new first axis, the polynomials that are one at a node after today and else zero."""
        nodes, column = self.positions, (slice(1, None), *[None] * position.ndim)
        scales = 1 / (nodes[:, None] - nodes + np.eye(len(nodes))).prod(axis=1)
        # The compiler would repeat a product for each node, but it keeps the result of a division.
        inverse = 1 / math.prod(position - node for node in nodes)
        gaps = position - nodes[column]
        return jnp.where(gaps == 0, 1.0, scales[column]) / jnp.where(gaps == 0, 1.0, gaps * inverse)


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
    cuts = EARLY_CUTS if basis.has_early_cuts else jnp.zeros(0)
    pieces, members = all_pieces(leg_grid(cds.strip, cds.final, discount, cuts))
    times = lobatto_nodes(pieces.times)

    def legs_of_pieces(defaulted: jax.Array) -> jax.Array:
        integrals = by_parts(defaulted, pieces.times, pieces.exponents)
        return jnp.concatenate(exit_legs(integrals, pieces))

    # A piece reads the curve at four times. Value it with no default, then with a one at each.
    riskless, *probed = jax.vmap(legs_of_pieces)(np.eye(5, 4, -1)[..., None])
    cardinals = basis.cardinals(jax.lax.stop_gradient(basis.position(times, horizon)))
    weights = sum(cardinals[:, k, None] * (legs - riskless) for k, legs in enumerate(probed))
    valuation = valuation_from_legs(cds, Legs(*riskless @ members), discount)
    riskless = jnp.stack([valuation.protection, valuation.risky_annuity])
    return LegWeights(basis.times(horizon), weights @ members, riskless)
