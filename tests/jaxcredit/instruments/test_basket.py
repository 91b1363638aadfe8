"""Basket options: the expansion against simulation, with their derivatives."""

import math
from dataclasses import replace

import jax
import numpy as np
import pytest

from jaxcredit.instruments.basket_option import BasketOption
from jaxcredit.numerics.monte_carlo import Estimate
from tests.jaxcredit.kernels import optimised_jit
from tests.jaxcredit.models.portfolio.multi_name.examples import (
    KEY,
    RATE,
    assert_within_noise,
    clocks,
    model,
)

PAIR = model(2, 2)
PUT = BasketOption(strike=50.0, expiry=1.5, weights=np.array([0.6, 1.1]), kind="put", paths=60_000)


@jax.jit
def expansion(option, pair, tolerance=1e-4):
    return option.expansion(pair, RATE, terms=100, tolerance=tolerance)


@jax.jit
def exact_slopes(option, pair):
    def value(option, pair, rate):
        return option.expansion(pair, rate, terms=100, tolerance=1e-3).value

    return jax.value_and_grad(value, (0, 1, 2))(option, pair, RATE)


@pytest.mark.slow
def test_simulated_greeks_are_those_of_the_expansion():
    value, (in_option, in_model, rho) = exact_slopes(PUT, PAIR)
    vega = in_model.names.vol_scale * PAIR.names.share_price**-PAIR.names.elasticity
    expected = value, in_model.names.share_price, vega, in_model.loadings, rho, -in_option.expiry
    for found, exact in zip(PUT.simulate_greeks(PAIR, RATE), expected, strict=True):
        assert_within_noise(found, exact, most_noise=0.03)


@pytest.mark.slow
def test_the_gradient_of_a_simulated_price_is_unbiased_in_everything():
    def gradient(key):
        def value(option, pair, rate):
            return option.simulate(pair, rate, key).value

        return jax.value_and_grad(value, (0, 1, 2))(replace(PUT, paths=4000), PAIR, RATE)

    runs = jax.tree.leaves(
        optimised_jit(lambda keys: jax.lax.map(gradient, keys))(jax.random.split(KEY, 50))
    )
    found = Estimate([x.mean(axis=0) for x in runs], [x.std(axis=0) / 7 for x in runs])
    assert_within_noise(found, exact_slopes(PUT, PAIR), most_noise=0.1)


def test_the_standard_error_is_the_scatter_between_seeds():
    brief = replace(PUT, paths=2000)
    values, errors = np.array([brief.simulate(PAIR, RATE, jax.random.key(k)) for k in range(30)]).T
    surprises = (values - expansion(PUT, PAIR).value) / errors
    assert 0.6 < np.sqrt((surprises**2).mean()) < 1.4


def test_an_unconverged_expansion_is_reported():
    fine, brief = expansion(PUT, PAIR), expansion(replace(PUT, expiry=0.02), PAIR)
    assert fine.converged
    assert not brief.converged
    assert np.isnan(brief.value)
    flat = replace(PAIR, names=replace(PAIR.names, diffusion_drift=-PAIR.names.intensity_constant))
    assert not expansion(PUT, flat).converged
    for weights in ([1.0, -1.0], [1.0, 1e-9]):
        assert not expansion(replace(PUT, weights=np.array(weights)), PAIR).converged


@pytest.mark.slow
def test_the_reported_error_covers_the_true_one():
    gamma = replace(PAIR, names=replace(PAIR.names, clock=clocks(*[(0, 2, 0, 2)] * 2)))
    with pytest.raises(ValueError, match="has not converged in 100 terms"):
        replace(PUT, expiry=0.1).expansion(gamma, RATE, terms=100)
    finer = jax.jit(lambda option, pair: option.expansion(pair, RATE, terms=500, tolerance=1.0))
    for pair in (PAIR, gamma):
        for expiry in (0.1, 0.5, 1.5):
            option = replace(PUT, expiry=expiry)
            found = expansion(option, pair, math.inf)
            error = found.truncation_error + found.rounding_error
            assert abs(found.value - finer(option, pair).value) < error


@pytest.mark.slow
def test_calls_spreads_and_expired_options_are_simulated():
    names = model(4, 2)
    call = BasketOption(strike=-5.0, expiry=1.5, weights=np.array([1, -1.5, 0.2, 0]), paths=40_000)
    shares = np.asarray(names.simulate_shares(KEY, 1.5, RATE, paths=100_000))
    payoffs = np.exp(-1.5 * RATE) * np.maximum(shares @ call.weights + 5, 0)
    value, error = call.simulate(names, RATE)
    noise = np.hypot(error, payoffs.std() / np.sqrt(len(payoffs)))
    assert_within_noise((value, noise), payoffs.mean(), most_noise=0.01)
    assert replace(call, expiry=0.0).simulate(names, RATE).value == pytest.approx(19.5, abs=1e-9)


@pytest.mark.slow
def test_the_expansion_batches_and_has_a_gamma():
    traces = []

    def value(share_price):
        traces.append(share_price)
        names = replace(PAIR.names, share_price=share_price * np.array([1.0, 0.6]))
        return PUT.expansion(replace(PAIR, names=names), RATE, terms=100, tolerance=1e-3).value

    batch = jax.jit(jax.vmap(jax.value_and_grad(jax.grad(value))))
    for middle in (40.0, 35.0):
        deltas, gammas = batch(middle + np.array([-1e-3, 0, 1e-3]))
        assert gammas[1] == pytest.approx(float(deltas[2] - deltas[0]) / 2e-3, rel=1e-6)
    assert len(traces) == 1


def test_derivatives_that_would_be_biased_raise():
    def with_price(share_price):
        return replace(PAIR, names=replace(PAIR.names, share_price=share_price))

    def with_decay(decay):
        return replace(PAIR, factors=replace(PAIR.factors, levy_decay=decay))

    def survival(decay):
        return with_decay(decay).simulate(KEY, lambda m: m.joint_survival(1.0, RATE)).value

    for function in (lambda x: PUT.simulate(with_price(x), RATE).value, survival):
        with pytest.raises(NotImplementedError, match="first derivatives only"):
            jax.eval_shape(jax.hessian(function), 30.0)
    with pytest.raises(NotImplementedError, match="default is a step"):
        jax.eval_shape(
            jax.grad(lambda x: with_price(x).simulate_shares(KEY, 1.0, RATE, paths=9).sum()), 30.0
        )


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"weights": np.ones(3)}, "for 2 names"),
        ({"kind": "straddle"}, "neither"),
        ({"method": "tree"}, "neither 'auto' nor"),
        ({"expiry": -1.0}, "expiry must be zero or more"),
        ({"strike": np.ones(2)}, "one strike"),
        ({"paths": 10**12}, "paths must be a whole number"),
    ],
)
def test_bad_terms_are_refused(change, complaint):
    with pytest.raises(ValueError, match=complaint):
        replace(PUT, **change).simulate(PAIR, RATE)
