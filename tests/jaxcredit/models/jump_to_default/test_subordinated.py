from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad_vec

import jaxcredit as jc
from tests.jaxcredit.models.jump_to_default import oracles
from tests.jaxcredit.models.jump_to_default.firms import (
    BASE,
    RATE,
    SIZE,
    batched,
    log_uniform,
    random_fields,
)
from tests.jaxcredit.models.jump_to_default.test_clocks import INDICES, random_clocks

Clock = jc.TemperedStableClock
FIRM = jc.SubordinatedJDCEV(
    **BASE, diffusion_drift=-0.3, clock=Clock.gamma(levy_scale=1.5, levy_decay=2.0, drift=0.3)
)
STRIKES = np.linspace(20.0, 90.0, SIZE)


@batched
def prices(model, strike, t):
    call, put = model.option_value(strike, t, np.array([1.0, -1.0]), RATE)
    return call, put, model.survival(t, RATE)


moments = batched(lambda model, power, t: model.moment(power, t, RATE))


def over_the_gamma_clock(function, t):
    law = stats.gamma(1.5 * t, scale=0.5)

    def integrand(y):
        return law.pdf(np.exp(y)) * np.exp(y) * function(0.3 * t + np.exp(y))

    return quad_vec(integrand, -30 / t, 4.0, epsabs=1e-30, epsrel=1e-10, points=(-8, -2, 0, 2))[0]


@pytest.mark.parametrize(("drift", "t", "strike"), [(-0.3, 0.8, 45.0), (0.5, 4.0, 70.0)])
def test_prices_integrate_the_closed_form_over_the_clock(drift, t, strike):
    model = replace(FIRM, diffusion_drift=drift, dividend_yield=0.01)
    trend = np.exp(t * (RATE - 0.01 - 0.3 * drift + 1.5 * np.log1p(-drift / 2)))
    survival, put = over_the_gamma_clock(
        lambda s: oracles.quick_survival_and_put(vars(model), strike / trend, s), t
    )
    _, found, survived = prices(model, strike, t)
    assert_allclose(survived, survival, 1e-9)
    assert_allclose(found, np.exp(-RATE * t) * trend * put, 1e-9)


def test_a_far_call_keeps_its_digits():
    trend = np.exp(RATE + 0.09 + 1.5 * np.log1p(0.15))
    fields, strike = vars(FIRM), 190.0
    expected = over_the_gamma_clock(
        lambda s: float(oracles.option(fields, strike / trend, s, 1)), 1.0
    )
    assert expected < 1e-9
    assert_allclose(prices(FIRM, strike, 1.0)[0], np.exp(-RATE) * trend * expected, 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_share_is_a_martingale_and_options_obey_parity(seed):
    random = np.random.default_rng(seed)
    (clock, t, _), fields = random_clocks(seed), random_fields(random, (0.2, 3), (0.2, 1))
    drift = np.minimum(random.uniform(-0.5, 0.3, SIZE), clock.levy_decay / 4)
    model = jc.SubordinatedJDCEV(**fields, diffusion_drift=drift, clock=clock, dividend_yield=0.02)
    share, strike = model.share_price, model.share_price * log_uniform(random, 0.5, 2)
    call, put, survival = prices(model, strike, t)
    # Calls and puts are integrated under different measures, so parity is no tautology.
    parity = share * np.exp(-0.02 * t) - strike * np.exp(-RATE * t)
    gaps = np.abs(call - put - parity) / share
    assert not (gaps > 1e-7).any()
    assert np.isnan(gaps).sum() <= 1  # a share that drifts up for decades needs more nodes
    assert_allclose(moments(model, 1.0, t), share * np.exp((RATE - 0.02) * t), 1e-7)
    assert_allclose(moments(model, 0.0, t), survival, 0, 1e-7, equal_nan=False)


def test_the_second_moment_is_infinite_if_the_clock_s_tail_is_too_heavy():
    model = replace(FIRM, diffusion_drift=np.where(np.arange(SIZE) == 0, 0.4, 1.0))
    fields = vars(FIRM) | {"diffusion_drift": 0.4}
    expected = over_the_gamma_clock(lambda s: float(oracles.moment(fields, 2, s)), 1.0)
    found = moments(model, 2.0, 1.0)
    assert_allclose(found[0], expected * np.exp(2 * (RATE - 0.12 + 1.5 * np.log(0.8))), 1e-8)
    assert np.isposinf(found[1:]).all()


def test_a_clock_without_jumps_gives_jdcev():
    clock = Clock(drift=1.0, levy_scale=0.0, levy_index=INDICES, levy_decay=0.01)
    _, put, survival = prices(replace(FIRM, diffusion_drift=RATE, clock=clock), STRIKES, 2.0)
    fields = BASE | {"diffusion_drift": RATE}
    expected = [oracles.quick_survival_and_put(fields, strike, 2.0) for strike in STRIKES]
    assert_allclose(np.transpose([survival, put * np.exp(2 * RATE)]), expected, 1e-10)


def test_the_martingale_condition_may_hold_with_equality_only_for_a_positive_index():
    index = np.resize([-1.0, 0.0, 0.5, 0.7], SIZE)
    clock = Clock(drift=0.3, levy_scale=0.5, levy_index=index, levy_decay=0.5)
    model = replace(FIRM, vol_scale=25.0, diffusion_drift=0.5, clock=clock)
    call, put, survival = prices(model, STRIKES, 1.0)
    expected = np.where(index > 0, 50 - STRIKES * np.exp(-RATE), np.nan)
    assert_allclose(call - put, expected, 0, 1e-5)
    assert (np.isnan(survival) == (index <= 0)).all()


def test_a_clock_that_breaks_the_martingale_condition_is_never_priced():
    broken = replace(FIRM, diffusion_drift=2.5)
    for attempt in (
        lambda: jc.price(jc.CDS.standard("2026-06-15", "5Y"), broken, RATE),
        lambda: broken.survival(1.0, RATE),
        lambda: broken.put_parts(40.0, 1.0, RATE),
        lambda: broken.moment(1.0, 1.0, RATE),
        lambda: jc.survival_expansion(broken, 1.0, RATE),
    ):
        with pytest.raises(ValueError, match=r"martingale condition: diffusion_drift 2\.5"):
            attempt()
    assert np.isnan(prices(broken, STRIKES, 1.0)).all()


def test_an_integral_that_has_not_converged_is_reported():
    with pytest.raises(ValueError, match="not converged on 12 nodes"):
        replace(FIRM, nodes=12).survival(1.0, RATE)
    # A quiet share that drifts through its strike makes the integrand nearly a kink.
    clock = Clock.gamma(levy_scale=0.5, levy_decay=0.5)
    quiet = replace(FIRM, vol_scale=0.3, diffusion_drift=-1.0, clock=clock)
    assert np.isnan(prices(quiet, 40.0, 1.0)[1]).all()


@pytest.mark.parametrize("nodes", [0, 64.0, 10**7])
def test_a_slip_in_the_count_of_nodes_is_refused(nodes):
    with pytest.raises(ValueError, match="nodes must be a whole number"):
        replace(FIRM, nodes=nodes).survival(1.0, RATE)
