"""Synthetic chains, priced by QuantLib at one volatility, which the conversion must give back."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from calibrate.market.assembly import assemble_market
from calibrate.market.selection import Selection
from calibrate.tables.dividends import read_dividends
from calibrate.tables.options import read_options
from tests.calibrate.samples import TODAY, stack

RATE, VOL, SPOT = 0.05, 0.35, 50.0
PAYMENTS = np.arange(40, 800, 91)
CASH = pd.DataFrame({"name": "ACME", "date": np.datetime64(TODAY) + PAYMENTS, "amount": 0.7})


def chain(carry=0.0, cash=0.0, waits=(60, 365, 730), exercise="american", name="ACME"):
    today, basis = ql.DateParser.parseISO(TODAY), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, basis)) for r in (carry, RATE))
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), VOL, basis))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(SPOT)), *curves, vol)

    def price(wait, strike, sign):
        dates = [today + int(days) for days in PAYMENTS if days <= wait]
        paid = ql.DividendVector(dates, [cash] * len(dates))
        payoff = ql.PlainVanillaPayoff(sign, strike)
        if exercise == "european":
            option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + wait))
            option.setPricingEngine(ql.AnalyticDividendEuropeanEngine(process, paid))
            return option.NPV()
        option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + wait))
        if cash:
            scheme, escrowed = ql.FdmSchemeDesc.Douglas(), ql.FdBlackScholesVanillaEngine.Escrowed
            grid = (process, paid, 600, 300, 2, scheme, False, -ql.nullDouble(), escrowed)
            option.setPricingEngine(ql.FdBlackScholesVanillaEngine(*grid))
        else:
            option.setPricingEngine(ql.QdFpAmericanEngine(process))
        return option.NPV()

    rows = [
        (np.datetime64(TODAY) + np.timedelta64(wait, "D"), strike, kind, price(wait, strike, sign))
        for wait in waits
        for strike in (42.0, 47.0, 52.0, 58.0)
        for kind, sign in (("call", 1), ("put", -1))
    ]
    table = pd.DataFrame(rows, columns=["expiry", "strike", "type", "price"])
    return table.assign(date=TODAY, name=name, spot=SPOT, exercise=exercise)


def convert(options, dividends=None):
    market = assemble_market(
        {"options": read_options(options)},
        dividends=None if dividends is None else read_dividends(dividends),
        rates=RATE,
        holidays=np.zeros(0, "datetime64[D]"),
        selection=Selection(),
        recovery=0.4,
        recovery_of="face",
        max_age=7,
        every_firm=False,
        with_history=False,
    )
    return market.options.to_frame(["name"]), market.notes


def test_a_given_yield_and_borrow_cost_add_up():
    quotes, notes = convert(chain(0.08).assign(dividend_yield=0.03, borrow_cost=0.05))
    np.testing.assert_allclose(quotes["market"], VOL, atol=5e-4)
    np.testing.assert_allclose(quotes["dividend_yield"], 0.08)
    european = chain(0.08, exercise="european")["price"]
    premium = quotes["price"] - european
    assert premium.max() > 0.5
    np.testing.assert_allclose(quotes["early_exercise_premium"], premium, atol=0.015)
    assert notes == ["the borrow cost is given for 3 of 3 option expiries"]


# The tree's error grows with the premium, which is large at the highest cost.
@pytest.mark.parametrize(("carry", "tolerance"), [(0.0, 5e-4), (0.06, 5e-4), (0.3, 3e-3)])
def test_parity_finds_the_borrow_cost_behind_american_prices(carry, tolerance):
    table = chain(carry, waits=(60, 365)).assign(dividend_yield=0.01)
    quotes, notes = convert(table)
    exercised = np.isclose(table["price"], abs(table["strike"] - SPOT), rtol=0, atol=1e-9)
    assert list(quotes["status"] == "no_solution") == list(exercised)
    quotes = quotes[~exercised]
    np.testing.assert_allclose(quotes["borrow_cost"], carry - 0.01, atol=5e-4)
    outside = (quotes["strike"] - quotes["forward"]) * quotes["sign"] > 0
    np.testing.assert_allclose(quotes["market"][outside], VOL, atol=tolerance)
    assert set(quotes["borrow_source"]) == {"parity"}
    assert notes == ["the borrow cost is implied by put-call parity for 2 of 2 option expiries"]


def test_cash_dividends_replace_the_yield():
    table = chain(0.01, cash=0.7, waits=(60, 131, 730))  # a dividend falls on the second expiry
    quotes, _ = convert(table.assign(borrow_cost=0.01, dividend_yield=0.05), CASH)
    np.testing.assert_allclose(quotes["market"], VOL, atol=1.2e-3)
    assert quotes["message"].str.contains("takes the place of dividend_yield").all()
    implied, _ = convert(table, CASH)
    np.testing.assert_allclose(implied["borrow_cost"], 0.01, atol=1e-3)


def test_european_prices_convert_exactly():
    quotes, _ = convert(chain(0.04, cash=0.7, exercise="european"), CASH)
    np.testing.assert_allclose(quotes["market"], VOL, atol=1e-7)
    np.testing.assert_allclose(quotes["borrow_cost"], 0.04, atol=1e-7)
    assert (quotes["early_exercise_premium"] == 0).all()


def test_an_expiry_without_a_pair_borrows_from_the_others_and_a_chain_without_any_says_so():
    table = chain(0.04, exercise="european")
    calls = table[table["type"] == "call"]
    gap = table.drop(table.index[8:16:2])
    quotes, notes = convert(stack(gap, calls.assign(name="CALLS")))
    np.testing.assert_allclose(quotes["market"][: len(gap)], VOL, atol=1e-7)
    assert list(quotes["borrow_source"].unique()) == ["parity", "other_expiries", "none"]
    assert (quotes["borrow_cost"][len(gap) :] == 0).all()
    assert "taken from other expiries for 1 and taken as zero for 3 of 6" in notes[0]


def test_bad_quotes_fail_alone_and_leave_the_forward_where_it_is():
    table = chain(0.04).assign(borrow_cost=np.nan)
    table.loc[2, "price"], table.loc[7, "price"] = 60.0, 7.9  # over the spot; under exercise now
    table.loc[12, "price"] *= 1.5
    table.loc[20, "borrow_cost"] = 4.0
    quotes, _ = convert(table)
    failed = quotes[quotes["status"] != "ok"]
    assert failed["status"].to_dict() == {2: "no_solution", 7: "no_solution", 20: "bad_input"}
    assert "row 20, column borrow_cost" in failed["message"][20]
    np.testing.assert_allclose(quotes["market"].drop([2, 7, 12, 20]), VOL, atol=1e-3)


def test_faulty_dividends_fail_only_their_own_name():
    table = chain(exercise="european")
    options = stack(*(table.assign(name=name) for name in ("ACME", "TYPO", "RICH")))
    dividends = stack(CASH[:1].assign(name="TYPO", amount=-1), CASH.assign(name="RICH", amount=20))
    quotes, _ = convert(options.assign(borrow_cost=0.0), dividends)
    np.testing.assert_allclose(quotes["market"][:24], VOL, atol=1e-7)
    assert quotes["message"][24:48].str.contains("dividends table, row 0, column amount").all()
    assert quotes["message"][56:].str.contains("worth more than the share").all()


def test_the_notes_of_the_dividends_join_the_markets():
    dividends = pd.DataFrame({"name": ["OTHER"], "date": TODAY, "amount": 1.0, "Payable": TODAY})
    notes = convert(chain(0.08), dividends)[1]
    assert notes.count("dividends table: these columns are not used: Payable") == 1
