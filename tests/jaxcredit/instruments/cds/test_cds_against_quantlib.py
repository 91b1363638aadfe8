import datetime

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import assume, given
from hypothesis import strategies as st

import jaxcredit as jc

DAYS = np.array([200, 900, 2000, 4500])


@given(
    st.dates(datetime.date(2016, 1, 1), datetime.date(2035, 1, 1)),
    st.integers(2, 40),
    st.lists(st.floats(1e-4, 0.8), min_size=4, max_size=4),
    st.lists(st.floats(-0.02, 0.1), min_size=4, max_size=4),
)
def test_clean_upfront_to_the_cent(date, quarters, hazards, zero_rates):
    maturity = jc.cds_maturity(date, f"{3 * quarters}M").item()
    # QuantLib departs from the standard model for a Saturday maturity, and around a coupon date.
    assume(maturity.weekday() != 5 and date.weekday() < 5 and not 18 <= date.day <= 22)
    today, basis = ql.Date.from_date(date), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    nodes = [today, *(today + int(days) for days in DAYS)]
    factors = np.exp(-np.array(zero_rates) * DAYS / 365)
    engine = ql.IsdaCdsEngine(
        ql.DefaultProbabilityTermStructureHandle(
            ql.HazardRateCurve(nodes, [hazards[0], *hazards], basis)
        ),
        0.4,
        ql.YieldTermStructureHandle(ql.DiscountCurve(nodes, [1.0, *factors], basis)),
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
    assert valuation.clean_upfront == pytest.approx(1e7 * swap.fairUpfront(), abs=0.01)
