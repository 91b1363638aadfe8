"""Every column of every table is read, or named in a note."""

import io

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate import InputError, TableSource
from calibrate.book.trades import read_book
from calibrate.portfolio.constituents import read_constituents
from calibrate.tables.bonds import read_bonds
from calibrate.tables.cds import read_cds
from calibrate.tables.defaults import read_credit_events, read_default_frequencies
from calibrate.tables.rates import read_holidays
from calibrate.tables.reader import Reader
from calibrate.tables.scenarios import read_scenarios
from calibrate.tables.schema import Schema
from calibrate.tables.transitions import read_transitions
from tests import command_line
from tests.calibrate.cli.test_files import SAMPLES
from tests.calibrate.tables.test_reading import (
    CLEAN,
    DATASTREAM,
    FRAME,
    MARKIT,
    VALUSPREAD,
    WIDE,
    saved,
    workbook,
)

TODAY = np.datetime64("2026-06-15")
BOND = {"date": ["2026-06-15"], "name": "F", "coupon": 0.05, "maturity": "2030-01-15", "price": 98}
TRADE = {"id": ["A"], "name": "F", "maturity": "5Y", "notional": 1e6, "side": "buy"}
TRADE |= {"coupon_bp": 100}
NOT_USED = "these columns are not used: "


def unused(notes):
    return [note.partition(NOT_USED)[2] for note in notes if NOT_USED in note]


def test_one_note_names_the_unused_columns_and_no_row_repeats_it(tmp_path):
    path = saved(tmp_path, FRAME.assign(Sector="Autos", Region="US").to_csv(index=False))
    assert read_cds(path).notes == [f"{path}: {NOT_USED}Sector, Region"]
    trades = read_book(pd.DataFrame(TRADE | {"Desk": "X"}), TODAY).trades
    assert (unused(trades.notes), trades.status.message.tolist()) == (["Desk"], [""])


def test_a_saved_index_needs_no_note(tmp_path):
    assert read_cds(saved(tmp_path, FRAME.to_csv())).notes == []
    assert read_cds(pd.read_csv(io.StringIO(FRAME.to_csv()))).notes == []


def test_the_note_on_a_very_wide_table_counts_the_rest():
    further = pd.DataFrame({f"x{k}{'x' * 300}": [1, 2] for k in range(500)})
    (note,) = read_cds(FRAME.join(further)).notes
    assert note.endswith(" and 480 more")
    assert len(note) < 1400


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (CLEAN, {}, []),
        (workbook(Quotes=DATASTREAM), {}, []),
        (MARKIT, {}, ["ShortName, Rating5y"]),
        (VALUSPREAD, {}, ["Full Name"]),
        (WIDE.replace("spread7y", "bid_bp_10y"), {"unit": {"spread": "bp"}}, ["bid_bp_10y"]),
        (WIDE, {"unit": {"spread": "bp"}, "set": {"name": "F"}}, ["ticker"]),
    ],
    ids=["clean", "Datastream", "Markit", "ValuSpread", "a bid alone", "hidden by set"],
)
def test_only_what_a_layout_leaves_is_unused(tmp_path, content, options, expected):
    assert unused(read_cds(TableSource(saved(tmp_path, content), **options)).notes) == expected


def test_a_header_with_a_note_of_its_own_is_named_once():
    notes = read_cds(FRAME.assign(curency="USD", Bid=1000, Sector="Autos")).notes
    assert [sum(word in note for note in notes) for word in ("curency", "Bid")] == [1, 1]
    assert unused(notes) == ["Sector"]


def test_a_known_column_is_unused_until_it_is_read():
    table = pd.DataFrame({"date": ["2026-06-15"], "Ticker": "F", "Desk": "X"})
    reader = Reader(table, "events", ["date"], ["name"])
    reader.dates("date")
    assert unused(reader.table.notes) == ["Ticker, Desk"]
    reader.names()
    assert unused(reader.table.notes) == ["Desk"]


def test_check_lists_unused_columns_once_and_finds_no_fault():
    found = calibrate.check(FRAME.assign(Sector="Autos"))
    assert found.facts["not used"] == "Sector"
    assert (found.refusals, found.faults, found.warnings) == ((), (), ())
    assert "not used" not in calibrate.check(FRAME).facts


def test_an_unused_shock_refuses_scenarios_and_check_says_so():
    table = pd.DataFrame({"scenario": ["wider"], "spread_shift_bp": 10, "desk": "X", "fx_move": 1})
    with pytest.raises(InputError, match="fx_move would pass for no move"):
        read_scenarios(table)
    found = calibrate.check(table)
    assert (["fx_move" in refusal for refusal in found.refusals], found.warnings) == ([True], ())
    assert unused(read_scenarios(table.drop(columns="fx_move")).notes) == ["desk"]


def test_readers_that_return_no_table_hand_their_notes_on():
    notes = []
    read_holidays(pd.DataFrame({"date": ["2026-12-25"], "Feast": "Christmas"}), notes)
    frequencies = pd.DataFrame({"distance": [1, 2], "frequency": [0.1, 0.01], "Firms": 50})
    read_default_frequencies(frequencies, notes)
    matrix = pd.DataFrame({"from": "A", "to": ["A", "D"], "probability": [0.9, 0.1], "Agency": "X"})
    notes += read_transitions(matrix).notes
    notes += read_credit_events(pd.DataFrame({"date": [TODAY], "name": "F", "Cause": "X"})).notes
    assert unused(notes) == ["Feast", "Firms", "Agency", "Cause"]


def test_a_command_prints_the_note_and_still_succeeds(tmp_path, capsys):
    path = saved(tmp_path, MARKIT)
    assert command_line.run("fit", "hazard", "--cds", path, "--rate", 0.03) == 0
    assert capsys.readouterr().out.count(f"note: {path}: {NOT_USED}ShortName, Rating5y") == 1


READERS = {
    "bonds": lambda further: read_bonds(pd.DataFrame(BOND | further)),
    "trades": lambda further: read_book(pd.DataFrame(TRADE | further), TODAY).trades,
    "constituents": lambda further: read_constituents(pd.DataFrame({"name": ["F"]} | further)),
}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_seniority_is_the_tier_in_every_table(read):
    for header in ("Seniority", "Rank"):
        table = read({header: "SubLT2"})
        assert (table["tier"].tolist(), table.notes) == (["SUBLT2"], [])
    ranked = read({"Rank": 1})
    assert "tier" not in ranked.columns
    assert unused(ranked.notes) == ["Rank"]


@pytest.mark.parametrize("kind", SAMPLES)
def test_strict_refuses_whatever_a_reader_knows_and_leaves_unread(monkeypatch, kind):
    known = set()

    def spy(*fields):
        known.update(fields[2])
        return Schema(*fields)

    monkeypatch.setattr("calibrate.tables.reader.Schema", spy)
    sample = pd.read_csv(io.StringIO(SAMPLES[kind].replace(" ", "\n")))
    sample = sample.drop(columns="occasion", errors="ignore")
    assert not calibrate.check(TableSource(sample, strict=True), kind).refusals
    for column in sorted(known - set(sample)):
        found = calibrate.check(TableSource(sample.assign(**{column: None}), strict=True), kind)
        assert found.refusals or "not used" not in found.facts, column
