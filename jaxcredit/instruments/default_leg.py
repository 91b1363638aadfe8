"""The value of payments made at the moment of default, piece by piece along a grid of times."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.market.dates import DAYS_PER_YEAR
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel, default_probability_if_alive
from jaxcredit.models.hazard import HazardCurve
from jaxcredit.numerics.special import decay_moment

# Near its barrier a firm's default curve is steep at the start, so pieces begin short. The cuts
# avoid whole days, where they would tie with coupon dates.
_EARLY_CUTS = np.array([0.3, 1.5, 5.5, 15.5, 36.5, 75.5, 140.5]) / DAYS_PER_YEAR

# Inner nodes of the four-point Lobatto rule, whose outer nodes the pieces share.
_INNER_NODES = (0.5 - math.sqrt(0.05), 0.5 + math.sqrt(0.05))
_INNER_WEIGHT, _OUTER_WEIGHT = 5 / 12, 1 / 12


class Pieces(NamedTuple):
    """Integrals over each piece of a grid, for a firm that is alive today."""

    protection: jax.Array  # value of one unit paid at default within the piece
    elapsed: jax.Array  # value of the years since the piece began, paid at default within it
    survival: jax.Array  # to the end of the piece


def model_cuts(model: CreditModel) -> jax.Array:
    """Times that a grid must contain for `integrate_pieces` to be accurate on this model.

    A model whose default curve is not smooth lists the times at fault as its attribute `kinks`.
    """
    if isinstance(model, HazardCurve):
        return jnp.asarray(model.times, float)[:-1]
    return jnp.concatenate([_EARLY_CUTS, jnp.asarray(getattr(model, "kinks", ()), float)])


def integrate_pieces(
    model: CreditModel, discount: Discount, times: jax.Array, exponents: jax.Array
) -> Pieces:
    """Integrals between neighbours along the first axis of `times`.

    `exponents` is the integrated rate at `times`, and the forward rate is flat within a piece.
    """
    lengths, rates = times[1:] - times[:-1], exponents[1:] - exponents[:-1]
    if isinstance(model, HazardCurve):
        hazards = model.cumulative_hazard(times)
        return flat_pieces(lengths, hazards[:-1], hazards[1:] - hazards[:-1], exponents[:-1], rates)

    # By parts, so that only the default probability is needed and never its slope.
    inner_times = [times[:-1] + node * lengths for node in _INNER_NODES]
    defaulted = default_probability_if_alive(
        model, jnp.concatenate([times, *inner_times]), discount
    )
    at_edges, inner = defaulted[: len(times)], jnp.split(defaulted[len(times) :], 2)
    at_end = (at_edges[1:] - at_edges[:-1]) * jnp.exp(-exponents[1:])
    mean = moment = _OUTER_WEIGHT * at_end
    for node, probability in zip(_INNER_NODES, inner, strict=True):
        term = (probability - at_edges[:-1]) * jnp.exp(-exponents[:-1] - node * rates)
        mean, moment = mean + _INNER_WEIGHT * term, moment + _INNER_WEIGHT * node * term
    return Pieces(
        at_end + rates * mean, lengths * (at_end - mean + rates * moment), 1 - at_edges[1:]
    )


def flat_pieces(
    lengths: jax.Array,
    hazard_before: jax.Array,
    hazard_within: jax.Array,
    rate_before: jax.Array,
    rate_within: jax.Array,
) -> Pieces:
    """Exact integrals for a flat hazard and forward rate, from both integrated over time."""
    weight = hazard_within * jnp.exp(-hazard_before - rate_before)
    decay = hazard_within + rate_within
    return Pieces(
        weight * decay_moment(0, decay),
        weight * lengths * decay_moment(1, decay),
        jnp.exp(-hazard_before - hazard_within),
    )
