"""A file that is read, fitted and written in parts gives the very bytes that it gives whole."""

import errno
import gzip
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

import calibrate
from calibrate import storage
from calibrate.api import parts as fitting_parts
from calibrate.api.fitting import FitJob
from calibrate.market import dealing
from calibrate.runtime.kernels import Kernel
from calibrate.tables import cds_blocks, output, shelves
from calibrate.tables.files import blocks
from tests import command_line
from tests.calibrate.samples import book

TENORS = {"1Y": 0.7, "3Y": 0.85, "5Y": 1.0, "10Y": 1.1}
NAMES = [f"N{number}" for number in range(7)]
DATES = pd.bdate_range("2026-06-01", periods=14).strftime("%Y-%m-%d")
FIT = "fit hazard --cds cds.csv --rate 0.03"


def quotes():
    """392 rows of text, by date, then name, then tenor."""
    index = pd.MultiIndex.from_product([DATES, NAMES, TENORS], names=["date", "name", "tenor"])
    frame = index.to_frame(index=False)
    levels = np.random.default_rng(0).uniform(60, 300, len(frame) // 4).repeat(4)
    return frame.assign(spread_bp=(levels * frame["tenor"].map(TENORS)).round(2).astype(str))


def changed(frame, **cells):
    """With, for each column, the cells of some rows replaced."""
    frame = frame.copy()
    for column, rows in cells.items():
        for row, cell in rows.items():
            frame.loc[row, column] = cell
    return frame


def faulty():
    """Faults whose rows, messages and warnings reach across blocks and parts."""
    frame = quotes().assign(tier="SNRFOR", recovery="0.4", bid_bp="", ask_bp="", sector="Banks")
    frame = changed(
        frame,
        name={3: "", 200: "", 201: "#N/A", 390: "n1"} | dict.fromkeys(range(240, 290), ""),
        tier=dict.fromkeys([0, *range(150, 230), 391], ""),
        date={40: "soon", 333: ""},
        spread_bp={9: "0.01", 170: "0.5", 300: "0.6", 61: "-5", 342: "1", 110: "9e5", 77: "x"},
        recovery={21: "0.25", 310: "", 311: "40"},
        bid_bp={12: "50"},
        ask_bp={12: "400"},
    )
    repeats = frame.iloc[[100, 101, 30]].assign(spread_bp=[frame["spread_bp"][100], "77", "78"])
    return pd.concat([frame, repeats], ignore_index=True)


def on_many_dates():
    days = pd.bdate_range("2025-01-01", periods=260).strftime("%Y-%m-%d")
    return pd.DataFrame({"date": days, "A": "100", "B": "", "C": "", "D": "250"})


def day_first(frame, layout="%d/%m/%Y"):
    return frame.assign(date=pd.to_datetime(frame["date"]).dt.strftime(layout))


def text(frame, **options):
    return frame.to_csv(index=False, **options)


def with_line(content, number, line):
    lines = content.split("\n")
    return "\n".join([*lines[:number], line, *lines[number:]])


def upfronts():
    """Most are too large for a decimal, but not in every block."""
    frame = quotes().drop(columns="spread_bp").assign(coupon_bp="100", upfront="2")
    return changed(frame, upfront=dict.fromkeys(range(300, 392), "0.15"))


def markit():
    """Spreads without a unit, whose last ones alone would not pass for decimals."""
    frame = quotes().assign(spread_bp=np.linspace(0.01, 0.3, 392).round(5))
    frame = pd.concat([frame.assign(tier=tier) for tier in ("SNRFOR", "SUBLT2")]).sort_index()
    frame = frame.pivot(index=["date", "name", "tier"], columns="tenor", values="spread_bp")
    frame = frame.add_prefix("Spread").reset_index().rename(columns={"name": "Ticker"})
    return frame.assign(Ccy="USD", DocClause="XR14")


SEMICOLONS = text(quotes().assign(spread_bp="100"), sep=";")
FAILING = (
    "it is proven in another column",
    "a stray ambiguous date",
    "short, long and split rows",
    "upfronts in percent",
    "gzip",
    "numbers too long to read",
)
FILES = {
    "by date": text(quotes()),
    "by tenor, with faults": text(faulty().sort_values("tenor", kind="stable")),
    "with faults": text(faulty()),
    "shuffled, with faults": text(faulty().sample(frac=1, random_state=0)),
    # Without widths, the parts are by date.
    "by name, with faults but no widths": text(faulty().assign(bid_bp="").sort_values("name")),
    "with faults but no widths": text(faulty().assign(bid_bp="")),
    "the order of dates is proven late": text(day_first(quotes(), "%d/%m/%y")),
    "it is proven in another column": text(
        changed(quotes(), date={5: "01/06/2026"}, spread_bp={380: "13.01.2020"})
    ),
    "a stray ambiguous date": text(changed(quotes(), date={200: "03/04/2026"})),
    "the decimal mark is proven late": SEMICOLONS.replace(";100\n", ";100,125\n", 1)
    + "2026-06-30;N0;5Y;99,5\n",
    "one late byte is not UTF-8": (
        text(changed(quotes(), name={220: "Café"})).encode() + b"2026-06-30,Soci\xe9t\xe9,5Y,99\n"
    ),
    "titles, units, blank rows and Windows lines": "Quotes\n\n"
    + with_line(with_line(text(quotes()), 1, ",,,bp"), 250, "\n,,,\n" + ",".join(quotes())).replace(
        "\n", "\r\n"
    ),
    "short, long and split rows": with_line(
        with_line(text(quotes().assign(recovery="")), 200, "2026-06-30,N0,5Y,1,250,"),
        300,
        '2026-06-30,"N\n1",5Y,99\n2026-06-30,N2,5Y,99,0.4,more',
    ),
    "a late unit": text(changed(quotes().assign(bid=""), bid={380: "20bp"})),
    "upfronts in percent": text(upfronts()),
    "Markit": text(markit()),
    # Only the first block has a cell that is plainly no number.
    "numbers too long to read": text(
        changed(quotes(), spread_bp={5: "x", 150: "1e1000", 250: "1E-1000", 350: "1." + "0" * 400})
    ),
    "gzip": gzip.compress(text(faulty()).encode()),
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command into a new folder. Gives all that it made, and whether it held all rows."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dealing, "PART_ROWS", 150)
    monkeypatch.setattr(shelves, "PAGE_ROWS", 90)
    monkeypatch.setattr(output, "_BLOCK", 70)
    monkeypatch.setattr(storage, "_PIECE", 110)
    whole_runs, run_whole = [], FitJob.run
    monkeypatch.setattr(FitJob, "run", lambda job: whole_runs.append(job) or run_whole(job))

    def run(line, block_bytes=1500):
        monkeypatch.setattr(blocks, "BLOCK_BYTES", block_bytes)
        whole_runs.clear()
        status = command_line.run(*line.split(), "--out", "out")
        return (status, tuple(capsys.readouterr()), contents()), bool(whole_runs)

    return run


def contents():
    return {path.name: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


def save(content, name="cds.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


def check(run, line=FIT, block_bytes=1500, *, is_divided=True):
    """The exit status, what is printed and the files must all be the whole run's."""
    expected, was_whole = run(line, 2**23)
    assert was_whole
    shutil.rmtree("out", ignore_errors=True)
    found, was_whole = run(line, block_bytes)
    assert found == expected
    assert was_whole != is_divided
    return expected[0], "".join(expected[1])


@pytest.mark.parametrize("case", FILES)
def test_parts_give_the_files_of_the_whole(run, case):
    save(FILES[case])
    assert check(run)[0] == ("faults" in case or case in FAILING)


def test_a_column_for_each_name_may_be_empty_in_some_blocks(run):
    save(text(changed(on_many_dates(), B={250: "80"})))
    printed = check(run, f"{FIT} --across name --set tenor=5Y --unit spread=bp", 600)[1]
    assert "these columns are not used: C\n" in printed


@pytest.mark.parametrize(
    "flags",
    [
        "--start 2026-06-10 --tier SNRFOR",
        "--name X --name N6 --name N0 --name Y --name N3 --name N4",
        "--date 2026-06-18 --fix recovery=0.3",
    ],
)
def test_a_selection_is_the_same(run, flags):
    save(text(faulty()))
    assert check(run, f"{FIT} {flags}")[0] < 2


def test_parquet_is_read_and_written_in_parts(run):
    frame = quotes().astype({"spread_bp": "float32", "date": "datetime64[s]"})
    changed(frame, spread_bp={300: np.float32(-1.1)}).to_parquet("cds.csv", row_group_size=100)
    assert check(run, f"{FIT} --format parquet")[0] == 1


def test_parquet_may_have_small_groups_of_categories_and_a_few_missing_cells(run):
    frame = quotes().astype({"name": "category"})
    is_missing = frame.index == 300
    frame["spread_bp"] = pd.Series([-5, *range(101, 492)], dtype="Int64").mask(is_missing)
    frame["is_composite"] = pd.Series([True] * 392, dtype="boolean").mask(is_missing)
    # As any program but pandas writes it.
    table = pyarrow.Table.from_pandas(frame).replace_schema_metadata()
    pyarrow.parquet.write_table(table, "cds.csv", row_group_size=20)
    status, printed = check(run)
    assert status == 1
    assert "row 1, column spread_bp: '-5.0' is negative" in printed


@pytest.mark.parametrize("kept", [slice(200), slice(1, None)], ids=["fewer blocks", "as many"])
def test_a_file_that_is_rewritten_meanwhile_loses_and_repeats_no_row(run, monkeypatch, kept):
    save(later := text(quotes()[kept]))
    expected = run(FIT)[0]
    save(text(quotes()))
    read = cds_blocks.read_cds

    def rewrite_and_read(block):
        save(later)
        return read(block)

    monkeypatch.setattr(cds_blocks, "read_cds", rewrite_and_read)
    assert run(FIT) == (expected, True)


def test_parts_wait_in_the_folder_of_the_results_which_a_refusal_does_not_leave(run, monkeypatch):
    save(text(quotes()))
    folders, make = set(), tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda dir: folders.add(dir) or make(dir=dir))
    assert run(f"{FIT} --fix volatility=1")[0][0] == 2
    assert folders == {Path("out")}
    assert list(Path().iterdir()) == [Path("cds.csv")]


def test_rate_curves_are_numbered_as_the_whole_file_meets_them(run):
    frame = faulty().assign(bid_bp="").sample(frac=1, random_state=1)
    save(text(frame.assign(currency=np.where(frame["name"] < "N5", "USD", "EUR"))))
    rates = pd.MultiIndex.from_product([DATES[1:8:2], ["USD", "EUR"], ["1Y", "10Y"]]).to_frame()
    rates = rates.set_axis(["date", "currency", "tenor"], axis=1)
    save(text(rates.assign(swap_rate=np.linspace(0.02, 0.03, len(rates)))), "rates.csv")
    printed = check(run, "fit hazard --cds cds.csv --rates rates.csv")[1]
    assert "stale" in printed
    assert "without a convention" in printed


def test_firms_without_quotes_follow_in_their_own_order(run):
    save(text(faulty()))
    firms = pd.MultiIndex.from_product([["2026-07-01", DATES[0], ""], ["Z", *NAMES[:2:-1]]])
    firms = firms.to_frame().set_axis(["date", "name"], axis=1)
    save(text(firms.assign(price=20, shares=1e8, debt=3e9, equity_vol=0.5)), "firms.csv")
    assert check(run, "fit merton --cds cds.csv --firms firms.csv --rate 0.03")[0] == 1


@pytest.mark.parametrize(
    ("content", "flags", "status"),
    [
        (text(day_first(quotes()[:280])), "", 2),
        (text(quotes()) + "date,name,maturity,upfront,coupon_bp\n", "", 2),
        (text(quotes()), "--date 2020-01-01", 2),
        (text(quotes()).encode("utf-16"), "", 0),
        (text(quotes()).replace("\n", "\r"), "", 0),
        (text(quotes().assign(quote_kind="5Y")), "", 0),
    ],
    ids=["ambiguous dates", "two tables", "nothing selected", "UTF-16", "returns", "ValuSpread"],
)
def test_what_cannot_be_divided_is_held_whole(run, content, flags, status):
    save(content)
    assert check(run, f"{FIT} {flags}", is_divided=False)[0] == status


def test_a_missing_column_is_refused_without_holding_the_file(run):
    save(text(quotes().drop(columns="tenor")))
    status, printed = check(run)
    assert status == 2
    assert "no column tenor or maturity" in printed


def test_a_fit_in_parts_opens_whole_and_prices(run):
    save(text(quotes()))
    assert not run(FIT)[1]
    trades = book({}).assign(name="N5")
    whole = calibrate.fit("hazard", cds="cds.csv", rate=0.03).price(trades)
    assert whole["status"].item() == "ok"
    pd.testing.assert_frame_equal(calibrate.load("out/fit.json").price(trades), whole)


def test_a_full_disk_spares_earlier_results_and_leaves_nothing(run, monkeypatch):
    save(text(quotes()))
    before = run(FIT)[0][2]

    def fill_up(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(shelves.ShelvedTable, "add", fill_up)
    status, (_, error), after = run(FIT.replace("0.03", "0.05"))[0]
    assert (status, after) == (2, before)
    assert "--out out: cannot write there (No space left on device)" in error
    assert sorted(map(str, Path().iterdir())) == ["cds.csv", "out"]


def test_an_interrupted_run_resumes_from_its_finished_parts(run, monkeypatch):
    save(text(quotes()))
    fits, blocks_run, run_kernel = [], [], Kernel.run
    monkeypatch.setattr(Kernel, "run", lambda *x: blocks_run.append(1) or run_kernel(*x))
    expected, work = run(FIT)[0][2], len(blocks_run)
    shutil.rmtree("out")

    def fit_twice(*arguments):
        if len(fits) == 2:
            raise KeyboardInterrupt
        fits.append(calibrate_part(*arguments))
        return fits[-1]

    with monkeypatch.context() as patch:
        calibrate_part = fitting_parts.calibrate
        patch.setattr(fitting_parts, "calibrate", fit_twice)
        assert run(FIT)[0][0] == 130
    _, (printed, _), files = run(FIT)[0]
    assert "resumed an interrupted run" in printed
    assert (files, len(blocks_run)) == (expected, 2 * work)
