"""First passage through zero of log assets that earn the forward rates of a curve.

Time is cut into cells, in each of which the drift is constant. The density of the passage solves
Durbin's integral equation: the flow of free paths through zero, less the flow of those that have
been there before. The first term has a closed form in each cell. The second vanishes between times
that share a drift, so it is a small correction, and a few Gauss nodes in each cell integrate it.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import Polynomial

from jaxcredit.market.discount import Discount, DiscountCurve, integrated_rate, rate_nodes
from jaxcredit.numerics.first_passage import hit_probability, positive
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.special import normal_cdf
from jaxcredit.numerics.types import Real

_NODES = 4  # in each cell
_MAX_RATE_NODES = 256  # the work grows with their square; a denser curve is read at every k-th
# Years, to 130. None is a round number, which would tie with a node of the curve.
_CUTS = np.logaddexp(0, np.r_[-3.0, -2.2, -1.5:3.6:0.45, 4.2, 5.2, 6.7, 8.7, 11.4]) ** 2
_HORIZON_CUTS = np.sin(np.pi * np.r_[0.3, 1:8] / 14) ** 2  # fractions of it, close at both ends


class Cells(NamedTuple):
    """Periods in which the mean change in log assets is `offset + slope * t`."""

    starts: jax.Array
    ends: jax.Array
    offsets: jax.Array
    slopes: jax.Array

    @property
    def times(self) -> jax.Array:
        """The nodes of each cell. They crowd at its start, where the density has a square root."""
        return self.starts[:, None] + (self.ends - self.starts)[:, None] * _rule().positions


class _Rule(NamedTuple):
    positions: np.ndarray  # fractions of a cell
    weights: np.ndarray
    partial_sums: np.ndarray  # the share of each node's mass by u, in powers of sqrt(u) from 2 on


@cache
def _rule() -> _Rule:
    roots, weights = gauss_legendre(_NODES)
    cardinals = np.linalg.inv(np.vander(roots, increasing=True)).T
    sums = [(Polynomial(each) * Polynomial([0, 2])).integ().coef[2:] for each in cardinals]
    return _Rule(roots**2, 2 * roots * weights, np.array(sums) / (2 * roots * weights)[:, None])


def _cells(cuts: Real, drift: Real, discount: Discount) -> Cells:
    """The cells up to the last of `cuts`, for log assets that gain `drift` beyond the rate."""
    cuts, nodes = jnp.asarray(cuts), rate_nodes(discount)
    nodes = nodes[:: max(1, math.ceil(len(nodes) / _MAX_RATE_NODES))]
    nodes = jnp.where(nodes < cuts[-1], jnp.where(nodes > 0, nodes, 0.0), cuts[-1])
    edges = jnp.sort(jnp.concatenate([jnp.zeros(1), cuts, nodes]))
    means, widths = integrated_rate(discount, edges) + drift * edges, jnp.diff(edges)
    slopes = jnp.diff(means) / jnp.where(widths > 0, widths, 1.0)
    return Cells(edges[:-1], edges[1:], means[:-1] - slopes * edges[:-1], slopes)


def _free_passages(cells: Cells, distances: jax.Array, weights: jax.Array, vol: Real) -> jax.Array:
    """The first term, as a mass on each node. It is the whole answer if the drift is constant."""
    lines, slopes = distances[:, None] + cells.offsets, cells.slopes
    before, after = _free_flow(lines, slopes, vol, jnp.stack([cells.starts, cells.ends])[:, None])
    # The mass of a cell is exact however narrow the density is, which only shares it out.
    times = jnp.where(cells.times > 0, cells.times, 1.0)
    means = lines[..., None] + slopes[:, None] * times
    exponents = -means * means / (2 * positive(vol**2) * times)
    shares = jax.nn.softmax(exponents + jnp.log(_rule().weights / times**1.5))
    return jnp.tensordot(weights, (after - before)[..., None] * shares, 1)


def _passages(cells: Cells, free: jax.Array, vol: Real) -> jax.Array:
    """The probability of the first passage at each node, from the first term."""
    times, variance = cells.times, positive(vol**2)
    means = cells.offsets[:, None] + cells.slopes[:, None] * times

    def advance(masses: jax.Array, row: tuple) -> tuple[jax.Array, None]:
        index, cell, own_times, own_free = row
        lags = own_times[:, None, None] - times
        is_earlier = (np.arange(len(times))[:, None] < index) & (lags > 0)
        inverse = 1 / jnp.where(is_earlier, lags, 1.0)
        # How far above zero this cell's line, drawn back, stands at each earlier passage.
        lines = jnp.where(is_earlier, cell.offsets + cell.slopes * times - means, 0.0)
        moves, precision = lines + cell.slopes * lags, inverse / variance
        density = jnp.exp(-moves * moves * precision / 2) * jnp.sqrt(precision / (2 * np.pi))
        returning = (masses * lines * inverse * density).sum(axis=(1, 2))
        widths = (cell.ends - cell.starts) * _rule().weights
        return masses.at[index].set(own_free - widths * returning), None

    rows = np.arange(len(times)), cells, times, free
    return jax.lax.scan(advance, jnp.zeros_like(free), rows)[0]


def _as_probabilities(masses: jax.Array) -> jax.Array:
    """The masses, with no cell below zero and no more than one in all.

    That changes more than rounding only at almost no volatility, where the nodes miss the paths
    that come back above zero.
    """
    totals = masses.sum(axis=1)
    levels = jnp.cumsum(jnp.where(totals < 0, 0.0, totals))
    kept = jnp.diff(jnp.where(levels > 1, 1.0, levels), prepend=0.0)
    return masses + (kept - totals)[:, None] * _rule().weights


@jax.jit
def curve_hit_probability(
    distances: Real, weights: Real, drift: Real, vol: Real, t: Real, curve: DiscountCurve
) -> jax.Array:
    """Probability of reaching zero within `t` years; it is flat after 130.

    Args:
        distances: The possible log distances today, zero or more, on the last axis.
        weights: Their probabilities.
        drift: Of the log distance, beyond the forward rate.
        vol: Its volatility.
        t: Positive years.
        curve: The forward rates.
    """
    rates = jnp.asarray(curve.times, float), jnp.asarray(curve.forward_rates, float)
    return _hit_probability(distances, weights, drift, vol, t, *rates)


@partial(jnp.vectorize, signature="(n),(n),(),(),(),(k),(k)->()")
def _hit_probability(
    distances: jax.Array, weights: jax.Array, drift: Real, vol: Real, t: Real, *rates: jax.Array
) -> jax.Array:
    cells = _cells(_CUTS, drift, DiscountCurve(times=rates[0], forward_rates=rates[1]))
    free = _free_passages(cells, distances, weights, vol)
    masses = _passages(cells, free, vol)
    totals = _as_probabilities(masses).sum(axis=1)

    t = jnp.where(t < _CUTS[-1], t, _CUTS[-1])
    index = (cells.ends < t).sum()
    start, end, offset, slope = (column[index] for column in cells)
    before, after = _free_flow(distances + offset, slope, vol, jnp.stack([start, t])[:, None])
    root = jnp.sqrt((t - start) / (end - start))
    correction = jnp.polyval(((masses - free) @ _rule().partial_sums)[index, ::-1], root)
    within, total = (after - before) @ weights + root * root * correction, totals[index]
    within = jnp.where(within < 0, 0.0, jnp.where(within > total + 1e-14, total, within))
    earlier = (jnp.cumsum(totals) - totals)[index]
    return jnp.where((distances <= 0).all(), 1.0, earlier + within)


class Bend(NamedTuple):
    """What the shape of the curve adds to claims that are valued at its zero rate to a horizon.

    A claim that ends at the barrier is the free claim, less its value at each passage. The last
    axis holds the passages on the curve, and then those at the one rate with a minus sign, so that
    most of the error of the nodes cancels and a flat curve adds nothing.
    """

    masses: jax.Array
    tilts: jax.Array  # from the pricing measure to that of the assets
    payments: jax.Array  # the value of a unit that has grown like the barrier and is paid then
    means: jax.Array  # of the change in log assets from the passage to the horizon
    variances: jax.Array

    def knocked_out(self, height: Real) -> jax.Array:
        """The added probability of a passage on paths that end over `height`, a log distance.

        It is under the pricing measure and then under that of the assets, along a first axis.
        """
        deviations = jnp.sqrt(positive(self.variances))
        scores = (self.means - jnp.asarray(height)[..., None]) / deviations
        odds = normal_cdf(jnp.stack([scores, scores + deviations]))
        return (jnp.stack([odds[0], odds[1] * self.tilts]) * self.masses).sum(axis=-1)

    def paid_at_passage(self) -> jax.Array:
        """The added value of one unit that grows like the barrier and is paid at the passage."""
        return (self.masses * self.payments).sum(axis=-1)


@jax.jit
def curve_bend(
    distance: Real, growth: Real, payout_rate: Real, vol: Real, horizon: Real, curve: DiscountCurve
) -> Bend:
    """The `Bend` of claims that end at `horizon`, or at a barrier with this rate of `growth`."""
    rates = jnp.asarray(curve.times, float), jnp.asarray(curve.forward_rates, float)
    return Bend(*_bend(distance, growth, payout_rate, vol, horizon, *rates))


@partial(jnp.vectorize, signature="(),(),(),(),(),(k),(k)->(m),(m),(m),(m),(m)")
def _bend(
    distance: jax.Array, growth: Real, payout_rate: Real, vol: Real, horizon: Real, *rates: Real
) -> tuple[jax.Array, ...]:
    drift = -growth - payout_rate - vol**2 / 2
    curve = DiscountCurve(times=rates[0], forward_rates=rates[1])
    cells, slope = _cells(horizon * _HORIZON_CUTS, drift, curve), curve.zero_rate(horizon) + drift
    offsets = jnp.stack([cells.offsets, jnp.zeros_like(cells.offsets)])
    slopes = jnp.stack([cells.slopes, jnp.full_like(cells.slopes, slope)])

    def free(offsets: jax.Array, slopes: jax.Array) -> jax.Array:
        lines = cells._replace(offsets=offsets, slopes=slopes)
        return _free_passages(lines, distance[None], jnp.ones(1), vol)

    on_curve, at_one_rate = jax.vmap(free)(offsets, slopes)
    masses = jnp.stack([_as_probabilities(_passages(cells, on_curve, vol)), -at_one_rate])
    times = jnp.stack([cells.times] * 2)
    means = offsets[..., None] + slopes[..., None] * times
    columns = Bend(
        masses=jnp.where(distance <= 0, 0.0, masses),
        tilts=jnp.exp(-distance - means - vol**2 * times / 2),
        payments=jnp.exp((drift + growth) * times - means),
        means=slope * horizon - means,
        variances=vol**2 * (horizon - times),
    )
    return tuple(column.ravel() for column in columns)


def _free_flow(distance: jax.Array, drift: jax.Array, vol: Real, t: jax.Array) -> jax.Array:
    """The net flow down through zero by `t`, of a motion that may start on either side."""
    side = jnp.where(distance < 0, -1.0, 1.0)
    return side * hit_probability(side * distance, side * drift * t, vol**2 * t)
