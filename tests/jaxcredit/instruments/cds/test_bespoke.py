"""Forward starts, fixed recovery, other coupons and cash flows."""

from dataclasses import replace

import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy.special import ndtr

import jaxcredit as jc
from tests.jaxcredit.instruments.cds import oracle

TODAY = "2026-06-15"
HAZARD_DAYS, RATE_DAYS = np.array([190, 700, 1300, 2500]), np.array([91, 730, 1461, 3650])


def curves(hazards, rates, hazard_days=HAZARD_DAYS, rate_days=RATE_DAYS):
    """The library's curves, and the oracle's."""
    ours = (
        jc.HazardCurve(times=hazard_days / 365, hazards=np.array(hazards)),
        jc.DiscountCurve(times=rate_days / 365, forward_rates=np.array(rates)),
    )
    return ours, {
        "survival": oracle.stepped(hazard_days, hazards),
        "discount": oracle.stepped(rate_days, rates),
        "kinks": [*hazard_days, *rate_days],
    }


SLOPED, SLOPED_ORACLE = curves([0.01, 0.04, 0.09, 0.05], [0.05, 0.02, -0.01, 0.04])


def random_contract(seed):
    """Monthly coupons end sooner, so that all contracts have one shape."""
    rng = np.random.default_rng(seed)
    today, frequency = (
        np.datetime64("2024-01-01") + rng.integers(1500),
        (1, 2, 3, 4, 6, 12)[seed % 6],
    )
    maturity = today + rng.integers(300, 365 * min(5, 20 / frequency))
    if seed % 4 == 0:
        maturity = jc.cds_maturity(today, "1Y")
    terms = {"frequency": frequency, "day_count": list(oracle.DAY_COUNTS)[seed % 5]}
    if rng.random() < 0.7 or frequency == 4:
        terms["effective_date"] = today + rng.integers(-120, 150)
        if rng.random() < 0.3:
            terms["first_coupon_date"] = terms["effective_date"] + rng.integers(20, 100)
    return today, maturity, terms, curves(rng.uniform(0, 0.4, 4), rng.uniform(-0.02, 0.1, 4))


@pytest.mark.parametrize("seed", range(90))
def test_random_contracts_agree_with_a_scalar_integration(seed):
    today, maturity, terms, (market, functions) = random_contract(seed)
    cds = jc.CDS.standard(today, maturity, coupon=0.05, fixed_recovery=0.1, notional=-2.0, **terms)
    by_period, accrued = oracle.legs(today, maturity, **functions, **terms)
    expected = by_period * [-2 * 0.9, 2 * 0.05, 2 * 0.05]

    valuation, flows = jax.device_get((cds.valuation(*market), cds.cash_flows(*market)))
    assert valuation.pv == pytest.approx(expected.sum(), abs=1e-10)
    assert valuation.accrued == pytest.approx(2 * 0.05 * accrued, abs=1e-14)
    found = np.column_stack([flows.protection_pv, flows.coupon_pv, flows.accrual_on_default_pv])
    assert found[: len(expected)] == pytest.approx(expected, abs=1e-10)
    assert not found[len(expected) :].any()


@pytest.mark.parametrize("effective", ["2026-08-05", "2027-12-20", "2028-06-20"])
@pytest.mark.parametrize("frequency", [1, 2, 4])
def test_forward_starts_agree_with_quantlib(effective, frequency):
    today, start, basis = oracle.day(TODAY), oracle.day(effective), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    hazards, factors = SLOPED[0].hazards, SLOPED_ORACLE["discount"](RATE_DAYS)
    hazard_nodes, rate_nodes = ([today + int(d) for d in (0, *x)] for x in (HAZARD_DAYS, RATE_DAYS))
    credit = ql.HazardRateCurve(hazard_nodes, [hazards[0], *hazards], basis)
    schedule = ql.Schedule(
        start, ql.Date(20, 6, 2031), ql.Period(12 // frequency, ql.Months), ql.WeekendsOnly(),
        ql.Following, ql.Unadjusted, ql.DateGeneration.Backward, False,
    )  # fmt: skip
    swap = ql.CreditDefaultSwap(
        ql.Protection.Buyer, 1e7, 0.01, schedule, ql.Following, ql.Actual360(), True, True, start,
        ql.FaceValueClaim(), ql.Actual360(True), False,
    )  # fmt: skip
    rates = ql.YieldTermStructureHandle(ql.DiscountCurve(rate_nodes, [1.0, *factors], basis))
    swap.setPricingEngine(
        ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(credit), 0, rates)
    )

    terms = {"effective_date": effective, "frequency": frequency, "fixed_recovery": 0.0}
    valuation = jc.CDS.standard(TODAY, "2031-06-20", notional=1e7, **terms).valuation(*SLOPED)
    assert valuation.pv == pytest.approx(swap.NPV(), abs=0.01)
    assert (valuation.accrued, valuation.jump_to_default) == (0, -valuation.pv)


@pytest.mark.parametrize("days_before", [0, 0.5, 1, 2])
@pytest.mark.parametrize("curve", ["hazard_days", "rate_days"])
def test_a_node_just_before_maturity_is_not_crossed(days_before, curve):
    # The contract has 1,097 days to run, and ends on a coupon date.
    nodes = {curve: np.array([91, 730, 1097 - days_before, 3650])}
    market, functions = curves([0.02, 0.08, 0.03, 0.2], [0.03, 0.03, 0.01, 0.09], **nodes)
    expected = oracle.value("2025-09-19", "2028-09-20", coupon=0.01, recovery=0.4, **functions)
    found = jc.CDS.standard("2025-09-19", "2028-09-20").value(*market)
    # Dates put no node inside the last day, which is one piece.
    assert found == pytest.approx(expected, abs=1e-8 if days_before == 0.5 else 1e-11)


@pytest.mark.parametrize("today", ["2026-06-15", "2027-12-19", "2027-12-20"])
def test_the_cash_flows_of_standard_contracts(today):
    maturities = ["2027-12-20", "2029-02-07", "2031-06-20"]
    cds = jc.CDS.standard(today, maturities, notional=1e7)
    flows = jax.device_get(cds.cash_flows(*SLOPED))
    total = (flows.coupon_pv + flows.accrual_on_default_pv + flows.protection_pv).sum(axis=1)
    for k, maturity in enumerate(maturities):
        left = oracle.periods(today, maturity)
        days = [[date - oracle.day(today) for date in period] for period in left]
        found = np.column_stack([flows.start[k], flows.end[k], flows.payment[k]])
        assert np.round(found[flows.accrual[k] > 0] * 365).tolist() == days
        assert flows.coupon[k, : len(days)] == pytest.approx([(a - b) / 3.6e-3 for a, b, _ in days])
        if left:
            expected = oracle.value(today, maturity, coupon=0.01, recovery=0.4, **SLOPED_ORACLE)
        assert total[k] == pytest.approx(1e7 * expected if left else 0, abs=1e-3)


def test_annual_coupons_under_a_model_of_the_firm():
    def survival(days):
        deviation = 0.3 * np.sqrt(days / 365)
        drift = (0.03 - 0.045) * days / 365
        upper, lower = ((drift + x) / deviation for x in (np.log(1.5), -np.log(1.5)))
        return ndtr(upper) - 1.5 ** (2 * 0.015 / 0.09) * ndtr(lower)

    firm = jc.BlackCox(assets=150.0, asset_vol=0.3, debt=100.0, barrier_fraction=1.0)
    terms = {"frequency": 1, "effective_date": "2026-07-01"}
    expected = oracle.value(
        TODAY, "2031-06-20", survival, lambda days: np.exp(-0.03 * days / 365), 0.05, 0.4,
        kinks=range(20, 1900, 20), **terms,
    )  # fmt: skip
    found = jc.CDS.standard(TODAY, "2031-06-20", coupon=0.05, **terms).value(firm, 0.03)
    assert found == pytest.approx(expected, abs=1e-8)


def test_a_bespoke_contract_on_standard_dates_ages_as_the_standard_one():
    @jax.jit
    def with_theta(cds):
        return jax.jvp(lambda years: cds.aged(years).valuation(*SLOPED), (0.0,), (1.0,))

    standard = with_theta(jc.CDS.standard(TODAY, "5Y"))
    bespoke = with_theta(jc.CDS.standard(TODAY, "5Y", effective_date="2026-03-20"))
    assert np.array(bespoke) == pytest.approx(np.array(standard), abs=1e-13)


def test_a_bespoke_contract_has_a_quoted_spread():
    terms = {"effective_date": "2027-02-03", "frequency": 2, "day_count": "30/360"}
    cds = jc.CDS.standard(TODAY, "5Y", fixed_recovery=0.0, **terms)
    flat = oracle.stepped([1], np.array([0.05])), oracle.stepped([1], np.array([0.03]))
    protection, *annuity = oracle.legs(TODAY, "2031-06-20", *flat, **terms)[0].sum(axis=0)
    upfront = (protection - 0.01 * sum(annuity)) / flat[1](3)
    spread, converged = jc.quoted_spread_from_upfront(cds, upfront, 0.03)
    assert converged
    assert spread == pytest.approx(protection / sum(annuity), abs=1e-10)


def test_default_pays_the_fixed_recovery_once_protection_has_started():
    cds = jc.CDS.standard(TODAY, "5Y", fixed_recovery=0.1, effective_date="2026-06-16")
    assert cds.value_on_default(*SLOPED) == pytest.approx(0.9)
    assert replace(cds, fixed_recovery=np.nan).value_on_default(*SLOPED) == pytest.approx(0.6)
    assert jc.CDS.standard(TODAY, "5Y", effective_date="2026-06-17").value_on_default(*SLOPED) == 0
    assert jc.CDS.standard(TODAY, TODAY, frequency=2, fixed_recovery=0.0).value(*SLOPED) == 0


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"effective_date": "2031-06-20"}, "not before the maturity"),
        ({"frequency": 5}, "coupons a year"),
        ({"day_count": "BUS/252"}, "is not one of"),
        ({"fixed_recovery": 40.0}, "between 0 and 1"),
        ({"first_coupon_date": "2026-09-21"}, "needs an effective_date"),
        ({"first_coupon_date": "2026-09-21", "effective_date": "2026-10-01"}, "not after"),
        ({"first_coupon_date": "2032-09-20", "effective_date": TODAY}, "later than the maturity"),
        ({"maturity": ["3Y", "5Y"], "frequency": 2}, "one maturity"),
    ],
)
def test_contradictory_terms_are_refused(terms, cause):
    with pytest.raises(ValueError, match=cause):
        jc.CDS.standard(TODAY, **{"maturity": "5Y"} | terms)
