from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import multivariate_normal, norm

import jaxcredit as jc
from jaxcredit.models.firm_value.geske import Geske
from tests.jaxcredit.models.firm_value.oracles import assert_within_sampling_error, call, readings

CURVE = jc.DiscountCurve(times=np.array([2.0, 9.0]), forward_rates=np.array([0.02, 0.05]))
DATES = np.arange(1, 21) / 2
read = readings("equity_value", "debt_value", "credit_spread", "default_thresholds", times=DATES)


def factor(t):
    return np.exp(-0.02 * np.minimum(t, 2.0) - 0.05 * np.maximum(t - 2.0, 0.0))


def firm(payments, times, **terms):
    """Padded to twenty dates, so that every test shares one compilation."""
    padding = (0, len(DATES) - len(times))
    schedule = {
        "payments": np.pad(payments, padding),
        "payment_times": np.pad(times, padding, "edge"),
    }
    return replace(Geske(assets=100.0, asset_vol=0.3, **schedule), **terms)


def test_one_payment_is_mertons_debt():
    got = read(firm([9.0, 0.0, 70.0], [-0.5, 1.0, 4.0], payout_rate=0.02), CURVE)
    assets, face = 100.0 * np.exp(-0.08), 70.0 * factor(4.0)
    assert got["equity_value"] == pytest.approx(call(assets, face, 0.6), rel=1e-12)
    shortfall = norm.cdf(np.log(face / assets) / 0.6 + 0.3)
    np.testing.assert_allclose(got["curve"], np.where(DATES >= 4.0, shortfall, 0.0), rtol=1e-12)


@pytest.mark.parametrize(
    ("first", "when"), [(20.0, 1 / 365), (1e-3, 2.0), (20.0, 3.99), (500.0, 1.0)]
)
def test_two_payments_match_the_compound_option_formula(first, when):
    times = np.array([when, 4.0])
    owed, deviations = np.array([first, 60.0]) * factor(times), 0.3 * np.sqrt(times)
    threshold = brentq(lambda v: call(v, owed[1], 0.3 * np.sqrt(4 - when)) - owed[0], 1e-3, 1e3)
    d2 = np.log(100.0 / np.array([threshold, owed[1]])) / deviations - deviations / 2
    both = multivariate_normal(cov=[[1, np.sqrt(when / 4)], [np.sqrt(when / 4), 1]]).cdf
    equity = 100.0 * both(d2 + deviations) - owed[1] * both(d2) - owed[0] * norm.cdf(d2[0])
    got = read(firm([first, 60.0], times), CURVE)
    assert got["equity_value"] == pytest.approx(equity, abs=1e-8)
    assert got["curve"][-1] == pytest.approx(1 - both(d2), abs=1e-9)
    assert got["default_thresholds"][0] == pytest.approx(threshold / factor(when), rel=1e-8)


PAYMENTS = np.full(20, 2.0) + 30.0 * np.isin(DATES, [3.0, 10.0])


def test_twenty_payments_match_simulated_cash_flows():
    got, rng = read(firm(PAYMENTS, DATES), CURVE), np.random.default_rng(11)
    steps = 0.3 * np.sqrt(0.5) * rng.standard_normal((200_000, 20)) - 0.3**2 / 4
    present_assets = 100.0 * np.exp(steps.cumsum(axis=1))
    alive = np.cumprod(present_assets > got["default_thresholds"] * factor(DATES), axis=1)
    defaults = -np.diff(alive, axis=1, prepend=1)
    debt = (alive * PAYMENTS * factor(DATES) + defaults * present_assets).sum(axis=1)
    assert_within_sampling_error(got["debt_value"], debt)
    assert_within_sampling_error(got["curve"], 1 - alive)
    at_spread = PAYMENTS * factor(DATES) @ np.exp(-got["credit_spread"] * DATES)
    assert at_spread == pytest.approx(got["debt_value"], rel=1e-12)


def test_at_its_threshold_the_equity_is_worth_the_payment():
    threshold = read(firm(PAYMENTS, DATES), CURVE)["default_thresholds"][0]
    later = firm(PAYMENTS, DATES - 0.5, assets=float(threshold))
    curve = replace(CURVE, times=CURVE.times - 0.5)
    assert read(later, curve)["equity_value"] == pytest.approx(PAYMENTS[0], abs=1e-5)


def test_protection_pays_on_the_day_of_the_payment():
    merton = Geske(assets=100.0, asset_vol=0.3, payments=np.array([70.0]), payment_times=np.ones(1))
    shortfall = norm.cdf((np.log(0.7) - 0.04) / 0.3 + 0.15)
    protection = jc.CDS.standard("2026-05-11", "5Y").valuation(merton, 0.04).protection
    assert protection == pytest.approx(shortfall * np.exp(-0.04), rel=1e-9)


def test_second_derivatives_follow_the_thresholds_as_they_move():
    def defaulted(x):
        terms = {"payments": np.array([5.0, 60.0]), "payment_times": np.array([1.0, 2.0])}
        return Geske(assets=x[0], asset_vol=x[1], **terms).default_probability(1.5, 0.03)

    both = jax.jit(jax.jacfwd(lambda x: (jax.grad(defaulted)(x),) * 2, has_aux=True))
    x, step = np.array([100.0, 0.3]), 1e-5
    differences = [(both(x + h)[1] - both(x - h)[1]) / (2 * step) for h in step * np.eye(2)]
    np.testing.assert_allclose(both(x)[0], differences, rtol=1e-5)
