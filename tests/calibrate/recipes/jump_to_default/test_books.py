"""Trades valued on a joint fit that was saved and loaded."""

import numpy as np
import pandas as pd
import pytest

import calibrate
import jaxcredit as jc
from tests.calibrate.recipes.jump_to_default.synthetic import (
    RATE,
    SPOT,
    as_vols,
    four_tenors,
    quotes,
)
from tests.calibrate.recipes.jump_to_default.test_other_models import MODELS
from tests.calibrate.samples import book

slow = pytest.mark.slow


@slow
def test_the_risk_of_a_bond_and_a_cds_equals_that_of_fitting_again(tmp_path):
    name = "jdcev"
    options, cds = quotes(MODELS[name])
    options = as_vols(options.query("32 <= strike <= 64"))
    cds["spread_bp"] += 2.0 * (-1) ** np.arange(7)  # so that the fit is not exact
    cds = four_tenors(cds)
    trades = book({"maturity": "4Y"}, {"type": "bond", "coupon": 0.05, "coupon_bp": None})

    def fit(bump=0.0, rate=RATE, recovery=0.4):
        moved = cds.assign(spread_bp=cds["spread_bp"] + bump * (cds["tenor"] == "5Y"))
        return calibrate.fit(name, options=options, cds=moved, rate=rate, recovery=recovery)

    def change(keyword, middle, step):
        up, down = (fit(**{keyword: middle + s}).price(trades)["pv"] for s in (step, -step))
        return (up - down) / (2 * step)

    fit().save(tmp_path / "fit.json")
    risk = calibrate.load(tmp_path / "fit.json").price(trades)
    np.testing.assert_allclose(risk["cs01_5Y"], change("bump", 0.0, 0.1), rtol=1e-3)
    np.testing.assert_allclose(risk["ir01"], change("rate", RATE, 1e-4) * 1e-4, rtol=1e-3)
    np.testing.assert_allclose(risk["recovery01"], change("recovery", 0.4, 1e-3) / 100, rtol=1e-3)


@pytest.mark.parametrize("exercise", ["european", pytest.param("american", marks=slow)])
def test_a_mixed_book_is_worth_its_quotes(exercise, tmp_path):
    options, cds = quotes(MODELS["jdcev"])
    cds = four_tenors(cds)
    calibrate.fit("jdcev", options=options, cds=cds, rate=RATE).save(tmp_path / "fit.json")
    quoted = options.query("type == 'put' and strike == 56").iloc[2]
    put = {"type": "put", "maturity": quoted["expiry"].date(), "strike": 56, "exercise": exercise}
    trades = [
        {"id": "S", "type": "share", "side": "buy", "quantity": 100},
        {"id": "P", "side": "sell", "quantity": 300, **put},
        {
            "id": "C",
            "type": "cds",
            "side": "buy",
            "maturity": "5Y",
            "notional": 1e6,
            "coupon_bp": 100,
        },
    ]
    values = calibrate.load(tmp_path / "fit.json").price(pd.DataFrame(trades).assign(name="ACME"))
    assert list(values["status"]) == ["ok"] * 3
    price, on_default = quoted["price"], 56 * np.exp(-RATE)
    if exercise == "american":
        option = jc.AmericanOption(strike=56.0, expiry=1.0, kind="put")
        price, on_default = float(jc.price(option, MODELS["jdcev"], RATE)), 56
    np.testing.assert_allclose(values["pv"][:2], [100 * SPOT, -300 * price], rtol=1e-6)
    jumps = [-100 * SPOT, -300 * (on_default - price)]
    np.testing.assert_allclose(values["jump_to_default"][:2], jumps, rtol=1e-6)
    assert values["par_spread_bp"][2] == pytest.approx(cds["spread_bp"][4], rel=1e-6)
    assert list(values.loc[0, ["delta", "cs01"]]) == pytest.approx([100, 0])
