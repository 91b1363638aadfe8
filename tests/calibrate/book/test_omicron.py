"""`omicron01` against revaluation: the change in value over that in the model's 5Y spread."""

import numpy as np
import pandas as pd
import pytest

import calibrate
from tests.calibrate.book.books import RATE, levered, trades
from tests.calibrate.samples import TODAY, book, curve, firm, stack

SWAPS = book({}, {"maturity": "3Y", "side": "sell", "coupon_bp": 500.0})


def per_bp(up, down):
    """The first trade is the 5Y contract."""
    return (up["pv"] - down["pv"]) / (up["par_spread_bp"][0] - down["par_spread_bp"][0])


def creditgrades(**changes):
    return calibrate.fit("creditgrades", firms=firm(horizon=5.0, **changes), rate=RATE)


def test_a_shock_to_the_assets_moves_each_trade_and_all_the_shares():
    held = stack(SWAPS.assign(type="cds"), trades("bond", "share", "put"))
    fit = creditgrades()
    values = fit.price(held)
    up, down = (creditgrades(**levered(30 + move)).price(held) for move in (1e-3, -1e-3))
    np.testing.assert_allclose(values["omicron01"], per_bp(up, down), rtol=1e-6)
    assert set(values["omicron_shock"]) == {"assets"}
    of_firm = fit.parameters.iloc[0]
    assert of_firm["omicron01"] == pytest.approx(values["omicron01"][3] * 100 / 20_000)
    assert of_firm["omicron_shock"] == "assets"

    hedges = fit.hedge(held).hedges.iloc[0]
    assert hedges["omicron01"] == pytest.approx(calibrate.totals(values)["omicron01"][0])
    assert (hedges["omicron01_remaining"], hedges["omicron_shock"]) == (pytest.approx(0), "assets")


@pytest.mark.parametrize("terms", [{}, {"quote_type": "quoted", "coupon_bp": 100.0}])
def test_a_hazard_curve_is_moved_by_its_quotes(terms):
    def priced(shift):
        quotes = curve(spreads=np.array([200.0, 400.0, 600.0, 700.0]) + shift, **terms)
        return calibrate.fit("hazard", cds=quotes, rate=RATE).price(SWAPS)

    values = priced(0.0)
    np.testing.assert_allclose(values["omicron01"], per_bp(priced(0.01), priced(-0.01)), rtol=1e-6)
    assert set(values["omicron_shock"]) == {"quotes"}
    assert np.allclose(values["omicron01"], values["cs01"]) == (not terms)


def test_under_merton_it_is_the_annuity_where_omicron_is_many_times_that():
    fit = calibrate.fit("merton", firms=firm(), rate=RATE)
    spread = fit.price(SWAPS)["par_spread_bp"][0]
    at_par, above = (
        row
        for _, row in fit.price(book({"coupon_bp": spread}, {"coupon_bp": spread + 1})).iterrows()
    )
    annuity = (at_par["clean_upfront"] - above["clean_upfront"]) * np.exp(-RATE * 3 / 365)
    assert at_par["omicron01"] == pytest.approx(annuity, rel=1e-6)
    assert at_par["omicron"] * 1e-4 > 10 * annuity


def test_it_is_money_and_its_shock_is_not_and_both_are_blank_where_no_spread_moves():
    firms = stack(firm(horizon=5.0), firm("CASH", debt=0.0))
    fit, held = calibrate.fit("creditgrades", firms=firms, rate=RATE), book({}, {"name": "CASH"})
    fx = pd.DataFrame({"date": [TODAY], "currency": "USD", "rate": 0.8})
    values = fit.price(held)
    converted = fit.price(held.assign(currency="USD"), fx=fx, reporting_currency="EUR")
    np.testing.assert_allclose(converted["omicron01"], [0.8 * values["omicron01"][0], np.nan])
    assert converted["omicron_shock"].tolist() == ["assets", ""]
