"""Bonds as quotes and as trades."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import calibrate
import jaxcredit as jc
from jaxcredit.market.dates import add_months
from tests.calibrate.samples import TODAY, bonds, book, curve, firm, stack, zero_rates
from tests.market_data import TIDY, needs_market_data

BOND = {"type": "bond", "maturity": "2031-03-15", "coupon": 0.05, "coupon_bp": None}
MATURITIES = ["2027-09-15", "2029-03-15", "2033-03-15"]


def planted(hazards=(0.01, 0.03, 0.02), **terms):
    model = jc.HazardCurve(times=jc.year_fraction(TODAY, MATURITIES), hazards=np.array(hazards))
    prices = jc.Bond.fixed(TODAY, MATURITIES, coupon=0.05, **terms).clean_price(model, 0.03)
    return bonds(MATURITIES, np.asarray(prices))


def at_z_spreads(quotes, rate_shift, widening):
    """The quotes on shifted `zero_rates`, at their old Z-spreads plus `widening`."""
    terms, rates = jc.Bond.fixed(TODAY, MATURITIES, coupon=0.05), zero_rates()
    ends = add_months(np.datetime64(TODAY), np.array([6, 24, 60, 120, 360]))
    nodes, times = jc.year_fraction(TODAY, ends), np.asarray(terms.payment_times)
    riskless = np.interp(times, [0, *nodes], [0, *nodes * rates["zero_rate"]])
    prices = []
    for row, price in enumerate(quotes["price"]):

        def clean(spread, row=row):
            factors = np.exp(-riskless[row] - spread * times[row])
            return 100 * np.asarray(terms.cash_flows)[row] @ factors - float(terms.accrued[row])

        spread = brentq(lambda x, price=price: clean(x) - price, -1, 1, xtol=1e-15)
        prices.append(clean(spread + rate_shift + widening[row]))
    return quotes.assign(price=prices)


@pytest.mark.parametrize("recovery_of", ["face", "market"])
def test_planted_hazards_are_recovered(recovery_of):
    quotes = planted(recovery_of=recovery_of)[::-1]
    result = calibrate.fit("hazard", bonds=quotes, rate=0.03, recovery_of=recovery_of).quotes
    assert result["hazard"].tolist() == pytest.approx([0.02, 0.03, 0.01], rel=1e-9)
    assert result["model"].tolist() == pytest.approx(quotes["price"].tolist(), abs=1e-9)
    assert set(zip(result["instrument"], result["unit"], strict=True)) == {("bond", "price")}


@pytest.mark.parametrize(
    ("maturity", "price", "status", "cause"),
    [
        ("2026-03-15", 100.0, "bad_input", "has matured"),
        ("2028-03-15", 115.0, "negative_hazard", "needs a negative hazard"),
        ("2028-03-15", 5.0, "no_solution", "beyond the reach of any hazard"),
    ],
)
def test_a_bad_bond_fails_alone(maturity, price, status, cause):
    fit = calibrate.fit("hazard", bonds=stack(planted(), bonds([maturity], [price])), rate=0.03)
    assert fit.quotes["status"].tolist() == ["ok"] * 3 + [status]
    assert "bonds table, row 3" in fit.quotes["message"][3]
    assert cause in fit.quotes["message"][3]
    assert fit.quotes["hazard"][:3].tolist() == pytest.approx([0.01, 0.03, 0.02], rel=1e-9)
    assert fit.parameters["status"].tolist() == ["ok"]


def test_the_basis_is_zero_on_the_cds_curve_and_negative_for_a_cheap_bond():
    model, discount = calibrate.fit("hazard", cds=curve(), rate=0.03).select("ACME")
    fair = np.asarray(jc.Bond.fixed(TODAY, MATURITIES, coupon=0.05).clean_price(model, discount))
    quotes = bonds(MATURITIES, np.add(fair, [0, -1, 40]))
    result = calibrate.fit("hazard", cds=curve(), bonds=quotes, rate=0.03).quotes[4:]
    assert result["status"].tolist() == ["ok", "ok", "no_solution"]
    assert result["model"].tolist()[:2] == pytest.approx(fair[:2])
    assert result["basis_bp"][4] == pytest.approx(0, abs=1e-7)
    assert -45 < result["basis_bp"][5] < -30  # a point over a duration of 2.6 years


@pytest.mark.parametrize(
    ("model", "given"),
    [
        ("hazard", {"cds": curve()}),
        ("hazard", {"bonds": planted()}),
        pytest.param("creditgrades", {"cds": curve(), "firms": firm()}, marks=pytest.mark.slow),
    ],
    ids=["cds", "bonds", "creditgrades"],
)
def test_risk_of_a_mixed_book_agrees_with_bump_and_refit(model, given, tmp_path):
    trades = book(BOND, {}, BOND | {"side": "sell", "coupon": 0.0})

    def values(rate=0.0, recovery=0.0, spread=0.0):
        moved = {"cds": curve(spreads=[60, 90, 130 + spread, 170])}
        if "bonds" in given:  # the bond of 2033 counts as 7Y
            moved = {"bonds": at_z_spreads(given["bonds"], rate, [0, 0, spread / 1e4])}
        fit = calibrate.fit(
            model, rates=zero_rates(shift=rate), recovery=0.4 + recovery, **given | moved
        )
        fit.save(tmp_path / "fit.json")
        return calibrate.load(tmp_path / "fit.json").price(trades)

    result = values()
    assert (result["status"] == "ok").all()
    bucket = "cs01_7Y" if "bonds" in given else "cs01_5Y"
    bumps = {"ir01": ("rate", 1e-4), "recovery01": ("recovery", 1e-2), bucket: ("spread", 1.0)}
    for column, (keyword, unit) in bumps.items():
        slope = (values(**{keyword: unit / 20})["pv"] - values(**{keyword: -unit / 20})["pv"]) * 10
        np.testing.assert_allclose(result[column], slope, rtol=1e-5, atol=0.02, err_msg=column)


def test_a_quote_in_a_long_first_period_is_repriced_by_its_trade():
    first = {"issue_date": "2026-02-08", "first_coupon_date": "2027-03-15"}
    quotes = planted(**first).assign(**first)
    fit = calibrate.fit("hazard", bonds=quotes, rates=zero_rates())
    trade, quote = (
        fit.price(book(BOND | first | {"maturity": MATURITIES[1]})).iloc[0],
        fit.quotes.iloc[1],
    )
    assert trade["accrued"] == pytest.approx(1e7 * 0.05 * 127 / 360)
    assert trade["clean_price"] == pytest.approx(quotes["price"][1], abs=1e-9)
    assert trade["street_yield"] == pytest.approx(quote["street_yield"], abs=1e-10)
    # Its own Z-spread stays, so the rates move it by its duration.
    assert trade["ir01"] == pytest.approx(-trade["effective_duration"] * trade["pv"] / 1e4)


def test_a_riskless_zero_has_textbook_figures():
    fit = calibrate.fit("hazard", cds=curve(spreads=0.0), rate=0.03)
    trades = book(BOND | {"coupon": 0.0, "maturity": "2031-06-16"}, BOND | {"maturity": TODAY})
    value, matured = (row for _, row in fit.price(trades).iterrows())
    years = 1827 / 365
    pv = 1e7 * np.exp(-0.03 * years)
    assert value[["pv", "clean_price", "jump_to_default"]].tolist() == pytest.approx(
        [pv, pv / 1e5, 4e6 - pv]
    )
    assert value["z_spread_bp"] == pytest.approx(0, abs=1e-8)
    assert value.filter(like="key_rate01").sum() == pytest.approx(-years * pv / 1e4)
    assert value["key_rate01_5Y"] == pytest.approx(-years * pv / 1e4, rel=0.01)
    assert "has matured" in matured["message"]


def test_names_on_cds_and_names_on_bonds_share_a_run():
    fit = calibrate.fit("hazard", cds=curve("OTHER"), bonds=planted(), rate=0.03)
    assert fit.select("ACME")[0].hazards[:3].tolist() == pytest.approx([0.01, 0.03, 0.02])
    values = fit.price(book({}, {"name": "OTHER"}))
    assert values["cs01"].tolist() == pytest.approx([4500, 4500], rel=0.15)
    assert (values["cs01_7Y"] != 0).tolist() == [True, False]
    assert values["par_spread_bp"][1] == pytest.approx(130)


@needs_market_data
@pytest.mark.slow
def test_fords_liquid_bonds_trade_near_its_cds():
    quotes = pd.read_csv(TIDY / "bonds_us_2024-05-03.csv").query(
        "name == 'F' and amount_out >= 500"
    )
    rates = TIDY / "rates_usd_bootstrapped_2020-2026.csv"
    fit = calibrate.fit(
        "hazard", cds=TIDY / "cds_ford_2024.csv", bonds=quotes, rates=rates, date="2024-05-03"
    )
    result = fit.quotes.query("instrument == 'bond'")
    assert result["status"].tolist() == ["ok"] * 23
    np.testing.assert_allclose(result["yield"], quotes["quoted_yield"], atol=5e-4)
    assert result["basis_bp"].abs().max() < 60
