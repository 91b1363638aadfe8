"""Independent answers, in NumPy and SciPy, and a way to compile many outputs at once."""

import jax
import numpy as np
from scipy.interpolate import BarycentricInterpolator, CubicSpline
from scipy.linalg import lu_factor, lu_solve
from scipy.stats import norm

import jaxcredit as jc

# Dollar zero rates much like those of March 2010, and their mirror image.
_TENORS = np.array([1.0, 2.0, 3.0, 5.0, 7.0, 10.0])
_GROWTHS = _TENORS * [0.0044, 0.01, 0.0158, 0.026, 0.0337, 0.0412]
STEEP = jc.DiscountCurve(
    times=_TENORS, forward_rates=np.diff(_GROWTHS, prepend=0) / np.diff(_TENORS, prepend=0)
)
INVERTED = jc.DiscountCurve(times=_TENORS, forward_rates=0.06 - STEEP.forward_rates)


def readings(*names, times=None):
    """One compiled function of a model and a discount: these methods, and the default curve."""

    @jax.jit
    def compiled(model, discount):
        results = {name: getattr(model, name)(discount) for name in names}
        if times is not None:
            results["curve"] = model.default_probability(times, discount)
        return results

    return lambda model, discount: jax.tree.map(np.asarray, compiled(model, discount))


def spread_bp(probability, t):
    """The mean hazard to `t`, times a loss of 60%."""
    return -0.6e4 * np.log1p(-probability) / t


def assert_within_sampling_error(value, samples, bias=0.0):
    """Four standard errors of the mean along the first axis, plus a known bias."""
    error = samples.std(axis=0) / np.sqrt(len(samples))
    np.testing.assert_array_less(np.abs(value - samples.mean(axis=0)), 4 * error + bias)


def touch_probability(distance, drift, vol, t):
    deviation = vol * np.sqrt(t)
    came_back = norm.logcdf((drift * t - distance) / deviation) - 2 * drift * distance / vol**2
    return norm.cdf(-(distance + drift * t) / deviation) + np.exp(came_back)


def passage_density(distance, drift, vol, t):
    deviation = vol * np.sqrt(t)
    return distance / t * norm.pdf(distance + drift * t, scale=deviation)


def surviving_density(x, distance, drift, vol, t):
    free = norm.pdf(x, distance + drift * t, vol * np.sqrt(t))
    return free * -np.expm1(-2 * distance * x / (vol**2 * t))


def bridge_survival(start, end, variance):
    """Chance that a Brownian path between these two distances stays above zero."""
    return -np.expm1(-2 * np.maximum(start, 0) * np.maximum(end, 0) / variance)


def call(assets, strike, deviation):
    d1 = np.log(assets / strike) / deviation + deviation / 2
    return assets * norm.cdf(d1) - strike * norm.cdf(d1 - deviation)


def mean_growth(curve, t):
    """The forward rates of a curve, integrated to `t`."""
    ends = np.append(curve.times[:-1], np.inf)
    starts = np.append(0.0, ends[:-1])
    return (np.clip(np.asarray(t)[..., None], starts, ends) - starts) @ curve.forward_rates


def survivors_on_curve(distances, weights, drift, vol, curve, times, cut=None):
    """Yields log distances and the probability of each at each of `times`, on surviving paths.

    The density is carried from node to node of the curve by the method of images, on Gauss panels
    of which one ends at `cut`.
    """
    x, masses, before = np.atleast_1d(distances), np.atleast_1d(weights), 0.0
    stops = np.union1d(times, curve.times[curve.times < times[-1]])
    nodes, shares = np.polynomial.legendre.leggauss(8)
    for t, following in zip(stops, [*np.diff(stops), np.inf], strict=True):
        years, deviation = t - before, vol * np.sqrt(min(t - before, following))
        slope = drift + (mean_growth(curve, t) - mean_growth(curve, before)) / years
        top = np.max(distances) + max(mean_growth(curve, t) + drift * t, 0) + 8 * vol * t**0.5
        edges = np.union1d(
            np.arange(0, top + 2 * deviation, 2 * deviation), deviation / 4 ** np.arange(3)
        )
        edges = edges if cut is None else np.union1d(edges, cut)
        halves = np.diff(edges)[:, None] / 2
        later = (edges[:-1, None] + halves * (1 + nodes)).ravel()
        density = surviving_density(later[:, None], x, slope, vol, years) @ masses
        x, masses, before = later, density * (halves * shares).ravel(), t
        if t in times:
            yield x, masses


def jump_passage_on_grid(distance, drift, vol, jumps, years, level=0.0, size=400):
    """By each whole year, the probability of a passage, or of ending below the log `level`.

    Central differences on a grid that crowds at the barrier, with Richardson's extrapolation.
    `jumps` holds their rate, mean and deviation.
    """
    rate, mean, deviation = jumps

    def solve(size):
        reach = np.arcsinh((distance + 4 + 3 * rate * abs(mean) * years**0.5) / 0.002)
        step = np.arcsinh(level / 0.002) / (size // 2) if level else reach / size  # on a node
        x = 0.002 * np.sinh(step * np.arange(int(reach / step) + 1))
        inner, below, above = np.arange(1, len(x) - 1), np.diff(x)[:-1], np.diff(x)[1:]
        landing = norm.pdf(x, x[:, None] + mean, deviation) * np.gradient(x)
        landing[:, 0] /= 2
        crossing, leaving = norm.cdf(0, x + mean, deviation), norm.sf(x[-1], x + mean, deviation)
        landing *= ((1 - crossing - leaving) / (landing.sum(axis=1) + 1e-300))[:, None]
        landing[:, 0] += crossing
        matrix = rate * (landing - np.eye(len(x)))
        down = (vol**2 - drift * above) / (below * (below + above))
        up = (vol**2 + drift * below) / (above * (below + above))
        matrix[inner, inner - 1] += down
        matrix[inner, inner + 1] += up
        matrix[inner, inner] -= down + up
        matrix[0] = 0
        matrix[-1] = 0
        # Pade's (1, 2) approximation of the exponential damps the step of the payoff.
        part, one = matrix / 32, np.eye(len(x))
        advance = np.linalg.solve(one - 2 * part / 3 + part @ part / 6, one + part / 3)
        values, found = np.where(np.isclose(x, level), 0.5, 1.0 * (x < level)), []
        values[0] = 1
        for _ in range(32 * years):
            values = advance @ values
            found.append(values)
        return CubicSpline(x, np.transpose(found[31::32]))(distance)

    return (4 * solve(2 * size) - solve(size)) / 3


def two_factor_claims(firm, curve, years, size=40, steps_per_year=8):
    """Times, and the values of a unit paid at each if alive, and of one paid at an earlier default.

    `firm` is a `LongstaffSchwartz`. The risk-neutral pricing equation is collocated on Chebyshev
    nodes in the log distance and Hermite nodes in the short rate.
    """

    def slopes(nodes):
        gaps = nodes[:, None] - nodes + np.eye(len(nodes))
        matrix = gaps.prod(axis=1)[:, None] / gaps.prod(axis=1) / gaps - np.eye(len(nodes))
        return matrix - np.diag(matrix.sum(axis=1))

    vol, rate_vol, reversion = firm.asset_vol, firm.rate_vol, firm.mean_reversion
    u = (1 - np.cos(np.pi * np.arange(size + 1) / size)) / 2
    y = np.polynomial.hermite_e.hermegauss(7)[0] / np.sqrt(2 * reversion)
    distance = np.log(firm.assets / firm.barrier)
    by_x = np.kron(((1 - u) ** 2 / (4 * distance))[:, None] * slopes(u), np.eye(7))
    by_y, rates = np.kron(np.eye(size + 1), slopes(y)), np.tile(y, size + 1)[:, None]
    earning = by_x - np.eye(len(by_x))
    fixed = vol**2 / 2 * (by_x @ by_x - by_x) - firm.payout_rate * by_x + rate_vol * rates * earning
    fixed += by_y @ by_y / 2 - reversion * rates * by_y + firm.correlation * vol * by_x @ by_y

    times = np.arange(years * steps_per_year + 1) / steps_per_year
    bonds = -np.expm1(-reversion * (times[1:] + times[:-1]) / 2) / reversion
    shorts = np.diff(mean_growth(curve, times)) * steps_per_year + (rate_vol * bonds) ** 2 / 2
    prices = [np.kron(BarycentricInterpolator(u, np.eye(size + 1))(0.2), y == 0)]
    for short in shorts:
        part, one = (fixed + short * earning) / steps_per_year / 4, np.eye(len(fixed))
        part[:7] = 0  # at the barrier, all stops
        factors = lu_factor((one - 2 * part / 3 + part @ part / 6).T)
        moved = prices[-1]
        for _ in range(4):
            moved = lu_solve(factors, moved + moved @ part / 3)
        prices.append(moved)
    at_barrier, alive = np.split(np.array(prices), [7], axis=1)
    return times, np.append(1, alive[1:].sum(axis=1)), np.append(0, at_barrier[1:].sum(axis=1))
