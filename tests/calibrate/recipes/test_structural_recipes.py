import jax
import numpy as np
import pytest

import calibrate
import jaxcredit as jc
from calibrate.recipes import BY_NAME
from calibrate.recipes.structural import RECIPES
from tests.calibrate.samples import TENORS, TODAY, curve, firm, stack

SMALL = {"price": 3.0, "shares": 1.0, "debt": 10.0, "equity_vol": 0.8}


def test_black_cox_solves_the_field_reports_firm_and_fails_an_impossible_one_alone():
    firms = stack(firm(**SMALL), firm("CALM", price=0.01, shares=1.0, debt=10.0, equity_vol=0.05))
    result = calibrate.fit("black-cox", firms=firms[:1], rate=0.05, fix={"barrier_fraction": 0.8})
    figures = result.parameters[["assets", "asset_vol", "default_probability"]].iloc[0]
    assert figures.tolist() == pytest.approx([12.396480, 0.212053, 0.029556], abs=5e-7)
    result = calibrate.fit("black-cox", firms=firms, rate=0.05, fix={"barrier_fraction": 1.0})
    assert result.parameters["status"].tolist() == ["ok", "no_solution"]
    assert "above the barrier" in result.parameters["message"][1]


def test_black_cox_recovers_a_planted_barrier():
    truth = jc.BlackCox(assets=12.396480, asset_vol=0.212053, debt=10.0, barrier_fraction=0.8)
    quotes = curve(spreads=1e4 * np.asarray(jc.CDS.standard(TODAY, TENORS).spread(truth, 0.05)))
    result = calibrate.fit("black-cox", firms=firm(**SMALL), cds=quotes, rate=0.05).parameters
    assert result["barrier_fraction"][0] == pytest.approx(0.8, abs=1e-5)


def test_black_cox_finds_the_narrow_valley_of_a_bank():
    bank = firm(price=15.0, shares=1.0, debt=100.0, equity_vol=0.2)
    result = calibrate.fit("black-cox", firms=bank, cds=curve(spreads=[20.0, 20, 15, 8]), rate=0.05)
    figures = result.parameters.iloc[0]
    assert figures["rmse"] < 6.98  # the least over a scan of the barrier in steps of 0.001
    assert figures["debt_spread_bp"] < 0 < figures["spread_bp"]
    assert figures["omicron"] < 0
    assert "repays the debt in full" in figures["message"]


def test_leland_recovers_the_assets_behind_its_closed_form():
    assets, vol, rate, coupon, tax = 100.0, 0.2, 0.06, 3.0, 0.25
    power = 2 * rate / vol**2
    owed = (1 - tax) * coupon / rate
    barrier = owed * power / (1 + power)
    option = (owed - barrier) * (assets / barrier) ** -power
    equity = assets - owed + option
    firms = firm(
        price=equity, shares=1.0, debt=60.0, equity_vol=vol * (assets - power * option) / equity
    )
    result = calibrate.fit("leland", firms=firms, rate=rate, fix={"payout_rate": 0}).parameters
    figures = result[["assets", "asset_vol", "default_barrier"]].iloc[0]
    assert figures.tolist() == pytest.approx([assets, vol, barrier], rel=1e-7)


def test_geske_without_coupons_is_merton():
    firms = firm(price=40.0, shares=1.0, debt=100.0, equity_vol=0.6)
    result = calibrate.fit("geske", firms=firms, rate=0.04, fix={"coupon_rate": 0}).parameters
    figures = result[["assets", "asset_vol", "default_probability"]].iloc[0]
    assert figures.tolist() == pytest.approx([135.861613, 0.18068485, 0.03383662], rel=1e-4)


@pytest.mark.parametrize("name", [recipe.name for recipe in RECIPES])
def test_every_recipe_describes_its_model_by_the_usual_columns(name):
    recipe = BY_NAME[name]
    values = {key: s.start for key, s in recipe.parameters.items() if key != "asset_vol"} | SMALL
    columns = jax.eval_shape(
        lambda v: recipe.describe(recipe.build(v, 0.05).value, v, 0.05), values
    )
    usual = {"assets", "asset_vol", "default_probability", "distance_to_default", "spread_bp"}
    assert usual <= columns.keys()
    assert {column.shape for column in columns.values()} == {()}
