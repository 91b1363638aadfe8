"""Scenarios and the profit between two dates, against new fits to the moved market."""

import numpy as np
import pandas as pd
import pytest

import calibrate
from tests.calibrate.book.books import LATER, RATE, curves, fit_of, levered, quiet, trades
from tests.calibrate.samples import TODAY, firm

CAUSES = ["carry", "credit", "share", "volatility", "rates"]


def scenario(**moves):
    return pd.DataFrame([{"scenario": "moved"} | moves])


def test_a_scenario_equals_a_new_fit_to_the_moved_firm():
    moves = scenario(share_move=-0.6, vol_shift=0.25, rate_shift_bp=-100)
    found = quiet("creditgrades").scenarios(trades(), moves, date=TODAY)
    moved = calibrate.fit("creditgrades", firms=firm(**levered(12.0, 0.65)), rate=RATE - 0.01)
    np.testing.assert_allclose(found["pv"], moved.price(trades())["pv"], rtol=1e-9)


def test_a_spread_shift_is_that_of_the_five_year_par_spread():
    # At a coupon of the moved par spread, the contract is worth only the rebate of its accrued.
    contract = trades("cds", maturity="5Y", coupon_bp=130.0 + 75)
    fit = curves()
    moved = fit.scenarios(contract, scenario(spread_shift_bp=75))
    assert moved["pv"][0] == pytest.approx(fit.price(contract)["accrued"][0], rel=1e-3)


def test_a_names_own_row_wins_and_default_settles_at_its_recovery():
    table = pd.DataFrame(
        [
            {"scenario": "fails", "share_move": 0.5},
            {"scenario": "fails", "name": "ACME", "default": "yes", "recovery": 0.1},
        ]
    )
    found = quiet("creditgrades").scenarios(trades(), table, date=TODAY)
    accrued = 1e7 * 0.01 * 88 / 360  # from 20 March to the day after the trade
    expected = [accrued - 9e6, 5e5, 0.0, 22e5 * np.exp(-RATE * 277 / 365)]
    np.testing.assert_allclose(found["pv"], expected)


def test_a_scenario_that_no_model_state_meets_fails_with_the_cause():
    calmer = quiet("creditgrades").scenarios(trades("cds"), scenario(vol_shift=-0.5))
    assert calmer["status"][0] == "no_solution"
    assert "negative hazard rate or volatility" in calmer["message"][0]
    both = scenario(vol_shift=0.1, spread_shift_bp=50)
    assert quiet("creditgrades").scenarios(trades("cds"), both)["status"][0] == "conflict"


@pytest.mark.parametrize(
    ("moves", "cause"),
    [
        ({"share_move": -20}, "row 0, column share_move: '-20' takes all"),
        ({"share_move": 0.1, "name": "ACNE"}, "'ACNE' is not in the fit"),
        ({"share_move": 0.1, "recovery": 0.2}, "this row has no default"),
        ({"share_move": 0.1, "vol_shfit": 0.1}, "vol_shfit"),
        ({"vol_shift": 5}, "five points are 0.05"),
        ({"shock": 0.1}, "no column share_move or"),
    ],
)
def test_a_faulty_table_of_scenarios_is_refused(moves, cause):
    with pytest.raises(calibrate.InputError, match=cause):
        quiet("creditgrades").scenarios(trades(), scenario(**moves))


def test_one_scenario_spelt_two_ways_is_refused():
    table = pd.DataFrame({"scenario": ["dip", "Dip"], "name": ["", "ACME"], "share_move": -0.1})
    with pytest.raises(calibrate.InputError, match=r"row 1, column scenario: .* capitals"):
        quiet("creditgrades").scenarios(trades(), table)


@pytest.mark.parametrize(
    ("model", "later", "cause"),
    [
        ("creditgrades", levered(24.0), "share"),
        ("creditgrades", {"equity_vol": 0.5}, "volatility"),
        ("creditgrades", {"debt": 5000.0}, "credit"),
        ("merton", {"shares": 200.0, "debt": 8000.0}, "carry"),  # the same firm, twice the size
    ],
)
def test_one_move_alone_is_explained_whole_by_its_cause(model, later, cause):
    fit, book = fit_of(model, **later), trades() if model != "merton" else trades("share", "put")
    found = fit.explain(book)
    change = fit.price(book)["pv"] - fit.price(book, date=TODAY)["pv"]
    np.testing.assert_allclose(found["pnl"] - found["cash"], change, atol=1e-5)
    others = [name for name in [*CAUSES[1:], "unexplained"] if name != cause]
    np.testing.assert_allclose(found[others], 0, atol=1e-3)
    assert found[cause].abs().max() > 1000


def test_coupons_and_dividends_paid_between_the_dates_are_cash():
    dividends = pd.DataFrame({"name": "ACME", "date": [TODAY, LATER], "amount": [9.0, 0.25]})
    found = quiet("creditgrades").explain(trades(), dividends=dividends)
    np.testing.assert_allclose(found["cash"], [1e5 * 94 / 360, 150_000, 5000, 0])


def test_credit_and_rates_move_apart_and_only_their_product_is_unexplained():
    def explained(scale):
        spreads = tuple(np.array([60.0, 90.0, 130.0, 170.0]) + 100 * scale)
        return curves(spreads, RATE + 0.01 * scale).explain(trades("cds", "bond"))

    still, small, large = map(explained, (0.0, 0.05, 0.5))
    risk = curves().price(trades("cds", "bond"))
    np.testing.assert_allclose(small["credit"] - still["credit"], 5 * risk["cs01"], rtol=0.02)
    assert (large["unexplained"].abs() < 0.05 * large["pnl"].abs()).all()
    assert (small["unexplained"].abs() < large["unexplained"].abs() / 50).all()


def test_an_explain_needs_two_dates_and_trades_that_outlive_them():
    fit = quiet("creditgrades")
    with pytest.raises(calibrate.InputError, match="two dates in order"):
        fit.explain(trades(), start=LATER)
    assert "payoff" in fit.explain(trades("put", maturity="2026-06-19"))["message"][0]
