"""First passage through zero of log assets whose drift is a mean-reverting Gaussian rate.

With X the log distance and y the rate's deviation per unit of its volatility,

    dX = (m'(t) + rate_vol y) dt + asset_vol dW,    dy = -mean_reversion y dt + dZ.

The density of the passage in (t, y) solves Durbin's integral equation: the flow of free paths
through zero, less the flow of those that have been there before. The first term is exact for a
constant drift, and the kernel of the second vanishes at zero lag. The density is held as masses
on a few Gauss-Hermite nodes of y, chosen to match its moments.

The equation is solved with the assets as numeraire. At the barrier their value is known, so the
same masses, times another free density of X, are the discounted density of the passage.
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
from jaxcredit.numerics.special import normal_cdf, normal_pdf
from jaxcredit.numerics.types import Real

_CLOCK = (-8.0, 10.0)  # time is softplus(clock) squared: from four seconds to a century
_STEPS = 145
_STEPS_WITH_KINKS = 289  # the density has a square root after each jump of the drift
_INTERVALS = 1152  # the first term is cheap, so it is integrated on a finer grid
_RATE_NODES = 4
_NEGLIGIBLE = -300.0  # log density
_MAX_EXPONENT = 50.0  # of a bond's price, at rates that no path reaches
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
    to_ends: np.ndarray  # and to `ends`


class DefaultCurves(NamedTuple):
    """Two curves that are the same where default is independent of interest rates.

    Attributes:
        forward: The probability of default by each time, with the riskless bond to that time as
            numeraire. It values what is paid on that date.
        at_default: The curve whose rises, discounted on today's curve, value a payment at default.
    """

    forward: jax.Array
    at_default: jax.Array


class Passages(NamedTuple):
    """The solution, on the fine intervals."""

    rises: jax.Array  # of the curve `at_default`
    excess: jax.Array  # of the curve `forward` over it, at the end of each interval

    def curves(self, t: Real) -> DefaultCurves:
        """Both curves at `t` years."""
        at_default = accumulate(_grid().ends, self.rises, t)
        return DefaultCurves(at_default + jnp.interp(t, _grid().ends, self.excess), at_default)

    def probability(self, t: Real) -> jax.Array:
        """The curve `forward`, held level where the change of numeraire would make it fall."""
        return accumulate(_grid().ends, self.rises + jnp.diff(self.excess, prepend=0.0), t)


@cache
def _grid(steps: int = _STEPS) -> _Grid:
    refinement = _INTERVALS // (steps - 1)

    def time(clock: np.ndarray) -> np.ndarray:
        return np.logaddexp(0, clock) ** 2

    def speed(clock: np.ndarray) -> np.ndarray:
        return 2 * np.logaddexp(0, clock) / (1 + np.exp(-clock))

    clock, step = np.linspace(*_CLOCK, steps, retstep=True)
    times = time(clock)
    rule = np.tri(steps, k=-1) + _ZETA * np.eye(steps, k=-1)
    position = (np.arange(_INTERVALS) + 0.5) / refinement
    fine, fine_step = clock[0] + step * position, step / refinement
    return _Grid(
        times,
        rule * step * speed(clock),
        np.asarray(np.gradient(np.eye(steps), times, axis=0, edge_order=2)),
        time(fine + fine_step / 2),
        time(fine),
        fine_step * speed(fine),
        _cubic(position, steps) * times / time(fine)[:, None],  # the flow falls like one over time
        _cubic(position + 0.5 / refinement, steps),
    )


def _cubic(positions: np.ndarray, steps: int) -> np.ndarray:
    """The matrix that interpolates from the steps to these positions among them."""
    first = np.clip(positions.astype(int) - 1, 0, steps - 4)
    cubic = np.vander(positions - first, 4) @ np.linalg.inv(np.vander(np.arange(4.0)))
    matrix = np.zeros((len(positions), steps))
    np.put_along_axis(matrix, first[:, None] + np.arange(4), cubic, axis=1)
    return matrix


def two_factor_passages(
    log_forward: Callable[[np.ndarray], jax.Array],
    asset_vol: Real,
    rate_vol: Real,
    correlation: Real,
    mean_reversion: Real,
    has_kinks: bool,
) -> Passages:
    """When X first reaches zero; `log_forward` gives the log of the forward price of exp(X)."""
    steps = _STEPS_WITH_KINKS if has_kinks else _STEPS
    grid = _grid(steps)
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
    forwards, (all_variances, *rest) = log_forward(all_times), law(all_times)
    variances, slopes, spreads, bonds = (values[:steps] for values in (all_variances, *rest))
    means = forwards[:steps] + variances / 2
    log_densities = -(means**2 / variances + jnp.log(2 * np.pi * variances)) / 2

    # With the bond to each time as numeraire.
    deviations, edges = jnp.sqrt(all_variances), steps + _INTERVALS
    scores = forwards / deviations - deviations / 2
    # At almost no volatility, all paths cross at once and none comes back.
    below, is_sudden = normal_cdf(-scores[edges:]), jnp.diff(scores[edges:]) < -_SUDDEN
    densities = (normal_pdf(scores) / deviations)[steps:edges]
    fine_weights = jnp.where(is_sudden, 0.0, grid.widths * densities)
    step_weights = (fine_weights @ grid.refine)[:, None]

    # Differences rather than derivatives, which would jump with the forward rate. Any multiple of
    # the density at zero may be added to both terms, so the choice biases nothing.
    drifts = grid.differences @ (means - means[0])
    centres, scales = -slopes * means, jnp.sqrt(positive(spreads))
    nodes = np.polynomial.hermite_e.hermegauss(_RATE_NODES)[0]
    rates = centres[:, None] + scales[:, None] * nodes
    above_forward = rate_vol * (rates + (slopes * variances)[:, None])  # the short rate
    convexities = (rate_vol**2 * bonds * (1 - mean_reversion * bonds / 2) / 2)[:, None]
    from_moments = np.linalg.inv(np.vander(nodes, increasing=True).T)

    def advance(masses: jax.Array, row: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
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
        # At each earlier passage, the log of the bond to this time over its forward price.
        dearer = -bond * (above_forward + bond * convexities)
        dearer = jnp.where(counts[:, None] & (dearer < _MAX_EXPONENT), dearer, 0.0)
        excess = (step_weights * masses * jnp.expm1(dearer)).sum()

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
        return masses.at[index].set(from_moments @ jnp.stack(flows).sum(axis=1)), excess

    lags = np.where(grid.weights > 0, np.subtract.outer(grid.times, grid.times), 1.0)
    rows = (np.arange(steps), lags, grid.weights, means, log_densities, drifts, centres, scales)
    masses, excess = jax.lax.scan(
        advance, jnp.zeros_like(rates), (*rows, variances, slopes, spreads)
    )
    rises = jnp.where(is_sudden, jnp.diff(below), fine_weights * (grid.refine @ masses.sum(axis=1)))
    return Passages(rises.at[0].add(2 * below[0]), grid.to_ends @ excess)  # hits before the grid
