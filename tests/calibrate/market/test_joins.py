"""Which rates, firm rows and curves each result reads."""

import numpy as np
import pandas as pd
import pytest

import calibrate
from tests.calibrate.samples import TODAY, book, curve, firm, stack, zero_rates


def hazards(**inputs):
    return calibrate.fit("hazard", **{"cds": curve()} | inputs).quotes["hazard"].tolist()


def test_a_day_uses_the_latest_rates_from_any_of_several_tables():
    tables = [
        zero_rates("2026-06-16", 0.02),
        stack(zero_rates("2026-06-12"), zero_rates("2026-06-11", 0.01)),
    ]
    assert hazards(rates=tables) == hazards(rates=zero_rates())


def test_zero_rates_are_continuously_compounded_to_their_tenors():
    _, discount = calibrate.fit("hazard", cds=curve(), rates=zero_rates()).select("ACME")
    assert discount.factor(1826 / 365) == pytest.approx(np.exp(-0.031 * 1826 / 365), rel=1e-14)
    assert hazards(rates=zero_rates().assign(zero_rate=0.03)) == pytest.approx(
        hazards(rate=0.03), rel=1e-11
    )


@pytest.mark.parametrize(
    ("date", "max_age", "status"),
    [
        ("2026-06-08", 7, "ok"),
        ("2026-06-07", 7, "stale"),
        ("2026-06-07", 8, "ok"),
        ("2026-06-16", 7, "no_match"),
    ],
)
def test_rates_and_firms_must_be_recent(date, max_age, status):
    by_rates = calibrate.fit("hazard", cds=curve(), rates=zero_rates(date), max_age=max_age)
    by_firms = calibrate.fit(
        "creditgrades", cds=curve(), firms=firm(date=date), rates=zero_rates(), max_age=max_age
    )
    assert by_rates.parameters["status"][0] == by_firms.parameters["status"][0] == status


def test_a_bad_rate_fails_only_the_days_that_use_it():
    rates = stack(zero_rates("2026-06-12"), zero_rates())
    rates.loc[1, "zero_rate"] = 2.6
    result = calibrate.fit(
        "hazard", cds=stack(curve(date="2026-06-12"), curve()), rates=rates
    ).parameters
    assert result["status"].tolist() == ["bad_input", "ok"]
    assert "rates table, row 1, column zero_rate" in result["message"][0]


def test_each_currency_has_its_own_rates():
    cds = stack(*(curve(currency=currency) for currency in ("usd", "EUR", "JPY")))
    rates = stack(zero_rates(currency="USD"), zero_rates(shift=-0.03, currency="EUR"))
    fit = calibrate.fit("hazard", cds=cds, rates=rates)
    assert fit.parameters["status"].tolist() == ["ok", "ok", "no_match"]
    expected = hazards(rates=zero_rates()) + hazards(rates=zero_rates(shift=-0.03))
    assert fit.quotes["hazard"][:8].tolist() == expected
    assert calibrate.fit("hazard", cds=cds, rate=0.03).notes == (
        "one discount curve serves the quotes in EUR, JPY, USD",
    )


def test_a_trade_must_match_one_curve():
    cds = stack(curve(tier="SNRFOR"), curve(spreads=250.0, tier="SUBLT2"))
    trades = book({"tier": "sublt2"}, {"tier": "SNRFOR"}, {}, {"tier": "SECDOM"})
    values = calibrate.fit("hazard", cds=cds, rate=0.03).price(trades)
    assert values["status"].tolist() == ["ok", "ok", "ambiguous", "no_match"]
    assert values["par_spread_bp"][:2].tolist() == pytest.approx([250, 130])


def test_trades_are_valued_on_the_last_date_unless_told():
    cds = stack(curve(), curve(spreads=75.0, date="2026-06-12"), curve("OLD", date="2026-06-12"))
    fit, trades = calibrate.fit("hazard", cds=cds, rate=0.03), book({}, {"name": "OLD"})
    assert fit.price(trades)["status"].tolist() == ["ok", "no_match"]
    assert fit.price(trades)["par_spread_bp"][0] == pytest.approx(130)
    assert fit.price(trades, date="2026-06-12")["par_spread_bp"].tolist() == pytest.approx(
        [75, 130]
    )
    with pytest.raises(calibrate.InputError, match="no curve on 2026-06-13"):
        fit.price(trades, date="2026-06-13")


def test_selection_of_dates_and_names():
    dates = ["2026-06-10", "2026-06-11", "2026-06-12", TODAY]
    cds = stack(*(curve(name, date=date) for name in ("A", "NA") for date in dates))
    result = calibrate.fit(
        "hazard", cds=cds, rate=0.03, start=dates[1], end=dates[2], name=["NA", "Z"]
    ).parameters
    assert result[["name", "status"]].to_numpy().tolist() == [["NA", "ok"]] * 2 + [
        ["Z", "no_match"]
    ]
    assert result["date"][:2].tolist() == list(pd.to_datetime(dates[1:3]))


def test_a_holiday_moves_the_start_of_accrual():
    fit = calibrate.fit("hazard", cds=curve(), rate=0.03, holidays=["2026-03-20"])
    assert fit.price(book())["accrued"][0] == pytest.approx(1e5 * 85 / 360)


def test_names_missing_from_either_table_are_reported():
    fit = calibrate.fit(
        "creditgrades",
        cds=stack(curve(), curve("NO FIRM")),
        firms=stack(firm(), firm("NO CDS")),
        rates=zero_rates(),
    )
    result = fit.parameters.set_index("name")
    assert result["status"].to_dict() == {"ACME": "ok", "NO FIRM": "no_match", "NO CDS": "ok"}
    assert result["mean_barrier_fraction"]["NO CDS"] == 0.5
    assert "keeps its default" in result["message"]["NO CDS"]


def test_equity_vol_is_estimated_from_past_prices_only():
    prices = 30 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.02, 400)))
    dates = pd.bdate_range(end=TODAY, periods=400)
    firms = pd.DataFrame({"date": dates, "name": "A", "price": prices, "shares": 1.0, "debt": 20.0})
    result = calibrate.fit("merton", firms=firms[::-1], rate=0.03).parameters.set_index("date")
    expected = np.diff(np.log(prices[48:301])).std(ddof=1) * 252**0.5
    assert result["equity_vol"][dates[300]] == pytest.approx(expected, rel=1e-10)
    assert result["status"][dates].tolist() == ["short_history"] * 20 + ["ok"] * 380
