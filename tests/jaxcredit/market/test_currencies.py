"""Each currency's standard conventions and holidays, against QuantLib's calendars and swaps."""

import numpy as np
import pytest
import QuantLib as ql

import jaxcredit as jc
from jaxcredit.market.currencies import standard_convention, standard_holidays

TENORS = ["6M", "1Y", "2Y", "5Y", "10Y"]


@pytest.mark.parametrize(
    ("currency", "date", "expected"),
    [
        ("USD", "2022-04-01", "usd-ibor"),
        ("usd", "2022-04-04", "sofr"),
        ("EUR", "2022-04-01", "eur-ibor"),
        ("EUR", "2022-04-04", "estr"),
        ("CHF", "2021-12-17", "eur-ibor"),
        ("CHF", "2021-12-20", "saron"),
        ("GBP", "2014-12-24", "gbp-ibor"),
        ("GBP", "2024-01-02", "sonia"),
        ("JPY", "2017-09-26", "jpy-ibor"),
        ("JPY", "2021-12-20", "tona"),
        ("AUD", "2021-12-20", "aonia"),
    ],
)
def test_the_convention_follows_the_currency_and_the_date(currency, date, expected):
    assert standard_convention(currency, date) == expected


@pytest.mark.parametrize(("currency", "date"), [("CAD", "2024-01-02"), ("AUD", "2017-09-26")])
def test_a_convention_that_is_not_known_is_not_guessed(currency, date):
    with pytest.raises(ValueError, match="need a convention"):
        standard_convention(currency, date)


@pytest.mark.parametrize(
    ("currency", "calendar", "years"),
    [
        ("JPY", ql.Japan(), range(2000, 2070)),
        ("USD", ql.UnitedStates(ql.UnitedStates.FederalReserve), range(2000, 2100)),
    ],
)
def test_coupons_are_paid_when_the_banks_are_open(currency, calendar, years):
    due = [ql.Date(20, month, year) for year in years for month in (3, 6, 9, 12)]
    days, holidays = [day.ISO() for day in due], standard_holidays(currency, "2024-01-02")
    paid = np.busday_offset(np.array(days, "datetime64[D]"), 0, "following", holidays=holidays)
    assert paid.astype(str).tolist() == [calendar.adjust(day).ISO() for day in due]


def test_the_dollar_had_no_holidays_before_juneteenth_was_first_kept():
    assert not standard_holidays("USD", "2022-06-17").size
    assert not standard_holidays("EUR", "2024-01-02").size
    assert str(standard_holidays("USD", "2022-06-20")[0]) == "2022-06-20"


@pytest.mark.parametrize(
    ("convention", "spot_days", "months"),
    [("sonia", 0, 12), ("aonia", 1, 12), ("tona", 2, 12), ("gbp-ibor", 0, 6)],
)
def test_swaps_on_quantlibs_schedules_are_at_par(convention, spot_days, months):
    """The yen's spot and the anniversaries of all four meet holidays of March."""
    today, holidays = ql.Date(18, 3, 2024), ["2024-03-20", "2025-03-18", "2026-03-19", "2029-03-21"]
    calendar, day_count = ql.BespokeCalendar("own"), ql.ActualActual(ql.ActualActual.ISDA)
    for weekday in (ql.Saturday, ql.Sunday):
        calendar.addWeekend(weekday)
    for day in holidays:
        calendar.addHoliday(ql.DateParser.parseISO(day))
    rates = np.array([0.05, 0.047, 0.043, 0.039, 0.041])
    curve, converged = jc.bootstrap_discount(
        today.ISO(), TENORS, rates, convention=convention, holidays=holidays
    )
    assert converged
    spot, roll = calendar.advance(today, spot_days, ql.Days), ql.ModifiedFollowing
    for tenor, rate in zip(map(ql.Period, TENORS), rates, strict=True):
        period = ql.Period(months if tenor > ql.Period("1Y") else 12, ql.Months)
        rule = ql.DateGeneration.Backward
        dates = list(ql.Schedule(spot, spot + tenor, period, calendar, roll, roll, rule, False))
        years = np.array([(date - today) / 365 for date in dates])
        grown = np.cumsum(curve.forward_rates * np.diff(curve.times, prepend=0))
        factors = np.exp(-np.interp(years, [0, *np.asarray(curve.times)], [0, *np.asarray(grown)]))
        annuity = factors[1:] @ list(map(day_count.yearFraction, dates[:-1], dates[1:]))
        assert (factors[0] - factors[-1]) / annuity == pytest.approx(rate, abs=1e-13)
