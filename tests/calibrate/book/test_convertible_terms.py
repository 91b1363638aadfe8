"""From rows of trades, schedules and dividends to a book; nothing here compiles."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcredit as jc
from calibrate.market.convertibles import convertibles_of, fail_refused_terms, join_schedules
from calibrate.tables.bond_terms import BOND_TERMS, read_bond_terms
from calibrate.tables.convertibles import CONVERTIBLE_TERMS, read_convertible_terms, read_schedules
from calibrate.tables.dividends import read_dividends
from calibrate.tables.reader import Reader
from jaxcredit.instruments.convertible.instrument import Convertible
from jaxcredit.instruments.convertible.terms import Dividend, HolderPut, IssuerCall
from tests.market_data import TIDY, needs_market_data

TODAY = np.datetime64("2026-01-15")
GOOD = {"type": "convertible", "name": "A", "maturity": "2031-01-15", "coupon": 0.02}
GOOD |= {"conversion_price": 40.0}


def read(source, today=TODAY):
    reader = Reader(
        source, "trades", ("name",), ("id", "type", "maturity", *BOND_TERMS, *CONVERTIBLE_TERMS)
    )
    table, maturity, kind = reader.table, reader.dates("maturity"), reader.text("type")
    is_convertible = kind != "bond"
    table.columns = {"id": reader.text("id"), "name": reader.names(), "maturity": maturity}
    table.columns["type"] = np.where(is_convertible, "convertible", "bond")
    table.columns |= read_bond_terms(reader, is_convertible, np.full(len(table), today), maturity)
    table.columns |= read_convertible_terms(reader, is_convertible)
    return table


def book(trades, schedules=None, dividends=None):
    table = read(pd.DataFrame([GOOD | {"id": i + 1} | row for i, row in enumerate(trades)]))
    if schedules is not None:
        join_schedules(table, schedules := read_schedules(pd.DataFrame(schedules)))
    paid = None if dividends is None else read_dividends(pd.DataFrame(dividends))
    rows = np.arange(len(table))
    return table, convertibles_of(table, rows, np.full(len(rows), TODAY), schedules, paid)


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


def test_terms_that_the_model_cannot_honour_fail_their_rows():
    table, bonds = book([{"dilution": 0.3}, {}, {"dilution": 0.3, "call_price": 100}])
    firms = jc.Tsallis(assets=np.full(3, 200.0), asset_vol=np.full(3, 0.2), debt=np.full(3, 100.0))
    fail_refused_terms(table, np.arange(3), bonds, firms, "tsallis")
    assert table.status.code.tolist() == ["ok", "unsupported", "unsupported"]
    assert "row 1, column dilution: tsallis cannot honour" in table.status.message[1]
    assert "tsallis cannot honour calls" in table.status.message[2]


@needs_market_data
def test_real_terms_are_read_with_their_face_of_a_thousand():
    path, today = TIDY / "convertibles_us_2023-12.csv", np.datetime64("2023-12-29")
    table = read(path, today)
    bonds = convertibles_of(table, np.arange(len(table)), np.full(len(table), today))
    assert table.status.ok.all(), set(table.status.message)
    np.testing.assert_allclose(bonds.conversion_ratio, pd.read_csv(path)["conversion_ratio"] / 10)
