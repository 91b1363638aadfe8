"""The value of payments made at the moment of default, piece by piece along a grid of times."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.market.dates import DAYS_PER_YEAR
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel, given_survival, kinks_of
from jaxcredit.models.firm_value.longstaff_schwartz import LongstaffSchwartz
from jaxcredit.models.hazard import HazardCurve
from jaxcredit.numerics.special import decay_moment

# Near its barrier a firm's default curve is steep at the start, so pieces begin short. The cuts
# avoid whole days, where they would tie with coupon dates.
EARLY_CUTS = np.array([0.3, 1.5, 5.5, 15.5, 36.5, 75.5, 140.5]) / DAYS_PER_YEAR

# Inner nodes of the four-point Lobatto rule, whose outer nodes the pieces share.
_INNER_NODES = (0.5 - math.sqrt(0.05), 0.5 + math.sqrt(0.05))
_INNER_WEIGHT, _OUTER_WEIGHT = 5 / 12, 1 / 12


class Pieces(NamedTuple):
    """Integrals over each piece of a grid, for a firm that is alive today."""

    protection: jax.Array  # value of one unit paid at default within the piece
    elapsed: jax.Array  # value of the years since the piece began, paid at default within it
    survival: jax.Array  # to the end of the piece
    survival_before: jax.Array  # to its start


def model_cuts(model: CreditModel) -> jax.Array:
    """Times that a grid must contain for `integrate_pieces` to be accurate on this model.

    A model whose default curve is not smooth lists the times at fault as its attribute `kinks`.
    """
    if isinstance(model, HazardCurve):
        return jnp.asarray(model.times, float)[:-1]
    return jnp.concatenate([EARLY_CUTS, kinks_of(model)])


def is_sampled(model: CreditModel) -> bool:
    """Whether `integrate_grids` reads the model by its default probability alone."""
    return not isinstance(model, HazardCurve | LongstaffSchwartz)


def integrate_pieces(
    model: CreditModel, discount: Discount, times: jax.Array, exponents: jax.Array
) -> Pieces:
    """Integrals between neighbours along the first axis of `times`.

    `exponents` is the integrated rate at `times`, and the forward rate is flat within a piece.
    """
    return integrate_grids(model, discount, (times, exponents))[0]


def integrate_grids(
    model: CreditModel, discount: Discount, *grids: tuple[jax.Array, jax.Array]
) -> list[Pieces]:
    """`integrate_pieces` on each pair of times and exponents."""
    if isinstance(model, HazardCurve):
        return [_exactly(model, *grid) for grid in grids]
    # One call for all times, as compiling a model's formula costs far more than running it.
    nodes = [lobatto_nodes(times) for times, _ in grids]
    ends = np.cumsum([1, *(times.size for times in nodes)])
    everywhere = jnp.concatenate([jnp.zeros(1), *(times.ravel() for times in nodes)])

    def integrate(curve: jax.Array) -> list[Pieces]:
        already, *defaulted = jnp.split(curve, ends[:-1])
        return [
            by_parts(given_survival(probabilities, already[0]).reshape(times.shape), *grid)
            for probabilities, times, grid in zip(defaulted, nodes, grids, strict=True)
        ]

    if not isinstance(model, LongstaffSchwartz):
        return integrate(model.default_probability(everywhere, discount))
    # Its rates move with default, so coupons and payments at default each have their own curve.
    forward, at_default = map(integrate, model._default_curves(everywhere, discount))
    return [
        paid._replace(survival=due.survival, survival_before=due.survival_before)
        for due, paid in zip(forward, at_default, strict=True)
    ]


def _exactly(curve: HazardCurve, times: jax.Array, exponents: jax.Array) -> Pieces:
    hazards = curve.cumulative_hazard(times)
    lengths, within, rates = (x[1:] - x[:-1] for x in (times, hazards, exponents))
    return flat_pieces(lengths, hazards[:-1], within, exponents[:-1], rates)


def lobatto_nodes(times: jax.Array) -> jax.Array:
    """`times`, then the first inner node of each piece between them, then the second."""
    inner = (times[:-1] + node * (times[1:] - times[:-1]) for node in _INNER_NODES)
    return jnp.concatenate([times, *inner])


def by_parts(defaulted: jax.Array, times: jax.Array, exponents: jax.Array) -> Pieces:
    """The integrals from the default probability at `lobatto_nodes`, without its slope."""
    lengths, rates = times[1:] - times[:-1], exponents[1:] - exponents[:-1]
    at_edges, inner = defaulted[: len(times)], jnp.split(defaulted[len(times) :], 2)
    at_end = (at_edges[1:] - at_edges[:-1]) * jnp.exp(-exponents[1:])
    mean = moment = _OUTER_WEIGHT * at_end
    for node, probability in zip(_INNER_NODES, inner, strict=True):
        term = (probability - at_edges[:-1]) * jnp.exp(-exponents[:-1] - node * rates)
        mean, moment = mean + _INNER_WEIGHT * term, moment + _INNER_WEIGHT * node * term
    elapsed = lengths * (at_end - mean + rates * moment)
    return Pieces(at_end + rates * mean, elapsed, 1 - at_edges[1:], 1 - at_edges[:-1])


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
        jnp.exp(-hazard_before),
    )
