"""The flags that say how to read, `check`, and what is written."""

import errno
import json
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest

import calibrate
from calibrate.checking import READERS
from calibrate.tables.cds import read_cds
from tests.calibrate.samples import curve
from tests.calibrate.tables.test_reading import CLEAN, FRAME, WIDE
from tests.command_line import run

NAMES = ["=1+1", "+A", "-B", "@C", "plain\x01"]
SAMPLES = {  # a space ends a line
    "cds": "date,name,tenor,spread_bp 2026-06-15,F,5Y,90",
    "firms": "date,name,price,shares,debt 2026-06-15,F,12,100,900",
    "bonds": "date,name,coupon,maturity,price 2026-06-15,F,0.05,2030-01-15,98",
    "options": "date,name,expiry,strike,type,spot,price 2026-06-15,F,2027-01-15,10,put,12,1",
    "rates": "date,tenor,zero_rate 2026-06-15,5Y,0.03",
    "trades": "id,name,maturity,notional,side,coupon_bp T,F,5Y,1e7,buy,100",
    "dividends": "name,date,amount F,2026-06-15,0.15",
    "fx": "date,currency,rate 2026-06-15,EUR,1.1",
    "scenarios": "scenario,share_move crash,-0.2",
    "transitions": "from,to,probability A,A,0.99 A,D,0.01",
    "credit_events": "event_date,name,recovery 2008-09-15,LEH,0.08625",
    "holidays": "date,occasion 2026-12-25,Christmas",
    "schedules": "id,type,date,price C,put,2029-06-15,100",
    "make_whole": "id,date,share_price,ratio_increase C,2029-06-15,40,1.25",
    "default_frequencies": "distance,frequency 1,0.1 3,0.01",
    "constituents": "name,weight,defaulted F,0.5,no GM,0.5,no",
    "index_quotes": "date,tenor,coupon_bp,spread_bp 2026-06-15,5Y,100,60 2026-06-12,5Y,100,61",
    "tranche_quotes": "maturity,attach,detach,coupon_bp,upfront 2031-06-20,0,3%,100,0.3",
    "base_correlations": "maturity,detachment,correlation 2031-06-20,0.03,0.4",
    "portfolio_trades": "id,type,maturity,notional,side,coupon_bp T,index,5Y,1e7,buy,100",
    "names": "name,share_price,spot_vol,elasticity,loading F,12,0.3,-1,0.5",
    "factors": "levy_scale,levy_index,levy_decay 0.7,0.5,1",
    "basket_trades": "id,name,weight,type,strike,expiry B,F,1,put,10,2027-01-15",
}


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


@pytest.mark.parametrize("kind", SAMPLES)
def test_check_knows_every_kind_of_table(tmp_path, kind):
    (path := tmp_path / "table.csv").write_text(SAMPLES[kind].replace(" ", "\n"))
    found = calibrate.check(path)
    assert (found.table, found.refusals, found.faults) == (kind, (), ())
    assert set(SAMPLES) == set(READERS)


@pytest.mark.parametrize(
    "lines",
    ["date,figi,bid,ask 2026-06-15,X,3.1,3.2", "date,ticker,isin,bid,ask 2026-06-15,F,X,98,99"],
)
def test_check_does_not_pass_a_strange_table_as_one_that_needs_few_columns(tmp_path, lines):
    (path := tmp_path / "table.csv").write_text(lines.replace(" ", "\n"))
    found = calibrate.check(path)
    assert "no column" in found.refusals[0]
    assert "--table" in found.warnings[-1]


def test_check_takes_prices_for_firms_and_reads_past_an_unknown_rating():
    prices = pd.DataFrame({"Date": ["2026-06-15"], "Open": 1, "High": 2, "Low": 1, "Close": 2})
    assert calibrate.check(prices).table == "firms"
    matrix = pd.DataFrame({"from": "A", "to": ["A", "B", "D"], "probability": [0.8, 0.1, 0.1]})
    assert "'B' is not D or NR" in calibrate.check(matrix).refusals[0]


def test_check_gives_a_run_of_like_warnings_once():
    prices = {"date": pd.bdate_range("2026-01-05", periods=30), "price": [10.0, 11.0] * 15}
    found = calibrate.check(pd.DataFrame(prices | {"name": "F", "shares": 1, "debt": 1}))
    assert found.warnings == ("equity_vol estimated from 20 returns (and 9 like it)",)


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


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_a_written_table_keeps_its_named_index_times_and_blanks(tmp_path, suffix):
    columns = {"rank": pd.array([1, None], "Int64"), "seen": pd.Timestamp("2026-06-15 17:30")}
    columns["remark"] = np.array(["late", None], object)
    table = pd.DataFrame(columns, pd.Index(["F", "GM"], name="name"))
    calibrate.write_table(table, path := tmp_path / f"table.{suffix}")
    back = {"csv": pd.read_csv, "xlsx": pd.read_excel, "parquet": pd.read_parquet}[suffix](path)
    assert back["name"].tolist() == ["F", "GM"]
    assert pd.Timestamp(back["seen"][1]) == columns["seen"]
    assert back.loc[1, ["rank", "remark"]].isna().all()
    assert suffix != "csv" or "\nF,1,2026" in path.read_text()


def test_a_saved_fit_may_be_laid_out_anew_but_not_changed(tmp_path):
    fit = calibrate.fit("hazard", cds=FRAME, rate=0.03)
    fit.save(path := tmp_path / "fit.json")
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document, indent=2, sort_keys=True))
    assert calibrate.load(path).quotes["hazard"].equals(fit.quotes["hazard"])
    for damage in (
        lambda d: d["parameters"]["recovery"].update(values=[0.85]),
        lambda d: d["parameters"]["message"].update(values=[None]),
        lambda d: d["quotes"].pop("tenor"),
        lambda d: d["holidays"].append("2026-09-21"),
    ):
        damage(damaged := json.loads(json.dumps(document)))
        path.write_text(json.dumps(damaged))
        with pytest.raises(calibrate.InputError, match=r"damaged: .* checksum"):
            calibrate.load(path)
    del damaged["checksum"]
    path.write_text(json.dumps(damaged))
    assert calibrate.load(path).parameters["status"].tolist() == ["ok"]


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
