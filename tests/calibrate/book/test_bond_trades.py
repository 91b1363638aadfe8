"""Odd first periods, floating coupons, calls and market prices in a table of trades."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import calibrate
import jaxcredit as jc
from calibrate.book.context import Context
from calibrate.book.holdings import Holding
from calibrate.book.states import states_of
from calibrate.book.trade_types import bond as bond_trades
from calibrate.book.trades import read_book
from calibrate.tables.bond_terms import day_count_named
from tests.calibrate.book.books import LATER, curves
from tests.calibrate.samples import TODAY, curve, zero_rates
from tests.market_data import TIDY, needs_market_data

FIXED = {"maturity": "2031-03-15", "coupon": 0.05}
FLOATING = {"maturity": "2029-05-06", "coupon_type": "Floating", "margin_bp": 295}
FLOATING |= {"current_coupon": 0.0531, "settlement_days": 2}
CALLABLE = FIXED | {"call_start": "2028-03-15", "call_price": 101.0, "rate_vol": 0.01}
BOOK = {
    "fixed": FIXED,
    "marked": FIXED | {"market_price": 91.97, "side": "sell"},
    "long first": {"maturity": "2031-06-20", "coupon": 0.054, "settlement_days": 2}
    | {"issue_date": "2026-03-18", "first_coupon_date": "2026-12-20"},
    "last period": {"maturity": "2026-08-31", "coupon": 0.08, "day_count": "30/360 US"},
    "floating": FLOATING,
    "marked floating": FLOATING | {"market_price": 102.86},
    "callable": CALLABLE | {"maturity_type": "CALLABLE"},
    "scheduled": FIXED | {"rate_vol": 0.008, "rate_reversion": 0.1, "market_price": 99.0},
}
SCHEDULES = pd.DataFrame(
    {"id": "scheduled", "type": ["put", "call"], "date": ["2027-09-15", "2029-03-15"]}
).assign(price=[98.0, 100.0])


def trades(rows):
    usual = {"type": "bond", "name": "ACME", "side": "buy", "notional": 1e7}
    return pd.DataFrame([{"id": name} | usual | terms for name, terms in rows.items()])


def fitted(rate=0.0, spread=0.0, recovery=0.0):
    quotes, rates = curve(spreads=[60, 90, 130 + spread, 170]), zero_rates(shift=rate)
    return calibrate.fit("hazard", cds=quotes, rates=rates, recovery=0.4 + recovery)


@cache
def values():
    return fitted().price(trades(BOOK), schedules=SCHEDULES).set_index("id")


def scheduled_bond():
    rights = {"calls": [jc.IssuerCall(date="2029-03-15")]}
    rights["puts"] = [jc.HolderPut(date="2027-09-15", price=98.0)]
    return jc.Bond.callable(TODAY, **FIXED, rate_vol=0.008, rate_reversion=0.1, **rights)


def floating_note():
    terms = {"margin": 0.0295, "current_coupon": 0.0531, "settlement_days": 2}
    return jc.Bond.floating(TODAY, "2029-05-06", **terms)


def test_every_row_is_valued_without_remark():
    assert set(zip(values()["status"], values()["message"], strict=True)) == {("ok", "")}


def test_a_long_first_period_accrues_from_issue():
    assert values()["accrued"]["long first"] == pytest.approx(1e7 * 0.054 * 89 / 360)


def test_the_street_yield_is_simple_for_a_last_coupon_of_exactly_half():
    row = values().loc["last period"]
    assert row["accrued"] == pytest.approx(1e7 * 0.08 * 105 / 360)
    assert row["street_yield"] == pytest.approx((104 / row["dirty_price"] - 1) * 360 / 75)
    assert values()["street_yield"]["fixed"] == values()["yield"]["fixed"]


def test_rows_give_the_bonds_that_the_library_builds():
    (model, discount), note = fitted().select("ACME"), floating_note()
    assert values()["clean_price"]["floating"] == pytest.approx(note.clean_price(model, discount))
    margin = note.discount_margin(102.86, discount).value
    assert values()["discount_margin_bp"]["marked floating"] == pytest.approx(1e4 * margin)
    assert abs(values()["effective_duration"]["floating"]) < 0.3

    row, bond = values().loc["scheduled"], scheduled_bond()
    at_oas = bond.clean_price_at_spread(row["oas_bp"] / 1e4, discount)
    assert at_oas == pytest.approx(99.0, abs=1e-8)
    row, plain = values().loc["callable"], values().loc["fixed"]
    assert row["clean_price"] < plain["clean_price"] - 0.5
    assert row["yield_to_worst"] < row["yield"]
    assert row["oas_bp"] < row["z_spread_bp"]
    assert row["effective_duration"] < plain["effective_duration"] - 0.5


def test_a_market_price_is_kept_and_only_then_is_there_a_basis():
    marked = trades(BOOK).set_index("id")["market_price"].dropna()
    np.testing.assert_allclose(values()["clean_price"][marked.index], marked, rtol=1e-12)
    assert values()["basis_bp"].dropna().index.tolist() == marked.index.tolist()
    row, fair = values().loc["marked"], values().loc["fixed"]
    assert row["pv"] == pytest.approx(-1e7 * (0.9197 + 0.05 * 90 / 360))
    assert row["basis_bp"] == pytest.approx(fair["z_spread_bp"] - row["z_spread_bp"], rel=0.02)


def test_a_doubtful_market_price_gets_a_warning():
    prices = {"above an open call": 104.0, "below it": 100.0, "a fraction": 0.98}
    rows = {name: CALLABLE | {"call_start": None, "market_price": x} for name, x in prices.items()}
    above, below, fraction = fitted().price(trades(rows))["message"]
    assert ("a call that is open now" in above, below, "per 100" in fraction) == (True, "", True)


@pytest.mark.parametrize(
    ("column", "move", "unit"),
    [("ir01", "rate", 1e-4), ("cs01_5Y", "spread", 1.0), ("recovery01", "recovery", 0.01)],
)
def test_risk_agrees_with_a_refit_at_a_fixed_basis(column, move, unit):
    book = read_book(trades(BOOK), np.datetime64(TODAY), SCHEDULES)
    slopes = np.full(len(BOOK), np.nan)
    up, down = (fitted(**{move: side * unit / 20})._calibration for side in (1, -1))
    for batch in Context(book, fitted()._calibration, np.datetime64(TODAY)).batches():
        moved = [states_of(fit, batch.holding_curves) for fit in (up, down)]
        higher, lower = (batch.run(Holding.values, states)[0] for states in moved)
        slopes[batch.rows] = 10 * (higher - lower)
    np.testing.assert_allclose(values()[column], slopes, rtol=1e-5, atol=0.01)


def test_key_rates_add_up_to_the_slope_in_rates_that_a_scenario_sees():
    moves = pd.DataFrame({"scenario": ["up", "down"], "rate_shift_bp": [0.05, -0.05]})
    moved = fitted().scenarios(trades(BOOK), moves, schedules=SCHEDULES)
    pnl = moved.pivot(index="id", columns="scenario", values="pnl").loc[list(BOOK)]
    key_rates = values().filter(like="key_rate01").sum(axis=1)
    np.testing.assert_allclose(10 * (pnl["up"] - pnl["down"]), key_rates, rtol=0.02, atol=15)
    np.testing.assert_allclose(pnl["up"] + pnl["down"], 0, atol=0.1)


def test_explain_holds_the_basis_and_fails_a_note_that_resets():
    resets = FLOATING | {"maturity": "2029-06-20"}
    rows = {"marked": BOOK["marked"], "floating": FLOATING, "resets": resets}
    result = curves().explain(trades(rows), start=TODAY, end=LATER)
    assert result["status"].tolist() == ["ok", "ok", "bad_input"]
    assert "its basis is held fixed" in result["message"][0]
    assert "column current_coupon" in result["message"][2]
    # Ten days' carry at about 7% on 9.3 million, sold.
    assert result["pnl"][0] == pytest.approx(-0.07 * 9.3e6 * 10 / 365, rel=0.15)
    assert result["cash"][:2].tolist() == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("terms", "status", "column", "cause"),
    [
        (FLOATING | {"current_coupon": None}, "bad_input", "current_coupon", "began on 2026-05-06"),
        (FLOATING | {"margin_bp": None}, "bad_input", "margin_bp", "has no number"),
        (FLOATING | {"coupon": 0.04}, "bad_input", "current_coupon", "differs from the coupon"),
        (FLOATING | {"current_coupon": 5.31}, "bad_input", "current_coupon", "5% is 0.05"),
        (FLOATING | {"floating": "no"}, "bad_input", "floating", "contradicts"),
        (FLOATING | {"call_price": 100}, "unsupported", "coupon_type", "with a call or a put"),
        (FIXED | {"margin_bp": 120}, "bad_input", "margin_bp", "give the coupon_type floating"),
        (FLOATING | {"coupon_floor": 0.02}, "unsupported", "coupon_floor", "not supported"),
        (FIXED | {"coupon_type": "Zero Coupon"}, "bad_input", "coupon_type", "contradicts"),
        (CALLABLE | {"callable": "N"}, "bad_input", "callable", "contradicts the call_price"),
        (FIXED | {"market_price": 0}, "bad_input", "market_price", "not positive"),
        (FIXED | {"day_count": "BUS/252"}, "bad_input", "day_count", "is not one of 30/360"),
        (FIXED | {"issue_date": "2032-01-01"}, "bad_input", "issue_date", "not before maturity"),
        (FIXED | {"first_coupon_date": "2027-03-15"}, "bad_input", "first_coupon_date", "issue_d"),
        (FIXED | {"first_coupon_date": "2033-03-15"}, "bad_input", "first_coupon_date", "after m"),
        (FIXED | {"callable": "Y"}, "unsupported", "callable", "without its terms"),
        (FIXED | {"maturity_type": "PUTABLE"}, "unsupported", "maturity_type", "without its terms"),
        (FIXED | {"next_call_date": "2028-03-15"}, "unsupported", "next_call_date", "its terms"),
        (CALLABLE | {"rate_vol": None}, "bad_input", "rate_vol", "is missing"),
        (CALLABLE | {"rate_vol": 1}, "bad_input", "rate_vol", "100 bp a year is 0.01"),
        (CALLABLE | {"call_end": "2027-01-01"}, "bad_input", "call_end", "not after the start"),
        (CALLABLE | {"call_trigger": 1.3}, "bad_input", "call_trigger", "type convertible"),
        (
            CALLABLE | {"call_start": None, "next_call_date": "2028-03-15"},
            *("unsupported", "next_call_date", "would run from today"),
        ),
        (
            CALLABLE | {"put_date": "2029-03-15", "put_price": 105},
            *("bad_input", "put_price", "at which the issuer may call"),
        ),
    ],
)
def test_a_faulty_bond_fails_alone(terms, status, column, cause):
    rows = {"floating": FLOATING, "callable": CALLABLE, "faulty": terms}
    book = read_book(trades(rows), np.datetime64(TODAY))
    built = Context(book, curves()._calibration, np.datetime64(TODAY)).batches()
    assert sorted(row for batch in built for row in batch.rows) == [0, 1]
    assert book.trades.status.code.tolist() == ["ok", "ok", status]
    assert f"trades table, row 2, column {column}: " in book.trades.status.message[2]
    assert cause in book.trades.status.message[2]


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        (CALLABLE | {"call_price": 1.01}, "column call_price: '1.01' is read per 100"),
        (CALLABLE | {"id": "scheduled", "call_start": "2030-03-15"}, "schedules table, row 0"),
        (CALLABLE | {"call_start": None, "call_date": "2025-03-15"}, "has lapsed"),
        (FLOATING | {"maturity": "2029-06-17"}, "current_coupon is not used"),
    ],
)
def test_a_term_that_can_hardly_be_meant_gets_a_warning(terms, cause):
    schedules = SCHEDULES[:1].assign(price=0.98) if "id" in terms else None
    book = read_book(trades({"doubtful": terms}), np.datetime64(TODAY), schedules)
    assert list(Context(book, curves()._calibration, np.datetime64(TODAY)).batches())
    assert cause in book.trades.status.message[0]


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("30/360 (US)", "30/360 US"),
        ("30U/360", "30/360 US"),
        ("30/360 NON-EOM", "30/360 US NON-EOM"),
        ("ISMA-30/360", "30E/360"),
        ("Actual/360", "ACT/360"),
        ("Actual/365 (Fixed)", "ACT/365F"),
        ("ACT/ACT (ICMA)", "ACT/ACT ICMA"),
        ("Actual/Actual ISDA", "ACT/ACT ISDA"),
        ("30E/360 ISDA", ""),  # which treats February otherwise
    ],
)
def test_usual_spellings_of_day_counts_are_read(spelling, name):
    assert day_count_named(spelling) == name


def test_a_first_coupon_shows_a_bond_that_keeps_its_day_or_a_payment_that_was_moved():
    rows = {
        "keeps the 30th": {"maturity": "2030-11-30", "first_coupon_date": "2026-05-30"},
        "paid on Monday": {"maturity": "2030-12-20", "first_coupon_date": "2026-06-22"},
    }
    book = trades(rows).assign(coupon=0.05, issue_date="2026-01-05", day_count="ACT/360")
    context = Context(
        read_book(book, np.datetime64(TODAY)), curves()._calibration, np.datetime64(TODAY)
    )
    (batch,) = context.batches()
    np.testing.assert_allclose(360 * batch.holdings.instrument.accruals[:, 0], [184, 166])


def test_a_large_book_goes_in_batches_of_like_length(monkeypatch):
    monkeypatch.setattr(bond_trades, "_MIN_BONDS_TO_SORT", 2)
    rows = {years: {"maturity": f"{years}Y", "coupon": 0.05} for years in (2, 9, 3, 30)}
    book = read_book(trades(rows), np.datetime64(TODAY))
    batches = Context(book, curves()._calibration, np.datetime64(TODAY)).batches()
    found = {x.holdings.instrument.accruals.shape[1]: x.rows.tolist() for x in batches}
    assert found == {12: [0, 2], 24: [1], 64: [3]}


@needs_market_data
@pytest.mark.slow
def test_real_bonds_have_the_vendors_accrued_and_yields():
    terms, prices = (
        pd.read_excel(TIDY.parent / "raw" / f"bond_{kind}_2024-05-03.xlsx", engine="openpyxl")
        for kind in ("symbology", "prices")
    )
    vendor = terms.merge(prices[["figi", "bidPrice", "bidYield", "accrued"]], on="figi")
    stated = ["maturity", "cpn_type", "dcc", "cpn_freq", "days_settle", "cpn_first", "acc_first"]
    coupon, is_floating = vendor["coupon"] / 100, vendor["cpn_type"] == "FLOATING"
    book = vendor[stated].assign(id=vendor["figi"], coupon=coupon, market_price=vendor["bidPrice"])
    # The file has no margins. Neither the accrued nor the yield depends on one.
    book = book.assign(current_coupon=coupon, margin_bp=np.where(is_floating, 0.0, np.nan))
    book = book.assign(type="bond", name="ACME", side="buy", notional=100)
    found = calibrate.fit("hazard", cds=curve(date="2024-05-03"), rate=0.045).price(book)
    in_accrued = (found["accrued"] - vendor["accrued"]).abs()
    in_yield = 100 * (100 * found["street_yield"] - vendor["bidYield"]).abs()
    matches = pd.concat([found["status"] == "ok", in_accrued < 1.1e-3, in_yield < 1], axis=1)
    counts = matches.groupby(vendor["class"] + " " + vendor["cpn_type"]).sum()
    assert dict(zip(counts.index, counts.to_numpy().tolist(), strict=True)) == {
        "Govt FIXED": [339, 339, 339],
        "Corp FIXED": [437, 426, 420],
        "Corp FLOATING": [6, 1, 0],
        "Corp VARIABLE": [0, 0, 0],
    }
    # The vendor accrues to two days where the terms state more, and may give a yield to call.
    assert in_accrued[~is_floating & (vendor["days_settle"] <= 2)].max() < 1.1e-3
    may_be_called = (vendor["mty_typ"] == "CALLABLE") & (vendor["bidPrice"] >= 99)
    assert in_yield[~is_floating & ~may_be_called].max() < 1
    assert in_accrued[is_floating].max() < 0.023
    assert in_yield[is_floating].max() < 26
    assert found["effective_duration"][is_floating].abs().max() < 0.3
