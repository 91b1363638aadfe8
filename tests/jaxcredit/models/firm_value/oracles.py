"""Independent answers, in NumPy and SciPy, and a way to compile many outputs at once."""

import jax
import numpy as np
from scipy.stats import norm


def readings(*names, times=None):
    """One compiled function of a model and a discount: these methods, and the default curve."""

    @jax.jit
    def compiled(model, discount):
        results = {name: getattr(model, name)(discount) for name in names}
        if times is not None:
            results["curve"] = model.default_probability(times, discount)
        return results

    return lambda model, discount: jax.tree.map(np.asarray, compiled(model, discount))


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
