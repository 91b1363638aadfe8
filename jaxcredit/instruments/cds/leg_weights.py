"""CDS legs as fixed sums of a smooth default curve's values at a few times.

Both legs are linear in the default probability. Interpolating it between Chebyshev nodes leaves
weights that depend on neither the name nor the model, so each further curve costs one product.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.cds.contract import CDS, valuation_from_legs
from jaxcredit.instruments.cds.default_leg import EARLY_CUTS, by_parts, lobatto_nodes
from jaxcredit.instruments.cds.legs import LegGrid, Legs, all_pieces, exit_legs, leg_grid
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import given_survival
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
    nodes, rule, members, riskless = _rule(
        cds, leg_grid(cds.strip, cds.final, discount, cuts), discount
    )
    cardinals = basis.cardinals(jax.lax.stop_gradient(basis.position(nodes, horizon)))
    weights = sum(cardinals[:, k, None] * legs for k, legs in enumerate(rule))
    return LegWeights(basis.times(horizon), weights @ members, riskless)


class PieceWeights(NamedTuple):
    """The full legs, with nothing interpolated, for a fit that values many curves on one grid.

    Attributes:
        times: The years at which the default curve is needed. The last is today.
        rule: The weights of each piece's four times in its two legs, (4, 2, pieces).
        members: Whether each piece is part of each contract. The last ones end one contract each.
        riskless: As for `LegWeights`.
    """

    times: jax.Array
    rule: jax.Array
    members: jax.Array
    riskless: jax.Array

    def legs(self, default_probabilities: jax.Array) -> jax.Array:
        """As for `LegWeights`, but the firm may have a risk of having defaulted already."""
        ending = self.members.shape[1]
        along = len(self.members) - ending
        # In the order of `lobatto_nodes`, where neighbours on the grid share an edge.
        on_grid = np.array([[0], [1], [along + 1], [2 * along + 1]]) + np.arange(along)
        places = np.hstack([on_grid, 3 * along + 1 + np.arange(4 * ending).reshape(4, ending)])
        defaulted = given_survival(default_probabilities, default_probabilities[-1])
        sampled = defaulted.at[places].get(mode="promise_in_bounds")
        of_pieces = sum(weights * row for weights, row in zip(self.rule, sampled, strict=True))
        return of_pieces @ self.members + self.riskless


def piece_weights(cds: CDS, grid: LegGrid, discount: Discount) -> PieceWeights:
    """The weights that value `cds` as `legs_on_grid` does, on any model that `is_sampled`."""
    nodes = lobatto_nodes(grid.times), lobatto_nodes(grid.exit.times).ravel(), jnp.zeros(1)
    return PieceWeights(jnp.concatenate(nodes), *_rule(cds, grid, discount)[1:])


def _rule(cds: CDS, grid: LegGrid, discount: Discount) -> tuple[jax.Array, ...]:
    """The four times of each piece, and then the last three fields of `PieceWeights`."""
    pieces, members = all_pieces(grid)

    def legs_of_pieces(defaulted: Any) -> jax.Array:
        integrals = by_parts(defaulted, pieces.times, pieces.exponents)
        return jnp.concatenate(exit_legs(integrals, pieces))

    # A piece reads the curve at four times. Value it with no default, then with a one at each.
    probed = jax.vmap(legs_of_pieces)(jnp.asarray(np.eye(5, 4, -1)[..., None]))
    valuation = valuation_from_legs(cds, Legs(*probed[0] @ members), discount)
    riskless = jnp.stack([valuation.protection, valuation.risky_annuity])
    return lobatto_nodes(pieces.times), probed[1:] - probed[0], members, riskless
