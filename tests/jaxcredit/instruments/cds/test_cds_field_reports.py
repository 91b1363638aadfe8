"""Faults that users met in other CDS libraries. Those that need tables are under calibration/."""

import jax
import numpy as np
import pytest

import jaxcredit as jc


@pytest.mark.parametrize(
    ("date", "expected"),
    [
        ("2016-09-19", ["2016-09-20", "2017-03-20", "2021-06-20"]),
        ("2016-09-20", ["2017-03-20", "2017-09-20", "2021-12-20"]),
    ],
)
def test_odd_quarters_under_the_semiannual_roll(date, expected):
    assert [str(jc.cds_maturity(date, tenor)) for tenor in ("3M", "9M", "5Y")] == expected


def test_maturities_rolled_every_quarter_until_2015():
    assert str(jc.cds_maturity("2014-07-01", "5Y")) == "2019-09-20"
    assert str(jc.cds_maturity("2014-07-01", "5Y", roll="semiannual")) == "2019-06-20"


def test_the_last_coupon_of_a_saturday_maturity_is_paid_on_monday():
    periods = jc.cds_coupon_periods("2009-02-20", "2010-03-20")
    assert (periods.end - periods.start).astype(int).tolist() == [88, 94, 91, 91, 90]
    assert (str(periods.start[0]), str(periods.payment[-1])) == ("2008-12-22", "2010-03-22")


def test_a_negative_rate_that_cancels_the_hazard():
    cds = jc.CDS.standard("2026-06-15", "2031-06-20", notional=1e7)

    def upfront(hazard, rate):
        valuation = cds.valuation(jc.HazardCurve.flat(hazard), rate)
        return valuation.clean_upfront, valuation.protection

    (value, protection), slopes = jax.value_and_grad(upfront, (0, 1), has_aux=True)(0.02, -0.02)
    assert protection == pytest.approx(0.1003287671, abs=5e-11)
    assert value == pytest.approx(92_032.89, abs=0.005)
    by_hazard = (upfront(0.02001, -0.02)[0] - upfront(0.01999, -0.02)[0]) / 2e-5
    assert slopes[0] == pytest.approx(float(by_hazard), rel=1e-8)
    assert np.isfinite(slopes[1])


@pytest.mark.optimised
def test_quoted_spread_and_upfront_convert_both_ways():
    cds = jc.CDS.standard("2026-06-15", "2031-06-20")
    assert jc.upfront_from_quoted_spread(cds, 0.02, 0.03).value == pytest.approx(
        0.043384976, abs=5e-10
    )
    assert jc.quoted_spread_from_upfront(cds, 0.043384976, 0.03).value == pytest.approx(
        0.02, abs=1e-9
    )
