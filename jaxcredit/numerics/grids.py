"""Grids in price and in time, and the passage between a grid and the points off it."""

from functools import reduce
from operator import mul
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.numerics.reciprocals import reciprocal
from jaxcredit.numerics.tridiagonal import neighbours, rounded_corner
from jaxcredit.numerics.types import Real


class Steps(NamedTuple):
    """Steps in time, the earliest first. Each field has one element for each step."""

    start: jax.Array  # years
    end: jax.Array
    implicit: jax.Array  # weight of the unknown values: a half is Crank-Nicolson, one is Euler
    date: jax.Array  # index of the date that the step starts on, or -1

    @property
    def middle(self) -> jax.Array:
        """Halfway through the step."""
        return (self.start + self.end) / 2

    @property
    def years(self) -> jax.Array:
        """The step's length, which may be zero."""
        return self.end - self.start

    def mean(self, integral_at_start: Real, integral_at_end: Real) -> jax.Array:
        """The mean rate over the step of something integrated in time; zero if it is empty."""
        empty = self.years <= 0
        return jnp.where(empty, 0.0, integral_at_end - integral_at_start) / jnp.where(
            empty, 1.0, self.years
        )


def stretched_nodes(low: Real, centre: Real, high: Real, width: Real, cells: int) -> jax.Array:
    """`cells + 1` nodes from about `low` to about `high`, one of them on `centre`.

    They are evenly spaced within `width` of the centre, and further out ever wider apart.
    """
    first, last = jnp.arcsinh((low - centre) / width), jnp.arcsinh((high - centre) / width)
    spacing = (last - first) / cells
    return jnp.sinh(spacing * (jnp.round(first / spacing) + np.arange(cells + 1))) * width + centre


def time_steps(
    horizon: Real, count: int, dates: Real | tuple = (), *, rough: Real = True, grading: float = 2.0
) -> Steps:
    """`count` steps from zero to `horizon`, and one more for each of `dates`, which starts on it.

    Dates come in any order and may repeat; those outside the span move to its nearer end. Going
    back from the horizon and from each date, steps lengthen as the power `grading` of their rank,
    and the first two are implicit where the date is `rough`: it leaves a kink or a jump in the
    values, on which Crank-Nicolson alone would ring.
    """
    horizon, dates = jnp.asarray(horizon, float), jnp.asarray(dates, float)
    horizon = jnp.where(horizon < 0, 0.0, horizon)
    dates = jnp.where(dates < 0, 0.0, jnp.where(dates > horizon, horizon, dates))
    order = jnp.argsort(dates)
    edges = jnp.concatenate([jnp.zeros(1), dates[order], horizon[None]])
    rough = jnp.concatenate([jnp.broadcast_to(rough, dates.shape)[order], jnp.ones(1, bool)])

    # The odd offset keeps round dates away from where a step passes to the next interval.
    fractions = edges / jnp.where(horizon > 0, horizon, 1.0)
    firsts = jnp.floor(count * fractions + 0.4871).astype(int).at[-1].set(count - 1)
    firsts = jnp.minimum(firsts, count - 1) + np.arange(len(edges))
    rank = np.arange(count + len(dates))
    interval = (rank[:, None] >= firsts[1:]).sum(axis=1)
    left, size = firsts[interval + 1] - rank, jnp.diff(firsts)[interval]

    shrunk = (left / size) ** grading
    start = shrunk * edges[interval] + (1 - shrunk) * edges[interval + 1]
    start = jnp.where(edges[interval] == edges[interval + 1], edges[interval], start)
    end = jnp.concatenate([start[1:], horizon[None]])
    # An empty step smooths nothing, so count back to a rough date in steps that take time.
    elapsed = jnp.cumsum(end > start)
    rough_end = jax.lax.cummin(
        jnp.where((left == 1) & rough[interval], elapsed, 2 * len(rank)), reverse=True
    )
    labels = jnp.concatenate([jnp.full(1, -1), order])
    return Steps(
        start,
        end,
        jnp.where(rough_end - elapsed < 2, 1.0, 0.5),
        jnp.where(left == size, labels[interval], -1),
    )


def damped_time_steps(
    horizon: Real, count: int, dates: Real | tuple = (), *, rough: Real = True
) -> Steps:
    """`time_steps` with three more, short and implicit, next to time zero.

    Crank-Nicolson hardly damps the ripples that a fine grid or a free boundary leaves. They do not
    show in a price, but can move gamma by a tenth.
    """
    dates = jnp.asarray(dates, float)
    last = jnp.asarray(horizon) / count * np.array([0.23, 0.46, 0.69])
    rough = jnp.append(jnp.broadcast_to(rough, dates.shape), np.zeros(3, bool))
    steps = time_steps(horizon, count, jnp.append(dates, last), rough=rough)
    return steps._replace(
        implicit=jnp.where(steps.middle < last[-1], 1.0, steps.implicit),
        date=jnp.where(steps.date < len(dates), steps.date, -1),
    )


def smooth_maximum(first: jax.Array, second: Real) -> jax.Array:
    """The greater at each node, with the kink between them spread over the nodes around it.

    As a payoff, this makes the grid's error smooth in where the kink falls.
    """
    gap = first - second
    before, after = neighbours(gap)
    # One very wide cell, as at the end of a grid, must not spread the kink over the narrow ones.
    narrower = jnp.minimum(jnp.abs(after - gap), jnp.abs(gap - before))
    width = jnp.minimum(jnp.abs(after - before) / 2, 2 * narrower)
    return jnp.where(gap > 0, first, second) + rounded_corner(gap, width)[0]


def lagrange_weights(nodes: Real, at: Real) -> jax.Array:
    """Of the values on `nodes`, along the last axis, in the polynomial through them at `at`."""
    nodes = jnp.asarray(nodes)
    own = np.eye(nodes.shape[-1], dtype=bool)
    gaps = jnp.where(own, 1.0, nodes[..., None] - nodes[..., None, :])
    distances = (jnp.asarray(at)[..., None] - nodes)[..., None, :]
    # `prod` has a derivative that is slow to compile.
    return reduce(mul, jnp.unstack(jnp.where(own, 1.0, distances * reciprocal(gaps)), axis=-1))


def stencil(
    nodes: jax.Array, at: Real, points: int = 4, *, search: bool = False
) -> tuple[jax.Array, jax.Array]:
    """Indices of the `points` nodes around each of `at`, and Lagrange's weights on them.

    With `search` they are found by bisection, which pays where `at` is as long as the nodes.
    """
    at = jnp.asarray(at, float)
    if search:
        below = jnp.searchsorted(nodes, jax.lax.stop_gradient(at))
    else:
        below = (nodes < at[..., None]).sum(axis=-1)
    first = jnp.clip(below - points // 2, 0, len(nodes) - points)
    indices = first[..., None] + np.arange(points)
    return indices, lagrange_weights(nodes[indices], at)


def interpolate(
    nodes: jax.Array, values: jax.Array, at: Real, points: int = 4, *, search: bool = False
) -> jax.Array:
    """`values`, along their last axis, at each of `at`, by a polynomial through `points` nodes.

    Read a price from a grid under `stop_gradient` with this, and its derivatives in `at` are the
    grid's own delta and gamma, which are smooth and cost no further solve.
    """
    indices, weights = stencil(nodes, at, points, search=search)
    return (values[..., indices] * weights).sum(axis=-1)
