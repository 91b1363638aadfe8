import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import jaxcredit as jc
from tests.jaxcredit.models.jump_to_default import oracles
from tests.jaxcredit.models.jump_to_default.firms import BASE, RATE, SIZE, batched, log_uniform


@batched
def inverted(value, strike, expiry, sign):
    def vol(value, share):
        return jc.implied_volatility(
            value, strike, expiry, sign, RATE, share_price=share, dividend_yield=RATE
        )

    return vol(value, 50.0), jax.grad(lambda *x: vol(*x).value, (0, 1))(value, 50.0)


@np.vectorize
@mp.workdps(50)
def black_scholes(strike, expiry, vol, sign):
    deviation = vol * mp.sqrt(expiry)
    d2 = mp.log(50 / mp.mpf(strike)) / deviation - deviation / 2
    value = 50 * mp.ncdf(sign * (d2 + deviation)) - strike * mp.ncdf(sign * d2)
    return float(sign * value * mp.exp(-RATE * expiry))


@pytest.mark.parametrize("reach", [0.0, 0.01, 2.0, 10.0, 33.0])
@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.optimised
def test_volatility_and_its_slopes_from_the_money_to_the_far_tail(reach, sign):
    random = np.random.default_rng(0)
    expiry, vol = log_uniform(random, 1e-4, 10), log_uniform(random, 0.01, 2.5)
    deviation = vol * np.sqrt(expiry)
    strike = 50 * np.exp(sign * reach * deviation)
    (found, converged), slopes = inverted(
        black_scholes(strike, expiry, vol, sign), strike, expiry, sign
    )
    assert converged.all()
    assert_allclose(found, vol, 1e-10)
    d1 = deviation / 2 - sign * reach
    vega = 50 * norm.pdf(d1) * np.sqrt(expiry)
    assert_allclose(
        slopes, [np.exp(RATE * expiry) / vega, -sign * norm.cdf(sign * d1) / vega], 1e-6
    )


@pytest.mark.optimised
def test_options_in_the_money_give_the_same_volatility():
    strike = np.linspace(25.0, 100.0, SIZE)
    sign = np.where(strike < 50, 1.0, -1.0)
    assert_allclose(
        inverted(black_scholes(strike, 2.0, 0.3, sign), strike, 2.0, sign)[0].value, 0.3, 1e-11
    )


@pytest.mark.parametrize(
    ("value", "strike", "expiry"),
    [
        (-1.0, 60.0, 1.0),
        (0.0, 60.0, 1.0),
        (9.0, 40.0, 1.0),
        (10 * np.exp(-RATE) + 2e-14, 40.0, 1.0),
        (49.0, 40.0, 1.0),
        (np.nan, 40.0, 1.0),
        (12.0, 40.0, 0.0),
        (12.0, -40.0, 1.0),
    ],
)
@pytest.mark.optimised
def test_a_price_without_a_volatility_is_reported_and_spoils_no_gradient(value, strike, expiry):
    (found, converged), slopes = inverted(value, strike, expiry, 1.0)
    assert np.isnan(found).all()
    assert not converged.any()
    assert_allclose(slopes, 0.0)


def test_the_smile_reprices_the_model_s_options():
    strikes, fields = np.array([5.0, 40.0, 50.0, 70.0, 200.0]), BASE | {"diffusion_drift": 0.0}
    smile = jax.jit(jc.volatility_smile)(jc.JDCEV(**BASE, dividend_yield=RATE), strikes, 0.5, RATE)
    calls = [float(oracles.option(fields, k, 0.5, 1)) * np.exp(-RATE / 2) for k in strikes]
    assert_allclose(black_scholes(strikes, 0.5, np.asarray(smile.value), 1.0), calls, 1e-9)


def test_deep_puts_bound_the_default_probability_ever_more_tightly():
    strikes, fields = np.array([40.0, 20.0, 10.0, 2.0]), BASE | {"diffusion_drift": RATE}
    truth = float(oracles.default_probability(fields, 2.0))
    alive = np.exp(-2 * RATE) * np.array(
        [float(oracles.option(fields, k, 2.0, -1)) for k in strikes]
    )
    puts = alive + strikes * np.exp(-2 * RATE) * truth
    bounds = jc.put_implied_default_probability(puts, strikes, 2.0, RATE).value
    assert (np.diff(bounds) < 0).all()
    assert truth < bounds[-1] < truth * 1.0001
    exact = jc.put_implied_default_probability(puts, strikes, 2.0, RATE, no_default=alive)
    assert_allclose(exact.value, truth, 1e-12)


@pytest.mark.parametrize("rate", [0.06, 0.0, -0.01])
def test_an_american_put_is_exercised_at_default_if_that_earns_interest(rate):
    hazard = np.array([1e-12, 0.02, 0.5, 8.0])
    probability = -np.expm1(-2 * hazard)
    at_default = hazard / (hazard + rate) * -np.expm1(-2 * (hazard + rate))
    values = 5 * np.maximum(at_default, probability * np.exp(-2 * rate))
    values = np.concatenate([values, [0.0, -0.1, 5.2]])
    found = jc.put_implied_default_probability(values, 5.0, 2.0, rate, american=True)
    assert_allclose(found.value, [*probability, 0.0, np.nan, np.nan], 1e-10)
    assert found.converged.tolist() == [True] * 5 + [False] * 2
