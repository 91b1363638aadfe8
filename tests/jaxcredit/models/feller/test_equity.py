from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxcredit as jc
from jaxcredit.models.feller import drivers
from jaxcredit.models.feller.dividends import DividendProfile
from jaxcredit.models.feller.drivers import JumpDiffusion, VarianceGamma
from jaxcredit.models.feller.equity import FellerEquity
from tests.calibrate.samples import TODAY

RATE = 0.03
JUMPS = JumpDiffusion(jump_rate=0.8, jump_mean=-0.15, jump_vol=0.2)
GAMMA = VarianceGamma(variance_rate=0.3, drift=-0.2)
FIRM = FellerEquity(
    time_to_default=2.5,
    growth_rate=0.08,
    dividend_level=1.0,
    dividend_vol=0.25,
    dividends=DividendProfile.regular(decay=0.04),
)
FORWARDS = 100 * np.exp([-6.0, -1.0, -0.2, -0.01, 0.0, 0.003, 0.1, 0.7, 3.0])

prepaid_forward = jax.jit(FellerEquity.prepaid_forward)
puts = jax.jit(lambda driver, t, vol: driver.option(FORWARDS, 100.0, t, -1.0, vol))


def summed(x, growth, decay, after=0.0):
    times = np.arange(1, 400_000) / 4
    times = times[times > after]
    # The log of survival, in a form that neither overflows nor underflows.
    log_exponent = np.log(x / times / special.exprel(-abs(growth) * times)) + min(growth, 0) * times
    log_survival = log_exponent + np.log(special.exprel(-np.exp(log_exponent)))
    return np.exp(log_survival - decay * times).sum()


def black_put(forward, variance):
    deviation = np.sqrt(variance + 1e-300)
    d2 = np.log(forward / 100) / deviation - deviation / 2
    return 100 * special.ndtr(-d2) - forward * special.ndtr(-d2 - deviation)


@pytest.mark.parametrize(
    ("x", "growth", "decay"),
    [(15, 0.12, 0.04), (15, 0, 0.001), (0.3, 2, 0.5), (40, -0.1, 0), (900, -0.4, -0.399)],
)
def test_an_endless_stream_equals_its_sum_term_by_term(x, growth, decay):
    first = np.array([0.25])
    dividends = DividendProfile(
        times=first, weights=np.exp(-decay * first), decay=float(decay), interval=0.25
    )
    firm = replace(FIRM, time_to_default=float(x), growth_rate=float(growth), dividends=dividends)
    expiries = np.array([0.0, 0.25, 3.1])
    expected = [summed(x, growth, decay, after) for after in expiries]
    np.testing.assert_allclose(prepaid_forward(firm, expiries), expected, rtol=1e-9)


def test_a_sum_that_diverges_is_refused_with_the_reason():
    with pytest.raises(ValueError, match=r"diverges.*positive decay or a horizon"):
        DividendProfile.regular()
    with pytest.raises(ValueError, match="number of dividends"):
        DividendProfile.regular(horizon=1e12)
    growing = replace(FIRM.dividends, decay=-0.02)
    with pytest.raises(ValueError, match=r"diverges.*must exceed -0.01"):
        replace(FIRM, growth_rate=-0.01, dividends=growing)
    traced = jax.jit(lambda g: replace(FIRM, growth_rate=g, dividends=growing).equity_value())
    assert np.isposinf(traced(-0.01))
    with pytest.raises(ValueError, match="no finite mean"):
        replace(FIRM, driver=VarianceGamma(variance_rate=4.0, drift=0.3))


def test_a_profile_may_be_given_as_lists():
    firm = replace(FIRM, dividends=DividendProfile(times=[0.5, 3], weights=[1, 20]))
    survival = -np.expm1(0.08 * 2.5 / np.expm1(-0.08 * np.array([0.5, 3.0])))
    assert prepaid_forward(firm, 0.0) == pytest.approx(survival @ [1, 20], rel=1e-12)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"weights": [1.0]}, "a weight for each"),
        ({"times": [], "weights": []}, "one or more times"),
        ({"weights": [1.0, -3.0]}, "zero or more, not -3"),
        ({"interval": 0.0}, "positive number of years"),
        ({"times": [2.0, 0.5], "interval": 1.0}, "must be the latest"),
    ],
)
def test_a_profile_that_makes_no_sense_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        DividendProfile(**{"times": [0.5, 2.0], "weights": [1.0, 1.0]} | change)


@pytest.mark.parametrize("t", [0.003, 0.1, 1.0, 10.0])
@pytest.mark.parametrize(
    ("rate", "mean", "size", "vol"),
    [(0.8, -0.15, 0.2, 0.25), (0.3, -0.4, 0, 0.1), (25, 0.01, 0.03, 0), (0, -0.1, 0.1, 0.3)],
)
def test_jump_diffusion_matches_mertons_series(t, rate, mean, size, vol):
    n, gain = np.arange(600)[:, None], mean + size**2 / 2
    forwards = FORWARDS * np.exp(n * gain - rate * t * np.expm1(gain))
    series = stats.poisson.pmf(n, rate * t) * black_put(forwards, vol**2 * t + n * size**2)
    driver = JumpDiffusion(jump_rate=float(rate), jump_mean=mean, jump_vol=float(size))
    np.testing.assert_allclose(puts(driver, t, float(vol)), series.sum(axis=0), rtol=0, atol=1e-6)


@pytest.mark.parametrize("t", [0.003, 0.1, 1.0, 10.0])
@pytest.mark.parametrize(
    ("nu", "drift", "vol"), [(0.3, -0.2, 0.25), (1.5, 0.2, 0.4), (0.02, -0.5, 0.05)]
)
def test_variance_gamma_matches_black_averaged_over_its_clock(t, nu, drift, vol):
    gain = drift + vol**2 / 2
    forwards = FORWARDS * (1 - nu * gain) ** (t / nu)

    def at_quantile(logit):
        clock = nu * special.gammainccinv(t / nu, special.expit(logit))
        weight = special.expit(logit) * special.expit(-logit)
        return weight * black_put(forwards * np.exp(gain * clock), vol**2 * clock)

    expected = integrate.quad_vec(at_quantile, -30, 30, epsabs=1e-8, epsrel=0)[0]
    driver = VarianceGamma(variance_rate=nu, drift=drift)
    np.testing.assert_allclose(puts(driver, t, vol), expected, rtol=0, atol=1e-5)


def test_the_rule_for_variance_gammas_derivatives_is_plain_autodiff(monkeypatch):
    def curvature():
        def total(x):
            driver = VarianceGamma(variance_rate=x[0], drift=x[1])
            return driver.option(FORWARDS * x[2], 100.0, x[3], -1.0, x[4]).sum()

        return jax.jit(jax.hessian(total))(np.array([0.3, -0.2, 1.0, 0.6, 0.25]))

    by_rule = curvature()
    monkeypatch.setattr(drivers, "_exponential_sums", drivers._exponential_sums.fun)
    np.testing.assert_allclose(by_rule, curvature(), rtol=1e-9)


def test_variance_gamma_on_a_steady_clock_is_black():
    steady = puts(VarianceGamma(variance_rate=0.0, drift=-0.2), 2.0, 0.3)
    np.testing.assert_allclose(steady, black_put(FORWARDS, 0.18), rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("driver", "edge"),
    [
        (JUMPS, JumpDiffusion(jump_rate=0.0, jump_mean=0.0, jump_vol=0.0)),
        (GAMMA, VarianceGamma(variance_rate=0.0, drift=0.0)),
    ],
    ids=["jumps", "gamma"],
)
def test_drivers_have_exact_and_finite_gradients(driver, edge):
    gradient = jax.jit(jax.grad(lambda *inputs: puts(*inputs).sum(), (0, 1, 2)))
    point, structure = jax.tree.flatten((driver, 0.6, 0.25))
    for k, slope in enumerate(jax.tree.leaves(gradient(driver, 0.6, 0.25))):
        up, down = (
            puts(*structure.unflatten((point + step * np.eye(len(point))[k]).tolist())).sum()
            for step in (1e-5, -1e-5)
        )
        assert slope == pytest.approx(float(up - down) / 2e-5, rel=1e-5)
    assert np.isfinite(jax.tree.leaves(gradient(edge, 0.6, 0.25))).all()


@pytest.mark.parametrize("driver", [None, JUMPS, GAMMA], ids=["brownian", "jumps", "gamma"])
def test_options_match_simulation_and_parity(driver):
    firm, expiry, paths = replace(FIRM, driver=driver), 1.1, 100_000
    prepaid, factor = summed(2.5, 0.08, 0.04, expiry), np.exp(-RATE * expiry)
    strikes, signs = prepaid * np.array([0.0, 1e-7, 0.6, 1.0, 1.5]), np.array([[1.0], [-1.0]])

    @jax.jit
    def both_ways(firm):
        shares = firm.simulate_share(jax.random.key(3), [0.4, expiry], RATE, paths=paths)
        return firm.option_value(strikes, expiry, signs, RATE), shares.share_price[:, -1]

    values, shares = map(np.asarray, both_ways(firm))
    payoffs = factor * np.maximum(signs * (shares[:, None, None] - strikes), 0)
    errors = payoffs.std(axis=0) / paths**0.5
    assert (np.abs(values - payoffs.mean(axis=0)) <= 4 * errors + 1e-12).all()
    np.testing.assert_allclose(values[0] - values[1], prepaid - factor * strikes, atol=1e-8)
    atom = np.exp(0.08 * 2.5 / np.expm1(-0.08 * expiry))
    assert values[1, 1] / (factor * strikes[1]) == pytest.approx(atom, rel=1e-3)


def test_the_share_earns_the_risk_free_rate_through_its_greeks():
    """The pricing equation, with the derivatives in the time to default taken from the sum."""
    x, growth, step = 2.5, 0.08, 1e-3
    down, at, up = (summed(x + move, growth, 0.04) for move in (-step, 0, step))
    slope, bend = (up - down) / (2 * step), (up - 2 * at + down) / step**2
    greeks = jc.greeks(jc.Equity(), FIRM, RATE)
    assert greeks.delta == pytest.approx(at, rel=1e-9)
    assert greeks.theta == pytest.approx(-growth * x * slope - x * bend, rel=1e-5)
    assert greeks.omicron < 0


def test_a_hedge_in_shares_and_cds_leaves_no_risk_in_either_state():
    put, cds = jc.EuropeanOption(strike=4.0, expiry=1.1, kind="put"), jc.CDS.standard(TODAY, "5Y")
    (notional, shares, _), solved = jc.hedge(put, FIRM, RATE, cds=cds, equity=jc.Equity())
    assert solved

    @jax.jit
    def values(firm):
        held = jc.price(put, firm, RATE)
        return held, held + notional * jc.price(cds, firm, RATE) + shares * firm.equity_value()

    for name in ("time_to_default", "dividend_level"):
        up, down = (values(replace(FIRM, **{name: getattr(FIRM, name) + h})) for h in (1e-5, -1e-5))
        alone, hedged = np.subtract(up, down)
        assert abs(hedged) < 1e-6 * abs(alone)
