"""The main job on vendor data."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import calibrate
from tests.market_data import TIDY, needs_market_data

pytestmark = needs_market_data

MARKIT, FIRMS = TIDY / "cds_markit_2017-09-26.csv", TIDY / "firms_sp500_2017-09-26.csv"
TREASURY = TIDY / "rates_usd_2003-2020.csv"


def test_every_markit_curve_reprices_at_a_flat_rate():
    fit = calibrate.fit("hazard", cds=MARKIT, rate=0.02)
    assert fit.parameters["status"].tolist() == ["ok"] * 2110
    assert (fit.quotes["model"] - fit.quotes["market"]).abs().max(skipna=False) < 1e-6

    quotes = fit.quotes.groupby("name").last().reset_index()
    trades = quotes[["name", "maturity"]].assign(
        id=quotes["name"], notional=1e7, side="buy", coupon_bp=500
    )
    values = fit.price(trades)
    assert (values["status"] == "ok").all()
    np.testing.assert_allclose(values["par_spread_bp"], quotes["market"], rtol=0, atol=1e-6)


@pytest.mark.slow
def test_two_markit_curves_need_a_negative_hazard_on_the_treasury_curve():
    failed = calibrate.fit("hazard", cds=MARKIT, rates=TREASURY).parameters.query("status != 'ok'")
    assert failed["name"].tolist() == ["BYD", "HITMET"]
    assert failed["message"].str.contains("30Y quote .* needs a negative hazard").all()


def test_merton_reprices_every_day_of_thirteen_financials():
    result = calibrate.fit(
        "merton", firms=TIDY / "firms_us_financials_2003-2015.csv", rate=0.02
    ).parameters
    assert (result["status"] == "ok").all()
    assets, vol, face = result["assets"], result["asset_vol"], result["debt"] * np.exp(-0.02)
    d1 = np.log(assets / face) / vol + vol / 2
    equity = assets * norm.cdf(d1) - face * norm.cdf(d1 - vol)
    np.testing.assert_allclose(equity, result["price"] * result["shares"], rtol=1e-8)
    np.testing.assert_allclose(
        vol * assets * norm.cdf(d1) / equity, result["equity_vol"], rtol=1e-8
    )


@pytest.mark.slow
def test_creditgrades_fits_each_matched_firm_no_worse_than_the_usual_barrier():
    inputs = {"cds": MARKIT, "firms": FIRMS, "rates": TREASURY, "name": pd.read_csv(FIRMS)["name"]}
    fitted = calibrate.fit("creditgrades", **inputs).parameters
    usual = calibrate.fit("creditgrades", fix={"mean_barrier_fraction": 0.5}, **inputs).parameters
    assert fitted["status"].tolist() == ["ok"] * 152
    assert (fitted["rmse"] <= usual["rmse"] + 1e-9).all()
