import datetime

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import assume, example, given
from hypothesis import strategies as st

import jaxcredit as jc

DAYS = np.array([200, 900, 2000, 4500])


@given(
    st.dates(datetime.date(2016, 1, 1), datetime.date(2035, 1, 1)),
    st.integers(2, 40),
    st.lists(st.floats(1e-4, 0.8), min_size=4, max_size=4),
    st.lists(st.floats(-0.02, 0.1), min_size=4, max_size=4),
)
@example(datetime.date(2016, 1, 1), 10, [0.8, 0.01, 0.8, 0.8], [0.0, 0.0, 0.1, 0.0])
def test_clean_upfront_to_the_cent(date, quarters, hazards, zero_rates):
    maturity = jc.cds_maturity(date, f"{3 * quarters}M").item()
    # QuantLib departs from the standard model for a Saturday maturity, and around a coupon date.
    assume(maturity.weekday() != 5 and date.weekday() < 5 and not 18 <= date.day <= 22)
    today, basis = ql.Date.from_date(date), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    nodes = [today, *(today + int(days) for days in DAYS)]
    factors = np.exp(-np.array(zero_rates) * DAYS / 365)
    credit = ql.HazardRateCurve(nodes, [hazards[0], *hazards], basis)
    rates = ql.DiscountCurve(nodes, [1.0, *factors], basis)
    engine = ql.IsdaCdsEngine(
        ql.DefaultProbabilityTermStructureHandle(credit), 0.4, ql.YieldTermStructureHandle(rates)
    )
    schedule = ql.Schedule(
        today, ql.Date.from_date(maturity), ql.Period("3M"), ql.WeekendsOnly(), ql.Following,
        ql.Unadjusted, ql.DateGeneration.CDS2015, False,
    )  # fmt: skip
    swap = ql.CreditDefaultSwap(
        ql.Protection.Buyer, 1e7, 0.0, 0.05, schedule, ql.Following, ql.Actual360(), True, True,
        today, ql.Date(), ql.FaceValueClaim(), ql.Actual360(True), True, today, 3,
    )  # fmt: skip
    swap.setPricingEngine(engine)

    valuation = jc.CDS.standard(date, maturity, coupon=0.05, notional=1e7).valuation(
        jc.HazardCurve(times=DAYS / 365, hazards=np.array(hazards)),
        jc.DiscountCurve.from_discount_factors(DAYS / 365, factors),
    )
    # After a default on the last day, QuantLib pays the coupon at that day's end and not at once.
    # That half day's interest reaches a few cents at the highest hazards and rates.
    end, coupon = ql.Date.from_date(maturity), swap.coupons()[-1]
    on_last_day = credit.defaultProbability(end - 1, end) if coupon.date() == end else 0.0
    interest = coupon.amount() * on_last_day * (rates.discount(end - 1) - rates.discount(end)) / 2
    assert valuation.clean_upfront == pytest.approx(1e7 * swap.fairUpfront() - interest, abs=0.01)
