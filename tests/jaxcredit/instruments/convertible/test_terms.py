"""Building a bond; nothing here compiles a price."""

import pickle

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit import Dividend, HolderPut, IssuerCall
from jaxcredit.instruments.convertible.soft_call import overshoot


def table(**changes):
    usual = {"dates": [0, 5], "share_prices": [50, 60], "shares": np.ones((2, 2))}
    return jc.MakeWhole(**usual | changes)


@pytest.mark.parametrize(
    ("terms", "complaint"),
    [
        ({"conversion_ratio": None}, "conversion_ratio is missing"),
        ({"conversion_ratio": -1}, "conversion_ratio must be at least 0"),
        ({"conversion_ratio": np.nan}, "conversion_ratio must be one finite number"),
        ({"conversion_price": 40}, "conversion_price 40 times the conversion_ratio 2 is not"),
        ({"conversion_start": 3, "conversion_end": 2}, "conversion_end 2 is before"),
        ({"conversion_start": 6}, "conversion_start 6 is after maturity"),
        ({"conversion_start": "2027-01-01"}, "conversion_start cannot be read"),
        ({"coupon": 5}, "5% is 0.05"),
        ({"frequency": 5}, "frequency must be"),
        ({"recovery": 40}, "recovery must be at most 1"),
        ({"dilution": 1}, "dilution must be below 1"),
        ({"cells": 10**9}, "cells must be at most"),
        ({"calls": [IssuerCall(start=3, end=2)]}, "end is not after the start"),
        ({"calls": [IssuerCall(end=6)]}, "end is after maturity"),
        ({"calls": [IssuerCall(date=2, start=1)]}, "date stands beside a start"),
        ({"calls": [IssuerCall(end=3), IssuerCall(start=2)]}, "within the call that ends at 3"),
        ({"calls": [IssuerCall(date=2), IssuerCall(date=2)]}, "that of another call"),
        ({"calls": [IssuerCall(trigger=130)]}, "130% is 1.3"),
        ({"calls": [IssuerCall(closes=20)]}, "closes needs a trigger"),
        ({"calls": [IssuerCall(trigger=1.3, out_of=30)]}, "out_of needs closes"),
        ({"calls": [IssuerCall(trigger=1.3, closes=30, out_of=20)]}, "fewer than the 30 closes"),
        ({"calls": [IssuerCall(date=2, trigger=1.3, closes=20)]}, "cannot be counted"),
        ({"calls": [IssuerCall(trigger=1.3)], "conversion_ratio": 0}, "needs a bond that converts"),
        ({"calls": [IssuerCall()], "puts": [HolderPut(date=2, price=101)]}, "above the 100"),
        ({"calls": [IssuerCall(trigger=1.3, counted=3)]}, "counts two or more closes"),
        ({"calls": [IssuerCall(trigger=1.3, closes=5, counted=6)]}, "more than the 5 closes"),
        ({"calls": [IssuerCall(start=1, trigger=1.3, closes=5, counted=2)]}, "that has begun"),
        ({"calls": [IssuerCall(notice_days=400)]}, "notice_days must be at most 365"),
        ({"make_whole": table(dates=[1])}, "make_whole needs from 2 to 256 dates"),
        ({"make_whole": table(share_prices=[60, 50])}, "that increase"),
        ({"make_whole": table(shares=[[1, 1], [1]])}, "needs 2 rows of shares"),
        ({"make_whole": table(shares=[[1, 1], [1, -1]])}, "shares must be at least 0"),
        ({"mandatory_lower": 40}, "mandatory_upper is missing"),
        ({"mandatory_lower": 50, "mandatory_upper": 40}, "is below the mandatory_lower"),
        ({"mandatory_lower": 40, "mandatory_upper": 50, "redemption": 105}, "repaid in shares"),
        (
            {"mandatory_lower": 80, "mandatory_upper": 90, "conversion_ratio": 2},
            "gives more shares",
        ),
        ({"conversion_trigger": 130}, "130% is 1.3"),
        ({"conversion_trigger_end": 4}, "needs a conversion_trigger"),
        ({"dividend_threshold": 0, "conversion_ratio": 0}, "needs a bond that converts"),
        ({"puts": [HolderPut(date=5)]}, "not before maturity"),
        ({"dividends": [Dividend(date=1, fraction=1)]}, "fraction must be below 1"),
    ],
)
def test_contradictory_terms_name_their_cause(terms, complaint):
    with pytest.raises(ValueError, match=complaint) as caught:
        jc.Convertible.from_years(5, **{"conversion_ratio": 2} | terms)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_slips_with_dates_and_keywords():
    def build(maturity="2031-01-15", **terms):
        return jc.Convertible.from_dates("2026-01-15", maturity, conversion_ratio=2, **terms)

    with pytest.raises(ValueError, match="maturity 2025-01-15 is not after"):
        build("2025-01-15")
    with pytest.raises(ValueError, match="date cannot be read"):
        build(puts=[HolderPut(date=2.0)])
    with pytest.raises(TypeError, match="'call_price' is not a term"):
        build(call_price=100)
    with pytest.raises(TypeError, match="list of HolderPut"):
        build(puts=[("2028-01-15", 100)])


def test_a_straight_bond_refuses_notice():
    calls = [IssuerCall(notice_days=30)]
    with pytest.raises(ValueError, match="notice_days is honoured only for a convertible"):
        jc.Bond.callable("2026-01-15", "2031-01-15", coupon=0.05, rate_vol=0.01, calls=calls)


def test_the_face_only_scales_the_ratio():
    bond = jc.Convertible.from_years(2, conversion_ratio=61.7284, conversion_price=16.2, face=1000)
    assert (bond.conversion_ratio, bond.notional) == pytest.approx((6.17284, 100))


def test_accrued_follows_the_day_count_and_then_the_calendar():
    bond = jc.Convertible.from_dates("2026-03-15", "2030-01-15", coupon=0.06, conversion_ratio=1)
    assert bond.accrued == pytest.approx(1.0)
    # From 15 July there are 184 days to the next coupon.
    assert bond.aged(bond.coupon_times[0] + 46 / 365).accrued == pytest.approx(0.75)
    assert jc.Convertible.from_years(1.4, coupon=0.06, dilution=0).accrued == pytest.approx(0.6)


@pytest.mark.parametrize(("closes", "out_of"), [(20, 30), (4, 9), (25, 25)])
def test_the_overshoot_of_a_rule_matches_simulated_walks(closes, out_of):
    random, found = np.random.default_rng(1), []
    height, history = random.uniform(-8, -5, 20_000), np.zeros(20_000, np.uint64)
    while len(height) > 20:
        height = height + random.standard_normal(len(height))
        history = (2 * history + (height > 0)) & np.uint64(2**out_of - 1)
        # A walk that has nothing counted comes back much the same from any depth.
        height = np.where((history == 0) & (height < -6), -5 - height % 1, height)
        met = np.bitwise_count(history) >= closes
        found.extend(height[met])
        height, history = height[~met], history[~met]
    assert overshoot(closes, out_of) == pytest.approx((np.mean(found), np.std(found)), abs=0.1)
