from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.instruments.american import AmericanOption
from jaxcredit.models.jump_to_default.black_scholes import JumpToDefaultBlackScholes
from jaxcredit.models.jump_to_default.heston import JumpToDefaultHeston
from jaxcredit.models.jump_to_default.jdcev import JDCEV
from jaxcredit.models.jump_to_default.local_vol import JumpToDefaultLocalVol
from tests.jaxcredit.models.jump_to_default import peers

HESTON = JumpToDefaultHeston(
    share_price=10.0,
    vol=0.25,
    long_run_vol=0.4,
    mean_reversion=5.0,
    vol_of_vol=0.9,
    correlation=0.1,
    hazard=0.0,
)


def lognormal(spot=100.0, vol=0.3, hazard=0.0, dividend_yield=0.0):
    return JumpToDefaultBlackScholes(
        share_price=spot, vol=vol, hazard=hazard, dividend_yield=dividend_yield
    )


def put(strike, expiry, **terms):
    return AmericanOption(strike=strike, expiry=expiry, kind="put", **terms)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_lognormal_options_are_quantlibs(kind):
    rng = np.random.default_rng(3)
    for _ in range(12):
        days, vol = int(np.exp(rng.uniform(1, 7.5))), float(np.exp(rng.uniform(-2.3, 0)))
        strike = float(100 * np.exp(0.7 * rng.normal() * vol * (days / 365) ** 0.5))
        rate, dividends, hazard = rng.uniform(0, 0.1, 3).tolist()
        hazard *= kind == "call"
        option = AmericanOption(strike=strike, expiry=days / 365, kind=kind)
        value = jc.price(option, lognormal(100.0, vol, hazard, dividends), rate)
        expected = peers.american(strike, days, kind, 100.0, vol, rate + hazard, dividends)
        assert value == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("strike", "hazard"), [(20.0, 0.1), (100.0, 0.05), (140.0, 0.4)])
def test_a_put_is_exercised_at_default(strike, hazard):
    value = jc.price(put(strike, 2.0), lognormal(hazard=hazard), 0.06)
    assert value == pytest.approx(peers.tree(strike, 2.0, 100.0, 0.3, 0.06, hazard), abs=5e-3)


def test_a_deep_put_is_a_payment_at_default():
    value = jc.price(put(2.0, 2.0), lognormal(hazard=0.1), 0.06)
    assert value == pytest.approx(2 * 0.1 / 0.16 * -np.expm1(-0.16 * 2), rel=1e-5)


def test_with_negative_rates_a_put_waits_even_after_default():
    model, option = lognormal(hazard=0.2), put(110.0, 3.0)
    call = peers.european_call(110.0, 3 * 365, 100.0, 0.3, 0.17, 0.0)
    assert jc.price(option, model, -0.03) == pytest.approx(
        call + 110 * np.exp(0.09) - 100, abs=1e-3
    )
    curve = jc.DiscountCurve(times=np.array([1.0, 5.0]), forward_rates=np.array([-0.03, 0.04]))
    assert jax.jit(option.value_on_default)(model, curve) == pytest.approx(110 * np.exp(0.03))


def test_edges():
    assert jc.price(put(120.0, 0.0), lognormal(), 0.05) == 20
    assert jc.price(put(300.0, 1.0), lognormal(), 0.05) == pytest.approx(200, abs=1e-9)
    assert jc.price(put(0.0, 1.0), lognormal(hazard=0.1), 0.05) == pytest.approx(0, abs=1e-12)
    assert jc.price(put(105.0, 1.0), lognormal(vol=0.0), 0.05) == pytest.approx(5, abs=1e-6)
    assert jc.price(put(90.0, 1.0), lognormal(hazard=200.0), 0.05) == pytest.approx(89.98, abs=0.01)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_cash_dividends_are_quantlibs(kind):
    days, amounts = [40, 131, 222], [1.5, 4.0, 1.5]
    option = AmericanOption(
        strike=95.0,
        expiry=250 / 365,
        kind=kind,
        dividend_times=np.array([-9, *days, 313]) / 365,
        dividends=np.array([7.0, *amounts, 7.0]),
    )
    expected = peers.american_with_cash(95.0, 250, kind, days, amounts, 100.0, 0.3, 0.05, 0.0)
    assert jc.price(option, lognormal(), 0.05) == pytest.approx(expected, abs=1e-3)


def test_greeks_are_smooth_up_to_the_boundary_of_exercise():
    def peer(spot, vol=0.2, rate=0.06, days=365):
        return peers.american(40.0, days, "put", spot, vol, rate, 0.0)

    for spot in (34.0, 36.0, 40.0, 45.0):
        greeks = jc.greeks(put(40.0, 1.0), lognormal(spot, 0.2), 0.06)
        down, value, up = (peer(spot + move) for move in (-0.02, 0.0, 0.02))
        assert greeks.delta == pytest.approx((up - down) / 0.04, abs=1e-4)
        assert greeks.gamma == pytest.approx((up - 2 * value + down) / 0.02**2, rel=1e-3)
        assert greeks.vega == pytest.approx((peer(spot, 0.2005) - peer(spot, 0.1995)) * 1e3, 3e-3)
        rho = (peer(spot, rate=0.0601) - peer(spot, rate=0.0599)) / 2e-4
        assert greeks.rho == pytest.approx(rho, rel=3e-3)
        theta = (peer(spot, days=364) - peer(spot, days=366)) * 365 / 2
        assert greeks.theta == pytest.approx(theta, abs=2e-3)
        assert greeks.jump_to_default == pytest.approx(40 - value, abs=1e-3)


def jdcev(elasticity, vol, constant, loading):
    return JDCEV(
        share_price=100.0,
        vol_scale=vol * 100**-elasticity,
        elasticity=elasticity,
        intensity_constant=constant,
        intensity_variance_loading=loading,
    )


def creditgrades(debt, vol):
    return jc.CreditGrades(share_price=100.0, debt_per_share=debt, equity_vol=vol)


@pytest.mark.parametrize(
    "model",
    [
        jdcev(-1.0, 0.3, 0.02, 1.0),
        jdcev(-1.0, 0.8, 0.0, 0.0),  # every default is by diffusion to zero
        jdcev(-2.5, 0.5, 0.05, 0.1),
        jdcev(-0.3, 0.9, 0.0, 0.3),
        creditgrades(150.0, 0.4),
        creditgrades(2000.0, 0.9),
    ],
)
def test_a_put_that_earns_no_interest_has_the_european_closed_form(model):
    for strike in (30.0, 100.0, 150.0):
        european = jc.price(jc.EuropeanOption(strike=strike, expiry=2.0, kind="put"), model, -0.01)
        assert jc.price(put(strike, 2.0), model, -0.01) == pytest.approx(float(european), abs=2e-3)


@pytest.mark.slow
def test_backward_and_forward_equations_agree_under_curves():
    hazard = jc.HazardCurve(times=np.array([0.5, 1.2, 3.0]), hazards=np.array([0.2, 0.02, 0.1]))
    rates = jc.DiscountCurve(times=np.array([0.7, 2.0]), forward_rates=np.array([0.01, 0.06]))
    surface = JumpToDefaultLocalVol(
        share_price=100.0,
        times=np.array([0.4, 2.0]),
        prices=np.array([50.0, 80.0, 105.0, 150.0]),
        vols=np.array([[0.9, 0.5, 0.35, 0.45], [0.6, 0.45, 0.4, 0.3]]),
        hazard=hazard,
    )
    for model in (surface, replace(lognormal(hazard=hazard), power=2.0, reference_price=90.0)):
        for strike in (60.0, 100.0, 160.0):
            european = jc.price(jc.EuropeanOption(strike=strike, expiry=1.5), model, rates)
            value = jc.price(AmericanOption(strike=strike, expiry=1.5), model, rates)
            assert value == pytest.approx(float(european), abs=1e-3)


@pytest.mark.slow
def test_gamma_counts_the_volatility_that_moves_with_the_share():
    """CreditGrades' grid depends on the share price, so its gamma sees the free boundary move."""
    option, model = put(120.0, 2.0), creditgrades(300.0, 0.35)
    down, value, up = (
        jc.price(replace(option, refinement=2), replace(model, share_price=spot), 0.07)
        for spot in (99.0, 100.0, 101.0)
    )
    assert jc.greeks(option, model, 0.07).gamma == pytest.approx(float(up - 2 * value + down), 0.02)


def test_heston_puts_match_the_usual_benchmark():
    """The reference prices of test 4 in Fang and Oosterlee (2011)."""
    for spot, expected in [(8.0, 2.0), (9.0, 1.10762), (10.0, 0.52003), (12.0, 0.08204)]:
        value = jc.price(put(10.0, 0.25), replace(HESTON, share_price=spot), 0.1)
        assert value == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(("vol", "loading"), [(0.3, 0.0), (0.3, 1.0), (0.02, 0.0)])
def test_a_heston_put_with_a_steady_variance_is_exercised_at_default(vol, loading):
    steady = {
        "vol": vol,
        "long_run_vol": vol,
        "vol_of_vol": 0.0,
        "intensity_variance_loading": loading,
    }
    value = jc.price(
        put(110.0, 2.0), replace(HESTON, share_price=100.0, hazard=0.1, **steady), 0.05
    )
    expected = peers.tree(110.0, 2.0, 100.0, vol, 0.05, 0.1 + loading * vol**2)
    assert value == pytest.approx(expected, abs=5e-3)


def test_a_heston_put_with_a_wild_variance_is_stable():
    wild = {"mean_reversion": 30.0, "vol_of_vol": 10.0, "vol": 0.3, "long_run_vol": 0.3}
    model = replace(HESTON, share_price=100.0, correlation=-0.7, **wild)
    expected = peers.american_heston_put(100.0, 365, model, 0.03)
    assert jc.price(put(100.0, 1.0), model, 0.03) == pytest.approx(expected, abs=0.03)


@pytest.mark.slow
def test_heston_with_default_and_dividends():
    model = replace(HESTON, share_price=100.0, correlation=-0.6, hazard=0.03, dividend_yield=0.06)
    option = AmericanOption(strike=95.0, expiry=1.0, dividend_times=(200 / 365,), dividends=(4.0,))
    expected = peers.american_heston_call(95.0, 365, [200], [4.0], model, 0.02)
    assert jc.price(option, model, 0.02) == pytest.approx(expected, abs=1e-2)


@pytest.mark.slow
def test_heston_greeks_with_a_steady_variance_are_the_lognormals():
    steady = {"long_run_vol": 0.3, "mean_reversion": 0.0, "vol_of_vol": 0.0, "vol": 0.3}
    model = replace(
        HESTON, share_price=100.0, hazard=0.02, intensity_variance_loading=0.0, **steady
    )
    found, expected = (jc.greeks(put(105.0, 1.0), m, 0.05) for m in (model, lognormal(hazard=0.02)))
    np.testing.assert_allclose(found, expected, rtol=3e-3)


@pytest.mark.slow
def test_a_batch_in_reverse_mode_matches_bumps():
    def value(numbers):
        strike, dividend, hazard, rate = numbers
        option = put(strike, 1.0, dividend_times=(0.4,), dividends=(dividend,))
        return jc.price(option, lognormal(hazard=hazard), rate)

    point, step = np.array([105.0, 2.0, 0.05, 0.04]), np.array([0.1, 0.01, 1e-3, 1e-3])
    points = point + np.concatenate([np.zeros((1, 4)), np.diag(step), -np.diag(step)])
    values, slopes = map(np.asarray, jax.jit(jax.vmap(jax.value_and_grad(value)))(points))
    np.testing.assert_allclose(slopes[0], (values[1:5] - values[5:]) / (2 * step), rtol=1e-3)


def test_other_models_are_refused_by_name():
    firm = jc.Merton(assets=100.0, asset_vol=0.3, debt=60.0, horizon=4.0)
    able = "CreditGrades, JDCEV, JumpToDefaultBlackScholes, JumpToDefaultHeston, JumpToDefaultLocal"
    with pytest.raises(TypeError, match=f"Merton cannot price AmericanOption; these can: {able}"):
        jc.price(put(30.0, 1.0), firm, 0.03)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kind": "straddle"}, "neither 'call' nor 'put'"),
        ({"strike": -1.0}, "strike must be zero or more"),
        ({"strike": np.ones(3)}, "batch with jax.vmap"),
        ({"dividends": (1.0,)}, "0 dividend_times and 1 dividends"),
        ({"dividends": (-1.0,), "dividend_times": (0.5,)}, "dividends must be zero or more"),
        ({"expiry": -0.5}, "expiry must be zero or more"),
        ({"refinement": 0}, "refinement must be"),
        ({"refinement": 1000}, "refinement must be a whole number from 1 to 64"),
    ],
)
def test_bad_terms_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        jc.price(replace(put(100.0, 1.0), **changes), lognormal(), 0.03)


def test_two_factors_allow_less_refinement():
    with pytest.raises(ValueError, match="refinement must be a whole number from 1 to 8"):
        jc.price(put(10.0, 1.0, refinement=9), HESTON, 0.03)
