"""The flags that say how to read, `check`, and what is written."""

import errno
import os

import openpyxl
import pandas as pd
import pytest

import calibrate
from calibrate.tables.cds import read_cds
from tests.calibration.tables import curve
from tests.command_line import run
from tests.files.test_reading import CLEAN, WIDE

NAMES = ["=1+1", "+A", "-B", "@C", "plain\x01"]


def test_check_shows_the_reading_and_every_problem_at_once(tmp_path):
    path = tmp_path / "wide.csv"
    lines = ["05/06/2026,A,x,-1,,2", "05/06/2026,,90,95,,0.4"]
    path.write_text("\n".join([WIDE.splitlines()[0], *lines]))
    found = calibrate.check(path)
    assert (found.table, found.facts["column name"]) == ("cds", "from ticker")
    assert ["--date-order" in text for text in found.refusals] == [True, False]
    assert "--unit cds.spread=bp" in found.refusals[1]

    found = calibrate.check(calibrate.TableSource(path, date_order="dmy", unit={"spread": "bp"}))
    places = [fault.split(", ", 1)[1].split(":")[0] for fault in found.faults]
    expected = [f"row 2, column {name}" for name in ("spread1y", "recovery", "spread5y")]
    assert (found.refusals, places) == ((), [*expected, "row 3, column ticker"])


def test_flags_reach_their_tables_and_set_the_exit_status(tmp_path, capsys):
    cds, rates = tmp_path / "cds.csv", tmp_path / "rates.csv"
    cds.write_text("Date,Price\n05/06/2026,120\n")
    rates.write_text("date,tenor,zero_rate\n2026-06-05,5Y,0.03\n")
    flags = ["--column", "cds.spread_bp=Price", "--set", "cds.name=F", "--set", "cds.tenor=5Y"]
    assert run("check", cds, *flags) == 2
    assert run("check", cds, *flags, "--date-order", "dmy") == 0
    fit = ["fit", "hazard", "--cds", cds, "--rates", rates, *flags, "--date-order", "dmy"]
    assert run(*fit, "--out", tmp_path / "out", "--format", "parquet") == 0
    quotes = pd.read_parquet(tmp_path / "out" / "quotes.parquet")
    assert quotes[["name", "market"]].to_numpy().tolist() == [["F", 120.0]]
    capsys.readouterr()
    assert run(*fit, "--unit", "spread=bp") == 2
    assert "begin with the table that it is for (cds, rates)" in capsys.readouterr().err


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_a_written_table_reads_back_with_every_digit(tmp_path, suffix):
    table = pd.concat([curve(name, spreads=[100 / 3, 0.1 + 0.2, 1e-7, 5.0]) for name in NAMES[:4]])
    calibrate.write_table(table, path := tmp_path / f"table.{suffix}")
    back = read_cds(path)
    assert back["name"].tolist() == table["name"].tolist()
    assert back["market"].tolist() == table["spread_bp"].tolist()


def test_no_name_becomes_a_formula(tmp_path):
    table = pd.DataFrame({"name": NAMES, "pv": -1.5})
    calibrate.write_table(table, tmp_path / "names.csv")
    lines = (tmp_path / "names.csv").read_text().splitlines()
    assert lines[1:5] == [f"'{name},-1.5" for name in NAMES[:4]]
    calibrate.write_table(table, tmp_path / "names.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "names.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:5]] == [
        (n, "s") for n in NAMES[:4]
    ]


def test_a_full_disk_is_named_and_spares_earlier_results(tmp_path, monkeypatch, capsys):
    (cds := tmp_path / "cds.csv").write_text(CLEAN)
    fit = ["fit", "hazard", "--cds", cds, "--out", out := tmp_path / "out", "--rate"]
    assert run(*fit, 0.03) == 0
    before, synced = {path: path.read_bytes() for path in out.iterdir()}, []

    def fill_up(descriptor):
        synced.append(descriptor)
        if len(synced) == 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fill_up)
    assert run(*fit, 0.05) == 2
    assert "No space left on device" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in out.iterdir()} == before
