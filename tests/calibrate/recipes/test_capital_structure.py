from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import calibrate
import jaxcredit as jc
from tests.calibrate.samples import TENORS, TODAY, bonds, book, curve, firm, stack

TRUTH = jc.CreditGrades(share_price=30.0, debt_per_share=40.0, equity_vol=0.5)
MATURITIES = ["2027-06-21", "2029-06-20", "2031-06-20", "2036-06-20"]


def markets(name="ACME", bond_vol=0.5, cds_vol=0.5, option_vol=0.5):
    """Quotes from CreditGrades, which is the model with flat curves; each market at its own vol."""
    prices = jc.Bond.fixed(TODAY, MATURITIES, coupon=0.05).clean_price(
        replace(TRUTH, equity_vol=bond_vol), 0.03
    )
    spreads = jc.CDS.standard(TODAY, TENORS).spread(replace(TRUTH, equity_vol=cds_vol), 0.03)
    options = pd.DataFrame(
        [
            {"expiry": expiry, "strike": strike, "implied_vol": option_vol + (strike != 30) / 10}
            for expiry in ("2026-12-18", "2028-01-21")
            for strike in (20, 30)
        ]
    ).assign(date=TODAY, type="put", spot=30.0)
    tables = {
        "bonds": bonds(MATURITIES, np.asarray(prices)),
        "cds": curve(spreads=1e4 * np.asarray(spreads)),
    }
    return {
        kind: t.assign(name=name)
        for kind, t in (tables | {"options": options, "firms": firm()}).items()
    }


@pytest.mark.slow
def test_ibm_is_fitted_far_closer_than_in_the_paper():
    fit = calibrate.fit_ibm()
    assert fit.converged
    assert 4.227e-4 < fit.residuals.misfit <= 4.5e-4  # the options alone leave the first
    np.testing.assert_allclose(fit.model.equity_vols, [0.186, 0.243, 0.217], atol=5e-4)
    np.testing.assert_allclose(fit.model.leverages, [5.17, 4.68, 4.22], atol=5e-3)


def test_the_market_that_was_moved_is_the_one_out_of_line():
    moves = {
        "none": {},
        "bonds": {"bond_vol": 0.7},
        "cds": {"cds_vol": 0.7},
        "options": {"option_vol": 0.3},
    }
    firms = [markets(name, **move) for name, move in moves.items()]
    tables = {kind: stack(*(each[kind] for each in firms)) for kind in firms[0]}
    tables["cds"] = stack(tables["cds"], curve("no options"))
    fit = calibrate.fit("capital-structure", rate=0.03, **tables)
    result = fit.parameters.set_index("name")
    assert result["out_of_line"][:4].to_dict() == {name: name for name in moves}
    assert result["status"]["no options"] == "no_match"
    agreed = result.loc["none"]
    assert agreed.filter(regex=r"equity_vol_\d").tolist() == pytest.approx([0.5] * 4, abs=0.01)
    assert agreed.filter(regex=r"^leverage_\d").tolist() == pytest.approx([4 / 3] * 4, rel=0.1)
    quotes = fit.quotes.query("name == 'none'").groupby("instrument")
    gaps = quotes.apply(lambda q: (q["model"] - q["market"]).abs().median())
    assert (gaps < pd.Series({"bond": 0.3, "cds": 5.0, "option": 0.06})).all()


def test_repaid_bonds_give_each_period_its_debt():
    amounts = {"ACME": [1000, 500, 1500, 200], "OVER": [4000] * 4, "BLANK": [1000, None, 1, 1]}
    firms = [markets(name) for name in amounts]
    tables = {kind: stack(*(each[kind] for each in firms)) for kind in firms[0]}
    tables["bonds"]["amount_out"] = np.array(list(amounts.values()), float).ravel()
    tables["bonds"] = stack(tables["bonds"], tables["bonds"][:1])  # a repeat is one bond
    held = {"repaid_fraction": 0.8, "anchor_weight": 1e3}
    fit = calibrate.fit("capital-structure", rate=0.03, fix=held, **tables)
    assert fit.parameters["status"].tolist() == ["ok", "conflict", "bad_input"]
    assert "more than the firm's debt of 4000" in fit.parameters["message"][1]
    assert "row 9, column amount_out" in fit.parameters["message"][2]
    debts, acme = np.array([4000, 3200, 2800, 1600]), fit.parameters.iloc[0]
    assert acme.filter(regex=r"^debt_\d").tolist() == pytest.approx(debts)
    assert acme.filter(regex=r"^leverage_\d").tolist() == pytest.approx(debts / 3000, rel=1e-3)

    # The same spreads on less debt need more volatility.
    refinanced = calibrate.fit("capital-structure", rate=0.03, **tables)
    assert acme["equity_vol_4"] > refinanced.parameters["equity_vol_4"][0] + 0.01
    assert any("repaid_fraction" in note for note in refinanced.notes)
    with pytest.raises(calibrate.InputError, match="needs a table of firms, and bonds"):
        calibrate.fit("capital-structure", rate=0.03, fix=held, **markets())


def test_a_regular_grid_and_option_prices():
    tables = markets()
    del tables["bonds"]
    years = 186 / 365
    price = ql.blackFormula(-1, 30 * np.exp(-0.03 * years), 30.0, 0.45 * years**0.5)
    tables["options"] = tables["options"].assign(
        exercise="european", price=[99.0, price, None, None]
    )
    tables["options"].loc[:1, "implied_vol"] = None
    fit = calibrate.fit("capital-structure", rate=0.03, period=3, **tables)
    assert fit.parameters.filter(like="period_end").iloc[0].tolist() == [3, 6, 9, 12]
    options = fit.quotes.query("instrument == 'option'")
    assert options["status"].tolist() == ["no_solution", "ok", "ok", "ok"]
    assert options["market"].iloc[1] == pytest.approx(0.45)


def test_a_short_bond_a_far_strike_and_the_firms_dividend():
    tables = markets()
    tables["bonds"], tables["options"] = tables["bonds"][:1], tables["options"][:3]
    fit = calibrate.fit(
        "capital-structure", rate=0.03, **tables | {"firms": firm(dividend_yield=0.04)}
    )
    model, _ = fit.select("ACME")
    assert model.period_ends.tolist() == pytest.approx([1, 3, 5, 10], abs=0.03)
    assert model.dividend_yield == 0.04
    assert fit.quotes["at_the_money"].dropna().tolist() == [0, 1, 0]
    assert "no strike near the spot" in fit.quotes["message"].iloc[-1]


@pytest.mark.slow
def test_the_literal_step_reproduces_the_papers_first_case():
    ends = ["2026-09-14", "2026-12-14"]  # 91 days each, a shade under its quarters
    hazard = jc.HazardCurve.flat(0.05)
    tables = markets()
    tables["bonds"] = bonds(
        ends, np.asarray(jc.Bond.fixed(TODAY, ends, coupon=0.05).clean_price(hazard, 0.03))
    )
    tables["cds"] = curve(
        spreads=1e4 * np.asarray(jc.CDS.standard(TODAY, TENORS).spread(hazard, 0.03))
    )
    fit = calibrate.fit("capital-structure-step", rate=0.03, **tables)
    result = fit.parameters.iloc[0]
    assert result[["equity_vol_1", "leverage_2"]].tolist() == pytest.approx(
        [0.856, 3.148], rel=5e-3
    )
    assert np.isnan(fit.price(book())["ir01"][0])
