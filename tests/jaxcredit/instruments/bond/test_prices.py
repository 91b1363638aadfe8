import math
from dataclasses import replace

import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.stats import norm

import jaxcredit as jc
from jaxcredit.instruments.bond import Bond
from jaxcredit.risk.key_rates import bond_risk, key_rate_risk
from tests.jaxcredit.instruments.bond import peers
from tests.jaxcredit.instruments.bond.peers import CREDIT, CURVE, TODAY

MATURITIES = ["2026-08-03", "2029-01-31", "2031-03-15", "2046-11-30"]
COUPONS = np.array([0.02, 0.09, 0.05, 0.035])
DAY_COUNTS = ["ACT/360", "ACT/ACT ICMA", "30/360", "30E/360"]
FREQUENCIES = [4, 1, 2, 2]
TERMS = {"coupon": COUPONS, "frequency": FREQUENCIES, "day_count": DAY_COUNTS}
BOOK = Bond.fixed(TODAY, MATURITIES, settlement_days=2, **TERMS)
PRICES = np.array([99.1, 125.0, 103.0, 12.0])
FLAT = jc.HazardCurve.flat(0.02)


def peer_book(**terms):
    rows = zip(MATURITIES, COUPONS, FREQUENCIES, DAY_COUNTS, strict=True)
    return [peers.bond(*row, lag=2, **terms) for row in rows]


def example(**terms):
    return Bond.fixed(TODAY, "2031-03-15", coupon=0.05, payment_roll=None, **terms)


@pytest.mark.parametrize(
    ("recovery_of", "dirty", "left_at_default"),
    [("face", 104.357148, 40.0), ("treasury", 104.556870, None), ("market", 104.458967, 41.783587)],
)
def test_the_worked_example_under_each_recovery(recovery_of, dirty, left_at_default):
    bond = example(recovery_of=recovery_of, notional=-100.0)
    result = bond.valuation(FLAT, 0.03)
    assert result[:4] == pytest.approx((-dirty, dirty, dirty - 1.25, 1.25), abs=5e-7)
    if left_at_default is None:
        left_at_default = 0.4 * float(bond.dirty_price(jc.HazardCurve.flat(0.0), 0.03))
    assert result.jump_to_default == pytest.approx(dirty - left_at_default, abs=1e-6)


@pytest.mark.parametrize(("recovery", "tolerance"), [(0.0, 1e-11), (0.4, 5e-3)])
def test_prices_on_two_curves_match_quantlib(recovery, tolerance):
    # QuantLib puts each default in the middle of its coupon period, which matters with recovery.
    result = replace(BOOK, recovery=np.full(4, recovery)).valuation(CREDIT, CURVE)
    expected = [peers.risky(peer, recovery) for peer in peer_book()]
    np.testing.assert_allclose(result.pv, [p.NPV() for p in expected], 0, tolerance)
    np.testing.assert_allclose(result.clean_price, [p.cleanPrice() for p in expected], 0, tolerance)


def test_the_recovery_on_two_curves_equals_its_integral():
    nodes, exponents = np.append(0, peers.RATE_DAYS), np.append(0, peers.ZEROS * peers.RATE_DAYS)
    ends, lengths = np.append(0, peers.HAZARD_DAYS), np.diff(peers.HAZARD_DAYS, prepend=0)
    cumulative = np.append(0, np.cumsum(peers.HAZARDS * lengths))

    def density(day):
        decay = np.interp(day, nodes, exponents) + np.interp(day, ends, cumulative)
        return peers.HAZARDS[np.searchsorted(peers.HAZARD_DAYS, day)] / 365 * math.exp(-decay / 365)

    kinks = [*nodes, *ends]
    expected = [quad(density, 0, days, points=kinks)[0] for days in 365 * BOOK.payment_times[:, -1]]
    without = replace(BOOK, recovery=np.zeros(4)).valuation(CREDIT, CURVE).pv
    np.testing.assert_allclose((BOOK.valuation(CREDIT, CURVE).pv - without) / 40, expected, 1e-10)


def test_a_zero_coupon_bond_is_paid_its_recovery():
    years, decay = 1826 / 365, 0.05
    expected = math.exp(-decay * years) - 0.4 * 0.02 * math.expm1(-decay * years) / decay
    bond = Bond.zero(TODAY, "2031-06-15", payment_roll=None)
    assert bond.valuation(FLAT, 0.03).pv == pytest.approx(100 * expected, rel=1e-13)


@pytest.mark.parametrize(("debt", "vol"), [(45.0, 0.45), (600.0, 1.5)])
def test_a_smooth_default_curve_is_integrated_given_survival_today(debt, vol):
    def survival(t):
        d = (1 + 30 / (0.5 * debt)) * math.exp(0.09)
        a = math.sqrt((vol * 30 / (30 + 0.5 * debt)) ** 2 * t + 0.09)
        return norm.cdf(math.log(d) / a - a / 2) - d * norm.cdf(-math.log(d) / a - a / 2)

    years = 10958 / 365
    kept = math.exp(-0.05 * years) * survival(years) / survival(0)
    annuity = quad(lambda t: math.exp(-0.05 * t) * survival(t) / survival(0), 0, years)[0]
    firm = jc.CreditGrades(share_price=30.0, debt_per_share=debt, equity_vol=vol)
    value = jc.price(Bond.zero(TODAY, "2056-06-15"), firm, 0.05)
    assert value == pytest.approx(100 * (kept + 0.4 * (1 - kept - 0.05 * annuity)), abs=1e-6)


def test_yields_match_quantlib():
    expected = [
        peer.bondYield(
            ql.BondPrice(price, ql.BondPrice.Clean),
            peer.dayCounter(),
            ql.Compounded,
            peer.frequency(),
            peer.settlementDate(),
            1e-14,
        )
        for peer, price in zip(peer_book(roll=ql.Unadjusted), PRICES, strict=True)
    ]
    yields, converged = BOOK.yield_to_maturity(PRICES)
    assert converged.all()
    np.testing.assert_allclose(yields, expected, rtol=0, atol=1e-11)
    np.testing.assert_allclose(jax.jit(Bond.clean_price_at_yield)(BOOK, np.array(expected)), PRICES)


@pytest.mark.parametrize("compounding", ["continuous", "periodic"])
def test_z_spreads_match_quantlib(compounding):
    book = Bond.fixed(TODAY, MATURITIES, **TERMS)
    rule = ql.Continuous if compounding == "continuous" else ql.Compounded
    expected = []
    for *row, price in zip(MATURITIES, COUPONS, FREQUENCIES, DAY_COUNTS, PRICES, strict=True):
        peer, quote = peers.bond(*row), ql.BondPrice(price, ql.BondPrice.Clean)
        terms = (ql.Actual365Fixed(), rule, peer.frequency(), peer.settlementDate(), 1e-14)
        expected.append(ql.BondFunctions.zSpread(peer, quote, peers.rates(), *terms))
    spreads, converged = book.z_spread(PRICES, CURVE, compounding=compounding)
    assert converged.all()
    np.testing.assert_allclose(spreads, expected, rtol=0, atol=1e-11)


def test_the_z_spread_of_a_bond_without_recovery_is_its_hazard_whatever_the_lag():
    # Survival to settlement is in the price but not in the discounting from settlement.
    clean = replace(BOOK, recovery=np.zeros(4)).dirty_price(FLAT, CURVE)
    clean = clean * np.exp(0.02 * BOOK.settlement) - BOOK.accrued
    np.testing.assert_allclose(BOOK.z_spread(np.asarray(clean), CURVE).value, 0.02, rtol=1e-10)


def test_a_yield_is_differentiable_and_impossible_prices_fail_alone():
    book = Bond.zero(TODAY, ["2031-06-15"] * 3 + ["2026-06-15"])
    prices = np.array([80.0, 0.0, np.nan, 100.0])
    assert book.yield_to_maturity(prices).converged.tolist() == [True, False, False, False]
    slopes = jax.jit(jax.grad(lambda p: book.yield_to_maturity(p).value.sum()))(prices)
    np.testing.assert_allclose(slopes, [-2 * 1.25**0.1 / 10 / 80, 0, 0, 0], rtol=1e-10)


def test_a_matured_bond_is_worth_nothing():
    bond = Bond.fixed(TODAY, "2026-06-15", coupon=0.05)
    assert not any(bond.valuation(FLAT, 0.03))


def test_key_rate_and_credit_risk_match_quantlib_bumped():
    def bumped(name, base):
        def values(moved):
            return np.array([peers.risky(p, **{name: moved}).NPV() for p in peer_book()])

        steps = 1e-6 * np.eye(len(base)) if np.ndim(base) else [1e-6]
        return np.transpose([(values(base + h) - values(base - h)) / 2e-6 for h in steps])

    risk = bond_risk(BOOK, CREDIT, CURVE)
    close = {"rtol": 2e-3, "atol": 0.03}  # QuantLib's default in mid-period
    np.testing.assert_allclose(risk.key_rates, bumped("zeros", peers.ZEROS), **close)
    np.testing.assert_allclose(risk.model.hazards, bumped("hazards", peers.HAZARDS), **close)
    np.testing.assert_allclose(risk.recovery, bumped("recovery", 0.4)[:, 0], **close)


@pytest.mark.parametrize("discount", [0.03, CURVE], ids=["flat", "curve"])
def test_chosen_keys_share_a_payment_by_its_distance_from_them(discount):
    bond = jc.ZeroCouponBond(maturity=4.0)
    value = jc.price(bond, FLAT, discount)
    risk = key_rate_risk(bond, FLAT, discount, np.array([1.0, 2.0, 5.0, 10.0]))
    np.testing.assert_allclose(risk / value, [0, -2 / 3, -10 / 3, 0], atol=1e-13)


def test_a_padded_curve_puts_its_risk_on_the_real_node():
    curve = jc.DiscountCurve(times=np.array([2.0, 3.0, 3.0]), forward_rates=np.full(3, 0.03))
    risk = key_rate_risk(jc.ZeroCouponBond(maturity=4.0, recovery=1.0), FLAT, curve)
    np.testing.assert_allclose(risk * math.exp(0.12), [2.0, -6.0, 0.0], atol=1e-13)


def test_greeks_of_a_bond_obey_its_pricing_equation():
    bond = example()
    result = jc.greeks(bond, FLAT, 0.03, shock="discounting")
    assert result.theta == pytest.approx(0.05 * 104.357148 - 0.02 * 40, abs=1e-7)
    assert result.omicron == pytest.approx(float(result.rho), rel=1e-12)


def test_certain_default_leaves_finite_risk():
    sunk = jc.Merton(assets=10.0, asset_vol=0.3, debt=400.0)
    risk = bond_risk(example(recovery_of="market"), sunk, 0.03)
    assert risk.value == 0
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(risk))
