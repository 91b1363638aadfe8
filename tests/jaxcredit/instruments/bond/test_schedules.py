import numpy as np
import pytest
import QuantLib as ql

from jaxcredit import year_fraction
from jaxcredit.instruments.bond import Bond
from tests.jaxcredit.instruments.bond import peers
from tests.jaxcredit.instruments.bond.peers import TODAY


def assert_same_payments(ours, row, peer, today):
    settlement = peer.settlementDate()
    coupons = [c for c in map(ql.as_coupon, peer.cashflows()) if c]
    coupons = [c for c in coupons if c.accrualEndDate() > settlement]
    count, origin = len(coupons), peers.date(today)
    times = [(c.date() - origin) / 365 for c in coupons]
    np.testing.assert_allclose(ours.payment_times[row][:count], times, rtol=0, atol=1e-14)
    accruals = np.pad([c.accrualPeriod() for c in coupons], (0, ours.accruals.shape[-1] - count))
    np.testing.assert_allclose(ours.accruals[row], accruals, rtol=0, atol=1e-13)
    assert ours.settlement[row] == (settlement - origin) / 365
    accrued = coupons[0].accruedAmount(settlement) / 5
    assert ours.accrued_fraction[row] == pytest.approx(accrued, rel=0, abs=1e-13)


def test_a_mixed_book_has_quantlibs_dates_coupons_and_accrued():
    random, count = np.random.default_rng(3), 400
    today = TODAY + random.integers(0, 800, count)
    maturity = today + random.integers(10, 3000, count)
    next_month = maturity[::4].astype("datetime64[M]") + np.timedelta64(1, "M")
    maturity[::4] = next_month - np.timedelta64(1, "D")
    maturity[1::8] = np.datetime64("2031-08-30")
    frequency = random.choice([1, 2, 4, 12], count)
    day_count, lag = random.choice(list(peers.DAY_COUNTS), count), random.integers(1, 4, count)
    book = Bond.fixed(
        today, maturity, coupon=0.05, frequency=frequency, day_count=day_count, settlement_days=lag
    )
    for i in range(count):
        peer = peers.bond(maturity[i], 0.05, frequency[i], day_count[i], lag[i], today=today[i])
        assert_same_payments(book, i, peer, today[i])


@pytest.mark.parametrize("day_count", ["30/360", "ACT/ACT ICMA"])
@pytest.mark.parametrize(
    ("issue", "first"),
    [("2026-05-04", None), ("2026-01-20", "2026-09-15"), ("2026-06-24", None)],
    ids=["short", "long", "not yet issued"],
)
def test_irregular_first_periods_match_quantlib(issue, first, day_count):
    terms = {"issue_date": issue, "first_coupon_date": first, "day_count": day_count}
    ours = Bond.fixed(TODAY, "2031-03-15", coupon=0.05, **terms)
    peer = peers.bond("2031-03-15", 0.05, 2, day_count, issue=issue, first=first)
    assert_same_payments(ours, (), peer, TODAY)


def test_holidays_move_settlement_and_payments():
    holidays = ["2026-06-16", "2026-09-15"]
    bond = Bond.fixed(TODAY, "2026-09-15", coupon=0.05, settlement_days=1, holidays=holidays)
    assert (bond.settlement, bond.payment_times[0]) == (2 / 365, 93 / 365)


def test_the_end_of_month_rule_can_be_turned_off():
    terms = {"end_of_month": np.array([True, False]), "payment_roll": None}
    bonds = Bond.fixed(TODAY, "2027-04-30", coupon=0.05, **terms)
    expected = year_fraction(TODAY, ["2026-10-31", "2026-10-30"])
    np.testing.assert_array_equal(bonds.payment_times[:, 0], expected)


def test_a_coupon_due_at_settlement_is_the_sellers():
    bond = Bond.fixed(TODAY, "2027-06-15", coupon=0.05)
    assert (bond.accrued_fraction, bond.accruals.sum()) == (0.0, 1.0)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"frequency": [2, 5]}, r"'5' \(bond 1\) is not 1, 2"),
        ({"day_count": "ACT/ACT"}, "'ACT/ACT' is not a day count"),
        ({"recovery_of": "par"}, "'par' is not one of"),
        ({"settlement_days": -1}, "not -1"),
        ({"issue_date": "2032-01-01"}, "on or after maturity"),
        ({"first_coupon_date": "2026-09-15"}, "without issue"),
        ({"issue_date": "2026-01-05", "first_coupon_date": "2026-09-01"}, "not a coupon date"),
        ({"payments": 4}, "cannot hold a schedule of 10"),
        ({"maturity": "NaT"}, "not a maturity"),
    ],
)
def test_wrong_terms_are_refused_by_name(terms, message):
    with pytest.raises(ValueError, match=message):
        Bond.fixed(TODAY, **{"maturity": "2031-03-15", "coupon": 0.05} | terms)
