import os
import subprocess
import sys

import pandas as pd
import pytest

import calibrate
from tests import command_line
from tests.calibrate.samples import book, curve, firm, stack, zero_rates


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tables = {
        "cds": curve(),
        "firms": firm(),
        "rates": zero_rates(),
        "trades": book({}, {"side": "sell"}),
    }
    tables["mixed"] = stack(curve(), curve("[red]BAD", spreads=-1.0))
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)

    return lambda line: (command_line.run(*line.split()), "".join(capsys.readouterr()))


def test_price_writes_every_digit_and_a_saved_fit_repeats_it(run, tmp_path):
    assert run("price trades.csv --cds cds.csv --rates rates.csv --out a")[0] == 0
    assert run("price trades.csv --fit a/fit.json --out b")[0] == 0
    names = ["fit.json", "parameters.csv", "quotes.csv", "totals.csv", "values.csv"]
    assert sorted(path.name for path in (tmp_path / "a").iterdir()) == names
    for name in names:
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()
    expected = calibrate.fit("hazard", cds="cds.csv", rates="rates.csv").price("trades.csv")
    written = pd.read_csv("a/values.csv", dtype=str)
    assert list(map(float, written["pv"])) == expected["pv"].tolist()


def test_options_reach_the_recipe(run):
    line = "fit merton --firms firms.csv --rate -0.01 --fix horizon=2 --date 2026-06-16 --out a"
    assert run(line)[0] == 0
    assert pd.read_csv("a/parameters.csv")[["date", "horizon"]].iloc[0].tolist() == [
        "2026-06-16",
        2,
    ]


def test_a_failed_row_exits_with_one_and_is_printed(run):
    status, output = run("fit hazard --cds mixed.csv --rate 0.03 --out a")
    assert status == 1
    assert "1 of 2 fits ok, 1 bad_input" in output
    assert "[red]BAD: bad_input: mixed.csv, row 6, column spread_bp" in output
    assert len(pd.read_csv("a/quotes.csv")) == 8


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit hazard --cds firms.csv --rate 0.03", "firms.csv: no column tenor or maturity"),
        ("fit hazard --cds cds.csv", "rates"),
        ("fit hazard --cds cds.csv --cds mixed.csv --rate 0", "--cds takes one file"),
        ("fit hazard --cds cds.csv --rate many", "Invalid value"),
        ("fit nothing --cds cds.csv --rate 0", "choose from"),
        ("price cds.csv --cds cds.csv --rate 0.03", "no column id"),
        ("price trades.csv --fit cds.csv", "not JSON"),
        ("price trades.csv --fit a/fit.json --rate 0", "--rate cannot change a saved fit"),
    ],
)
def test_refused_input_exits_with_two_and_leaves_earlier_results(run, tmp_path, line, cause):
    (tmp_path / "a").mkdir()
    (tmp_path / "a" / "parameters.csv").write_text("earlier")
    status, output = run(f"{line} --out a")
    assert status == 2
    assert cause in output
    assert [path.read_text() for path in (tmp_path / "a").iterdir()] == ["earlier"]


def test_a_failed_write_replaces_nothing(run, tmp_path):
    (tmp_path / "a" / "fit.json").mkdir(parents=True)
    (tmp_path / "a" / "parameters.csv").write_text("earlier")
    status, output = run("fit hazard --cds cds.csv --rate 0.03 --out a")
    assert status == 2
    assert "cannot write" in output
    assert (tmp_path / "a" / "parameters.csv").read_text() == "earlier"
    assert len(list((tmp_path / "a").iterdir())) == 2


@pytest.mark.slow
def test_the_demo_says_that_its_data_is_synthetic(run):
    status, output = run("demo --out a")
    assert status == 0
    assert "synthetic" in output
    assert output.index("fair-spread") < output.index("hazard")
    values = pd.read_csv("a/values.csv")
    assert values["status"].tolist() == ["ok"] * 10_000
    assert values.groupby("currency")["type"].nunique().to_dict() == {"EUR": 2, "USD": 2}


def test_an_unwritable_cache_and_float32_are_explained(run, tmp_path):
    settings = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cds.csv" / "cache"),
        "JAX_ENABLE_X64": "0",
    }
    line = [sys.executable, "-m", "calibrate", "fit", "hazard", "--cds", "cds.csv", "--rate", "0"]
    result = subprocess.run(line, env=os.environ | settings, capture_output=True, text=True)
    assert result.returncode == 2
    assert "every run compiles anew" in result.stderr
    assert "needs float64" in result.stderr
