"""Convertibles and American options in a book, against the same instruments built directly."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import calibrate
import jaxcredit as jc
from calibrate.runtime.batches import take_rows
from tests.calibrate.book.books import CONVERTIBLE, LATER, RATE, fit_of, quiet, trades
from tests.calibrate.samples import TODAY, firm, stack

FIRM = jc.CreditGrades(share_price=30.0, debt_per_share=40.0, equity_vol=0.4)
BOOK = pd.DataFrame([CONVERTIBLE])


def test_a_convertible_has_its_own_price_and_is_hedged_to_second_order():
    fit = quiet("creditgrades")
    call = jc.IssuerCall(start="2028-06-18", price=100.0, trigger=1.3)
    bond = jc.Convertible.from_dates(
        LATER, "2030-06-18", coupon=0.02, conversion_price=36.0, calls=[call], notional=2e6
    )
    value = fit.price(BOOK).iloc[0]
    assert value["pv"] == pytest.approx(float(jc.price(bond, FIRM, RATE)), rel=1e-9)
    assert value[["parity", "accrued"]].tolist() == pytest.approx([3000 / 36, 4e4 * 7 / 360])
    assert value["jump_to_default"] == pytest.approx(0.8e6 - value["pv"])

    table = pd.DataFrame({"scenario": ["large", "small"], "share_move": [-0.1, -0.01]})
    hedged = stack(BOOK, fit.hedge(BOOK).trades)
    profit = fit.scenarios(hedged, table).groupby("scenario")["pnl"].sum()
    assert profit["large"] / profit["small"] == pytest.approx(100, rel=0.25)
    assert fit.explain(BOOK)["cash"][0] == pytest.approx(20_000)


def test_a_row_says_when_a_call_takes_it_below_its_floor():
    rich = BOOK.assign(id="rich", coupon=0.15, conversion_price=500.0, call_trigger=np.nan)
    usual, called = (row for _, row in quiet("creditgrades").price(stack(BOOK, rich)).iterrows())
    assert usual["dirty_price"] > usual["bond_floor"]
    assert "floor" not in usual["message"]
    assert called["dirty_price"] < called["bond_floor"] - 5
    assert "the issuer's call takes the price below bond_floor" in called["message"]


def test_a_trade_has_its_own_volatility_borrow_cost_recovery_and_make_whole():
    own = {"vol": 0.5, "borrow_cost": 0.02, "fixed_recovery": 0.25, "call_notice_days": 30}
    mandatory = {"id": "mandatory", "mandatory_lower": 30.0, "mandatory_upper": 36.0}
    uncalled = BOOK.drop(columns=["call_start", "call_price", "call_trigger"])
    book = stack(BOOK.assign(**own), uncalled.assign(**mandatory), BOOK.assign(id="plain"))
    table = pd.DataFrame({"id": "convertible", "date": np.repeat([TODAY, "2030-06-18"], 2)})
    table = table.assign(share_price=[30, 90] * 2, ratio_increase=[0.5, 0.1, 0.5, 0])
    shares = jc.MakeWhole(
        dates=[TODAY, "2030-06-18"], share_prices=[30, 90], shares=[[0.5, 0.1], [0.5, 0]]
    )
    call = jc.IssuerCall(start="2028-06-18", trigger=1.3, notice_days=30)
    built = partial(jc.Convertible.from_dates, LATER, "2030-06-18", coupon=0.02, notional=2e6)
    terms = {"borrow_cost": 0.02, "recovery": 0.25, "make_whole": shares, "calls": [call]}
    bonds = jc.Convertible.stack(
        [
            built(conversion_price=36, **terms),
            built(mandatory_lower=30, mandatory_upper=36),
            built(conversion_price=36, calls=[replace(call, notice_days=0)]),
        ]
    )
    models = replace(FIRM, equity_vol=0.5), FIRM, FIRM
    expected = [float(jc.price(take_rows(bonds, k), models[k], RATE)) for k in range(3)]

    fit = quiet("creditgrades")
    moves = pd.DataFrame({"scenario": ["none", "bust"], "default": ["no", "yes"]})
    found = fit.scenarios(book, moves, make_whole=table).set_index("scenario")
    assert set(found["status"]) == {"ok"}
    assert found.loc["none", "pv"].tolist() == pytest.approx(expected, rel=1e-9)
    assert found.loc["bust", "pv"].tolist() == pytest.approx([0.5e6, 0, 0.8e6])

    # The model's volatility rises, but a trade that states its own does not gain by it.
    profit = fit_of("creditgrades", equity_vol=0.6).explain(book, make_whole=table)
    assert profit["volatility"][0] == pytest.approx(0, abs=1e-3)
    assert abs(profit["volatility"][2]) > 1e3


def test_a_model_of_the_assets_refuses_what_only_a_share_has():
    own = {"vol": 0.3, "fixed_recovery": 0.2, "borrow_cost": 0.01, "dividend_threshold": 0}
    rows = [BOOK.assign(id=column, dilution=0.2, **{column: x}) for column, x in own.items()]
    values = quiet("merton").price(stack(*rows))
    assert set(values["status"]) == {"unsupported"}
    for column, message in zip(own, values["message"], strict=True):
        assert f"column {column}: merton cannot honour {column}" in message


@pytest.mark.slow
def test_the_models_own_price_implies_its_volatility():
    fit = quiet("creditgrades")
    priced = BOOK.assign(market_price=fit.price(BOOK)["clean_price"])
    assert fit.price(priced)["implied_vol"][0] == pytest.approx(0.4, abs=1e-6)


def test_cash_dividends_take_the_place_of_the_yield_and_lower_the_forward():
    fit = calibrate.fit("creditgrades", firms=firm(dividend_yield=0.05), rate=RATE)
    dividends = pd.DataFrame({"name": "ACME", "date": ["2026-09-23", "2028-01-03"], "amount": 2.0})
    book = stack(trades("put"), trades("put", type="call", id="call"))
    put, call = fit.price(book, dividends=dividends)["price"]
    assert call - put == pytest.approx(30 - np.exp(-RATE * np.array([100, 277]) / 365) @ [2, 22])


def test_an_option_is_american_unless_it_says_otherwise():
    american = jc.AmericanOption(strike=40.0, expiry=267 / 365, kind="put")
    book = stack(trades("put", strike=40.0, exercise=""), trades("put", strike=40.0, id="european"))
    unsaid, european = quiet("creditgrades").price(book)["price"]
    assert unsaid == pytest.approx(float(jc.price(american, FIRM, RATE)), rel=1e-9)
    assert unsaid > european + 0.1


def test_a_trades_own_volatility_has_vega_and_its_own_recovery_no_risk():
    uncalled = BOOK.drop(columns=["call_start", "call_price", "call_trigger"])
    book = stack(uncalled.assign(id="own", vol=0.4, fixed_recovery=0.4), uncalled)
    own, usual = (row for _, row in quiet("creditgrades").price(book).iterrows())
    same = ["pv", "delta", "gamma", "vega", "theta", "bond_floor"]
    assert own[same].tolist() == pytest.approx(usual[same].tolist(), rel=1e-9)
    assert (own["recovery01"], usual["recovery01"] > 100) == (0, True)
