import jax
import numpy as np
import pytest
import QuantLib as ql

import jaxcredit as jc
from jaxcredit.instruments.bond import Bond
from tests.jaxcredit.instruments.bond import peers
from tests.jaxcredit.instruments.bond.peers import CREDIT, CURVE, TODAY


def test_the_us_day_count_matches_quantlib_around_month_ends():
    firsts = np.arange("2023-01", "2025-04", dtype="datetime64[M]").astype("datetime64[D]")
    dates = (firsts[:, None] - np.arange(4)).ravel()
    starts, ends = np.sort(np.random.default_rng(0).choice(dates, (2, 3000)), axis=0)
    pairs = zip(map(peers.date, starts), map(peers.date, ends), strict=True)
    expected = [peers.US_DAY_COUNT.yearFraction(*pair) for pair in pairs]
    np.testing.assert_allclose(jc.year_fraction(starts, ends, "30/360 US"), expected, atol=1e-14)


def test_regular_us_coupons_are_equal_and_accrue_from_the_thirtieth_of_february():
    bond = Bond.fixed("2026-03-10", "2028-08-31", coupon=0.08, day_count="30/360 US")
    np.testing.assert_array_equal(8 * bond.accruals[:6], [4, 4, 4, 4, 4, 0])
    assert bond.accrued_fraction == 10 / 360


def test_an_odd_us_coupon_counts_its_days_by_the_end_of_month_rule_or_without():
    terms = {"day_count": "30/360 US", "end_of_month": np.array([True, False])}
    bonds = Bond.fixed("2024-05-07", "2026-02-20", coupon=0.057, issue_date="2024-02-29", **terms)
    np.testing.assert_allclose(360 * bonds.accrued_fraction, [67, 68])
    np.testing.assert_allclose(360 * bonds.accruals[:, :2], [[170, 180], [171, 180]])


def test_the_street_yield_is_simple_in_the_last_period_alone():
    terms = {"coupon": 0.0725, "day_count": "ACT/ACT ICMA"}
    bonds, price = Bond.fixed("2020-12-30", ["2021-01-17", "2021-07-17"], **terms), 99.9532256
    street = bonds.yield_to_maturity(price, convention="street")
    clean = ql.BondPrice(price, ql.BondPrice.Clean)
    # QuantLib counts time to the day of payment, which here falls on a weekend.
    peer = peers.bond(
        "2021-07-17", 0.0725, 2, "ACT/ACT ICMA", roll=ql.Unadjusted, today="2020-12-30"
    )
    compound = peer.bondYield(clean, peer.dayCounter(), ql.Compounded, 2, ql.Date(), 1e-13)
    assert street.converged.all()
    assert street.value[0] == pytest.approx(0.0795, abs=5e-8)
    assert street.value[1] == pytest.approx(compound, abs=1e-11)
    inverse = jax.jit(lambda: bonds.clean_price_at_yield(street.value, "street"))()
    np.testing.assert_allclose(inverse, price, rtol=1e-13)
    with pytest.raises(ValueError, match="'simple' is not one of compound and street"):
        bonds.yield_to_maturity(price, "simple")


def test_a_bond_held_at_its_price_keeps_its_spread_under_other_credit():
    bonds = Bond.fixed(TODAY, ["2031-03-15"] * 4, coupon=0.05, settlement_days=2)
    prices = np.array([91.97, 130.0, 12.0, -5.0])  # above the riskless price, below the recovery
    held, converged = bonds.held_at(prices, CREDIT, CURVE)
    assert converged.tolist() == [True, True, True, False]
    np.testing.assert_allclose(held.clean_price(CREDIT, CURVE)[:3], prices[:3], rtol=1e-12)

    wider, spread = peers.HAZARDS + 0.01, float(held.spread[0])
    peer = peers.risky(peers.bond("2031-03-15", 0.05, lag=2), 0.4, peers.ZEROS + spread, wider)
    value = held.valuation(jc.HazardCurve(times=CREDIT.times, hazards=wider), CURVE).pv[0]
    assert value == pytest.approx(peer.NPV(), abs=5e-3)  # QuantLib defaults in mid-period
