"""Every risk figure against bumping the input and fitting again."""

import numpy as np
import pandas as pd
import pytest

import calibrate
import jaxcredit as jc
from tests.calibrate.samples import TENORS, TODAY, book, curve, firm, stack, zero_rates

TRADES = book(
    {},
    {"maturity": "2028-12-20", "side": "sell", "coupon_bp": 500.0},
    {"maturity": "2026-09-20"},
    {"maturity": "2036-12-20", "notional": 3e6},  # beyond the last quote
    {"maturity": "2029-06-21"},  # a day past a node
)
SWAPS = zero_rates().rename(columns={"zero_rate": "swap_rate"})
UPFRONTS = (
    curve().drop(columns="spread_bp").assign(upfront=[-0.004, -0.002, 0.01, 0.05], coupon_bp=100)
)
YESTERDAY = "2026-06-12"
HISTORY = {
    "cds": stack(curve(date=YESTERDAY, spreads=[70.0, 110.0, 140.0, 160.0]), curve()),
    "firms": stack(firm(date=YESTERDAY, price=28.0), firm()),
    "rates": zero_rates(YESTERDAY),
}
CASES = {
    "par spreads": ("hazard", {"cds": curve()}),
    "a padded curve": ("hazard", {"cds": curve().iloc[:3]}),
    "distressed": ("hazard", {"cds": curve(spreads=[5000.0, 4200.0, 4000.0, 3950.0])}),
    "a node on the 19th": ("hazard", {"cds": curve(tenors=["1Y", "2028-12-19", "5Y", "10Y"])}),
    "swap rates": ("hazard", {"cds": curve(), "rates": SWAPS}),
    "upfronts": ("hazard", {"cds": UPFRONTS}),
    "quoted spreads": ("hazard", {"cds": curve(quote_type="quoted", coupon_bp=500)}),
    "merton": ("merton", {"cds": curve(), "firms": firm(horizon=5), "rates": zero_rates()[2:3]}),
    "creditgrades": ("creditgrades", {"cds": curve(), "firms": firm()}),
    "creditgrades on a bound": (
        "creditgrades",
        {"cds": curve(), "firms": firm(debt=20.0, equity_vol=0.3)},
    ),
    "creditgrades history": ("creditgrades", HISTORY | {"free": "equity_vol"}),
}
SLOW = {"merton", "creditgrades history"}


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case in SLOW)) for case in CASES]
)
def test_risk_agrees_with_bump_and_refit(case):
    model, given = CASES[case]
    inputs = {"rates": zero_rates(), "recovery": 0.35} | given

    def slope(changed, size):
        up, down = (
            calibrate.fit(model, **inputs | changed(s)).price(TRADES) for s in (size, -size)
        )
        return (up["pv"] - down["pv"]) / (2 * size)

    def quote_moved(row):
        cds = inputs["cds"]
        column, unit = ("upfront", 1e-4) if "upfront" in cds else ("spread_bp", 1.0)
        return lambda bp: {
            "cds": cds.assign(**{column: cds[column] + bp * unit * (cds.index == row)})
        }

    def rates_moved(bp):
        column = inputs["rates"].columns[2]
        return {"rates": inputs["rates"].assign(**{column: inputs["rates"][column] + bp * 1e-4})}

    todays = inputs["cds"][inputs["cds"]["date"] == TODAY]
    expected = {
        f"cs01_{tenor}": slope(quote_moved(row), 0.1) for row, tenor in todays["tenor"].items()
    }
    expected["cs01"] = sum(expected.values())
    expected["ir01"] = slope(rates_moved, 1.0)
    expected["recovery01"] = slope(lambda points: {"recovery": 0.35 + points / 100}, 0.02)

    values = calibrate.fit(model, **inputs).price(TRADES)
    assert (values["status"] == "ok").all()
    assert ("fitted to 2 dates" in values["message"][0]) == (case == "creditgrades history")
    for column, figures in expected.items():
        np.testing.assert_allclose(values[column], figures, rtol=1e-5, atol=0.02, err_msg=column)


@pytest.mark.parametrize(
    "case",
    [
        "a node on the 19th",
        "a padded curve",
        pytest.param("merton", marks=pytest.mark.slow),
        "creditgrades",
    ],
)
def test_book_values_are_those_of_the_selected_model(case):
    model, given = CASES[case]
    fit = calibrate.fit(model, **{"rates": zero_rates()} | given)
    values = fit.price(TRADES)
    cds = jc.CDS.standard(
        TODAY,
        TRADES["maturity"].tolist(),
        coupon=TRADES["coupon_bp"].to_numpy() / 1e4,
        notional=TRADES["notional"].to_numpy() * [1, -1, 1, 1, 1],
    )
    np.testing.assert_allclose(values["pv"], jc.price(cds, *fit.select("ACME")), rtol=0, atol=1e-6)


def test_a_trade_at_its_own_quote_has_no_upfront_and_risk_to_that_quote_alone():
    value = (
        calibrate.fit("hazard", cds=curve(), rate=0.03).price(book({"coupon_bp": 130.0})).iloc[0]
    )
    accrued = 1e7 * 0.013 * 88 / 360
    assert value["clean_upfront"] == pytest.approx(0, abs=1e-6)
    assert value["par_spread_bp"] == pytest.approx(130)
    assert value["pv"] == pytest.approx(-accrued * np.exp(-0.03 * 3 / 365))
    assert value["jump_to_default"] == pytest.approx(6e6 - accrued - value["pv"])
    assert [abs(value[f"cs01_{tenor}"]) > 1e-6 for tenor in TENORS] == [False, False, True, False]


def test_a_seller_mirrors_a_buyer_except_in_accrued_and_spread():
    values = calibrate.fit("hazard", cds=curve(), rate=0.03).price(book({}, {"side": "Sell"}))
    buyer, seller = (row for _, row in values.select_dtypes("number").iterrows())
    signs = np.where(buyer.index.isin(["accrued", "par_spread_bp"]), 1, -1)
    np.testing.assert_allclose(seller, signs * buyer, atol=1e-9)


def test_a_book_of_many_chunks_and_bundles_equals_its_trades_alone():
    universe = calibrate.synthetic_universe(names=300, trades=4000, seed=3)
    cds = universe.cds[universe.cds["tenor"].isin(TENORS)]
    together = calibrate.fit("hazard", cds=cds, rate=0.03).price(universe.trades)
    for row in (0, 1999, 3999, universe.trades.groupby("name").cumcount().idxmax()):
        trade = universe.trades.loc[[row]]
        alone = calibrate.fit("hazard", cds=cds, rate=0.03, name=trade["name"]).price(trade)
        pd.testing.assert_series_equal(
            together.loc[row], alone.loc[0], check_names=False, atol=1e-6
        )


def test_names_with_different_tenors_have_zero_risk_to_those_they_lack():
    cds = stack(curve(), curve("OTHER", [80.0, 100.0], ["2Y", "5Y"]))
    values = calibrate.fit("hazard", cds=cds, rate=0.03).price(book({"name": "OTHER"}))
    buckets = values.filter(like="cs01_").iloc[0]
    assert buckets.index.tolist() == ["cs01_1Y", "cs01_2Y", "cs01_3Y", "cs01_5Y", "cs01_10Y"]
    assert (buckets != 0).tolist()[::2] == [False] * 3
    assert buckets.sum() == pytest.approx(values["cs01"][0])


def test_a_fit_without_quotes_has_no_cs01():
    value = calibrate.fit("creditgrades", firms=firm(), rate=0.03).price(book()).iloc[0]
    assert value["status"] == "ok"
    assert np.isnan(value["cs01"])
    assert "no cs01" in value["message"]
    assert np.isfinite(value[["pv", "ir01", "recovery01"]].astype(float)).all()


def test_a_matured_trade_is_worth_nothing():
    values = calibrate.fit("hazard", cds=curve(), rate=0.03).price(book({"maturity": "2026-03-20"}))
    assert values[["status", "message"]].iloc[0].tolist() == ["ok", "the trade has matured"]
    assert (values.select_dtypes("number") == 0).all(axis=None)
