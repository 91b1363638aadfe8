"""Faults that users met in other libraries, put to the table interface."""

import numpy as np
import pandas as pd
import pytest

import calibrate
from tests.calibrate.samples import book, curve, firm, stack


def test_distressed_names_bootstrap_past_a_hazard_of_one():
    maturities = ["2019-12-20", "2020-06-20", "2021-06-20", "2022-06-20"]
    quotes = curve(spreads=[1214, 1769, 2471, 2816], tenors=maturities, date="2019-03-22")
    fit = calibrate.fit(
        "hazard", cds=quotes.rename(columns={"tenor": "maturity"}), rate=0.01, recovery=0.6
    )
    expected = [0.307453, 0.731668, 1.184747, 2.801721]
    assert fit.quotes["hazard"].tolist() == pytest.approx(expected, abs=5e-7)
    assert fit.quotes["model"].tolist() == pytest.approx([1214, 1769, 2471, 2816], abs=1e-6)
    assert "cs01_2020-06-20" in fit.price(book())


@pytest.mark.parametrize(
    ("date", "maturity", "days", "upfront"),
    [
        ("2009-06-19", "2014-06-20", 92, 433_124.03),
        ("2010-03-19", "2014-06-20", 89, 376_841.11),
        ("2026-06-15", "2031-06-20", 88, 433_849.76),
    ],
)
def test_quoted_spread_to_cash_settlement(date, maturity, days, upfront):
    quotes = curve(spreads=[200], tenors=[maturity], date=date)
    value = (
        calibrate.fit("hazard", cds=quotes, rate=0.03).price(book({"maturity": maturity})).iloc[0]
    )
    accrued = 1e5 * days / 360
    assert value["clean_upfront"] == pytest.approx(upfront, abs=0.005)
    assert value["accrued"] == pytest.approx(accrued, abs=1e-6)
    assert value["cash_settlement"] == pytest.approx(upfront - accrued, abs=0.005)


def test_rate_tenors_may_come_in_any_order():
    rates = pd.DataFrame(
        {
            "date": "2026-06-15",
            "tenor": ["1M", "1Y", "2Y", "10Y"],
            "swap_rate": [0.01, 0.02, 0.03, 0.04],
        }
    )
    ordered, shuffled = (
        calibrate.fit("hazard", cds=curve(), rates=table).quotes
        for table in (rates, rates.iloc[[3, 0, 1, 2]])
    )
    assert (ordered["status"] == "ok").all()
    pd.testing.assert_frame_equal(ordered, shuffled)


def test_a_negative_hazard_fails_alone_and_names_its_quote():
    quotes = stack(curve("BAD", [500, 100], ["1Y", "3Y"]), curve())
    fit = calibrate.fit("hazard", cds=quotes, rate=0.03)
    assert fit.parameters["status"].tolist() == ["negative_hazard", "ok"]
    for part in ("row 1", "spread_bp", "3Y", "BAD", "-0.019678", "178.03 bp"):
        assert part in fit.parameters["message"][0]
    assert fit.quotes["hazard"].isna().tolist() == [True] * 2 + [False] * 4


def test_merton_is_the_same_in_any_money_unit():
    units = np.array([1, 1e3, 1e6, 1e9])
    firms = [firm(f"U{u}", price=40.0, shares=u, debt=100 * u, equity_vol=0.6) for u in units]
    result = calibrate.fit("merton", firms=stack(*firms), rate=0.04).parameters
    np.testing.assert_allclose(result["assets"] / units, 135.861613, atol=5e-7, rtol=0)
    np.testing.assert_allclose(result["asset_vol"], 0.18068485, atol=5e-9, rtol=0)
    np.testing.assert_allclose(result["default_probability"], 0.03383662, atol=5e-9, rtol=0)


def test_merton_needs_no_guess():
    firms = firm(price=4.2, shares=1e9, debt=3.4e9, equity_vol=0.34, horizon=2.25)
    result = calibrate.fit("merton", firms=firms, rate=0.004).parameters.iloc[0]
    assert result["assets"] == pytest.approx(7.568642178e9, abs=1)
    assert result["asset_vol"] == pytest.approx(0.18893060, abs=5e-9)
    assert result["default_probability"] == pytest.approx(0.00332575, abs=5e-9)
    assert result["expected_recovery"] == pytest.approx(0.920124, abs=5e-7)
    assert result["spread_bp"] == pytest.approx(1.1808, abs=5e-5)


def test_merton_solves_a_firm_deep_in_distress():
    firms = firm(price=1.0, shares=1e5, debt=2e6, equity_vol=1.6, horizon=5)
    result = calibrate.fit("merton", firms=firms, rate=0.04).parameters.iloc[0]
    assert result["status"] == "ok"
    assert result["assets"] == pytest.approx(152171.06, abs=0.005)
    assert result["asset_vol"] == pytest.approx(1.362779, abs=5e-7)
    assert result["default_probability"] == pytest.approx(0.989369, abs=5e-7)


@pytest.mark.parametrize(
    ("model", "today", "in_five_years"),
    [
        ("creditgrades", [0.413607], [0.404721, 0.869457]),
        ("creditgrades-exact", [0.680001], [0.618053, 0.869461]),
    ],
)
def test_creditgrades_survival_of_a_bank(model, today, in_five_years):
    bank = firm("BANK", price=10.0, shares=1.0, debt=200.0, equity_vol=0.3, horizon=5)
    other = firm(price=50.0, shares=1.0, debt=50.0, equity_vol=0.4, horizon=5)
    result = calibrate.fit(model, firms=stack(bank, other), rate=0.05, recovery=0.5).parameters
    assert (1 - result["instant_default_probability"][:1]).tolist() == pytest.approx(
        today, abs=5e-7
    )
    assert (1 - result["default_probability"]).tolist() == pytest.approx(in_five_years, abs=5e-7)
    if model == "creditgrades":
        assert result["published_spread_bp"].tolist() == pytest.approx([1640.9, 131.94], rel=4e-5)
