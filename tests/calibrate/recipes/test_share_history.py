import numpy as np
import pandas as pd
import pytest
from scipy.optimize import newton
from scipy.stats import norm

import calibrate
from tests.calibrate.samples import TODAY, book, stack
from tests.market_data import TIDY, needs_market_data

DATES = pd.bdate_range(end=TODAY, periods=300)
DEBT = np.where(np.arange(300) < 200, 60.0, 75.0)
RATES = np.linspace(0.01, 0.05, 300)


def call(assets, vol, debt, rate):
    d1 = (np.log(assets / debt) + rate) / vol + vol / 2
    return assets * norm.cdf(d1) - debt * np.exp(-rate) * norm.cdf(d1 - vol)


def history(name="ACME", seed=0, rates=0.03):
    assets = 100 * np.exp(np.cumsum(np.random.default_rng(seed).normal(0, 0.25 / 252**0.5, 300)))
    equity = call(assets, 0.25, DEBT, rates)
    return pd.DataFrame(
        {"date": DATES, "name": name, "price": equity / 2, "shares": 2.0, "debt": DEBT}
    )


def test_kmv_is_the_textbook_iteration_on_each_dates_own_debt_and_rate():
    firms = history(rates=RATES)
    rates = pd.DataFrame({"date": DATES, "tenor": "1Y", "zero_rate": RATES})
    result = calibrate.fit("kmv", firms=firms[::-1], rates=rates, date=DATES[280]).parameters.iloc[
        0
    ]
    equity, debt, rate = (np.asarray(x)[29:281] for x in (2 * firms["price"], DEBT, RATES))
    vol = 0.3
    for _ in range(60):
        assets = newton(
            lambda v, vol=vol: call(v, vol, debt, rate) - equity, equity + debt, tol=1e-12
        )
        vol = np.diff(np.log(assets)).std(ddof=1) * 252**0.5
    assert result[["asset_vol", "assets"]].tolist() == pytest.approx([vol, assets[-1]], rel=1e-8)
    assert result["kmv_distance_to_default"] == pytest.approx((1 - 75 / assets[-1]) / vol)


def test_duan_finds_the_planted_volatility_within_its_standard_error():
    firms = stack(*(history(f"F{seed}", seed) for seed in range(40)))
    result = calibrate.fit("duan", firms=firms, rate=0.03, date=TODAY).parameters
    scores = (result["asset_vol"] - 0.25) / result["asset_vol_std_error"]
    assert abs(scores.mean(skipna=False)) < 0.5
    assert 0.7 < scores.std() < 1.4


def test_a_short_or_flat_history_fails_alone():
    firms = stack(history(), history("SHORT")[-30:], history("FLAT").assign(price=5.0, debt=60.0))
    fit = calibrate.fit("kmv", firms=firms, rate=0.03, start=DATES[-1])
    assert fit.parameters["status"].tolist() == ["ok", "short_history", "no_solution"]
    assert "SHORT has 30 usable prices" in fit.parameters["message"][1]
    assert fit.price(book())["status"][0] == "ok"


def test_a_balance_sheet_step_is_pointed_out_and_can_be_skipped():
    inputs = {"firms": history().assign(debt=np.where(DEBT > 60, 900.0, 500.0)), "date": TODAY}
    textbook = calibrate.fit("kmv", rate=0.03, **inputs).parameters.iloc[0]
    skipping = calibrate.fit("kmv", rate=0.03, skip_debt_changes=True, **inputs).parameters.iloc[0]
    assert "consider skip_debt_changes" in textbook["message"]
    assert skipping["asset_vol"] < textbook["asset_vol"] / 3


def test_a_window_names_the_rows_that_it_skips():
    firms = history()
    firms.loc[250:254, "price"] = -1.0
    result = calibrate.fit("kmv", firms=firms, rate=0.03, date=TODAY).parameters.iloc[0]
    assert "skips 5 rows, the last for firms table, row 254, column price" in result["message"]


def test_prices_repeated_over_weekends_leave_the_volatility_alone():
    firms = history()[48:]
    every_day = firms.set_index("date").asfreq("D").ffill()
    usual, filled = (
        calibrate.fit("kmv", firms=table, rate=0.03, date=TODAY, window=len(table)).parameters
        for table in (firms, every_day)
    )
    assert filled["asset_vol"][0] == pytest.approx(usual["asset_vol"][0], rel=0.03)
    returns = np.diff(np.log(every_day["price"]))[-252:]
    assert filled["equity_vol"][0] == pytest.approx(returns.std(ddof=1) * 365.25**0.5)


def test_the_default_point_and_a_table_of_frequencies():
    firms = history().assign(short_term_debt=DEBT - 10, long_term_debt=20.0, debt=DEBT + 10)
    table = pd.DataFrame({"distance": [-5, 15], "frequency": np.exp([-1.0, -11.0])})
    result = calibrate.fit("kmv", firms=firms, rate=0.03, default_frequencies=table).parameters[
        251:
    ]
    assert result["default_point"].tolist() == [75.0] * 49
    expected = np.exp(-1 - (result["kmv_distance_to_default"] + 5) / 2)
    assert result["default_frequency"].tolist() == pytest.approx(expected.tolist())


def test_frequencies_from_the_users_own_defaults():
    firms = stack(history("SAFE").assign(debt=5.0), history("GONE").assign(debt=500.0))
    events = pd.DataFrame({"date": ["2026-06-16", "2028-01-01"], "name": ["GONE", "ELSEWHERE"]})
    result = calibrate.fit("kmv", firms=firms, rate=0.03, credit_events=events).parameters
    means = result.groupby("name")["default_frequency"].mean()
    assert means["GONE"] > 0.8 > 0.2 > means["SAFE"]


@needs_market_data
def test_lehman_nears_default_through_2008():
    result = calibrate.fit(
        "kmv",
        firms=TIDY / "firms_us_financials_2003-2015.csv",
        rates=TIDY / "rates_usd_2003-2020.csv",
        name="LEH",
        start="2008-01-01",
        skip_debt_changes=True,
    ).parameters.set_index("date")
    distances = result["distance_to_default"][["2008-01-02", "2008-06-30", "2008-09-12"]]
    assert (result["status"] == "ok").all()
    assert distances.is_monotonic_decreasing
    assert distances.iloc[0] > 1 > 0 > distances.iloc[-1]
