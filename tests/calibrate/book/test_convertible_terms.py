"""From rows of trades, schedules and dividends to a book; nothing here compiles."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcredit as jc
from calibrate.market.convertibles import (
    convertibles_of,
    fail_refused_terms,
    join_make_whole,
    join_schedules,
)
from calibrate.tables.bond_terms import BOND_TERMS, read_bond_terms
from calibrate.tables.convertibles import (
    CONVERTIBLE_TERMS,
    PROSPECTUS_TERMS,
    TERM_FLAGS,
    read_convertible_terms,
    read_prospectus_terms,
    read_schedules,
)
from calibrate.tables.dividends import read_dividends
from calibrate.tables.make_whole import read_make_whole
from calibrate.tables.reader import Reader
from jaxcredit.instruments.convertible.counting import rough_counts
from jaxcredit.instruments.convertible.instrument import Convertible
from jaxcredit.instruments.convertible.terms import Dividend, HolderPut, IssuerCall
from tests.market_data import TIDY, needs_market_data

TODAY = np.datetime64("2026-01-15")
GOOD = {"type": "convertible", "name": "A", "maturity": "2031-01-15", "coupon": 0.02}
GOOD |= {"conversion_price": 40.0}


def read(source, today=TODAY):
    reader = Reader(
        source,
        "trades",
        ("name",),
        ("id", "type", "maturity", *BOND_TERMS, *CONVERTIBLE_TERMS, *PROSPECTUS_TERMS, *TERM_FLAGS),
    )
    table, maturity, kind = reader.table, reader.dates("maturity"), reader.text("type")
    is_convertible = kind != "bond"
    table.columns = {"id": reader.text("id"), "name": reader.names(), "maturity": maturity}
    table.columns["type"] = np.where(is_convertible, "convertible", "bond")
    table.columns |= read_bond_terms(reader, is_convertible, np.full(len(table), today), maturity)
    table.columns |= read_convertible_terms(reader, is_convertible)
    table.columns |= read_prospectus_terms(reader, is_convertible)
    return table


def book(trades, schedules=None, dividends=None, make_whole=None):
    table = read(pd.DataFrame([GOOD | {"id": i + 1} | row for i, row in enumerate(trades)]))
    if schedules is not None:
        join_schedules(table, schedules := read_schedules(pd.DataFrame(schedules)))
    paid = None if dividends is None else read_dividends(pd.DataFrame(dividends))
    shares = None if make_whole is None else read_make_whole(pd.DataFrame(make_whole))
    join_make_whole(table, shares)
    rows, dates = np.arange(len(table)), np.full(len(table), TODAY)
    return table, convertibles_of(table, rows, dates, schedules, paid, shares)


def entries(trade_id, **changes):
    """A make-whole table, in no order and under a prospectus's headers."""
    dates, prices = ["2031-01-15", "2026-01-15"] * 2, [40, 40, 80, 80]
    table = {"id": trade_id, "Effective Date": dates, "Stock Price": prices}
    return table | {"Additional Shares": [0.5, 6.125, 0, 1]} | changes


def test_rows_give_every_term_of_the_prospectus():
    row = {"face": 1000, "call_notice_days": 30, "call_counted": 7, "borrow_cost": "1.5%"}
    row |= {"dividend_protection": "yes", "dividend_threshold": 0.1, "conversion_trigger": "130%"}
    soft = {"end": "2029-01-15", "trigger": 1.3, "closes": 20, "out_of": 30}
    mandatory = {"conversion_price": None, "mandatory_lower": 32, "mandatory_upper": 40}
    table, bonds = book(
        [row | {"conversion_trigger_end": "2030-07-15"}, mandatory | {"call_notice_days": 0}],
        [
            {"id": 1, "type": "call", "price": 100} | soft,
            {"id": 1, "type": "call", "price": 101, "start": "2029-01-15", "notice_days": 45},
        ],
        make_whole=entries(1),
    )
    first = Convertible.from_dates(
        TODAY,
        "2031-01-15",
        coupon=0.02,
        conversion_ratio=25,
        face=1000,
        calls=[
            IssuerCall(**soft, counted=7, notice_days=30),
            IssuerCall(start="2029-01-15", price=101, notice_days=45),
        ],
        make_whole=jc.MakeWhole(
            dates=[TODAY, "2031-01-15"], share_prices=[40, 80], shares=[[6.125, 1], [0.5, 0]]
        ),
        borrow_cost=0.015,
        dividend_threshold=0.1,
        conversion_trigger=1.3,
        conversion_trigger_end="2030-07-15",
    )
    second = Convertible.from_dates(TODAY, "2031-01-15", coupon=0.02, **mandatory)
    assert table.status.message.tolist() == ["", ""]
    jax.tree.map(np.testing.assert_array_equal, bonds, Convertible.stack([first, second]))
    assert bonds.make_whole.shares[0, 0, 0] == pytest.approx(0.6125)


@pytest.mark.parametrize(
    ("changes", "place", "cause"),
    [
        ({"Stock Price": [40, 40, 80, 90]}, "row 0, column id", "no entry on 2026-01-15 at"),
        ({"Stock Price": [40, 40, 40, 40]}, "column Additional Shares", "conflicts"),
        ({"Additional Shares": [1, 1, -1, 1]}, "row 2, column Additional Shares", "is negative"),
        ({"Effective Date": "2027-01-15", "Stock Price": [1, 2, 3, 4]}, "row 0", "from 2 to"),
    ],
)
def test_a_faulty_make_whole_table_fails_its_own_trade(changes, place, cause):
    table, _ = book([{}, {"call_price": 100}], make_whole=entries(2, **changes))
    assert table.status.ok.tolist() == [True, False]
    assert all(part in table.status.message[1] for part in ("make_whole table", place, cause))


def test_rows_give_the_bond_that_the_library_builds():
    soft = {"call_start": "2027-01-15", "call_end": "2029-01-15", "call_trigger": "130%"}
    table, bonds = book(
        [soft | {"call_closes": 20, "call_out_of": 30, "keeps_final_coupon": "yes"}],
        [
            {"id": 1, "type": "Call", "start": "2029-01-15", "price": 101},
            {"id": 1, "type": "put", "date": "2028-01-15", "price": 100},
        ],
        {
            "name": ["A", "A", "B"],
            "date": ["2025-06-01", "2026-06-01", "2026-07-01"],
            "amount": 0.5,
        },
    )
    expected = Convertible.from_dates(
        TODAY,
        "2031-01-15",
        coupon=0.02,
        conversion_ratio=2.5,
        keeps_final_coupon=True,
        calls=[
            IssuerCall(start="2027-01-15", end="2029-01-15", trigger=1.3, closes=20, out_of=30),
            IssuerCall(start="2029-01-15", price=101),
        ],
        puts=[HolderPut(date="2028-01-15")],
        dividends=[Dividend(date="2026-06-01", cash=0.5)],
    )
    assert table.status.message.tolist() == [""]
    jax.tree.map(lambda built, one: np.testing.assert_array_equal(built[0], one), bonds, expected)


@pytest.mark.parametrize(
    ("row", "column", "cause"),
    [
        ({"conversion_price": None}, "conversion_ratio", "is missing"),
        ({"conversion_ratio": 30}, "conversion_price", "is not the face, 1000"),
        ({"conversion_end": "2032-01-01"}, "conversion_end", "after maturity"),
        ({"conversion_start": "soon"}, "conversion_start", "'soon'"),
        ({"call_trigger": 130}, "call_trigger", "130% is 1.3"),
        ({"call_trigger": 1.3, "call_closes": 30, "call_out_of": 20}, "call_out_of", "fewer"),
        ({"call_price": 100, "put_date": "2029-01-15", "put_price": 105}, "put_price", "may call"),
        ({"put_price": 100}, "put_date", "is missing"),
        ({"call_notice_days": 30}, "call_notice_days", "needs a call"),
        ({"call_price": 100, "call_notice_days": -5}, "call_notice_days", "at least 0"),
        ({"call_price": 100, "call_counted": 5}, "call_counted", "two or more closes"),
        ({"mandatory_upper": 40}, "mandatory_lower", "is missing"),
        ({"dividend_threshold": -1}, "dividend_threshold", "at least 0"),
        ({"dividend_threshold": 0, "dividend_protection": "no"}, "dividend_protection", "contra"),
        ({"borrow_cost": 3}, "borrow_cost", "1% is 0.01"),
        ({"vol": 30}, "vol", "30% is 0.3"),
        ({"fixed_recovery": 40}, "fixed_recovery", "40% is 0.4"),
        ({"type": "bond"}, "conversion_price", "type convertible"),
    ],
)
def test_a_contradictory_trade_fails_alone(row, column, cause):
    table, bonds = book([{}, row, {}])
    assert table.status.code.tolist() == ["ok", "bad_input", "ok"]
    assert f"trades table, row 1, column {column}: " in table.status.message[1]
    assert cause in table.status.message[1]
    assert bonds.conversion_ratio[[0, 2]].tolist() == [2.5, 2.5]


@pytest.mark.parametrize(
    ("line", "column", "cause"),
    [
        ({"type": "call", "start": "2029-01-15"}, "start", "within the call"),
        ({"type": "call", "date": "2031-01-15"}, "date", "not before maturity"),
        ({"type": "put", "date": "2027-01-15", "trigger": 1.3}, "trigger", "not a term of a put"),
        ({"type": "put"}, "date", "has no date"),
        ({"type": "sink"}, "type", "not one of"),
        ({"type": "call", "start": "2028-01-15", "price": 103}, "price", "conflicts"),
    ],
)
def test_a_faulty_schedule_fails_its_own_trade(line, column, cause):
    first = {"id": 2, "type": "call", "start": "2028-01-15", "price": 100}
    table, _ = book([{}, {}], [first, {"id": 2, "price": 100} | line])
    assert table.status.ok.tolist() == [True, False]
    assert f"schedules table, row 1, column {column}: " in table.status.message[1]
    assert cause in table.status.message[1]


def test_nothing_is_passed_over_in_silence():
    table, _ = book(
        [
            {},
            {"name": "W"},
            {"conversion_price": None, "conversion_ratio": 2, "settlement_days": 2},
        ],
        [{"id": "l", "type": "call", "price": 100}],
        {"name": ["W"], "date": ["2027-01-01"], "weight": [1.0]},
    )
    assert "names 'l', no trade" in table.status.message[0]
    assert table.status.code[1] == "bad_input"
    assert "dividends table, row 0, column weight" in table.status.message[1]
    assert "per 100 of face" in table.status.message[2]
    assert "settlement_days is not used" in table.status.message[2]
    table, _ = book([{}], make_whole=entries(1))
    assert "adds nothing without a call" in table.status.message[0]


def test_terms_that_the_model_cannot_honour_fail_their_rows():
    table, bonds = book(
        [
            {"dilution": 0.3, "call_price": 100},
            {},
            {"dilution": 0.3, "call_price": 100, "call_notice_days": 30},
        ]
    )
    firms = jc.Tsallis(assets=np.full(3, 200.0), asset_vol=np.full(3, 0.2), debt=np.full(3, 100.0))
    fail_refused_terms(table, np.arange(3), bonds, firms, "tsallis")
    assert table.status.code.tolist() == ["ok", "unsupported", "unsupported"]
    assert "row 1, column dilution: tsallis cannot honour" in table.status.message[1]
    assert "tsallis cannot honour a notice period" in table.status.message[2]


def test_the_counts_that_may_be_over_a_tenth_off_are_marked():
    call = {"call_price": 100, "call_trigger": 1.3, "call_closes": 20, "call_out_of": 30}
    rows = {
        "": call,
        "counted to its end": call | {"call_end": "2026-04-01"},
        "no premium is left": call | {"call_start": "2030-05-01", "call_out_of": 60},
        "so short a call period": call | {"call_end": "2026-10-01", "call_out_of": 60},
        "fewer than 10 closes": call | {"call_closes": 5},
        "one close": call | {"call_closes": 1},
        "no call": {},
    }
    table, bonds = book(rows.values())
    assert table.status.ok.all()
    marked = {cause: np.array(list(rows))[x].tolist() for cause, x in rough_counts(bonds).items()}
    assert len(marked) == 3
    for cause, (name,) in marked.items():
        assert name
        assert name in cause


@needs_market_data
def test_real_terms_are_read_with_their_face_of_a_thousand():
    path, today = TIDY / "convertibles_us_2023-12.csv", np.datetime64("2023-12-29")
    table = read(path, today)
    bonds = convertibles_of(table, np.arange(len(table)), np.full(len(table), today))
    assert table.status.ok.all(), set(table.status.message)
    np.testing.assert_allclose(bonds.conversion_ratio, pd.read_csv(path)["conversion_ratio"] / 10)
