"""The same bonds and curves in QuantLib."""

import numpy as np
import QuantLib as ql

import jaxcredit as jc

TODAY = np.datetime64("2026-06-15")
RATE_DAYS, ZEROS = np.array([200, 1000, 2500, 12000]), np.array([-0.004, 0.02, 0.035, 0.04])
HAZARD_DAYS, HAZARDS = np.array([400, 1500, 12000]), np.array([0.01, 0.045, 0.03])
CURVE = jc.DiscountCurve.from_zero_rates(RATE_DAYS / 365, ZEROS)
CREDIT = jc.HazardCurve(times=HAZARD_DAYS / 365, hazards=HAZARDS)

DAY_COUNTS = {
    "30/360": lambda schedule: ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": lambda schedule: ql.Thirty360(ql.Thirty360.European),
    "ACT/360": lambda schedule: ql.Actual360(),
    "ACT/365F": lambda schedule: ql.Actual365Fixed(),
    "ACT/ACT ISDA": lambda schedule: ql.ActualActual(ql.ActualActual.ISDA),
    "ACT/ACT ICMA": lambda schedule: ql.ActualActual(ql.ActualActual.ISMA, schedule),
}
US_DAY_COUNT = ql.Thirty360(ql.Thirty360.USA)


def date(value):
    return ql.DateParser.parseISO(str(value))


def bond(
    maturity,
    coupon,
    frequency=2,
    day_count="30/360",
    lag=0,
    issue="2020-01-01",
    first=None,
    roll=ql.Following,
    today=TODAY,
):
    ql.Settings.instance().evaluationDate = date(today)
    schedule = ql.Schedule(
        date(issue),
        date(maturity),
        ql.Period(12 // int(frequency), ql.Months),
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        True,
        ql.Date() if first is None else date(first),
    )
    basis = DAY_COUNTS[day_count](schedule)
    return ql.FixedRateBond(
        int(lag), 100.0, schedule, [coupon], basis, roll, 100.0, date(issue), ql.WeekendsOnly()
    )


def _dates(days):
    return [date(TODAY + np.timedelta64(n, "D")) for n in (0, *days)]


def rates(zeros=ZEROS):
    factors = [1.0, *np.exp(-zeros * RATE_DAYS / 365)]
    return ql.DiscountCurve(_dates(RATE_DAYS), factors, ql.Actual365Fixed())


def risky(peer, recovery=0.4, zeros=ZEROS, hazards=HAZARDS):
    credit = ql.HazardRateCurve(_dates(HAZARD_DAYS), [hazards[0], *hazards], ql.Actual365Fixed())
    handles = ql.DefaultProbabilityTermStructureHandle(credit), ql.YieldTermStructureHandle
    peer.setPricingEngine(ql.RiskyBondEngine(handles[0], recovery, handles[1](rates(zeros))))
    return peer
