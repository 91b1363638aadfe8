"""Firm-value models on bonds, and the study of their errors."""

import jax
import numpy as np
import pytest

import calibrate
import jaxcredit as jc
from tests.calibrate.samples import TENORS, TODAY, bonds, book, curve, firm, stack

RATE = 0.05
MATURITIES = ["2027-09-15", "2029-03-15", "2031-03-15", "2036-03-15"]
TERMS = jc.Bond.fixed(TODAY, MATURITIES, coupon=0.05)
SMALL = {"price": 3.0, "shares": 1.0, "debt": 10.0, "equity_vol": 0.8}
# The assets and volatility that give this equity, from a separately written solver.
PLANTED = jc.BlackCox(assets=12.396480, asset_vol=0.212053, debt=10.0, barrier_fraction=0.8)
WIDENING = np.array([0.001, 0.002, 0.004, 0.008])


@jax.jit
def planted_quotes():
    prices = TERMS.clean_price(PLANTED, RATE)
    spreads = TERMS.z_spread(prices, RATE).value
    cheap = TERMS.clean_price_at_spread(spreads + WIDENING, RATE)
    return prices, spreads, cheap, 1e4 * jc.CDS.standard(TODAY, TENORS).spread(PLANTED, RATE)


@pytest.fixture(scope="module")
def fit():
    prices, _, cheap, cds = map(np.asarray, planted_quotes())
    quotes = stack(bonds(MATURITIES, prices), bonds(MATURITIES, cheap).assign(name="BOTH"))
    firms = stack(firm(**SMALL), firm("BOTH", **SMALL))
    return calibrate.fit("black-cox", firms=firms, bonds=quotes, cds=curve("BOTH", cds), rate=RATE)


def test_bonds_give_the_barrier_of_a_firm_without_cds_and_are_compared_beside_them(fit):
    np.testing.assert_allclose(fit.parameters["barrier_fraction"], 0.8, atol=1e-5)
    rows = fit.quotes.query("instrument == 'bond'")
    assert list(rows["verdict"]) == ["fair"] * 4 + ["cheap"] * 4
    assert list(rows["weight"]) == [1] * 4 + [0] * 4
    np.testing.assert_allclose(rows["excess_spread_bp"], [0] * 4 + [10, 20, 40, 80], atol=0.02)


def test_the_study_averages_the_errors_by_maturity(fit):
    prices, spreads, cheap, _ = map(np.asarray, planted_quotes())
    table = calibrate.bond_pricing_errors(fit).set_index("maturities")
    counts = {"all": [8, 0, 4], "to 3Y": [4, 0, 2], "3Y to 10Y": [4, 0, 2]}
    assert table[["bonds", "failed", "fitted"]].T.to_dict("list") == counts
    expected = {
        "price_error": (prices / cheap - 1).sum() / 8,
        "spread_error_bp": -150 / 8,
        "abs_spread_error": (WIDENING / (spreads + WIDENING)).sum() / 8,
    }
    assert table.loc["all", list(expected)].to_dict() == pytest.approx(expected, rel=1e-3)
    assert table["spread_error_bp"]["to 3Y"] == pytest.approx(-30 / 4, rel=1e-3)
    with pytest.raises(calibrate.InputError, match="needs fits with bonds"):
        calibrate.bond_pricing_errors(calibrate.fit("hazard", cds=curve(), rate=RATE))


@pytest.mark.slow
def test_a_firm_that_is_fitted_to_bonds_has_risk_to_their_spreads(fit):
    _, spreads, *_ = planted_quotes()
    trades = book({"maturity": "5Y"})

    def value(widening):
        prices = jax.jit(TERMS.clean_price_at_spread)(spreads + widening, RATE)
        quotes = bonds(MATURITIES, np.asarray(prices))
        again = calibrate.fit("black-cox", firms=firm(**SMALL), bonds=quotes, rate=RATE)
        return again.price(trades)["pv"][0]

    assert fit.price(trades)["cs01"][0] == pytest.approx(value(5e-5) - value(-5e-5), rel=1e-3)
