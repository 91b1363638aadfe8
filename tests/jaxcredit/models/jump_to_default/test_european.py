import os
import subprocess
import sys
from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.integrate import solve_bvp
from scipy.interpolate import CubicSpline

import jaxcredit as jc
from jaxcredit.instruments.american import AmericanOption
from jaxcredit.models.jump_to_default import forward_equation
from jaxcredit.models.jump_to_default.black_scholes import JumpToDefaultBlackScholes
from jaxcredit.models.jump_to_default.heston import JumpToDefaultHeston
from jaxcredit.models.jump_to_default.jdcev import JDCEV
from jaxcredit.models.jump_to_default.local_vol import JumpToDefaultLocalVol, _spline
from tests.jaxcredit.models.jump_to_default import peers

DAYS = np.array([[1], [7], [45], [365], [800], [1825]])
YEARS = DAYS / 365
STRIKES = 100 * np.exp(0.4 * np.sqrt(YEARS) * np.array([-2.5, -1, 0, 0.3, 1.5]))
HAZARD = jc.HazardCurve(times=np.array([0.1, 1.0, 3.0]), hazards=np.array([0.3, 0.02, 0.07]))
RATES = jc.DiscountCurve(times=np.array([0.4, 2.0]), forward_rates=np.array([-0.01, 0.05]))
LOGNORMAL = JumpToDefaultBlackScholes(
    share_price=100.0, vol=0.4, hazard=HAZARD, dividend_yield=0.02
)
POWER = replace(LOGNORMAL, power=0.0, reference_price=100.0)
HESTON = JumpToDefaultHeston(
    share_price=100.0,
    vol=0.45,
    long_run_vol=0.35,
    mean_reversion=1.2,
    vol_of_vol=0.6,
    correlation=-0.6,
    hazard=0.04,
    dividend_yield=0.02,
)


@jax.jit
def chain(model, discount=RATES, strikes=STRIKES, years=YEARS):
    """Calls, puts and default probabilities."""
    signs = np.array([1.0, -1.0])[:, None, None]
    options = model.option_value(strikes, years, signs, discount)
    return *options, model.default_probability(years, discount)


def flat(rate):
    return replace(RATES, forward_rates=np.full(2, rate))


def integral(ends, levels):
    return np.diff(np.minimum([0, *ends[:-1], np.inf], YEARS)) @ levels[:, None]


def lognormal_calls(vols):
    rates = integral(RATES.times, RATES.forward_rates) + integral(HAZARD.times, HAZARD.hazards)
    return np.vectorize(peers.european_call)(STRIKES, DAYS, 100.0, vols, rates / YEARS, 0.02)


@pytest.mark.parametrize(("model", "error"), [(LOGNORMAL, 1e-12), (POWER, 1e-3)])
def test_without_a_power_it_is_black_scholes_at_a_higher_rate(model, error):
    calls, puts, defaulted = chain(model)
    expected = lognormal_calls(0.4)
    paid = STRIKES * np.exp(-integral(RATES.times, RATES.forward_rates))
    np.testing.assert_allclose(calls, expected, rtol=0, atol=error)
    by_parity = expected + paid - 100 * np.exp(-0.02 * YEARS)
    np.testing.assert_allclose(puts, by_parity, rtol=0, atol=error)
    exact = -np.expm1(-integral(HAZARD.times, HAZARD.hazards))
    np.testing.assert_allclose(defaulted, exact, rtol=1e-11)


def test_the_share_is_a_martingale_and_a_tiny_put_is_a_default_claim():
    model = replace(POWER, power=0.7)
    calls, puts, defaulted = chain(model, RATES, np.tile([0, 0.01, 1, 1, 1e9], (6, 1)))
    np.testing.assert_allclose(calls[:, :1], 100 * np.exp(-0.02 * YEARS), rtol=1e-10)
    factors = np.exp(-integral(RATES.times, RATES.forward_rates))
    np.testing.assert_allclose(puts[:, 1:2] / 0.01, factors * defaulted, rtol=1e-4)
    assert np.abs(calls[:, -1]).max() < 1e-9


@pytest.mark.parametrize(
    ("power", "vol", "hazard"), [(1.0, 0.4, 0.03), (2.5, 0.6, 0.4), (0.5, 0.8, 1e-12)]
)
def test_default_with_a_power_has_the_laplace_transform_that_scipy_finds(power, vol, hazard):
    """E[exp(-default time)] solves an ordinary differential equation in x = ln(S / 100)."""
    model = replace(POWER, power=power, vol=vol, hazard=replace(HAZARD, hazards=np.full(3, hazard)))
    # Gauss's rule in the square root of time, up to where exp(-t) has faded.
    roots, weights = np.polynomial.legendre.leggauss(30)
    roots, weights = (roots + 1) * 2.5, weights * 2.5
    times = (roots**2).reshape(5, 6, 1)
    defaulted = np.ravel([chain(model, flat(0.05), STRIKES, t)[2] for t in times])
    transform = (2 * roots * weights * np.exp(-(roots**2))) @ defaulted

    def slopes(x, state):  # of the transform over `hazard`
        multiple = np.exp(-power * x)
        drift = 0.03 + hazard * multiple - vol**2 / 2
        rest = (1 + hazard * multiple) * state[0] - drift * state[1] - multiple
        return np.stack([state[1], 2 * rest / vol**2])

    x = np.linspace(-8 / power, 12, 400)
    start = np.zeros((2, 400))
    solved = solve_bvp(slopes, lambda a, b: [a[1], b[0]], x, start, tol=1e-7, max_nodes=50_000)
    assert transform == pytest.approx(hazard * solved.sol(0.0)[0], rel=5e-5, abs=0)


def test_the_forward_equation_gives_the_closed_form_of_jdcev():
    @jax.jit
    def both(model):
        gain = forward_equation.Gain(lambda _, t: 0.02 * t)
        options = forward_equation.option_value(model, gain, STRIKES, YEARS, -1.0, 0.04)
        defaulted = forward_equation.default_probability(model, gain, YEARS, 0.04)
        return options, defaulted, *chain(model, 0.04)[1:]

    for elasticity, loading in [(-1.0, 1.0), (-0.4, 0.5), (-1.5, 0.2)]:
        model = JDCEV(
            share_price=100.0,
            vol_scale=0.4 * 100**-elasticity,
            elasticity=elasticity,
            intensity_constant=0.02,
            intensity_variance_loading=loading,
        )
        puts, defaulted, exact_puts, exact_defaulted = both(model)
        np.testing.assert_allclose(puts, exact_puts, rtol=0, atol=1e-3)
        np.testing.assert_allclose(defaulted, exact_defaulted, rtol=0, atol=2e-6)


def test_a_distant_horizon_changes_no_other_value():
    near, far = (np.array([[1.0], [20], [40], [45], [last], [last]]) for last in (45, 90))
    model = replace(POWER, power=0.7)
    alone, beside = (np.asarray(chain(model, RATES, STRIKES, years)[2]) for years in (near, far))
    np.testing.assert_array_equal(alone[:4], beside[:4])


def test_default_past_fifty_years_is_as_on_a_finer_grid_of_times(monkeypatch):
    model = JumpToDefaultBlackScholes(
        share_price=100.0,
        vol=0.15,
        hazard=0.003,
        power=2.0,
        reference_price=100.0,
        dividend_yield=0.06,
    )

    def defaulted():
        # Each `Gain` has a program of its own.
        gain = forward_equation.Gain(lambda model, t: model._gain(t))
        years = np.array([55.0, 60, 75, 100])
        return jax.jit(lambda: forward_equation.default_probability(model, gain, years, 0.01))()

    found = defaulted()
    finer = np.append(forward_equation._ROOT_EDGES[:24], np.geomspace(5, 32, 60))
    monkeypatch.setattr(forward_equation, "_ROOT_EDGES", finer)
    np.testing.assert_allclose(found, defaulted(), rtol=0, atol=3e-4)


IN_FLOAT32 = """
import jax, jaxcredit as jc

def put(share_price, power, rate):
    terms = {"vol": 0.3, "hazard": 0.02, "power": power, "reference_price": 100.0}
    model = jc.JumpToDefaultBlackScholes(share_price=share_price, **terms)
    return model.option_value(90.0, 1.0, -1.0, rate)

both = jax.jit(lambda *x: (put(*x), jax.hessian(put)(*x)))
found = [float(each) for x in [(100.0, 0.5, 0.05), (100.0, 8.0, 0.12)] for each in both(*x)]
"""


def test_in_float32_the_last_centuries_of_the_grid_spoil_no_value_or_gamma():
    # JAX keeps the constants of one precision, so the other needs a process of its own.
    command = [sys.executable, "-c", IN_FLOAT32 + "print(*found)"]
    printed = subprocess.check_output(command, env=os.environ | {"JAX_ENABLE_X64": "0"}, text=True)
    exec(IN_FLOAT32, in_float64 := {})
    np.testing.assert_allclose(np.array(printed.split(), float), in_float64["found"], rtol=0.01)


def test_options_and_default_share_one_solve():
    """XLA merges them only while nothing that is asked reaches the grids."""
    text = chain.lower(replace(POWER, power=0.7), RATES).compile().as_text()
    assert text.count('custom_call_target="lapack_dgtsv') == 1


def surface(vols):
    return JumpToDefaultLocalVol(
        share_price=100.0,
        times=np.array([0.1, 1.5, 4.0]),
        prices=np.geomspace(4, 2500, 15),
        vols=vols + np.zeros((3, 15)),
        hazard=HAZARD,
        dividend_yield=0.02,
    )


def test_local_volatility_in_time_alone_is_its_root_mean_square():
    model = surface(np.array([[0.7], [0.3], [0.45]]))
    vols = np.sqrt(integral(model.times, model.vols[:, 0] ** 2) / YEARS)
    np.testing.assert_allclose(chain(model)[0], lognormal_calls(vols), rtol=0, atol=1.5e-3)


def test_a_surface_may_be_given_as_lists():
    grid = {"times": [1, 2], "prices": [50, 100, 200], "vols": [[0.3] * 3] * 2}
    model = JumpToDefaultLocalVol(share_price=100, hazard=0.02, **grid)
    call = jax.jit(lambda: model.option_value(100, 1, 1, 0.03))()
    assert call == pytest.approx(peers.european_call(100.0, 365, 100.0, 0.3, 0.05, 0.0), abs=1e-3)


def test_a_surface_drawn_through_cev_volatilities_gives_cev_prices():
    model = surface(0.4 * (surface(0.0).prices / 100) ** -0.3)
    model = replace(model, hazard=replace(HAZARD, hazards=np.full(3, 0.03)))
    np.testing.assert_allclose(jax.jit(model.local_vol)(model.prices, 1.0), model.vols[1], 1e-9)
    cev = JDCEV(
        share_price=100.0,
        vol_scale=0.4 * 100**0.3,
        elasticity=-0.3,
        intensity_constant=0.03,
        dividend_yield=0.02,
    )
    np.testing.assert_allclose(chain(model, flat(0.04))[0], chain(cev, flat(0.04))[0], 0, 2e-3)


@pytest.mark.parametrize("columns", [2, 3, 6])
def test_between_its_prices_a_surface_is_scipys_natural_spline(columns):
    random = np.random.default_rng(columns)
    prices, vols = np.sort(random.uniform(20, 300, columns)), random.uniform(0.2, 0.6, (3, columns))
    model, asked = replace(surface(0.0), prices=prices, vols=vols), np.geomspace(*prices[[0, -1]])

    def bounded(prices):
        scaled = np.log(prices**2 / asked[0] / asked[-1]) / np.log(asked[-1] / asked[0])
        return scaled / np.hypot(1, scaled)

    spline = CubicSpline(bounded(prices), np.log(vols[1]), bc_type="natural")
    found = jax.jit(model.local_vol)(asked, 1.0)
    np.testing.assert_allclose(found, np.exp(spline(bounded(asked))), rtol=1e-9)


def test_the_rule_for_the_splines_slopes_is_plain_autodiff_to_second_order():
    def derivatives(spline):
        def total(x):
            return jax.numpy.sin(spline(x[:3], x[3:7], x[7:])).sum()

        x = np.append([-0.9, 0.1, 0.8, -0.7, -0.2, 0.3, 0.7], np.cos(np.arange(6)))
        return jax.jit(lambda x: (jax.grad(total)(x), jax.hessian(total)(x)))(x)

    for ours, plain in zip(derivatives(_spline), derivatives(_spline.fun), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"vol_of_vol": 2.0, "correlation": -0.9, "mean_reversion": 0.2},
        {"vol_of_vol": 0.01, "correlation": 0.7, "hazard": 0.6},
    ],
)
def test_heston_is_quantlibs_at_a_higher_rate(changes):
    model = replace(HESTON, **changes)
    expected = np.vectorize(lambda k, d: peers.heston_call(k, d, model, 0.03))(STRIKES, DAYS)
    calls, puts, _ = chain(model, 0.03)
    np.testing.assert_allclose(calls, expected, rtol=0, atol=1e-7)
    forward = 100 * np.exp(-0.02 * YEARS) - STRIKES * np.exp(-0.03 * YEARS)
    np.testing.assert_allclose(puts, expected - forward, rtol=0, atol=1e-7)


def test_heston_with_default_in_its_variance_solves_riccatis_equations():
    model = replace(HESTON, intensity_variance_loading=0.8, dividend_yield=0.0)
    calls, _, defaulted = map(np.asarray, chain(model, 0.0))
    survival, expected = peers.killed_heston(model, STRIKES[4], YEARS[4, 0])
    assert defaulted[4, 0] == pytest.approx(1 - survival, abs=1e-9)
    np.testing.assert_allclose(calls[4], expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("model", [replace(POWER, power=1.5), surface(0.4), HESTON])
def test_the_hazard_shock_is_parallel(model):
    before, after = (chain(m, RATES)[2] for m in (model, model.shocked("hazard", 1e-4)))
    # Only at first: a higher intensity also lifts the surviving share, which lowers it again.
    added = np.log((1 - np.asarray(before)) / (1 - np.asarray(after))) / YEARS
    assert added[0, 0] == pytest.approx(1e-4, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (replace(LOGNORMAL, vol=-0.1), "vol must be zero or more, not -0.1"),
        (replace(LOGNORMAL, hazard=-0.1), "hazard must be zero or more"),
        (replace(LOGNORMAL, hazard_shift=-0.03), "intensity with its hazard_shift must be zero"),
        (replace(POWER, power=-1.0), "power must be zero or more"),
        (replace(HESTON, correlation=1.2), "correlation must lie strictly between"),
        (surface(-0.2), "vols must be positive"),
        (replace(surface(0.2), times=np.array([1.0, 0.5, 2.0])), "times must increase"),
    ],
)
@pytest.mark.parametrize("option", [AmericanOption, jc.EuropeanOption])
def test_parameters_outside_the_domain_are_named(model, message, option):
    with pytest.raises(ValueError, match=message):
        jc.price(option(strike=100.0, expiry=1.0), model, 0.03)


@pytest.mark.parametrize("model", [LOGNORMAL, POWER, surface(0.4), HESTON])
def test_an_expiry_in_the_past_has_no_price(model):
    assert np.isnan(chain(model, RATES, STRIKES, -YEARS)[:2]).all()


def test_under_tracing_they_give_nan():
    assert np.isnan(chain(replace(LOGNORMAL, vol=-0.1))[0]).all()


def test_missing_and_misshapen_parameters_are_named():
    with pytest.raises(ValueError, match="no reference_price"):
        chain(replace(LOGNORMAL, power=1.0))
    with pytest.raises(ValueError, match="a row for each of times"):
        chain(replace(surface(0.3), vols=np.ones((15, 3))))
