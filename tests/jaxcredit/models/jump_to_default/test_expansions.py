import math
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from tests.jaxcredit.models.jump_to_default import oracles, test_jdcev, test_subordinated
from tests.jaxcredit.models.jump_to_default.firms import (
    BASE,
    RATE,
    SIZE,
    batched,
    log_uniform,
    random_fields,
)
from tests.jaxcredit.models.jump_to_default.test_clocks import random_clocks

FIRM = jc.JDCEV(**BASE)
both_signs = pytest.mark.parametrize("drift", [-0.3, 0.2])


@batched
def expansions(model, strike, t, tolerance):
    options = {"terms": 300, "tolerance": tolerance}
    survival = jc.survival_expansion(model, t, RATE, **options)
    return survival, jc.put_expansion(model, strike, t, RATE, **options)


@jax.jit
def spectrum(diffusion, prices):
    def slopes(x):
        return jax.jvp(lambda x: diffusion.eigenfunctions(x, 8), (x,), (np.ones(x.shape),))

    (values, first), (_, second) = jax.jvp(slopes, (prices,), (np.ones(prices.shape),))
    return diffusion.eigenvalues(8), diffusion.speed_density(prices), values, first, second


@both_signs
def test_eigenfunctions_are_orthonormal_and_solve_the_generator_s_equation(drift):
    diffusion = jc.JDCEVDiffusion(**BASE | {"elasticity": -0.8}, diffusion_drift=drift)
    x = np.exp(np.arange(-6, 7.2, 0.03))
    rates, density, values, first, second = map(np.asarray, spectrum(diffusion, x))
    assert_allclose(values.T * (0.03 * x * density) @ values, np.eye(8), atol=1e-11)
    assert (values[0] > 0).all()
    x = x[:, None]
    variance = 100 * x**-1.6
    killing = 0.02 + 0.5 * variance
    generated = variance * x * x / 2 * second + (drift + killing) * x * first - killing * values
    assert_allclose(generated, -rates * values, 1e-7, 1e-9)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("clocked", [False, True])
def test_expansions_agree_with_quadrature_within_their_own_errors(seed, clocked):
    random = np.random.default_rng(seed)
    fields, drift = random_fields(random, (0.3, 3), (0.15, 1)), random.uniform(-0.5, 0.5, SIZE)
    strike, t = fields["share_price"] * log_uniform(random, 0.5, 2), log_uniform(random, 0.2, 15)
    if clocked:
        clock = random_clocks(seed)[0]
        drift = np.minimum(drift, clock.levy_decay / 4)
        model = jc.SubordinatedJDCEV(**fields, diffusion_drift=drift, clock=clock)
        _, put, survival = test_subordinated.prices(model, strike, t)
    else:
        model = jc.JDCEV(**fields, dividend_yield=RATE - drift)
        put, survival = map(test_jdcev.prices(model, strike, t).get, ("put", "survival"))
    series = expansions(model, strike, t, math.inf)
    for found, expected, size in zip(series, (survival, put), (1.0, strike), strict=True):
        error = found.truncation_error + found.rounding_error
        slack = size * (1e-8 if clocked else 1e-10)
        assert not (np.abs(found.value - expected) > error + slack).any()
        assert (np.isfinite(expected) & (error < 1e-7 * size)).sum() >= 4


@both_signs
def test_slopes_of_an_expansion_match_the_closed_form(drift):
    fields = BASE | {"diffusion_drift": drift}
    direction = dict(zip(fields, (3.0, -1.0, 0.1, 0.01, 0.4, 0.05), strict=True))

    def moved(h):
        shifted = {name: x + h * direction[name] for name, x in fields.items()}
        return oracles.quick_survival_and_put(shifted, 45.0, 2.0)[1] * np.exp(-2 * RATE)

    slope = put_slope(fields, direction)
    assert slope == pytest.approx((moved(1e-4) - moved(-1e-4)) / 2e-4, rel=1e-6)


@jax.jit
def put_slope(fields, direction):
    def put(f):
        model = jc.JDCEV(**{n: f[n] for n in BASE}, dividend_yield=RATE - f["diffusion_drift"])
        return jc.put_expansion(model, 45.0, 2.0, RATE).value

    return jax.jvp(put, (fields,), (direction,))[1]


@pytest.mark.parametrize(
    ("change", "t", "cause"),
    [
        ({"dividend_yield": 0.3}, 0.005, "truncation_error"),
        ({"dividend_yield": 0.06 + 1e-9, "elasticity": -0.2}, 1.0, "truncation_error"),
        ({"dividend_yield": 0.4, "vol_scale": 3.0}, 0.5, "rounding_error"),
        ({"dividend_yield": -0.3, "vol_scale": 3.0}, 0.5, "rounding_error"),
    ],
    ids=["short", "every term tiny", "cancelling", "unstable"],
)
def test_a_series_that_has_not_converged_has_no_value(change, t, cause):
    survival, put = expansions(replace(FIRM, **change), 50.0, t, 1e-8)
    assert (getattr(survival, cause) > 1e-8).all()
    assert not (survival.converged | put.converged).any()
    assert np.isnan([survival.value, put.value]).all()


def test_concrete_failures_say_why():
    with pytest.raises(ValueError, match=r"not converged in 200 terms.*truncation"):
        jc.survival_expansion(FIRM, 0.01, RATE)
    with pytest.raises(ValueError, match="no eigenfunctions"):
        jc.survival_expansion(replace(FIRM, intensity_constant=0.0), 1.0, 0.0)
    with pytest.raises(ValueError, match="terms must be a whole number"):
        jc.put_expansion(FIRM, 40.0, 1.0, RATE, terms=10**9)
    with pytest.raises(TypeError, match="not Feller"):
        jc.survival_expansion(jc.Feller(time_to_default=5.0, growth_rate=0.1), 1.0, RATE)
