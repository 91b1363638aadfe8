import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from scipy.special import erfc, gamma

import jaxcredit as jc
from tests.jaxcredit.models.jump_to_default.firms import SIZE, batched, log_uniform

Clock = jc.TemperedStableClock
INDICES = np.resize([-4, -1, -0.26, -0.25, -1e-9, 0, 1e-9, 0.2, 0.5, 0.7, 0.9, 0.98], SIZE)

rules = batched(Clock.rule)
exponents = batched(Clock.laplace_exponent)


def random_clocks(seed):
    random = np.random.default_rng(seed)
    decay, mean = log_uniform(random, 0.05, 100), log_uniform(random, 0.05, 2)
    scale = mean * decay ** (1 - INDICES) / gamma(1 - INDICES)
    drift = random.uniform(0, 1, SIZE) * (random.random(SIZE) < 0.5)
    clock = Clock(drift=drift, levy_scale=scale, levy_index=INDICES, levy_decay=decay)
    return clock, log_uniform(random, 0.003, 30), mean + drift


def mean_of(function, rule):
    return (rule.weights * function(rule.times)).sum(axis=-1)


@pytest.mark.parametrize("ratio", [-0.7, 1e-8, 4.0])
def test_the_laplace_exponent_integrates_the_levy_density(ratio):
    clock = Clock(drift=0.2, levy_scale=0.7, levy_index=INDICES, levy_decay=1.5)
    u = 1.5 * ratio

    def jumps(index):
        def smooth(s):
            return -np.expm1(-u * s) / s * np.exp(-1.5 * s) if s else u

        return quad(smooth, 0, 150, weight="alg", wvar=(-index, 0), epsabs=0, epsrel=1e-11)[0]

    assert_allclose(exponents(clock, u), [0.2 * u + 0.7 * jumps(a) for a in INDICES], 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_rule_has_the_clock_s_mean_variance_and_transform(seed):
    clock, t, mean = random_clocks(seed)
    rule = rules(clock, t)
    assert (rule.error < 1e-8).all()
    assert (rule.weights[:, 1:] >= 0).all()
    assert_allclose(mean_of(lambda s: s, rule), mean * t, 1e-6)
    variance = (mean - clock.drift) * (1 - INDICES) / clock.levy_decay
    assert_allclose(mean_of(lambda s: (s - (mean * t)[:, None]) ** 2, rule), variance * t, 1e-6)
    assert_allclose(batched(lambda c: (c.mean(), c.variance()))(clock), (mean, variance), 1e-12)
    assert_allclose(
        mean_of(lambda s: np.exp(-0.7 * s), rule), np.exp(-t * exponents(clock, 0.7)), 0, 1e-8
    )


def test_named_clocks_have_their_textbook_laws():
    t = np.geomspace(0.05, 5, SIZE)

    def root(clock):
        return mean_of(np.sqrt, rules(clock, t))

    found = root(Clock.gamma(levy_scale=2.0, levy_decay=3.0))
    assert_allclose(found, gamma(2 * t + 0.5) / gamma(2 * t) / 3**0.5, 1e-7)

    mean, shape = 0.7 * t * np.sqrt(np.pi / 2), 2 * np.pi * (0.7 * t) ** 2
    laws = [stats.invgauss(m / s, scale=s) for m, s in zip(mean[::8], shape[::8], strict=True)]
    found = root(Clock.inverse_gaussian(levy_scale=0.7, levy_decay=2.0))
    assert_allclose(found[::8], [law.expect(np.sqrt) for law in laws], 1e-7)

    n = np.arange(1, 60)
    expected = (
        stats.poisson.pmf(n, 1.5 * t[:, None]) @ (gamma(2 * n + 0.5) / gamma(2 * n)) * 0.2**0.5
    )
    assert_allclose(
        root(Clock.compound_poisson(jump_rate=1.5, mean_jump=0.4, jump_shape=2.0)), expected, 1e-7
    )


def test_an_untempered_clock_has_levy_s_law():
    t = np.geomspace(0.05, 5, SIZE)
    rule = rules(Clock.inverse_gaussian(levy_scale=0.3, levy_decay=0.0), t)
    # 1 / s is gamma with shape 1/2 and rate pi (0.3 t)**2.
    rate = np.pi * (0.3 * t) ** 2
    expected = np.sqrt(np.pi * rate) * np.exp(rate) * erfc(np.sqrt(rate))
    assert_allclose(mean_of(lambda s: s / (1 + s), rule), expected, 0, 1e-7)


def test_the_rule_s_slopes_in_every_field_match_the_transform_s():
    clock, t, _ = random_clocks(5)
    random = np.random.default_rng(0)
    direction = jax.tree.map(lambda x: (0.01 + x) * random.uniform(-1, 1, SIZE), clock)

    @batched
    def slopes(clock, direction, t):
        def both(c):
            rule = c.rule(t)
            return rule.weights @ jax.numpy.exp(-0.7 * rule.times), -t * c.laplace_exponent(0.7)

        return jax.jvp(both, (clock,), (direction,))

    (_, exponent), (slope, exponent_slope) = slopes(clock, direction, t)
    assert_allclose(slope, np.exp(exponent) * exponent_slope, 1e-6, 1e-8)


def test_a_rule_notices_a_function_too_steep_for_it():
    rule = rules(Clock.gamma(levy_scale=2.0, levy_decay=2.0), 1.0)
    widths = np.geomspace(0.02, 1.0, SIZE)
    law = stats.gamma(2.0, scale=0.5)
    exact = [law.expect(lambda s, w=w: erfc(np.log(s) / w) / 2, epsabs=1e-12) for w in widths[::4]]
    found, error = jax.jit(jc.ClockRule.expectation)(
        rule, erfc(np.log(rule.times + 1e-300) / widths[:, None]) / 2
    )
    missed = np.abs(found[::4] - np.array(exact))
    assert missed[0] > 1e-3
    assert (missed < 3 * error[::4] + 1e-9).all()
    assert error[-1] < 1e-7


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"drift": -0.1}, "drift"),
        ({"levy_scale": -1.0}, "levy_scale"),
        ({"levy_index": 1.0}, "levy_index"),
        ({"levy_decay": 0.0}, "levy_decay"),
    ],
)
def test_a_clock_outside_the_domain_is_reported(change, complaint):
    clock = Clock(**{"levy_scale": 1.0, "levy_index": 0.0, "levy_decay": 1.0} | change)
    with pytest.raises(ValueError, match=complaint):
        clock.laplace_exponent(1.0)
    assert np.isnan(exponents(clock, 1.0)).all()
    assert np.isnan(rules(clock, 1.0).error).all()


def test_the_exponent_ends_at_the_decay():
    clock = Clock(levy_scale=1.0, levy_index=INDICES, levy_decay=2.0)
    at_edge, positive = exponents(clock, -2.0), INDICES > 0
    assert_allclose(at_edge[positive], gamma(-INDICES[positive]) * 2 ** INDICES[positive], 1e-12)
    assert np.isnan(at_edge[~positive]).all()
    assert np.isnan(exponents(clock, -2.001)).all()
