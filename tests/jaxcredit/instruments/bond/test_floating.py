from dataclasses import replace

import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.optimize import brentq

import jaxcredit as jc
from jaxcredit.instruments.bond import Bond
from tests.jaxcredit.instruments.bond import peers
from tests.jaxcredit.instruments.bond.peers import CREDIT, CURVE, TODAY

COUNT = 40
RANDOM = np.random.default_rng(5)
MATURITIES = TODAY + RANDOM.integers(20, 3600, COUNT)
MATURITIES[:3] = "2030-05-31", "2029-06-15", "2029-06-16"  # a month's end; resets today, tomorrow
TERMS = {
    "margin": RANDOM.uniform(0, 0.04, COUNT),
    "current_coupon": RANDOM.uniform(0.01, 0.08, COUNT),
    "frequency": RANDOM.choice([2, 4], COUNT),
    "day_count": RANDOM.choice(["ACT/360", "ACT/365F"], COUNT),
}
NOTES = Bond.floating(TODAY, MATURITIES, settlement_days=2, **TERMS)


def peer_note(row):
    """QuantLib's note, on an index that is fixed on the day that each period starts."""
    margin, current, frequency, day_count = (term[row].item() for term in TERMS.values())
    ql.Settings.instance().evaluationDate = peers.date(TODAY)
    calendar, roll = ql.WeekendsOnly(), ql.ModifiedFollowing
    tenor, basis = ql.Period(12 // frequency, ql.Months), peers.DAY_COUNTS[day_count](None)
    span = peers.date("2020-01-01"), peers.date(MATURITIES[row]), tenor
    plain = ql.Schedule(*span, ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, 0, True)
    schedule = ql.Schedule([calendar.adjust(date, roll) for date in plain], calendar, roll)
    curve = ql.YieldTermStructureHandle(peers.rates())
    index = ql.IborIndex("index", tenor, 0, ql.USDCurrency(), calendar, roll, False, basis, curve)
    index.clearFixings()
    index.addFixing(max(date for date in schedule if date <= peers.date(TODAY)), current - margin)
    return ql.FloatingRateBond(2, 100.0, schedule, index, basis, roll, 0, spreads=[margin])


def flows_of(peer):
    return [flow for flow in peer.cashflows() if flow.date() > peer.settlementDate()]


def test_values_match_quantlibs_coupons_and_an_integral_of_the_recovery():
    found, rates = NOTES.valuation(CREDIT, CURVE), peers.rates()
    nodes = np.append(0, peers.HAZARD_DAYS / 365)

    def survival(t):
        return np.exp(-peers.HAZARDS @ np.diff(np.minimum(nodes, t)))

    def at_default(t):
        return peers.HAZARDS[np.searchsorted(nodes, t) - 1] * survival(t) * rates.discount(t)

    for row in range(COUNT):
        peer = peer_note(row)
        flows = [(rates.timeFromReference(flow.date()), flow.amount()) for flow in flows_of(peer)]
        promised = sum(amount * rates.discount(t) * survival(t) for t, amount in flows)
        kinks = [t for t in (*nodes[1:], *peers.RATE_DAYS / 365) if t < flows[-1][0]]
        recovered = 40 * quad(at_default, 0, flows[-1][0], points=kinks or None)[0]
        assert found.pv[row] == pytest.approx(promised + recovered, rel=1e-11)
        assert found.accrued[row] == pytest.approx(peer.accruedAmount(), abs=1e-11)


def test_discount_margins_match_a_scalar_search():
    prices, rates = np.linspace(90, 104, COUNT), peers.rates()
    found = NOTES.discount_margin(prices, CURVE)
    assert found.converged.all()

    def dirty_price(margin, peer):
        basis, start = ql.as_coupon(peer.cashflows()[0]).dayCounter(), peer.settlementDate()
        factor, total = 1.0, 0.0
        for flow in flows_of(peer):
            if flow.date() > start:
                index = rates.forwardRate(start, flow.date(), basis, ql.Simple).rate()
                factor /= 1 + (index + margin) * basis.yearFraction(start, flow.date())
            start, total = flow.date(), total + factor * flow.amount()
        return total

    for row in range(COUNT):
        peer = peer_note(row)
        dirty = prices[row] + peer.accruedAmount()
        expected = brentq(lambda x, p=peer, d=dirty: dirty_price(x, p) - d, -0.9, 5, xtol=1e-14)
        assert found.value[row] == pytest.approx(expected, abs=1e-11)


def test_a_riskless_note_without_margin_stays_at_par_on_a_reset_date():
    note = Bond.floating(TODAY, "2036-06-15", margin=0.0)

    def value(shift):
        rates = replace(CURVE, forward_rates=CURVE.forward_rates + shift)
        return jc.price(note, jc.HazardCurve.flat(0.0), rates)

    price, slope = jax.jit(jax.value_and_grad(value))(0.0)
    assert (price, slope) == pytest.approx((100, 0), abs=1e-10)


def test_a_period_that_has_begun_needs_its_coupon():
    with pytest.raises(ValueError, match=r"current_coupon is missing.* began 31 days ago"):
        Bond.floating(TODAY, ["2036-06-15", "2030-05-15"], margin=0.01)
