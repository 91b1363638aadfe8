"""Pedersen's (2003) model of an index option.

The index's quoted spread at expiry is lognormal, and the ISDA conversion turns it into an upfront.
The spread's level is set so that the expected upfront is the loss-adjusted forward one. Amounts
here are upfronts per unit of outstanding notional, paid when an exercise settles.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.cds.quotes import upfront_from_quoted_spread
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.chebyshev import chebyshev_grid, chebyshev_sums
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.roots import Function, find_root
from jaxcredit.numerics.special import normal_pdf
from jaxcredit.numerics.types import Real, Solution

# The polynomial is in log(1 + hazard / _TYPICAL_HAZARD), with the hazard of the credit triangle.
_TYPICAL_HAZARD = 0.2
_MAX_HAZARD = 30.0  # default within two weeks; a wider spread has the upfront of this one
_SPAN = math.log1p(_MAX_HAZARD / _TYPICAL_HAZARD)
_DEGREES = 40

_RANGE = 8.0  # standard deviations, beyond which lies 1e-15 of the probability
_NODES = 96
_LOG_MEDIANS = (-30.0, math.log(_MAX_HAZARD))  # of the hazard
_LOG_DEVIATIONS = (-14.0, math.log(5.0))


class UpfrontCurve(NamedTuple):
    """A contract's upfront as a function of its quoted spread over its loss on default.

    The conversion needs a root for each spread. It is therefore made once at Chebyshev points,
    and the searches of the model run on the polynomial through them.

    Attributes:
        coefficients: Of that polynomial; NaN if a conversion failed.
    """

    coefficients: jax.Array

    @classmethod
    def of(cls, contract: CDS, discount: Discount) -> Self:
        """The curve of `contract`, with `discount` as seen on its trade date."""
        points, to_coefficients = chebyshev_grid(_DEGREES)
        spreads = (1 - contract.recovery) * _TYPICAL_HAZARD * jnp.expm1(_SPAN * points)
        upfronts, converged = upfront_from_quoted_spread(contract, spreads, discount)
        return cls(to_coefficients @ jnp.where(converged, upfronts, jnp.nan))

    def summed(self, log_hazards: jax.Array, weights: jax.Array) -> jax.Array:
        """The weighted sum of the upfronts at these logarithms of spread over loss."""
        hazards = jnp.exp(jnp.minimum(log_hazards, math.log(_MAX_HAZARD)))
        points = jnp.log1p(hazards / _TYPICAL_HAZARD) / _SPAN
        return chebyshev_sums(points, weights, _DEGREES) @ self.coefficients


def pedersen(
    curve: UpfrontCurve, forward: Real, strike: Real, deviation: Real, sign: Real
) -> jax.Array:
    """The undiscounted value of a payer (`sign` 1) or a receiver (-1).

    Args:
        curve: Turns the spread at expiry into an upfront.
        forward: The expected upfront, the losses before expiry included.
        strike: The upfront that a payer pays on exercise.
        deviation: The standard deviation of the spread's logarithm at expiry.
        sign: 1 for a payer, -1 for a receiver.

    Returns:
        The mean payoff. Where no spread gives the forward, as for a pool that cannot default,
        it is the limit of that mean: the intrinsic value.
    """

    def mean_upfront(log_median: jax.Array) -> jax.Array:
        normals, weights = _normal_rule(-_RANGE, _RANGE)
        return curve.summed(log_median + deviation * normals, weights)

    log_median = _root_or_end(lambda x: mean_upfront(x) - forward, -4.0, *_LOG_MEDIANS)
    # Zero but for rounding, unless no spread gives the forward.
    unexplained = forward - mean_upfront(log_median)

    def payoff(normals: jax.Array, weights: jax.Array) -> jax.Array:
        upfront = curve.summed(log_median + deviation * normals, weights)
        return upfront + (unexplained - strike) * weights.sum()

    # The payoff has its kink at the exercise boundary, so the integral starts there.
    boundary = _root_or_end(lambda x: payoff(x[None], jnp.ones(1)), 0.0, -_RANGE, _RANGE)
    return payoff(*_normal_rule(boundary, sign * _RANGE))


def pedersen_deviation(
    curve: UpfrontCurve, value: Real, forward: Real, strike: Real, sign: Real
) -> Solution[jax.Array]:
    """The `deviation` at which `pedersen` gives `value`; differentiable."""

    def error(log_deviation: jax.Array) -> jax.Array:
        return pedersen(curve, forward, strike, jnp.exp(log_deviation), sign) - value

    root = find_root(error, -1.0, *_LOG_DEVIATIONS)
    time_value = value - jnp.maximum(sign * (forward - strike), 0.0)
    return Solution(jnp.exp(root), jnp.abs(error(root)) < 1e-6 * time_value)


def _normal_rule(start: Real, end: Real) -> tuple[jax.Array, jax.Array]:
    """Nodes and weights for the normal density; the weights are negative if `end < start`."""
    nodes, weights = gauss_legendre(_NODES)
    normals = jnp.asarray(start + (end - start) * nodes)
    return normals, (end - start) * weights * normal_pdf(normals)


def _root_or_end(rising: Function, guess: float, lower: float, upper: float) -> jax.Array:
    """The root of an increasing function; without one, the nearer end, with no derivative."""
    at_lower, at_upper = jax.vmap(rising)(jnp.array([lower, upper]))
    has_root, end = (at_lower < 0) & (at_upper > 0), jnp.where(at_lower < 0, upper, lower)
    return find_root(lambda x: jnp.where(has_root, rising(x), x - end), guess, lower, upper)
