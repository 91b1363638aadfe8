import jax
import numpy as np
import pandas as pd
import pytest

import calibrate
import jaxcredit as jc
from calibrate.recipes import BY_NAME
from calibrate.recipes.structural import RECIPES
from tests.calibrate.samples import TENORS, TODAY, curve, firm, stack
from tests.jaxcredit.models.firm_value.oracles import (
    STEEP,
    call,
    mean_growth,
    spread_bp,
    survivors_on_curve,
    touch_probability,
)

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


def test_the_classes_of_debt_are_spreads_of_calls_without_a_barrier():
    firms = stack(firm(**SMALL, senior_debt=6.0), firm("BLANK", **SMALL))
    firms = stack(firms, firm("OVER", **SMALL, senior_debt=11.0))
    fix = {"barrier_fraction": 1e-6}
    result = calibrate.fit("senior-junior", firms=firms, rate=0.05, fix=fix).parameters
    assert result["status"].tolist() == ["ok", "ok", "bad_input"]
    assert "has no senior_debt, so senior_fraction is taken as 0.7" in result["message"][1]
    assert "senior_debt: '11.0' is more than the debt" in result["message"][2]
    # Hull's firm, whose equity is 3.
    over_senior = call(12.395387, 6 * np.exp(-0.05), 0.212305)
    values = result[["senior_value", "junior_value"]].iloc[0]
    assert values.tolist() == pytest.approx([12.395387 - over_senior, over_senior - 3], abs=1e-5)
    junior_bp = 1e4 * (np.log(4 / (over_senior - 3)) - 0.05)
    assert result["junior_spread_bp"][0] == pytest.approx(junior_bp, abs=0.05)


def test_mella_barral_perraudin_recovers_the_assets_behind_its_closed_form():
    vol, rate, coupon, cost, scrap = 0.2, 0.06, 3.0, 1.2, 15.0
    tilt = (rate - 0.03) / vol**2 - 0.5
    power = tilt + np.sqrt(tilt**2 + 2 * rate / vol**2)

    def going_concern(revenue):
        closure = (cost / rate + scrap) * power / (1 + power)
        return revenue - cost / rate + closure / power * (revenue / closure) ** -power

    barrier = (cost + coupon) / rate * power / (1 + power) / 0.8

    def equity(assets):
        lost = (coupon / rate - going_concern(0.8 * barrier)) * (assets / barrier) ** -power
        return going_concern(assets) - coupon / rate + lost

    equity_vol = vol * 120 * (equity(120.001) - equity(119.999)) / 0.002 / equity(120)
    terms = {"debt": 60.0, "operating_cost": cost, "scrap_value": scrap}
    firms = firm(price=equity(120), shares=1.0, equity_vol=equity_vol, **terms)
    result = calibrate.fit("mella-barral-perraudin", firms=firms, rate=rate).parameters
    figures = result[["assets", "asset_vol", "default_barrier"]].iloc[0]
    assert figures.tolist() == pytest.approx([120, vol, barrier], rel=1e-7)
    assert "one_rate_error_bp" not in result


def test_a_model_with_one_rate_says_what_a_steep_curve_costs():
    zeros = mean_growth(STEEP, STEEP.times) / STEEP.times
    rates = pd.DataFrame({"date": TODAY, "tenor": [f"{t:.0f}Y" for t in STEEP.times]})
    firms = stack(firm("BANK", debt=40_000.0), firm("SAFE", debt=100.0, equity_vol=0.2))
    fit = calibrate.fit("leland", firms=firms, rates=rates.assign(zero_rate=zeros))
    bank, (_, curve) = fit.parameters.iloc[0], fit.select("BANK")
    # The yield of a perpetuity, and the default curves at that rate and on the forward rates.
    years, times = (np.arange(50_000) + 0.5) / 100, np.array([1.0, 3.0, 5.0, 7.0, 10.0])
    rate, vol = 100 / np.exp(-mean_growth(curve, years)).sum(), bank["asset_vol"]
    distance, drift = np.log(bank["assets"] / bank["default_barrier"]), -0.03 - vol**2 / 2
    laws = survivors_on_curve(distance, 1.0, drift, vol, jax.tree.map(np.asarray, curve), times)
    errors = spread_bp(touch_probability(distance, rate + drift, vol, times), times)
    errors -= spread_bp(np.array([1 - masses.sum() for _, masses in laws]), times)
    assert bank["one_rate_error_bp"] == pytest.approx(errors[np.abs(errors).argmax()], abs=0.5)
    assert "takes one rate from the curve" in bank["message"]
    assert fit.parameters["message"][1] == ""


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
