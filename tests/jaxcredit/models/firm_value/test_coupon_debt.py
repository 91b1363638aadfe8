"""Leland, Leland-Toft, and Mella-Barral and Perraudin."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import jaxcredit as jc
from jaxcredit.models.firm_value.leland import Leland
from jaxcredit.models.firm_value.leland_toft import LelandToft
from jaxcredit.models.firm_value.mella_barral_perraudin import MellaBarralPerraudin
from tests.jaxcredit.models.firm_value.oracles import (
    assert_within_sampling_error,
    passage_density,
    readings,
    touch_probability,
)

RATE, TIMES = 0.06, np.array([1.0, 5.0, 30.0])
TERMS = {"assets": 100.0, "asset_vol": 0.2, "debt": 60.0, "coupon_rate": 0.07, "payout_rate": 0.03}
COSTS = {"tax_rate": 0.35, "barrier_recovery": 0.5}
DRIFT = RATE - 0.03 - 0.02
CLAIMS = ("equity_value", "debt_value", "firm_value", "default_barrier")
read = readings(*CLAIMS, "credit_spread", "debt_duration", times=TIMES)
LELAND, ROLLED = Leland(**TERMS, **COSTS), LelandToft(**TERMS, **COSTS, horizon=5.0)


@pytest.mark.parametrize("firm", [LELAND, ROLLED], ids=["leland", "leland-toft"])
def test_equity_leaves_the_barrier_with_no_slope(firm):
    barrier = float(read(firm, RATE)["default_barrier"])
    below, near, further = (
        read(replace(firm, assets=barrier * cover), RATE) for cover in (0.9, 1.0001, 1.0002)
    )
    assert further["equity_value"] / near["equity_value"] == pytest.approx(4.0, rel=1e-2)
    assert (below["equity_value"], below["debt_value"]) == pytest.approx((0.0, 0.45 * barrier))
    expected = touch_probability(np.log(100.0 / barrier), DRIFT, 0.2, TIMES)
    np.testing.assert_allclose(read(firm, RATE)["curve"], expected, rtol=1e-10)


def test_very_long_bonds_are_perpetual():
    rolled, perpetual = read(replace(ROLLED, horizon=1e8), RATE), read(LELAND, RATE)
    for name in perpetual:
        np.testing.assert_allclose(rolled[name], perpetual[name], rtol=1e-4, err_msg=name)
    assert perpetual["credit_spread"] == pytest.approx(4.2 / perpetual["debt_value"] - RATE)


def bond(life, barrier, coupon_rate):
    """Per unit of face, by integrating over the time of default."""
    law = np.log(100.0 / barrier), DRIFT, 0.2

    def flows(t):
        alive = 1 - touch_probability(*law, t)
        recovery = 0.5 * barrier / 60.0 * passage_density(*law, t)
        return np.exp(-RATE * t) * (coupon_rate * alive + recovery)

    nodes, weights = np.polynomial.legendre.leggauss(60)
    before = life / 2 * weights @ flows(life * (nodes + 1) / 2)
    return before + np.exp(-RATE * life) * (1 - touch_probability(*law, life))


def test_rolled_debt_is_the_mean_of_its_bonds():
    got = read(ROLLED, RATE)
    mean = quad(bond, 0, 5.0, args=(got["default_barrier"], 0.07))[0] / 5.0
    assert got["debt_value"] == pytest.approx(60.0 * mean, rel=1e-9)

    def promised(rate, power=0):
        return quad(lambda t: t**power * (0.2 + 0.07 * (1 - t / 5)) * np.exp(-rate * t), 0, 5)[0]

    own_yield = brentq(lambda rate: promised(rate) - mean, 0.0, 1.0)
    assert got["credit_spread"] == pytest.approx(own_yield - RATE, rel=1e-6)
    assert got["debt_duration"] == pytest.approx(promised(own_yield, 1) / mean, rel=1e-7)


def test_the_par_coupon_prices_a_new_bond_at_par():
    solve = jax.jit(LelandToft.par_coupon_rate)
    coupon_rate, converged = solve(ROLLED, RATE)
    barrier = read(replace(ROLLED, coupon_rate=float(coupon_rate)), RATE)["default_barrier"]
    assert converged
    assert bond(5.0, barrier, float(coupon_rate)) == pytest.approx(1.0, rel=1e-9)
    assert not solve(replace(ROLLED, debt=5000.0), RATE).converged


def test_a_curve_prices_riskless_coupons_exactly():
    curve = jc.DiscountCurve(times=np.array([2.0, 9.0]), forward_rates=np.array([-0.01, 0.05]))
    annuity = np.expm1(0.02) / 0.01 + np.exp(0.02) / 0.05
    value = jax.jit(Leland.debt_value)(replace(LELAND, assets=1e12), curve)
    assert value == pytest.approx(4.2 * annuity, rel=1e-12)


@pytest.mark.parametrize("firm", [LELAND, ROLLED], ids=["leland", "leland-toft"])
def test_endless_coupons_have_no_value_without_a_positive_rate(firm):
    got = read(firm, -0.01)
    assert all(np.isnan(got[name]).all() for name in ("equity_value", "debt_value", "curve"))


STRATEGIC = MellaBarralPerraudin(
    **TERMS, operating_cost=1.0, scrap_value=25.0, creditor_revenue=0.8, creditor_cost=1.2
)


def test_strategic_claims_are_worth_their_simulated_cash_flows():
    power = min(np.roots([0.02, DRIFT, -RATE]))
    share = power / (power - 1)
    cut, takeover_closes = (share * (1.2 + flow) / RATE / 0.8 for flow in (4.2, RATE * 25.0))
    closes = share * (1.0 / RATE + 25.0)
    rng, paths, step = np.random.default_rng(5), 20_000, 0.1
    assets, debt, firm, open_ = np.full(paths, 100.0), 0.0, 0.0, np.ones(paths, bool)
    for t in np.arange(0.0, 150.0, step):
        service = np.where(assets > cut, 4.2, 0.8 * 0.03 * assets - 1.2)
        service = np.where(open_ & (assets > takeover_closes), service, RATE * 25.0)
        weight = np.exp(-RATE * max(t - step / 2, 0)) - np.exp(-RATE * (t + step / 2))
        debt += weight * service / RATE
        # Less the revenue of a firm that never closes, whose value is known, to tame the variance.
        firm += weight * np.where(open_, -1.0, RATE * 25.0 - 0.03 * assets) / RATE
        assets *= np.exp(DRIFT * step + 0.2 * np.sqrt(step) * rng.standard_normal(paths))
        open_ &= assets > closes

    got = read(STRATEGIC, RATE)
    assert got["default_barrier"] == pytest.approx(cut, rel=1e-12)
    assert_within_sampling_error(got["debt_value"], debt)
    assert_within_sampling_error(got["equity_value"], 100.0 + firm - debt)


def test_creditors_as_able_as_owners_give_lelands_firm_without_tax_or_costs():
    strategic, plain = read(MellaBarralPerraudin(**TERMS), RATE), read(Leland(**TERMS), RATE)
    for name in plain:
        np.testing.assert_allclose(strategic[name], plain[name], rtol=1e-11, err_msg=name)


def test_debt_that_scrap_covers_is_riskless():
    got = read(replace(STRATEGIC, scrap_value=80.0), RATE)
    assert got["debt_value"] == pytest.approx(4.2 / RATE, rel=1e-13)
    assert not got["curve"].any()
