"""Quotes converted between par spread, quoted spread, upfront and price."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import calibrate
from calibrate import convert_quotes
from calibrate.tables import reader
from tests.calibrate.samples import TODAY, curve, stack
from tests.command_line import run
from tests.jaxcredit.instruments.cds import oracle

FIGURES = ["par_spread_bp", "quoted_spread_bp", "upfront", "price", "accrued", "cash_settlement"]


def by_integration(maturity, quoted_bp, coupon_bp):
    """The upfront of a quoted spread, at a rate of 3% and a recovery of 40%."""
    discount = oracle.stepped([1], np.array([0.03]))

    def upfront(hazard, coupon):
        legs, accrued = oracle.legs(
            TODAY, maturity, oracle.stepped([1], np.array([hazard])), discount
        )
        protection, *annuity = legs.sum(axis=0)
        return (0.6 * protection - coupon * sum(annuity)) / discount(3) + coupon * accrued

    return upfront(brentq(upfront, 0, 1, (quoted_bp / 1e4,), xtol=1e-14), coupon_bp / 1e4)


def test_each_way_of_quoting_leads_to_the_others():
    par = curve(coupon_bp=[100, 100, 500, 500])
    found = convert_quotes(par, rate=0.03)
    assert (set(found["status"]), set(found["message"])) == ({"ok"}, {""})
    np.testing.assert_allclose(found["par_spread_bp"], par["spread_bp"])
    terms = zip(found["maturity"].dt.date, found["quoted_spread_bp"], par["coupon_bp"], strict=True)
    np.testing.assert_allclose(found["upfront"], [by_integration(*x) for x in terms], atol=1e-10)
    np.testing.assert_allclose(found["price"], 100 * (1 - found["upfront"]))
    np.testing.assert_allclose(found["accrued"], par["coupon_bp"] / 1e4 * 88 / 360)
    assert (found["quoted_spread_bp"] - found["par_spread_bp"]).abs().max() > 1

    quoted = par.assign(spread_bp=found["quoted_spread_bp"], quote_type="quoted")
    upfronts = par.drop(columns="spread_bp").assign(upfront=found["upfront"])
    at_25 = convert_quotes(par, rate=0.03, coupon_bp=25)[FIGURES]
    for table in (quoted, upfronts):
        np.testing.assert_allclose(convert_quotes(table, rate=0.03)[FIGURES], found[FIGURES])
        np.testing.assert_allclose(convert_quotes(table, rate=0.03, coupon_bp=25)[FIGURES], at_25)


def test_quoted_spreads_without_a_coupon_take_the_one_asked_for():
    quoted = curve(spreads=[300.0, 500, 700, 800], quote_type="quoted")
    found = convert_quotes(quoted, rate=0.03, coupon_bp=500)
    assert set(found["message"]) == {""}
    assert found["upfront"][2] == pytest.approx(by_integration("2031-06-20", 700, 500), abs=1e-10)


@pytest.mark.parametrize("coupon_bp", [None, 500])
def test_a_table_is_read_once_with_all_the_columns_that_a_fit_knows(monkeypatch, coupon_bp):
    opened, open_grids = [], reader.open_grids
    monkeypatch.setattr(reader, "open_grids", lambda *x: opened.append(x) or open_grids(*x))
    table = curve(Start=TODAY, Coupon_bp=500)
    source = calibrate.TableSource(table, column={"effective_date": "Start"}, strict=True)
    found = convert_quotes(source, rate=0.03, coupon_bp=coupon_bp)
    assert (set(found["status"]), set(found["coupon_bp"]), len(opened)) == ({"ok"}, {500}, 1)


def test_a_quote_converts_as_far_as_its_curve_allows():
    steep = curve(spreads=[900.0, 100, 130, 170])
    table = stack(
        steep.assign(name="QUOTED", quote_type="quoted", coupon_bp=500),
        steep.assign(name="PAR"),
        curve(name="PLAIN"),
        curve(name="BAD", spreads=[60.0, -1, 130, 170]),
    )
    found = convert_quotes(table, rate=0.03).groupby("name", sort=False).nth(2)
    assert found["status"].tolist() == ["ok", "negative_hazard", "ok", "bad_input"]
    quoted, _, plain, _ = (row for _, row in found.iterrows())
    assert quoted["upfront"] == pytest.approx(by_integration("2031-06-20", 130, 500), abs=1e-10)
    assert (np.isnan(quoted["par_spread_bp"]), "no par spread" in quoted["message"]) == (True, True)
    assert plain["message"] == "no coupon_bp: converted at 100 bp"
    with pytest.raises(calibrate.InputError, match="is negative"):
        convert_quotes(table, rate=0.03, coupon_bp=-1)


def test_the_command_converts_a_price(tmp_path):
    row = {"date": "2026-07-24", "name": "ACME", "maturity": "2031-06-20", "coupon_bp": 100}
    pd.DataFrame([row | {"price": 95.2609}]).to_csv(path := tmp_path / "cds.csv", index=False)
    assert run("convert", path, "--rate", 0.04, "--out", tmp_path) == 0
    found = pd.read_csv(tmp_path / "converted.csv").iloc[0]
    assert found["quoted_spread_bp"] == pytest.approx(214.61, abs=0.005)
    assert found["price"] == pytest.approx(95.2609)
    assert run("convert", path, "--rate", 0.04, "--out", tmp_path, "--report") == 2
