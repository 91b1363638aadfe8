"""First passage through zero of log assets whose drift is a mean-reverting Gaussian rate.

With X the log distance and y the rate's deviation per unit of its volatility,

    dX = (m'(t) + rate_vol y) dt + asset_vol dW,    dy = -mean_reversion y dt + dZ.

The density of the passage in (t, y) solves Durbin's integral equation: the flow of free paths
through zero, less the flow of those that have been there before. The first term is exact for a
constant drift, and the kernel of the second vanishes at zero lag. The density is held as masses
on a few Gauss-Hermite nodes of y, chosen to match its moments.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.models.firm_value.vasicek import rate_loadings
from jaxcredit.numerics.first_passage import positive
from jaxcredit.numerics.monotone import accumulate
from jaxcredit.numerics.special import normal_cdf
from jaxcredit.numerics.types import Real

_CLOCK = (-8.0, 10.0)  # time is softplus(clock) squared: from four seconds to a century
_STEPS = 145
_REFINEMENT = 8  # the first term is cheap, so it is integrated on a finer grid
_RATE_NODES = 4
_NEGLIGIBLE = -300.0  # log density
_SUDDEN = 1.2  # standard deviations that the mean may move in a fine interval and be resolved
_ZETA = 0.2078862250  # minus zeta(-1/2): the trapezoid rule's deficit beside a square root


class _Grid(NamedTuple):
    times: np.ndarray
    weights: np.ndarray  # of each earlier time (columns) in the integral to each time (rows)
    differences: np.ndarray  # turns values at `times` into slopes
    ends: np.ndarray  # of the fine intervals
    middles: np.ndarray
    widths: np.ndarray
    refine: np.ndarray  # interpolates from `times` to `middles`


@cache
def _grid() -> _Grid:
    def time(clock: np.ndarray) -> np.ndarray:
        return np.logaddexp(0, clock) ** 2

    def speed(clock: np.ndarray) -> np.ndarray:
        return 2 * np.logaddexp(0, clock) / (1 + np.exp(-clock))

    clock, step = np.linspace(*_CLOCK, _STEPS, retstep=True)
    times = time(clock)
    rule = np.tri(_STEPS, k=-1) + _ZETA * np.eye(_STEPS, k=-1)
    position = (np.arange((_STEPS - 1) * _REFINEMENT) + 0.5) / _REFINEMENT
    first = np.clip(position.astype(int) - 1, 0, _STEPS - 4)
    cubic = np.vander(position - first, 4) @ np.linalg.inv(np.vander(np.arange(4.0)))
    refine = np.zeros((len(position), _STEPS))
    np.put_along_axis(refine, first[:, None] + np.arange(4), cubic, axis=1)
    fine, fine_step = clock[0] + step * position, step / _REFINEMENT
    return _Grid(
        times,
        rule * step * speed(clock),
        np.asarray(np.gradient(np.eye(_STEPS), times, axis=0, edge_order=2)),
        time(fine + fine_step / 2),
        time(fine),
        fine_step * speed(fine),
        refine * times / time(fine)[:, None],  # the flow falls like one over time
    )


def two_factor_hit_probability(
    t: Real,
    mean: Callable[[np.ndarray], jax.Array],
    asset_vol: Real,
    rate_vol: Real,
    correlation: Real,
    mean_reversion: Real,
) -> jax.Array:
    """Probability that X reaches zero within `t` years; `mean` gives m at an array of times."""
    grid = _grid()
    noise, cross = asset_vol**2, correlation * asset_vol

    def law(years: Real) -> tuple[jax.Array, ...]:
        """After `years`: variance of X, slope of y on X, variance of y given X, and B."""
        loadings = rate_loadings(mean_reversion, years)
        bond = loadings.bond
        variance = positive(loadings.variance(years, asset_vol, rate_vol, correlation))
        covariance = bond * (cross + rate_vol * bond / 2)
        slope = covariance / variance
        return variance, slope, bond * (1 - mean_reversion * bond / 2) - slope * covariance, bond

    all_times = np.concatenate([grid.times, grid.middles, grid.times[:1], grid.ends])
    all_means, (all_variances, *rest) = mean(all_times), law(all_times)
    all_log_densities = -(all_means**2 / all_variances + jnp.log(2 * np.pi * all_variances)) / 2
    means, log_densities, variances, slopes, spreads, _ = (
        values[:_STEPS] for values in (all_means, all_log_densities, all_variances, *rest)
    )
    # Differences rather than derivatives, which would jump with the forward rate. Any multiple of
    # the density at zero may be added to both terms, so the choice biases nothing.
    drifts = grid.differences @ (means - means[0])
    centres, scales = -slopes * means, jnp.sqrt(positive(spreads))
    nodes = np.polynomial.hermite_e.hermegauss(_RATE_NODES)[0]
    rates = centres[:, None] + scales[:, None] * nodes
    from_moments = np.linalg.inv(np.vander(nodes, increasing=True).T)

    def advance(masses: jax.Array, row: tuple[Any, ...]) -> tuple[jax.Array, None]:
        """Masses per unit of time and of the free density of X at zero."""
        index, lags, weights, m, log_density, drift, centre, scale, *free = row
        variance, slope, spread, bond = (values[:, None] for values in law(lags))
        x = m - means[:, None] + rate_vol * bond * rates
        y = (1 - mean_reversion * bond) * rates - slope * x
        log_ratio = log_densities[:, None] - log_density - x * x / (2 * variance)
        # Where either density is negligible, their ratio is rounding error and may overflow.
        counts = (weights > 0) & (log_densities > _NEGLIGIBLE) & (log_density > _NEGLIGIBLE)
        log_ratio = jnp.where(counts[:, None], log_ratio, -jnp.inf)
        returning = weights[:, None] * masses * jnp.exp(log_ratio) / jnp.sqrt(2 * np.pi * variance)

        # The free paths join the earlier passages as one more source, of the opposite sign.
        source, x, y, variance, slope, spread = (
            jnp.append(jnp.broadcast_to(earlier, masses.shape), direct)
            for earlier, direct in zip(
                (-returning, x, y, variance, slope, spread),
                (jnp.ones(()), m, centre, *free),
                strict=True,
            )
        )
        # The flow is linear in y, so its moments follow from those of a Gaussian.
        level = noise * x / variance - drift - rate_vol * y
        tilt = (noise * slope - cross - rate_vol * spread) / scale
        offset, width = (y - centre) / scale, spread / scale**2
        before, moment, flows = jnp.zeros_like(x), source, []
        for order in range(_RATE_NODES):
            flows.append(level * moment + order * tilt * before)
            before, moment = moment, offset * moment + order * width * before
        return masses.at[index].set(from_moments @ jnp.stack(flows).sum(axis=1)), None

    lags = np.where(grid.weights > 0, np.subtract.outer(grid.times, grid.times), 1.0)
    rows = (np.arange(_STEPS), lags, grid.weights, means, log_densities, drifts, centres, scales)
    masses, _ = jax.lax.scan(advance, jnp.zeros_like(rates), (*rows, variances, slopes, spreads))
    flow = grid.refine @ masses.sum(axis=1)
    edges = _STEPS + len(grid.middles)
    rises = grid.widths * flow * jnp.exp(all_log_densities[_STEPS:edges])
    # At almost no volatility, all paths cross at once and none comes back.
    scores = all_means[edges:] / jnp.sqrt(all_variances[edges:])
    below = normal_cdf(-scores)
    rises = jnp.where(jnp.diff(scores) < -_SUDDEN, jnp.diff(below), rises)
    return accumulate(grid.ends, rises.at[0].add(2 * below[0]), t)  # hits before the grid
