"""Black-Cox, its senior and junior classes, and Briys-de Varenne."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from jaxcredit.models.firm_value.briys_de_varenne import BriysDeVarenne
from jaxcredit.models.firm_value.senior_junior import SeniorJunior
from tests.jaxcredit.models.firm_value.oracles import (
    call,
    passage_density,
    readings,
    surviving_density,
    touch_probability,
)

RATE, TIMES = 0.04, np.array([0.5, 3.0, 5.0, 12.0])
TERMS = {"assets": 100.0, "asset_vol": 0.25, "debt": 75.0, "horizon": 5.0, "barrier_fraction": 0.6}
FIRM = SeniorJunior(**TERMS, senior_fraction=0.5)
FACE = 75.0 * np.exp(-RATE * 5.0)
CLAIMS = ("equity_value", "debt_value", "credit_spread", "terminal_default_probability")
CLASSES = ("senior_value", "junior_value", "senior_spread", "junior_spread")
read = readings(*CLAIMS, *CLASSES, times=TIMES)


@pytest.mark.parametrize("fraction", [0.0, 0.6, 1.0, 1.2, 2.0])
def test_without_costs_the_claims_share_the_assets(fraction):
    got = read(replace(FIRM, barrier_fraction=fraction, barrier_growth=0.02), RATE)
    assert got["equity_value"] + got["debt_value"] == pytest.approx(100.0, rel=1e-13)
    assert got["senior_value"] + got["junior_value"] == pytest.approx(got["debt_value"], rel=1e-13)


def test_without_a_barrier_the_classes_are_call_spreads():
    got = read(replace(FIRM, barrier_fraction=0.0), RATE)
    above_senior, above_all = call(100.0, np.array([FACE / 2, FACE]), 0.25 * np.sqrt(5.0))
    assert got["equity_value"] == pytest.approx(above_all, rel=1e-12)
    assert got["senior_value"] == pytest.approx(100.0 - above_senior, rel=1e-12)
    assert got["junior_value"] == pytest.approx(above_senior - above_all, rel=1e-12)


@pytest.mark.parametrize("share", [0.2, 0.5, 0.9])
def test_classes_match_their_payoffs_integrated(share):
    costs = {"barrier_recovery": 0.6, "horizon_recovery": 0.7}
    firm = replace(FIRM, senior_fraction=share, payout_rate=0.02, barrier_growth=0.03, **costs)
    law = np.log(100.0 / 45.0) + 0.03 * 5.0, RATE - 0.05 - 0.25**2 / 2, 0.25

    def value(face):
        def at_horizon(x):
            paid = face if 45.0 * np.exp(x) >= 75.0 else min(face, 0.7 * 45.0 * np.exp(x))
            return paid * np.exp(-RATE * 5.0) * surviving_density(x, *law, 5.0)

        def at_barrier(t):
            paid = min(face, 0.6 * 45.0) * np.exp(-0.03 * (5.0 - t))
            return paid * np.exp(-RATE * t) * passage_density(*law, t)

        kinks = [np.log(75.0 / 45.0), max(np.log(face / 0.7 / 45.0), 0.01)]
        return quad(at_horizon, 0, 8, points=kinks)[0] + quad(at_barrier, 0, 5.0)[0]

    got, senior = read(firm, RATE), value(share * 75.0)
    junior = value(75.0) - senior
    assert (got["senior_value"], got["junior_value"]) == pytest.approx((senior, junior), rel=1e-8)
    spreads = np.log(FACE * np.array([share / senior, (1 - share) / junior])) / 5.0
    assert [got["senior_spread"], got["junior_spread"]] == pytest.approx(spreads, abs=1e-9)
    repaid = quad(surviving_density, np.log(75.0 / 45.0), 8, args=(*law, 5.0))[0]
    assert got["terminal_default_probability"] == pytest.approx(1 - repaid, rel=1e-8)


def test_a_barrier_at_the_discounted_face_makes_the_debt_riskless():
    got = read(replace(FIRM, barrier_fraction=1.0, barrier_growth=RATE), RATE)
    assert got["debt_value"] == pytest.approx(FACE, rel=1e-13)
    assert got["credit_spread"] == pytest.approx(0.0, abs=1e-14)


def test_a_firm_below_its_barrier_has_defaulted():
    got = read(replace(FIRM, assets=40.0, barrier_recovery=0.5), RATE)
    assert (got["equity_value"], got["senior_value"], got["junior_value"]) == pytest.approx(
        (0.0, 20.0, 0.0)
    )
    assert (got["curve"] == 1).all()


def test_a_safe_firm_keeps_the_digits_of_its_spread():
    firm = replace(FIRM, debt=1.0, asset_vol=0.1, barrier_fraction=1.0, barrier_recovery=0.0)
    expected = touch_probability(np.log(100.0), RATE - 0.005, 0.1, 5.0) / 5.0
    assert read(firm, RATE)["credit_spread"] == pytest.approx(expected, rel=1e-10, abs=0)


def test_without_volatility_default_comes_on_a_known_day():
    got = read(replace(FIRM, asset_vol=0.0, payout_rate=0.24), RATE)
    day = np.log(100.0 / 45.0) / 0.2
    assert got["curve"] == pytest.approx(np.where(day < TIMES, 1.0, 0.0))
    assert got["debt_value"] == pytest.approx(45.0 * np.exp(-RATE * day), rel=1e-12)


read_with_rates = readings("equity_value", "equity_vol", times=TIMES)
WITH_RATES = BriysDeVarenne(**TERMS, mean_reversion=0.2, rate_vol=0.03, correlation=-0.4)


def test_a_constant_rate_gives_the_discounted_barrier():
    got = read_with_rates(replace(WITH_RATES, rate_vol=0.0), RATE)
    expected = touch_probability(np.log(100.0 / (0.6 * FACE)), -(0.25**2) / 2, 0.25, TIMES)
    np.testing.assert_allclose(got["curve"], expected, rtol=1e-11)
    discounted = replace(FIRM, discounted_barrier=True).default_probability(TIMES, RATE)
    np.testing.assert_allclose(discounted, expected, rtol=1e-11)


@pytest.mark.parametrize("reversion", [1e-9, 0.09, 0.2, 30.0])
def test_rate_risk_enters_through_the_bond_volatility(reversion):
    def bond_vol(t):
        return -0.03 * np.expm1(-reversion * max(5.0 - t, 0.0)) / reversion

    def variance_rate(t):
        return 0.25**2 - 2 * 0.4 * 0.25 * bond_vol(t) + bond_vol(t) ** 2

    variances = np.array([quad(variance_rate, 0, t, points=[min(t, 5.0)])[0] for t in TIMES])
    firm = replace(WITH_RATES, mean_reversion=reversion)
    expected = touch_probability(np.log(100.0 / (0.6 * FACE)), -0.5, 1.0, variances)
    np.testing.assert_allclose(read_with_rates(firm, RATE)["curve"], expected, rtol=1e-8)

    # With the barrier at the bond's value, equity is the assets less the riskless bond.
    got = read_with_rates(replace(firm, barrier_fraction=1.0), RATE)
    long, short = 100.0 * 0.25, FACE * bond_vol(0.0)
    money_vol = np.sqrt(long**2 - 2 * 0.4 * long * short + short**2)
    assert got["equity_vol"] == pytest.approx(money_vol / (100.0 - FACE), rel=1e-10)
