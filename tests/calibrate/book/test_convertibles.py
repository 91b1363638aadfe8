"""Convertibles and American options in a book, against the same instruments built directly."""

import numpy as np
import pandas as pd
import pytest

import calibrate
import jaxcredit as jc
from tests.calibrate.book.books import CONVERTIBLE, LATER, RATE, quiet, trades
from tests.calibrate.samples import firm, stack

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
