from dataclasses import replace
from itertools import pairwise

import jax
import numpy as np
import pytest
from scipy.special import gamma

import jaxcredit as jc

RATE, MONEYNESS = 0.04, np.array([0.5, 0.9, 1.0, 1.1, 1.6])
TERMS = {"assets": 100.0, "asset_vol": 0.2, "debt": 70.0, "horizon": 5.0}
FIRM = jc.Tsallis(**TERMS, q=1.23, alpha=0.3, interpolated=True)
equity_of = jax.jit(lambda firm: firm.equity_value(RATE))


@jax.jit
def calls_and_puts(firm, strikes, expiry):
    return firm.option_value(strikes, expiry, np.array([[1.0], [-1.0]]), RATE)


@pytest.mark.parametrize(
    ("changes", "expiry"),
    [({}, 1.0), ({}, 0.02), ({"asset_vol": 0.05, "debt": 105.0, "horizon": 3.0}, 0.5), ({}, 0.0)],
)
def test_without_tails_or_skew_it_is_geskes_compound_option(changes, expiry):
    merton = jc.Merton(**TERMS | changes)
    equity = float(equity_of(merton))
    found = calls_and_puts(replace(FIRM, q=1.0, alpha=1.0, **changes), equity * MONEYNESS, expiry)
    expected = calls_and_puts(merton, equity * MONEYNESS, expiry)
    np.testing.assert_allclose(found, expected, atol=1e-4 * equity)


@pytest.mark.parametrize(("q", "alpha"), [(1.23, 0.3), (1.5, 0.1), (1.6, 0.9)])
def test_a_call_to_the_horizon_is_the_equity_of_a_firm_that_owes_the_strike_too(q, alpha):
    firm, strikes = replace(FIRM, q=q, alpha=alpha), 45 * MONEYNESS
    expected = [equity_of(replace(firm, debt=70.0 + strike)) for strike in strikes.tolist()]
    np.testing.assert_allclose(calls_and_puts(firm, strikes, 5.0)[0], expected, atol=0.015)


def test_a_put_before_the_horizon_matches_a_simulation():
    """A regression on the assets and the noise decides on exercise."""
    q, alpha, paths, rng = 1.23, 0.3, 200_000, np.random.default_rng(5)
    constant = np.pi / (q - 1) * (gamma(1 / (q - 1) - 0.5) / gamma(1 / (q - 1))) ** 2
    edges = np.append(np.linspace(0, 1, 61) ** 2, np.linspace(1, 5, 81)[1:])
    x, noise = np.ones(paths), np.zeros(paths)  # the discounted assets over today's
    for start, end in pairwise(edges):
        t = (start + end) / 2
        variance = ((2 - q) * (3 - q) * constant * t) ** ((q - 1) / (3 - q))
        variance = variance + (q - 1) * noise**2 / ((2 - q) * (3 - q) * t)
        move = np.sqrt(variance * (end - start)) * rng.standard_normal(paths)
        x = np.maximum(x + 0.2 * np.exp((alpha - 1) * RATE * t) * x**alpha * move, 0.0)
        noise = noise + move
        if end == 1:
            state = np.stack([np.minimum(x, 1.6) ** k for k in range(6)] + [np.tanh(noise) ** 2], 1)
            then = x
    debt = np.minimum(x, 0.7 * np.exp(-RATE * 5))
    fitted = then - state @ np.linalg.lstsq(state, debt, rcond=None)[0]
    paid = 45 * MONEYNESS * np.exp(-RATE) / 100
    payoffs = (paid - (then - debt)[:, None]) * (fitted[:, None] < paid) * 100
    errors = calls_and_puts(FIRM, 45 * MONEYNESS, 1.0)[1] - payoffs.mean(axis=0)
    np.testing.assert_array_less(np.abs(errors), 4 * payoffs.std(axis=0) / paths**0.5)
