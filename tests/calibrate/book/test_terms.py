"""A row is ok only if every term that changes its value was honoured."""

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.api.baskets import BASKET_TRADES
from calibrate.book.trades import read_book
from tests.calibrate.book.books import CONVERTIBLE, RATE, curves, quiet, trades
from tests.calibrate.book.twelve_types import BASKET, MARKETS, ON_POOLS, fitted, scenario
from tests.calibrate.samples import TODAY, curve, stack

ROWS = stack(trades(), ON_POOLS, BASKET[:1], pd.DataFrame([CONVERTIBLE])).set_index(
    "id", drop=False
)
NOT_HONOURED = {
    "cds": {"defaulted": "yes", "callable": "yes", "margin_bp": 120},
    "share": {"effective_date": "2028-06-20", "default_date": "2026-06-01"},
    "bond": {"coupon_type": "variable", "defaulted": 1, "sinkable": "Y", "call_notice_days": 30}
    | {"maturity_type": "SINKABLE", "first_coupon_date": "2020-09-18"},
    "put": {"vol": 0.3, "borrow_cost": 0.02, "multiplier": 100}
    | {"implied_vol": 0.9, "knock_out": "yes"},
    "convertible": {"make_whole": "yes", "dividend_protection": "full", "mandatory": "yes"}
    | {"contingent_conversion": "yes", "reset_floor": 0.8, "exchangeable": "yes"}
    | {"step_up": 0.01},
    "tranche": {"fixed_recovery": 0.4, "frequency": 2, "effective_date": "2027-06-20"},
    "index_option": {"exercise": "american"},
    "cds_option": {"vol_of": "price", "method": "pedersen"},
    "basket": {"exercise": "american"},
}
NEUTRAL = {
    "cds": {"defaulted": "no", "factor": 1, "frequency": 4, "day_count": "ACT/360"}
    | {"effective_date": "2022-03-02", "trade_date": "2022-03-01", "recovery": 0.4}
    | {"first_coupon_date": "2026-06-22"},
    "bond": {"callable": "N", "coupon_type": "Fixed", "margin_bp": 0, "recovery_of": "face"}
    | {"issue_date": "2020-02-08", "first_coupon_date": "2020-12-18"},
    "index": {"factor": 1, "frequency": 4, "recovery": 0.3},
    "index_option": {"vol_of": "spread", "method": "Black", "exercise": "European"},
}


def row_of(kind, **terms):
    return ROWS.loc[[kind]].dropna(axis=1).assign(**terms).reset_index(drop=True)


@pytest.mark.parametrize(
    ("kind", "column"), [(kind, column) for kind, terms in NOT_HONOURED.items() for column in terms]
)
def test_a_term_that_is_not_honoured_fails_its_row(kind, column):
    book = stack(row_of(kind, id="other"), row_of(kind, **{column: NOT_HONOURED[kind][column]}))
    status = read_book(book, np.datetime64(TODAY)).trades.status
    assert status.code.tolist() == ["ok", "unsupported"]
    assert f"trades table, row 1, column {column}: " in status.message[1]


@pytest.mark.parametrize("kind", NEUTRAL)
def test_a_neutral_term_changes_nothing(kind):
    book = stack(row_of(kind, id="plain"), row_of(kind, **NEUTRAL[kind]))
    values = fitted().price(book, date=TODAY, **MARKETS)
    assert (values["status"].tolist(), values["message"].tolist()) == (["ok"] * 2, [""] * 2)
    assert values["pv"][0] == values["pv"][1]


@pytest.mark.parametrize(
    ("kind", "terms", "cause"),
    [
        ("cds", {"maturity": "5Y", "effective_date": "2022-03-01"}, "gives the tenor another end"),
        ("cds", {"recovery": 0.2}, "0.2 is not the recovery of the curve, 0.4"),
        ("bond", {"recovery_of": "market"}, "valued with recovery of face"),
        ("cds_option", {"recovery": 0.2}, "0.2 is not the recovery of the curve"),
        ("index", {"name": "B", "recovery": 0.2}, "0.2 is not the recovery of the curve"),
        ("index_option", {"name": "B", "recovery": 0.2}, "0.2 is not the recovery of the curve"),
        ("index", {"factor": 0.96}, "0.96 is not the factor of its constituents, 1"),
    ],
)
def test_a_term_that_differs_from_its_market_fails_its_row(kind, terms, cause):
    (_, row), *_ = fitted().price(row_of(kind, **terms), **MARKETS).iterrows()
    assert (row["status"], cause in row["message"]) == ("unsupported", True)


@pytest.mark.parametrize(
    ("kind", "column", "value", "beside"),
    [
        ("cds", "recovery_of", "market", "bond"),
        ("cds", "correlation", 0.3, "tranche"),
        ("bond", "strike", 100, "put"),
        ("bond", "quantity", 500, "share"),
    ],
)
def test_a_row_warns_of_a_term_that_only_another_type_reads(kind, column, value, beside):
    book = stack(row_of(kind, id="plain"), row_of(kind, **{column: value}), row_of(beside))
    status = read_book(book, np.datetime64(TODAY)).trades.status
    assert status.ok.all()
    assert [column in message for message in status.message] == [False, True, False]


@pytest.mark.parametrize(
    "terms",
    [{"Frequency": "3M"}, {"First Coupon Date": "2026-09-21"}, {"Product": "Single Name CDS"}],
)
def test_a_standard_cds_needs_no_type(terms):
    plain = trades("cds").drop(columns="type")
    assert curves().price(plain.assign(**terms))["pv"].item() == curves().price(plain)["pv"].item()


def test_price_baskets_takes_no_size_from_a_notional():
    basket = BASKET.drop(columns=["quantity", "maturity"]).assign(expiry="2027-06-18", notional=1e6)
    book = read_book(basket, np.datetime64(TODAY), layout=BASKET_TRADES)
    assert book.trades["size"].tolist() == [1.0] * 3
    assert "notional" in book.notes[0]


def test_a_convertible_that_is_flagged_as_callable_needs_its_call():
    bare = row_of("convertible", callable="yes").drop(
        columns=["call_start", "call_price", "call_trigger"]
    )
    (_, row), *_ = quiet("creditgrades").price(bare).iterrows()
    assert (row["status"], "give its call_price" in row["message"]) == ("unsupported", True)


@pytest.mark.parametrize("header", ["Instrument", "Product"])
def test_a_bond_is_never_taken_for_a_cds(header):
    bond = trades("bond", frequency=2, day_count="30/360")
    values = curves().price(bond.rename(columns={"type": header}))
    assert values["pv"].item() == curves().price(bond)["pv"].item()
    for untyped in (bond.assign(type=""), bond.drop(columns="type")):
        assert "give the row its type" in curves().price(untyped)["message"].item()


def test_an_options_strike_may_still_be_called_its_strike_price():
    put = trades("put").rename(columns={"strike": "Strike Price"})
    assert read_book(put, np.datetime64(TODAY)).trades["strike"].tolist() == [22.0]


def two_tiers():
    quotes = stack(curve(tier="SNRFOR"), curve(spreads=[120.0, 180, 260, 340], tier="SUBLT2"))
    book = stack(*(trades("cds", id=tier, Seniority=tier) for tier in ("SNRFOR", "SUBLT2")))
    return calibrate.fit("hazard", cds=quotes, rate=RATE), book


def test_seniority_chooses_the_curve_and_a_scenario_may_choose_it_too():
    fit, book = two_tiers()
    spreads = fit.price(book)["par_spread_bp"]
    np.testing.assert_allclose(spreads, [130, 260])
    pnl = fit.scenarios(book, scenario({"tier": "sublt2", "spread_shift_bp": 50}))["pnl"]
    assert pnl[0] == pytest.approx(0, abs=1e-6)
    assert pnl[1] < -1e5


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"tenor": "5Y"}, "column tenor: '5Y' chooses quotes, so its row can have no shock"),
        ({"sector": "Banks"}, "column sector"),
        ({"rating": "BBB"}, "column rating"),
        ({"pool": "IG"}, "column pool"),
        ({"GICS Sector": "Banks"}, "GICS Sector cannot choose what moves"),
        ({"parallelShift": 1}, "parallelShift would pass for no move"),
        ({"currency": "EUR"}, "column currency: 'EUR' is not in the fit"),
        ({"tier": "JRSUBUT2"}, "column tier: 'JRSUBUT2' is not in the fit"),
        ({"credit_spread_bp": 100}, "credit_spread_bp would pass for no move"),
    ],
)
def test_a_filter_or_a_shock_that_would_be_ignored_is_refused(row, cause):
    fit, book = two_tiers()
    with pytest.raises(calibrate.InputError, match=cause):
        fit.scenarios(book, scenario({"rate_shift_bp": 10} | row))


def test_unused_columns_are_named_in_the_notes_of_every_result_and_in_no_row():
    book, fit = stack(trades("cds"), ON_POOLS[:1]).assign(desk="credit"), fitted()
    markets = {"constituents": MARKETS["constituents"].assign(sector="Autos")}
    values = fit.price(book, **markets)
    moved = fit.scenarios(
        book, scenario({"rate_shift_bp": 1, "comment": "small", "strategy": "x"}), **markets
    )
    results = [values, calibrate.totals(values), moved, fit.explain(book, **markets)]
    for result in (*results, *fit.hedge(book, **markets)):
        named = [note.rpartition(": ")[2] for note in result.attrs["notes"]]
        assert {"desk", "sector"} <= {x for each in named for x in each.split(", ")}
    assert any("comment" in note for note in moved.attrs["notes"])
    assert set(values["message"]) == {""}
