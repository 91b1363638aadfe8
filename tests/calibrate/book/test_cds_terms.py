"""CDS as they sit in a book: their own terms, how they were dealt, and defaults."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.book.trades import read_book
from tests.calibrate.book.books import LATER, RATE, curves, quiet, trades
from tests.calibrate.samples import TODAY, curve, firm, stack
from tests.jaxcredit.instruments.cds import oracle

SPREADS = np.array([60.0, 90.0, 130.0, 170.0])
BESPOKE = [
    {"effective_date": "2028-06-20"},
    {"effective_date": "2026-08-05", "frequency": 2, "day_count": "30/360"},
    {"frequency": 1, "day_count": "ACT/365F"},
    {"effective_date": "2026-06-16", "first_coupon_date": "2026-09-21"},
    {"first_coupon_date": "2025-01-15"},
    {"effective_date": "2026-05-04", "trade_date": "2025-11-03"},
    {},
]


def bought(*rows):
    return stack(*(trades("cds", **{"id": k, "side": "buy"} | row) for k, row in enumerate(rows)))


def read(book):
    return read_book(book, np.datetime64(TODAY)).trades


@cache
def fitted(spread_shifts=0.0, rate=RATE, recovery=0.4):
    quotes = curve(spreads=SPREADS + spread_shifts)
    return calibrate.fit("hazard", cds=quotes, rate=rate, recovery=recovery)


def by_integration(fit, date, recovery=0.4, **terms):
    """The value of ten million bought at 100 bp, on the fit's hazards."""
    hazard, discount = fit.select("ACME", date)
    days = np.round(np.asarray(hazard.times) * 365)
    survival = oracle.stepped(days, np.asarray(hazard.hazards))
    rates = oracle.stepped([1], np.asarray(discount.forward_rates)[:1])
    terms.pop("trade_date", None)
    if terms.get("first_coupon_date") == "2026-09-21":  # the Monday after a standard date
        terms["first_coupon_date"] = "2026-09-20"
    return 1e7 * oracle.value(
        date, "2031-06-20", survival, rates, 0.01, recovery, kinks=days, **terms
    )


def test_values_that_other_libraries_were_asked_for():
    fit = calibrate.fit("hazard", cds=curve().iloc[:1].assign(tenor="5Y", spread_bp=300), rate=0.03)
    values = fit.price(bought({}, {"effective_date": "2028-06-20"}, {"fixed_recovery": 0}))
    np.testing.assert_allclose(
        values["pv"], [809_314.11, 458_211.65, 1_643_066.64], atol=0.006, rtol=0
    )


def test_a_maturity_on_the_day_after_a_node_of_the_rates():
    quotes = pd.DataFrame({"tenor": ["1Y", "3Y", "5Y"], "spread_bp": [150, 350, 500]})
    rates = pd.DataFrame({"date": "2025-09-19", "tenor": ["3Y", "10Y"], "zero_rate": [0.03, 0.04]})
    fit = calibrate.fit("hazard", cds=quotes.assign(date="2025-09-19", name="ACME"), rates=rates)
    value = fit.price(bought({"maturity": "2028-09-20"}))["pv"].item()
    assert value == pytest.approx(730_888.98, abs=0.006)


def test_each_term_is_honoured_and_its_risk_agrees_with_a_refit():
    extras = [{"fixed_recovery": 0.1, "factor": 0.96}, {}]
    book = bought(*(terms | extra for extra in extras for terms in BESPOKE))
    values = fitted().price(book)
    assert (set(values["status"]), set(values["message"])) == ({"ok"}, {""})
    expected = [0.96 * by_integration(fitted(), TODAY, 0.1, **terms) for terms in BESPOKE]
    expected += [by_integration(fitted(), TODAY, **terms) for terms in BESPOKE]
    np.testing.assert_allclose(values["pv"], expected, atol=1e-3, rtol=0)

    moves = {
        "cs01_3Y": lambda z: fitted((0, z, 0, 0)),
        "cs01": fitted,
        "ir01": lambda z: fitted(rate=RATE + z * 1e-4),
        "recovery01": lambda z: fitted(recovery=0.4 + z * 1e-2),
    }
    for risk, moved in moves.items():
        up, down = (moved(z).price(book)["pv"] for z in (0.01, -0.01))
        np.testing.assert_allclose(values[risk], (up - down) / 0.02, rtol=1e-6, atol=1e-4)


def test_a_default_cancels_a_forward_and_pays_a_fixed_recovery():
    book = bought({"effective_date": "2028-06-20"}, {"fixed_recovery": 0.1, "factor": 0.5})
    shock = pd.DataFrame({"scenario": ["bust"], "default": "yes", "recovery": 0.25})
    payoffs = [0, 5e6 * (0.9 - 0.01 * 88 / 360)]
    np.testing.assert_allclose(fitted().scenarios(book, shock)["pv"], payoffs)
    values = fitted().price(book)
    np.testing.assert_allclose(values["pv"] + values["jump_to_default"], payoffs, atol=1e-6)


@pytest.mark.slow
def test_a_forward_is_the_difference_of_two_spot_contracts_under_a_model_of_the_firm():
    terms = {"coupon_bp": 0.0, "fixed_recovery": 0.2}
    rows = {"effective_date": "2028-06-21"}, {}, {"maturity": "2028-06-20"}
    values = quiet("creditgrades").price(bought(*(terms | row for row in rows)))
    forward, long, short = values[["pv", "delta", "vega", "ir01", "recovery01"]].to_numpy()
    np.testing.assert_allclose(forward, long - short, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("terms", "column", "cause"),
    [
        ({"effective_date": "2032-01-05"}, "effective_date", "is not before the maturity"),
        ({"frequency": 5}, "frequency", "coupons a year"),
        ({"day_count": "ACT/ACT"}, "day_count", "is not one of"),
        ({"fixed_recovery": 40}, "fixed_recovery", "is outside [0, 1]"),
        ({"factor": -0.1}, "factor", "is outside [0, 1]"),
        ({"first_coupon_date": "2028-06-20"}, "first_coupon_date", "needs an effective_date"),
        ({"maturity": "5Y", "effective_date": "2022-03-01"}, "effective_date", "another end"),
        ({"trade_date": "2032-01-05"}, "trade_date", "is after the maturity"),
        ({"upfront": 0.05, "trade_price": 96}, "upfront", "contradicts the trade_price"),
        ({"upfront": 500_000}, "upfront", "5 points is 0.05"),
        ({"defaulted": "yes"}, "defaulted", "needs the default_date and the recovery"),
        ({"default_date": TODAY}, "default_date", "needs a recovery"),
        ({"default_date": TODAY, "recovery": 0.2, "defaulted": "no"}, "defaulted", "contradicts"),
        ({"default_date": LATER, "payout_date": TODAY}, "payout_date", "is before"),
        ({"payout_date": TODAY}, "payout_date", "needs a default_date"),
        ({"Start Date": "2028-06-20"}, "start_date", "needs it as its effective_date"),
        ({"maturity": "5Y", "start_date": "2022-03-01"}, "start_date", "another end"),
        ({"type": "cds", "accrual_start": "2028-06-20"}, "accrual_start", "its effective_date"),
        ({"unwind_date": "2026-05-04"}, "unwind_date", "add the opposite trade"),
        ({"Termination Date": "2027-05-04"}, "termination_date", "is not the maturity"),
        ({"pay_accrued": False}, "pay_accrued", "pays its accrued coupon on default"),
        ({"side": "Long"}, "side", "the protection or the risk"),
        ({"side": "sell", "notional": -1e7}, "notional", "the side says who buys"),
    ],
)
def test_a_contradictory_term_fails_its_row_alone(terms, column, cause):
    status = read(bought({}, terms)).status
    assert status.ok.tolist() == [True, False]
    assert f"column {column}: " in status.message[1]
    assert cause in status.message[1]


def test_other_headers_that_agree_with_the_contract_change_nothing():
    agreeing = {"start_date": TODAY, "termination_date": "2031-06-20", "pay_accrued": "yes"}
    forward = {"start_date": "2028-06-20", "effective_date": "2028-06-20"}
    status = read(bought(agreeing, forward)).status
    assert (status.code.tolist(), status.message.tolist()) == (["ok"] * 2, [""] * 2)


def test_a_step_in_date_is_doubted_where_it_could_be_a_forward_start():
    dealt = ({"trade_date": date} for date in (None, TODAY, "2022-03-01"))
    values = fitted().price(bought({}, *({"effective_date": "2026-06-16"} | x for x in dealt)))
    assert values["pv"].nunique() == 1
    assert values["message"].str.contains("forward start").tolist() == [False] * 3 + [True]


def test_a_tenor_counts_from_the_trade_date():
    book = trades("cds", "bond", maturity="5Y", trade_date="2022-03-01")
    assert read(book)["maturity"].astype(str).tolist() == ["2026-12-20", "2027-03-01"]
    late = fitted().price(bought({"trade_date": LATER})).iloc[0]
    assert (late["status"], "did not exist" in late["message"]) == ("unsupported", True)


def test_coupons_in_a_traders_words():
    spelt = read(bought({"frequency": "Semi-Annual", "day_count": "Actual/365 (Fixed)"}))
    assert (spelt["frequency"].item(), spelt["day_count"].item()) == (2, "ACT/365F")


@pytest.mark.parametrize(
    ("kind", "buys", "sells"),
    [
        ("cds", "B", "S"),
        ("cds", "Buy Protection", "SELL PROTECTION"),
        ("cds", "Payer", "Receiver"),
        ("cds", "short risk", "short protection"),
        ("bond", "Long", "Short"),
        ("put", "long", "Sold"),
    ],
)
def test_sides_in_a_traders_words(kind, buys, sells):
    table = read(stack(trades(kind, id=1, side=buys), trades(kind, id=2, side=sells)))
    assert (table.status.ok.all(), np.sign(table["size"]).tolist()) == (True, [1, -1])


def test_signed_sizes_stand_in_for_the_side():
    book = bought({}, {"notional": -2e6}).drop(columns="side")
    assert read(book)["size"].tolist() == read(book.assign(side=""))["size"].tolist() == [1e7, -2e6]
    assert "a negative one sells" in read(book).notes[-1]
    with pytest.raises(calibrate.InputError, match="no column side"):
        read(book[:1])
    assert not read(trades("bond", side="Buy Protection")).status.ok.item()


@pytest.mark.parametrize(
    ("kind", "terms", "warning"),
    [
        ("cds", {"coupon_bp": 1}, "if its unit is percent, write 100"),
        ("cds", {"coupon_bp": 50_000}, "100% a year or more"),
        ("cds", {"trade_price": 0.96}, "per 100"),
        ("cds", {"maturity": "5Y", "effective_date": "2028-06-20"}, "does not move the tenor"),
        ("share", {"notional": 6e5}, "notional is not used"),
        ("put", {"notional": 6e5}, "notional is not used"),
    ],
)
def test_a_doubtful_term_is_used_with_a_warning(kind, terms, warning):
    status = read(trades(kind, **terms)).status
    assert (status.ok.item(), warning in status.message.item()) == (True, True)


@pytest.mark.parametrize("header", ["Trade Date", "Deal Date", "Execution Date"])
def test_a_tenor_counts_from_the_trade_date_under_its_usual_headers(header):
    table = read(trades("cds", maturity="5Y", **{header: "2025-01-15"}))
    assert table["maturity"].astype(str).item() == "2029-12-20"


def test_a_trade_is_warned_of_what_its_curve_lacks():
    quotes = stack(curve(), curve(date=LATER).iloc[[0, 2, 3]], curve(name="SHORT", date=LATER)[:1])
    book = bought({}, {"name": "SHORT", "maturity": "10Y"}, {"name": "SHORT", "maturity": "2Y"})
    lost, beyond, near = calibrate.fit("hazard", cds=quotes, rate=RATE).price(book)["message"]
    assert lost == f"the curve has lost the quote at 3Y that it had on {TODAY}"
    assert (beyond, near) == ("it ends far beyond the curve's last quote, 1Y", "")


@pytest.mark.slow
def test_a_trade_is_warned_of_the_quote_that_its_model_misses():
    fit = calibrate.fit("creditgrades", cds=curve(), firms=firm(), rate=RATE)
    values = fit.price(bought(*({"maturity": tenor} for tenor in curve()["tenor"])))
    misses = (values["par_spread_bp"] - SPREADS).abs()
    assert misses.max() > 20
    for tenor, miss, message in zip(curve()["tenor"], misses, values["message"], strict=True):
        assert (f"misses the {tenor} quote by {miss:.0f} bp" in message) == (miss > 5)


DEFAULT = {"name": "GONE", "default_date": "2026-06-01", "recovery": 0.25}
PAYOUT = 1e7 * (0.75 - 0.01 * 74 / 360)  # accrued from 20 March, through 1 June


def test_a_defaulted_name_is_worth_its_payout_until_that_is_paid():
    rows = [
        {"payout_date": "2026-07-15", "defaulted": "yes"},
        {"side": "sell"},
        {"payout_date": TODAY},
        {"effective_date": "2026-06-05"},
        {"maturity": "2026-03-20"},
        {"fixed_recovery": 0.0, "factor": 0.5, "frequency": 1, "day_count": "30/360"},
    ]
    book = bought(*(DEFAULT | row for row in rows))
    values = fitted().price(book)
    owed = PAYOUT * np.exp(-RATE * 30 / 365)
    np.testing.assert_allclose(values["pv"], [owed, -PAYOUT, 0, 0, 0, 5e6 * (1 - 0.01 * 342 / 360)])
    assert values["ir01"][0] == pytest.approx(-owed * 30 / 365 * 1e-4)
    assert not values[["cs01", "jump_to_default"]].to_numpy().any()
    assert values["message"].str.contains("defaulted").all()

    shock = pd.DataFrame({"scenario": ["up"], "rate_shift_bp": 100, "spread_shift_bp": 50})
    moved = fitted().scenarios(book, shock)["pnl"]
    np.testing.assert_allclose(moved, [owed * np.expm1(-0.01 * 30 / 365), 0, 0, 0, 0, 0])
    hedges = fitted().hedge(stack(book, trades("cds"))).hedges
    assert hedges[["name", "status"]].to_numpy().tolist() == [["ACME", "ok"]]
    with pytest.raises(calibrate.InputError, match="has defaulted, so nothing can be hedged"):
        fitted().hedge(book)
    assert read(trades("bond", **DEFAULT)).status.code.item() == "unsupported"


def assert_adds_up(found):
    assert set(found["status"]) == {"ok"}
    parts = found[["new_trade", "coupon_carry", "roll_down", "credit", "rates", "unexplained"]]
    np.testing.assert_allclose(parts.sum(axis=1), found["pnl"], atol=1e-6)


def test_carry_is_the_coupon_earned_and_the_roll_down():
    annual = trades("cds", id="annual", frequency=1, day_count="30/360")
    found = curves().explain(stack(trades("cds", "bond"), annual))
    assert_adds_up(found)
    np.testing.assert_allclose(found["coupon_carry"], np.array([1e5, 3e5, 1e5]) * 10 / 360)
    np.testing.assert_allclose(found["cash"], [1e5 * 94 / 360, 150_000, 1e5 * 362 / 360])
    assert (found["roll_down"][[0, 2]] > 0).all()  # the seller gains as a rising curve rolls down


def test_a_trade_dealt_on_the_last_day_makes_its_value_less_what_was_paid():
    fit = curves((70.0, 100.0, 150.0, 190.0))
    book = stack(
        bought({"upfront": 0.02}, {"trade_price": 98.0, "side": "sell", "factor": 0.5}),
        trades("bond", trade_price=101.0, market_price=101.5),
    ).assign(trade_date=LATER)
    found, value = fit.explain(book), fit.price(book)["pv"]
    assert_adds_up(found)
    swap = 1e7 * (0.02 - 0.01 * 4 / 360)
    paid = np.array([swap, -swap / 2, 5e6 * (1.01 + 0.06 * 7 / 360)])
    for column in ("pnl", "new_trade"):
        np.testing.assert_allclose(found[column], value - paid)
    np.testing.assert_allclose(found[["pv_start", "carry", "credit"]], 0, atol=1e-6)
    assert found["pnl"][2] == pytest.approx(5e6 * 0.005)


def test_a_trade_dealt_within_the_period_is_explained_from_that_day():
    middle, later = "2026-06-17", curve(spreads=SPREADS + 20, date=LATER)
    book = stack(bought({"upfront": 0.02}), trades("bond", trade_price=101.0))
    book = book.assign(trade_date=middle)
    every_day = stack(curve(), curve(spreads=SPREADS + 5, date=middle), later)
    fit, sparse = (
        calibrate.fit("hazard", cds=x, rate=RATE) for x in (every_day, stack(curve(), later))
    )
    found, since, whole = fit.explain(book), fit.explain(book, start=middle), sparse.explain(book)

    paid = np.array([1e7 * (0.02 - 0.01 * 90 / 360), 5e6 * (1.01 + 0.06 * 179 / 360)])
    profit = fit.price(book)["pv"] - paid + [-1e5 * 94 / 360, 150_000]
    for each in (found, whole):
        assert_adds_up(each)
        np.testing.assert_allclose(each["pnl"], profit)
    np.testing.assert_allclose(found["new_trade"], since["pv_start"] - paid)
    np.testing.assert_allclose(found[["carry", "credit"]], since[["carry", "credit"]])
    assert whole["message"].str.contains("new_trade holds all but the coupons").all()

    unpriced = book.drop(columns=["upfront", "trade_price"])
    np.testing.assert_allclose(fit.explain(unpriced)["pnl"], since["pnl"])
    assert sparse.explain(unpriced)["message"].str.contains("give its trade_price").all()


def test_trades_that_end_within_the_period_are_paid_out():
    event = {"default_date": "2026-06-23", "recovery": 0.25}
    rows = event, event | {"payout_date": LATER}, {"maturity": "2026-06-20"}
    book = stack(
        bought(*rows, DEFAULT | {"payout_date": "2026-06-18"}),
        trades("bond", maturity="2026-06-18"),
    )
    found = curves().explain(book)
    assert_adds_up(found)
    coupon, payout = -1e5 * 94 / 360, 1e7 * (0.75 - 0.01 * 2 / 360)
    np.testing.assert_allclose(found["pv_end"], [payout, 0, 0, 0, 0])
    cash = [coupon, coupon + payout, -1e5 * 93 / 360, PAYOUT, 5_150_000]
    np.testing.assert_allclose(found["cash"], cash)
    earned = np.array([-1e5 * 8, -1e5 * 8, -1e5 * 5, 0, 3e5 * 3]) / 360
    np.testing.assert_allclose(found["coupon_carry"], earned, atol=1e-6)
    np.testing.assert_allclose(found["credit"][:2], found["pnl"][:2] - earned[:2])


def test_a_trade_that_has_ended_needs_no_last_curve():
    event, short = {"default_date": "2026-06-23", "recovery": 0.25}, {"maturity": "2026-06-20"}
    dealt = {"trade_date": "2026-06-17", "upfront": 0.02}
    swaps = bought(short, {"maturity": "2026-03-20"}, short | dealt, event | dealt)
    book = stack(swaps, trades("bond", maturity="2026-06-18"))
    quotes = stack(curve(), curve("OTHER", date=LATER)).assign(currency="EUR")
    found = calibrate.fit("hazard", cds=quotes, rate=RATE).explain(book)
    assert_adds_up(found)
    figures = list(found.select_dtypes(float))
    np.testing.assert_allclose(found[figures], curves().explain(book)[figures], atol=1e-6)
    cost, payout = 1e7 * (0.02 - 0.01 * 90 / 360), 1e7 * (0.75 - 0.01 * 2 / 360)
    profits = [0, -cost - 1e5 * 93 / 360, payout - cost - 1e5 * 94 / 360]
    np.testing.assert_allclose(found["pnl"][1:4], profits)
    assert set(found["currency"]) == {"EUR"}
    is_assumed = found["message"].str.contains("taken not to have defaulted")
    assert is_assumed.tolist() == [True, True, True, False, True]


@pytest.mark.slow
def test_an_option_that_expires_within_the_period_is_paid_its_payoff():
    expiry = "2026-06-19"
    firms = stack(firm(), firm(date=expiry, price=20.0), firm(date=LATER, price=35.0))
    fit = calibrate.fit("creditgrades", firms=firms.assign(horizon=5.0), rate=RATE)
    book = stack(
        trades("put", maturity=expiry),
        trades("put", id="call", type="call", maturity=expiry),
        trades("put", id="unknown", maturity="2026-06-18"),
    )
    found = fit.explain(book)
    np.testing.assert_allclose(found[["cash", "pv_end"]][:2], [[2e5, 0], [0, 0]], atol=1e-3)
    assert "fit 2026-06-18 too" in found["message"][2]
