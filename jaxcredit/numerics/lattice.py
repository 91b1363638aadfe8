"""Distributions of sums of independent events, built up by adding one event at a time.

`probabilities` has a row for each scenario and a column for each event. Results have a row for
each scenario and a column for each bucket; outcomes beyond the last bucket are left out.
"""

from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from jaxcredit.numerics.limits import MAX_NODES, check_count

_Pair: TypeAlias = tuple[jax.Array, jax.Array]

_ROUNDING = 1e-9  # in steps: an amount this near a multiple of the unit is that multiple
_TIE = 1e-12  # relative: a sum this near the cap equals it
_MIN_BUCKETS, MAX_BUCKETS = 16, 1024

# A policy for `jax.checkpoint`. The slopes of `capped_mean` are small, and cost a fold to redo.
_SLOPES = "slopes of capped_mean"
KEEP_SLOPES = jax.checkpoint_policies.save_only_these_names(_SLOPES)


def count_distribution(probabilities: jax.Array, buckets: int) -> jax.Array:
    """Probabilities that 0, 1, ... of the events happen."""

    def add(counts: jax.Array, happens: jax.Array) -> tuple[jax.Array, None]:
        one_more = jnp.pad(counts[:-1], ((1, 0), (0, 0)))
        return counts * (1 - happens) + one_more * happens, None

    return jax.lax.scan(add, _nothing_yet(probabilities, buckets), probabilities.T)[0].T


def sum_distribution(
    probabilities: jax.Array, amounts: jax.Array, steps: jax.Array, buckets: int
) -> tuple[jax.Array, jax.Array]:
    """Each bucket's probability, and that times the mean sum of `amounts` within it.

    An event moves an outcome up by its number of `steps`. The amounts themselves are never
    rounded, so that the mean and the derivatives in them are exact.
    """
    mass, moment = _fold(probabilities, amounts, steps, buckets)[0]
    return mass.T, moment.T


@partial(jax.custom_jvp, nondiff_argnums=(5,))
def capped_mean(
    weights: jax.Array,
    probabilities: jax.Array,
    amounts: jax.Array,
    cap: jax.Array,
    steps: jax.Array,
    buckets: int,
) -> jax.Array:
    """The mean, over scenarios with these weights, of the lesser of the sum and `cap`."""
    mass, moment = (x @ weights for x in _fold(probabilities, amounts, steps, buckets)[0])
    return cap - jnp.maximum(cap * mass - moment, 0.0).sum()


@capped_mean.defjvp
def _capped_mean_jvp(buckets: int, primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    """The gradient by one sweep back through the events: about twice as fast as autodiff's."""
    weights, probabilities, amounts, cap, steps = primals
    (mass, moment), earlier = _fold(probabilities, amounts, steps, buckets)
    # A sum that equals the cap is a kink, where the slope is that for smaller amounts.
    below = ((cap * (1 + _TIE) * mass - moment) @ weights >= 0).astype(mass.dtype)
    shortfalls = below @ (cap * mass - moment)

    # For each bucket: the chance of ending below the cap, and the room that is then left.
    def undo(later: _Pair, event: tuple) -> tuple[_Pair, _Pair]:
        (stays, room), (happens, amount, step, (mass, moment)) = later, event
        moved_stays, moved_room = _lowered(stays, step), _lowered(room, step)
        gained_stays, gained_room = moved_stays - stays, moved_room - amount * moved_stays - room
        slopes = (moment * gained_stays - mass * gained_room, mass * moved_stays)
        before = (stays + happens * gained_stays, room + happens * gained_room)
        return before, (ones @ slopes[0], ones @ slopes[1])

    ones = jnp.ones(buckets)  # a product sums down columns faster than `sum` does
    last = jnp.broadcast_to(below[:, None], mass.shape)
    events = (probabilities.T, amounts, steps, earlier)
    by_probability, by_amount = jax.lax.scan(undo, (last, cap * last), events, reverse=True)[1]
    slopes = (
        -shortfalls,
        (by_probability * weights).T,
        (by_amount * probabilities.T) @ weights,
        1 - below @ mass @ weights,
    )
    slopes = checkpoint_name(slopes, _SLOPES)
    change = sum((slope * tangent).sum() for slope, tangent in zip(slopes, tangents, strict=False))
    return cap - shortfalls @ weights, jnp.asarray(change)


def lattice_steps(amounts: jax.Array, cap: jax.Array, buckets: int) -> tuple[jax.Array, jax.Array]:
    """Whole steps, as nearly in proportion to `amounts` as keeps each sum up to `cap` in a bucket.

    Also whether there are such steps.
    """
    check_count("buckets", buckets, MAX_NODES, 2)
    amounts, cap = jax.lax.stop_gradient((amounts, cap * (1 + _TIE)))
    counted = (amounts > 0) & (amounts <= cap)
    largest = jnp.where(counted.any(), jnp.where(counted, amounts, 0.0).max(), 1.0)
    divisions = jnp.arange(1, buckets)
    exact = jnp.where(counted, amounts / largest, 0.0) * divisions[:, None]
    steps = jnp.round(exact)
    steepest = (steps / jnp.where(counted, amounts, 1.0)).max(axis=1)
    fits = jnp.minimum(steps.sum(axis=1), cap * steepest + _ROUNDING) < buckets
    errors = ((steps - exact) ** 2).sum(axis=1) / divisions**2
    best = jnp.argmin(jnp.where(fits, errors, jnp.inf))
    return jnp.where(amounts > cap, buckets, steps[best]).astype(jnp.int32), fits.any()


def buckets_needed(amounts: np.ndarray, cap: float) -> int:
    """A power of two at which sums up to `cap` are exact, or else as fine as is affordable."""
    counted = amounts[(amounts > 0) & (amounts <= cap * (1 + _TIE))]
    if not counted.size or cap >= amounts.sum():
        return _MIN_BUCKETS
    exact = counted / counted.max() * np.arange(1, MAX_BUCKETS + 1)[:, None]
    whole = np.abs(exact - np.round(exact)).max(axis=1) < _ROUNDING
    in_largest = cap / counted.max() * (1 + _ROUNDING)
    wanted = in_largest * (whole.argmax() + 1) + 1 if whole.any() else np.inf
    affordable = max(MAX_BUCKETS, 2 * in_largest + 1)
    return max(_MIN_BUCKETS, 2 ** int(np.ceil(np.log2(np.floor(min(wanted, affordable))))))


def _fold(
    probabilities: jax.Array, amounts: jax.Array, steps: jax.Array, buckets: int
) -> tuple[_Pair, _Pair]:
    """The buckets' probabilities and first moments at the end, and before each event."""

    def add(before: _Pair, event: tuple) -> tuple[_Pair, _Pair]:
        (mass, moment), (happens, amount, step) = before, event
        moved_mass, moved_moment = _raised(mass, step), _raised(moment, step)
        return (
            mass * (1 - happens) + moved_mass * happens,
            moment * (1 - happens) + (moved_moment + amount * moved_mass) * happens,
        ), before

    start = _nothing_yet(probabilities, buckets)
    return jax.lax.scan(add, (start, 0 * start), (probabilities.T, amounts, steps))


def _nothing_yet(probabilities: jax.Array, buckets: int) -> jax.Array:
    # Scenarios run along the last axis, where the processor's vectors are.
    return jnp.zeros((buckets, len(probabilities)), probabilities.dtype).at[0].set(1.0)


def _raised(values: jax.Array, step: jax.Array) -> jax.Array:
    padded = jnp.pad(values, ((len(values), 0), (0, 0)))
    return jax.lax.dynamic_slice_in_dim(padded, len(values) - step, len(values))


def _lowered(values: jax.Array, step: jax.Array) -> jax.Array:
    padded = jnp.pad(values, ((0, len(values)), (0, 0)))
    return jax.lax.dynamic_slice_in_dim(padded, step, len(values))
