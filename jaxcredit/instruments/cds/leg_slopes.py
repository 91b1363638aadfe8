"""CDS legs on a hazard curve, with their derivatives in every hazard at the cost of one.

A hazard shapes the pieces of its own segment and only scales all later ones, through survival.
So a single forward pass, moving each piece's own hazard, holds the whole Jacobian.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.instruments.cds.default_leg import flat_pieces
from jaxcredit.instruments.cds.legs import LegGrid, Legs, piece_legs
from jaxcredit.models.hazard import HazardCurve
from jaxcredit.numerics.steps import step_starts


class LegSlopes(NamedTuple):
    """The legs of each contract, and their derivatives."""

    legs: Legs
    by_hazard: Legs  # with a first axis for the hazards
    by_rate: Legs


def leg_slopes(grid: LegGrid, grid_by_rate: LegGrid, curve: HazardCurve) -> LegSlopes:
    """`grid` is cut at the curve's nodes, and `grid_by_rate` is its derivative in some rate.

    The contracts must be standard ones.
    """
    ends, hazards, leaving = jnp.asarray(curve.times), jnp.asarray(curve.hazards), grid.exit
    starts, index, count = step_starts(ends), jnp.arange(len(ends)), len(grid.coupon)

    # The grid's pieces and each contract's last piece go through the formulas together.
    def joined(of: LegGrid, name: str, side: int) -> jax.Array:
        along = getattr(of, name)[side : count + side]
        return jnp.concatenate([along, getattr(of.exit, name)[side]])

    def rate_terms(of: LegGrid) -> tuple[jax.Array, ...]:
        before, after = joined(of, "exponents", 0), joined(of, "exponents", 1)
        return before, after - before, jnp.concatenate([of.coupon, of.exit.coupon])

    begin, end = joined(grid, "times", 0), joined(grid, "times", 1)
    period_start = jnp.concatenate([grid.period_start, leaving.period_start])
    segment = (ends[:-1, None] <= begin).sum(axis=0, dtype=jnp.int32)
    into_segment = begin - starts[segment]
    before = curve.cumulative_hazard(starts)[segment] + hazards[segment] * into_segment
    # A last piece may cross a node by a day, so its share of each segment is kept apart.
    reached = _time_in_segments(starts, ends, leaving.times)
    within_last = (hazards[:, None] * (reached[1] - reached[0])).sum(axis=0)
    within = jnp.concatenate([(hazards[segment] * (end - begin))[:count], within_last])

    def values_of(within: jax.Array, rates: tuple[jax.Array, ...]) -> Legs:
        pieces = flat_pieces(end - begin, before, within, rates[0], rates[1])
        return piece_legs(pieces, begin, period_start, rates[2])

    rates = rate_terms(grid)
    values, by_within = jax.jvp(lambda x: values_of(x, rates), (within,), (jnp.ones_like(within),))
    by_rate = jax.jvp(lambda x: values_of(within, x), (rates,), (rate_terms(grid_by_rate),))[1]
    own = jax.tree.map(lambda v, w: w * (end - begin) - v * into_segment, values, by_within)

    opens = jnp.diff(segment[:count], prepend=-1) > 0
    totals = _totals_within_segments(
        jax.tree.map(lambda x: x[:count], (values, own, by_rate)), opens
    )
    last_of_segment = (segment[:count] <= index[:, None]).sum(axis=1, dtype=jnp.int32) - 1
    is_empty = segment[last_of_segment] != index
    last_shared = jnp.maximum(leaving.piece - 1, 0)
    reaches = jnp.where(leaving.piece > 0, segment[last_shared], -1)

    def by_segment(total: jax.Array) -> jax.Array:
        whole = jnp.where(is_empty, 0.0, total[last_of_segment])[:, None]
        part = jnp.where(index[:, None] == reaches, total[last_shared], 0.0)
        return jnp.where(index[:, None] < reaches, whole, part)

    shared, shared_own, shared_by_rate = jax.tree.map(by_segment, totals)
    delay = jnp.triu(jnp.ones((len(ends), len(ends))), 1)

    def by_hazard(
        shared: jax.Array, own: jax.Array, value: jax.Array, slope: jax.Array
    ) -> jax.Array:
        along = own - (ends - starts)[:, None] * (delay @ shared)
        return along + slope[count:] * (reached[1] - reached[0]) - value[count:] * reached[0]

    def summed(shared: jax.Array, pieces: jax.Array) -> jax.Array:
        return shared.sum(axis=0) + pieces[count:]

    def less(legs: Legs, coupon: jax.Array) -> Legs:
        return legs._replace(annuity=legs.annuity - coupon * survival)

    survival, taken_back = jnp.exp(-before[count:]), leaving.taken_back
    return LegSlopes(
        less(jax.tree.map(summed, shared, values), taken_back),
        less(
            jax.tree.map(by_hazard, shared, shared_own, values, by_within), -taken_back * reached[0]
        ),
        less(jax.tree.map(summed, shared_by_rate, by_rate), grid_by_rate.exit.taken_back),
    )


def _time_in_segments(starts: jax.Array, ends: jax.Array, t: jax.Array) -> jax.Array:
    """Years of each segment that lie before `t`, on a new axis before its last."""
    limits = ends.at[-1].set(jnp.inf)[:, None]
    return jnp.clip(t[..., None, :], starts[:, None], limits) - starts[:, None]


def _totals_within_segments(values: tuple[Legs, ...], opens: jax.Array) -> tuple[Legs, ...]:
    # Differences of one running total would lose the segments in which survival is tiny.
    def add(total: jax.Array, piece: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        total = jnp.where(piece[1], 0.0, total) + piece[0]
        return total, total

    leaves, structure = jax.tree.flatten(values)
    totals = jax.lax.scan(add, jnp.zeros(len(leaves)), (jnp.stack(leaves, axis=1), opens))[1]
    return jax.tree.unflatten(structure, list(totals.T))
