"""The CDS of a Feller fit on leg weights, with a fast path for their derivatives."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.quotes.base import Params
from calibrate.quotes.cds import spread_residuals
from calibrate.quotes.shared_legs import SharedLegs
from jaxcredit import Feller
from jaxcredit.instruments.cds.leg_weights import LegWeights
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.types import Real


@dataclass(frozen=True)
class FellerLegs(SharedLegs):
    """The legs as a function of the two parameters of the credit."""

    def residuals(self, prepared: Any, model: Any, params: Params, discount: Discount) -> jax.Array:
        """Model less market spread in bp, differentiable in the parameters alone."""
        weights = prepared.legs._replace(times=np.array(prepared.times))
        legs = _legs((model.time_to_default, model.growth_rate), weights)
        return spread_residuals(legs, prepared.coupon, prepared.paid, params["recovery"])


def _defaulted(times: Real, parameters: tuple) -> jax.Array:
    # The two stay apart, so that a growth rate which all dates share is worked on only once.
    credit = Feller(time_to_default=parameters[0], growth_rate=parameters[1])
    return credit.default_probability(times)


@jax.custom_jvp
def _legs(parameters: tuple, weights: LegWeights) -> jax.Array:
    return weights.legs(_defaulted(weights.times, parameters))


@_legs.defjvp
def _legs_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    # Reading the weights is most of the work, so the value and both derivatives share one pass.
    (parameters, weights), (by_time, by_growth) = primals, tangents[0]

    def row(unit: jax.Array) -> jax.Array:
        curve = partial(_defaulted, weights.times)
        value, slope = jax.jvp(curve, (parameters,), ((unit[1], unit[2]),))
        return unit[0] * value + slope

    legs = jnp.tensordot(jax.vmap(row)(jnp.eye(3)), weights.weights, 1)
    return weights.riskless + legs[0], by_time * legs[1] + by_growth * legs[2]
