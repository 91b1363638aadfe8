"""Scenarios that move the quotes, against new fits to the moved tables."""

import numpy as np
import pandas as pd
import pytest

import calibrate
from tests.calibrate.book.books import RATE, quiet, trades
from tests.calibrate.book.twelve_types import assert_ok, scenario
from tests.calibrate.samples import book, curve, stack
from tests.market_data import TIDY, needs_market_data

CDS = stack(
    curve("BANK", tier="SNRFOR", currency="EUR", Sector="Banks"),
    curve("BANK", (120.0, 180.0, 260.0, 340.0), tier="SUBLT2", currency="EUR", Sector="Banks"),
    curve("CAR", (30.0, 70.0, 110.0, 150.0), tier="SNRFOR", currency="USD", Sector="Autos"),
)
TRADES = book(
    {"name": "BANK", "tier": "SNRFOR", "rating": "A"},
    {"name": "BANK", "tier": "SUBLT2", "maturity": "2028-12-20"},
    {"name": "CAR", "maturity": "7Y", "rating": "BB"},
)


def fit_to(spreads=CDS["spread_bp"]):
    return calibrate.fit("hazard", cds=CDS.assign(spread_bp=spreads), rate=RATE)


@pytest.mark.parametrize(
    ("choice", "chosen"),
    [
        ({}, "spread_bp > 0"),
        ({"name": "CAR"}, "name == 'CAR'"),
        ({"tenor": "5y"}, "tenor == '5Y'"),
        ({"tier": "SUBLT2", "tenor": "36M"}, "tier == 'SUBLT2' and tenor == '3Y'"),
        ({"currency": "EUR"}, "name == 'BANK'"),
        ({"sector": "autos"}, "name == 'CAR'"),
        ({"rating": "A"}, "name == 'BANK'"),
    ],
)
def test_the_chosen_quotes_move_and_are_fitted_again(choice, chosen):
    moves = scenario(
        {"scenario": "shifted", "quote_shift_bp": 12} | choice,
        {"scenario": "both", "quote_shift_bp": -3, "spread_move": 0.2} | choice,
    )
    found, spreads = assert_ok(fit_to().scenarios(TRADES, moves)), CDS["spread_bp"]
    moved = [spreads.mask(CDS.eval(chosen), x) for x in (spreads + 12, spreads * 1.2 - 3)]
    expected = np.array([fit_to(each).price(TRADES)["pv"] for each in moved])
    np.testing.assert_allclose(found["pv"], expected.ravel(), rtol=1e-9)
    today = fit_to().price(TRADES)["pv"].to_numpy()
    np.testing.assert_allclose(found["pnl"], (expected - today).ravel(), atol=1e-6)


def test_each_quote_takes_its_most_specific_row_and_other_shocks_follow_the_new_fit():
    rows = [{"quote_shift_bp": 10, "rate_shift_bp": 25}, {"tenor": "10Y", "quote_shift_bp": 30}]
    rows += [{"name": "CAR", "default": "yes"}]
    found = assert_ok(fit_to().scenarios(TRADES, scenario(*rows)))
    moved = fit_to(CDS["spread_bp"] + np.where(CDS["tenor"] == "10Y", 30, 10))
    expected = moved.scenarios(TRADES, scenario({"rate_shift_bp": 25}, rows[-1]))
    np.testing.assert_allclose(found["pv"], expected["pv"], rtol=1e-9)
    tied = scenario({"sector": "Banks", "spread_move": 0.1}, rows[1])
    with pytest.raises(calibrate.InputError, match=r"row 0 and .* row 1 each choose BANK"):
        fit_to().scenarios(TRADES, tied)


def test_an_upfront_moves_by_the_ratio_of_its_quoted_spread():
    def fit(ratio):
        spreads = curve(spreads=np.array([300.0, 400, 480, 560]) * ratio, quote_type="quoted")
        converted = calibrate.convert_quotes(spreads.assign(coupon_bp=500), rate=RATE)
        upfronts = curve(spreads=np.nan, upfront=converted["upfront"], coupon_bp=500)
        return calibrate.fit("hazard", cds=upfronts, rate=RATE)

    moves = scenario({"spread_move": 0.3}, {"scenario": "shifted", "quote_shift_bp": 100})
    found = fit(1.0).scenarios(book({"coupon_bp": 500}), moves)
    assert found["pv"][0] == pytest.approx(fit(1.3).price(book({"coupon_bp": 500}))["pv"][0])
    assert found["pnl"][1] == pytest.approx(1e5, rel=1e-3)  # a point of ten million
    assert "in bp of the notional" in found["message"][1]


@pytest.mark.parametrize("shock", ["quote_shift_bp", "spread_shift_bp"])
def test_a_tightening_is_floored_and_flagged_and_no_trade_is_left_out(shock):
    swaps = book({"name": "CAR", "coupon_bp": 50.0}, {"name": "BANK", "tier": "SUBLT2"})
    moves = scenario({shock: -60}, {"scenario": "riskless", shock: -400})
    found = assert_ok(fit_to().scenarios(swaps, moves))
    assert found["message"].str.contains("floored").tolist() == [True, False, True, True]
    # The five years still reach 50 bp, at which the contract is worth the rebate of its accrued.
    assert found["pv"][0] == pytest.approx(-fit_to().price(swaps)["accrued"][0], rel=1e-3)
    riskless = fit_to(0 * CDS["spread_bp"]).price(swaps)["pv"]
    np.testing.assert_allclose(found["pv"][2:], riskless, atol=150)


def test_a_model_that_is_fitted_to_no_cds_says_that_nothing_moves():
    found = quiet("creditgrades").scenarios(trades("cds"), scenario({"quote_shift_bp": 10}))
    assert found["pnl"].item() == 0
    assert "fitted to no cds quotes" in found["message"].item()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"tenor": "4Y"}, "column tenor: '4Y' is not in the fit"),
        ({"tenor": "soon"}, "column tenor: 'soon'"),
        ({"tenor": "5Y", "share_move": -0.1}, "chooses quotes, so its row can have no shock"),
        ({"sector": "Energy"}, "'ENERGY' is not in the fit; a name's sector comes from"),
        ({"sector": "Autos", "rating": "A"}, "'AUTOS A' is not in the fit"),
        ({"spread_move": -25}, "a fall of 20% is -0.2"),
    ],
)
def test_a_row_that_would_pass_for_no_move_is_refused(row, cause):
    with pytest.raises(calibrate.InputError, match=cause):
        fit_to().scenarios(TRADES, scenario({"quote_shift_bp": 10} | row))


@needs_market_data
@pytest.mark.parametrize("shock", ["quote_shift_bp", "spread_shift_bp"])
def test_every_name_of_cdx_ig_is_revalued_25_bp_tighter(shock):
    cds = pd.read_csv(TIDY / "cds_cdx_ig_2024-04-25.csv")
    fit = calibrate.fit("hazard", cds=cds, rate=0.046)
    swaps = book(*({"name": name} for name in cds["name"].unique()))
    found, today = assert_ok(fit.scenarios(swaps, scenario({shock: -25}))), fit.price(swaps)
    assert found["message"].str.contains("floored").sum() > 100
    linear = -(np.minimum(today["par_spread_bp"], 25) * today["cs01"]).sum()
    assert found["pnl"].sum() == pytest.approx(linear, rel=0.03)
