"""No input or earlier result is lost, whatever happens while a command writes."""

import errno
import inspect
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import calibrate
from calibrate.cli.commands import BY_NAME
from calibrate.cli.results import RESULT_NAMES
from calibrate.runtime.kernels import Kernel
from calibrate.tables.drafts import write_together
from tests import command_line
from tests.calibrate.samples import book, curve

PRICE = "price trades.csv --cds cds.csv --rate"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    curve().to_csv("cds.csv", index=False)
    book({}).to_csv("trades.csv", index=False)
    return lambda line: (command_line.run(*line.split()), "".join(capsys.readouterr()))


def contents(folder="."):
    return {str(path): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_every_command_that_writes_declares_its_results():
    writing = {name for name, x in BY_NAME.items() if "out" in inspect.signature(x).parameters}
    assert writing == set(RESULT_NAMES)


def test_the_samples_take_a_format_and_refuse_a_report(run):
    assert run("samples --out a --format xlsx")[0] == 0
    assert run("check a/sample_firms.xlsx --strict")[0] == 0
    assert run("check a/sample_scenarios.xlsx --strict")[0] == 0
    assert run("samples --out b --report") == (
        2,
        "error: --report: the samples are inputs, and have no report\n",
    )
    assert not Path("b").exists()


@pytest.mark.parametrize(
    ("file", "line"),
    [
        ("quotes.csv", "price trades.csv --cds quotes.csv --rate 0.03 --out ."),
        ("quotes.csv", "fit hazard --cds quotes.csv --rate 0.03 --date-order dmy --out new/.."),
        ("values.xlsx", "price values.xlsx --cds cds.csv --rate 0.03 --format xlsx --out ."),
        ("totals.csv", "price trades.csv --fit totals.csv --out ."),
        ("fit.json", "fit hazard --cds cds.csv --rates trades.csv --rates fit.json --out ."),
        ("report.html", "fit hazard --cds report.html --rate 0.03 --report --out ."),
        ("hedge_trades.csv", "hedge hedge_trades.csv --cds cds.csv --rate 0.03 --out ."),
        ("constituents.csv", "portfolio --constituents constituents.csv --cds cds.csv --out ."),
        ("names.csv", "backtest --firms names.csv --cds cds.csv --rate 0.03 --out ."),
        ("greeks.csv", "basket trades.csv --names greeks.csv --date 2026-06-15 --out ."),
    ],
)
def test_a_result_that_would_replace_an_input_is_refused_at_once(run, monkeypatch, file, line):
    monkeypatch.delattr(Kernel, "run")
    curve().to_csv(file, index=False)
    before = contents()
    status, output = run(line)
    assert status == 2
    assert f"the result {file} would replace the input {file}" in output
    assert contents() == before


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_known_under_another_name(run, tmp_path, link):
    (tmp_path / "a").mkdir()
    Path("b").symlink_to("a")
    link(Path("cds.csv").rename("a/quotes.csv").absolute(), "cds.csv")
    status, output = run(f"{PRICE} 0.03 --out b")
    assert (status, "would replace the input cds.csv" in output) == (2, True)


def test_a_result_that_was_not_declared_spares_an_input_all_the_same(run, monkeypatch):
    monkeypatch.delitem(RESULT_NAMES, "fit")
    Path("cds.csv").rename("quotes.csv")
    before = contents()
    assert run("fit hazard --cds quotes.csv --rate 0.03 --out .")[0] == 2
    assert contents() == before


def test_inputs_may_lie_among_the_results_and_a_saved_fit_is_left_as_it_is(run):
    Path("trades.csv").rename("values.xlsx")
    assert run("fit hazard --cds cds.csv --rate 0.03 --out .")[0] == 0
    Path("fit.json").write_text(laid_out := Path("fit.json").read_text() + "\n\n")
    status, output = run("price values.xlsx --fit fit.json --out .")
    assert (status, "earlier run" in output) == (0, False)
    assert Path("fit.json").read_text() == laid_out


def test_a_closed_pipe_costs_neither_the_results_nor_the_exit_status(run):
    reading, writing = os.pipe()
    os.close(reading)
    line = [sys.executable, "-m", "calibrate", *f"{PRICE} 0.03 --out a".split()]
    done = subprocess.run(line, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, b"Error" in done.stderr) == (0, False)
    assert pd.read_csv("a/values.csv")["status"].tolist() == ["ok"]


@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_that_is_held_open_leaves_all_the_others_as_they_were(run, monkeypatch, has_links):
    assert run(f"{PRICE} 0.03 --out a")[0] == 0
    Path("a/quotes.csv").unlink()
    before, replace = contents(), Path.replace

    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Access is denied")

    def replace_unless_held(source, target):
        return (refuse if Path(target).name == "values.csv" else replace)(source, target)

    monkeypatch.setattr(Path, "replace", replace_unless_held)
    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    status, output = run(f"{PRICE} 0.05 --out a")
    assert status == 2
    assert "cannot write values.csv (Access is denied); earlier results are as they were" in output
    assert contents() == before


def test_an_earlier_file_that_cannot_be_put_back_is_kept_and_named(tmp_path, monkeypatch):
    paths, replace = [tmp_path / "first", tmp_path / "second"], Path.replace
    paths[0].write_bytes(b"earlier")

    def replace_only_once(source, target):
        if paths[0].read_bytes() == b"new":
            raise OSError(errno.EIO, "Input/output error")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", replace_only_once)
    with pytest.raises(OSError, match="first is new") as failure:
        write_together(dict.fromkeys(paths, lambda file: file.write(b"new")))
    assert Path(str(failure.value).split()[-1]).read_bytes() == b"earlier"


def test_results_of_another_format_are_named_and_kept(run):
    assert "earlier run" not in run(f"{PRICE} 0.03 --out a")[1]
    before = contents("a")
    output = run("fit hazard --cds cds.csv --rate 0.03 --out a --format xlsx")[1]
    for name in ("parameters", "quotes", "values", "totals"):
        assert f"{Path('a', name)}.csv is from an earlier run" in output
    assert before.items() < contents("a").items()


@pytest.mark.skipif(os.name != "posix", reason="Windows goes by their age alone")
def test_only_abandoned_drafts_are_cleared(tmp_path, monkeypatch):
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    abandoned = [f".jaxcredit-{ended.pid}-{'a' * 32}.part", f".values.xlsx.{ended.pid}.part"]
    in_use = f".jaxcredit-{os.getpid()}-{'a' * 32}.part"
    users = {f".notes.csv.{ended.pid}.part", ".values.csv.part", "values.csv.1.part"}
    for name in (*abandoned, in_use, *users):
        (tmp_path / name).touch()
    calibrate.write_table(curve(), tmp_path / "values.csv")
    assert {path.name for path in tmp_path.iterdir()} == {"values.csv", in_use, *users}
    later = time.time() + 2 * 24 * 60 * 60
    monkeypatch.setattr(time, "time", lambda: later)
    calibrate.write_table(curve(), tmp_path / "values.csv")
    assert {path.name for path in tmp_path.iterdir()} == {"values.csv", *users}


def test_threads_may_write_one_file_at_once(tmp_path):
    path, tables = tmp_path / "one.csv", [pd.DataFrame({"k": [k] * 500}) for k in range(40)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda table: calibrate.write_table(table, path), tables))
    assert pd.read_csv(path)["k"].value_counts().tolist() == [500]
    assert list(tmp_path.iterdir()) == [path]
