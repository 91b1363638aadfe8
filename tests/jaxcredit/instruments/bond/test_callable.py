from dataclasses import replace

import jax
import numpy as np
import pytest
import QuantLib as ql

import jaxcredit as jc
from jaxcredit import HolderPut, IssuerCall
from jaxcredit.instruments.bond import Bond
from jaxcredit.market.dates import add_months
from tests.jaxcredit.instruments.bond import peers
from tests.jaxcredit.instruments.bond.peers import CREDIT, CURVE, TODAY

RISKLESS = replace(CREDIT, hazards=0 * CREDIT.hazards)
SAME_SHAPE = {"payment_roll": None, "payments": 64}


def random_terms(seed):
    """Calls on coupon dates at falling prices, an earlier put, or both."""
    random = np.random.default_rng(seed)
    years = int(random.integers(4, 30))
    maturity = add_months(TODAY + random.integers(1, 12), 12 * years + random.integers(6))
    dates = add_months(maturity, -6 * np.arange(random.integers(3, 2 * years - 2), 0, -1))
    prices = np.linspace(random.uniform(100, 104), 100, len(dates))
    calls = [IssuerCall(date=d, price=p) for d, p in zip(dates[1:], prices[1:], strict=True)]
    return {
        "maturity": maturity,
        "coupon": random.uniform(0.03, 0.07),
        "calls": calls if seed % 3 else [],
        "puts": [HolderPut(date=dates[0], price=99.0)] if seed % 3 != 1 else [],
        "rate_vol": random.uniform(0.004, 0.015),
        "rate_reversion": random.uniform(0.01, 0.15),
    }


def on_tree(terms, curve, steps=1200):
    """QuantLib's bond on its Hull-White tree."""
    ql.Settings.instance().evaluationDate = peers.date(TODAY)
    span = peers.date("2020-01-01"), peers.date(terms["maturity"]), ql.Period("6M")
    schedule = ql.Schedule(*span, ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, 0, True)
    rights = ql.CallabilitySchedule()
    for kind, clauses in ((ql.Callability.Put, "puts"), (ql.Callability.Call, "calls")):
        for clause in terms.get(clauses, ()):
            price = ql.BondPrice(clause.price, ql.BondPrice.Clean)
            rights.append(ql.Callability(price, kind, peers.date(clause.date)))
    basis = peers.DAY_COUNTS["30/360"](None)
    peer = ql.CallableFixedRateBond(
        0, 100.0, schedule, [terms["coupon"]], basis, ql.Unadjusted, 100.0, span[0], rights
    )
    handle = ql.YieldTermStructureHandle(curve)
    model = ql.HullWhite(handle, terms["rate_reversion"], terms["rate_vol"])
    peer.setPricingEngine(ql.TreeCallableFixedRateBondEngine(model, steps))
    return peer


def stacked(bonds):
    return jax.tree.map(lambda *fields: np.stack(fields), *bonds)


CASES = [random_terms(seed) for seed in range(6)]
BOOK = stacked([Bond.callable(TODAY, **terms, **SAME_SHAPE) for terms in CASES])


def test_prices_on_a_hazard_curve_match_quantlibs_tree():
    """Under recovery of market value, the expected loss adds to the discounting."""
    found = replace(BOOK, recovery_of="market").clean_price(CREDIT, CURVE)
    days = np.union1d(peers.RATE_DAYS, peers.HAZARD_DAYS)
    losses = 0.6 * np.diff(np.minimum(np.append(0, peers.HAZARD_DAYS), days[:, None])) / 365
    factors = np.exp(-losses @ peers.HAZARDS) * [peers.rates().discount(d / 365) for d in days]
    dates = [peers.date(TODAY + n) for n in (0, *days)]
    risky = ql.DiscountCurve(dates, [1.0, *factors], ql.Actual365Fixed())
    np.testing.assert_allclose(found, [on_tree(c, risky).cleanPrice() for c in CASES], atol=0.02)


def test_oas_and_duration_match_quantlibs_tree_on_shifted_curves():
    spread, step = 0.012, 1e-3
    down, at, up = (
        np.array([on_tree(c, peers.rates(peers.ZEROS + z), 600).dirtyPrice() for c in CASES])
        for z in (spread - step, spread, spread + step)
    )
    oas = BOOK.option_adjusted_spread(at - BOOK.accrued, CURVE)
    assert oas.converged.all()
    np.testing.assert_allclose(oas.value, spread, atol=3e-5)
    duration = BOOK.effective_duration(oas.value, CURVE)
    np.testing.assert_allclose(duration, (down - up) / (2 * step * at), rtol=5e-3)


@pytest.mark.parametrize("recovery_of", ["face", "treasury"])
def test_a_certain_call_or_put_leaves_the_shorter_bond(recovery_of):
    """At these prices the right is used in every state of rates."""
    date, model = "2029-03-15", {"rate_vol": 0.002, "recovery_of": recovery_of, **SAME_SHAPE}
    called = Bond.callable(TODAY, "2036-03-15", coupon=0.2, calls=[IssuerCall(date=date)], **model)
    put = Bond.callable(TODAY, "2036-03-15", coupon=0.0, puts=[HolderPut(date=date)], **model)
    found = stacked([called, put]).valuation(CREDIT, CURVE).pv

    def straight(maturity, recovery):
        coupons = np.array([0.2, 0.0])
        bond = Bond.fixed(TODAY, maturity, coupon=coupons, recovery=recovery, **SAME_SHAPE)
        return lambda credit: bond.valuation(credit, CURVE).pv

    expected = straight(date, 0.4)(CREDIT)
    if recovery_of == "treasury":  # an earlier default leaves a share of the longer bond
        defaulted = CREDIT.default_probability(jc.year_fraction(TODAY, date))
        short, long = straight(date, 0.0), straight("2036-03-15", 0.0)
        later = long(RISKLESS) - short(RISKLESS)
        expected = 0.6 * short(CREDIT) + 0.4 * (short(RISKLESS) + defaulted * later)
    np.testing.assert_allclose(found, expected, atol=2e-3)


def test_a_period_of_calls_matches_a_tree_with_a_call_every_few_days():
    terms = {"maturity": "2036-06-15", "coupon": 0.055, "rate_vol": 0.01, "rate_reversion": 0.03}
    coupon_dates = add_months(np.datetime64("2029-06-15"), 6 * np.arange(14))
    # QuantLib moves a call in the week before a coupon onto it.
    dates = (coupon_dates[:, None] + np.arange(0, 172, 9)).ravel()
    flat = ql.FlatForward(peers.date(TODAY), 0.055, ql.Actual365Fixed())
    often = on_tree(terms | {"calls": [IssuerCall(date=date) for date in dates]}, flat)
    bond = Bond.callable(TODAY, calls=[IssuerCall(start="2029-06-15")], **terms, **SAME_SHAPE)
    assert bond.clean_price_at_spread(0.0, 0.055) == pytest.approx(often.cleanPrice(), abs=0.02)


def test_a_bond_callable_on_its_coupon_dates_has_the_price_of_quantlibs_converged_tree():
    dates = add_months(np.datetime64("2029-06-15"), 6 * np.arange(14))
    terms = {"coupon": 0.055, "rate_vol": 0.01, "calls": [IssuerCall(date=x) for x in dates]}
    bond = Bond.callable(TODAY, "2036-06-15", **terms, **SAME_SHAPE)
    # The tree gives 95.7812, 95.7827 and 95.7828 at 400, 1,200 and 2,400 steps.
    assert bond.clean_price_at_spread(0.0, 0.055) == pytest.approx(95.7828, abs=0.002)


def test_the_yield_to_worst_is_the_least_of_quantlibs_yields():
    prices = np.array([103.0, 112.0, 101.0, 90.0, 92.0, 108.0])
    found = BOOK.yield_to_worst(prices)
    assert found.converged.all()
    for terms, price, worst in zip(CASES, prices, found.value, strict=True):
        ends = [(terms["maturity"], 100.0), *((call.date, call.price) for call in terms["calls"])]
        yields = []
        for date, repaid in ends:
            peer = peers.bond(date, terms["coupon"], roll=ql.Unadjusted)
            flows = [*peer.cashflows()[:-1], ql.SimpleCashFlow(repaid, peers.date(date))]
            rule = peer.dayCounter(), ql.Compounded, 2, False, ql.Date(), ql.Date(), 1e-13
            yields.append(ql.CashFlows.yieldRate(flows, price + peer.accruedAmount(), *rule))
        assert worst == pytest.approx(min(yields), abs=1e-10)


def test_derivatives_match_differences():
    bond = jax.tree.map(lambda field: field[2], BOOK)

    def value(moves):
        moved = replace(bond, rate_vol=bond.rate_vol + moves[0]).aged(moves[1])
        return moved.value(CREDIT.shocked("hazard", moves[2]), 0.03 + moves[3])

    with_slopes, step = jax.jit(jax.value_and_grad(value)), 1e-6
    differences = [(with_slopes(h)[0] - with_slopes(-h)[0]) / (2 * step) for h in step * np.eye(4)]
    np.testing.assert_allclose(with_slopes(np.zeros(4))[1], differences, rtol=1e-5)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"rate_vol": 1.0}, "rate_vol must be from 0 to 0.15, not 1; 100 bp"),
        ({"rate_reversion": -0.1}, "rate_reversion must be from 0"),
        ({"calls": [IssuerCall(date="2040-01-01")]}, "date is not before maturity"),
        ({"calls": [IssuerCall(trigger=1.3)]}, "trigger needs a bond that converts"),
        ({"calls": [IssuerCall()], "puts": [HolderPut(date="2030-01-01", price=101)]}, "above"),
        ({"coupon": np.array([0.04, 0.05])}, "builds one bond"),
        ({"maturity": "2026-01-01"}, "not after settlement"),
    ],
)
def test_contradictory_terms_are_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        Bond.callable(TODAY, **{"maturity": "2036-06-15", "coupon": 0.05, "rate_vol": 0.01} | terms)
