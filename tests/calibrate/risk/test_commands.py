"""The three commands, from files to tables and a report."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import calibrate
from calibrate import plots
from calibrate.cli.results import RESULT_NAMES
from calibrate.runtime.kernels import Kernel
from tests.calibrate.risk.desk import BOOK, CDS, DATES, HISTORY, fit, rows_of
from tests.calibrate.risk.test_best_hedge import CANDIDATES, of_shortfall
from tests.calibrate.risk.test_var import whole
from tests.command_line import run


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = {"cds": CDS, "trades": BOOK, "history": HISTORY, "candidates": CANDIDATES}
    tables["gapped"] = HISTORY[~rows_of("A", "5Y", DATES[-5])]
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    return tmp_path


def command(name, *flags, history="history.csv"):
    market = "--cds", "cds.csv", "--rate", 0.03, "--history", history
    return run(name, "trades.csv", *market, "--out", "out", *flags)


@pytest.mark.parametrize(
    ("name", "flags", "figure", "shown"),
    [
        ("var", ["--days", 200, "--confidence", 0.975], "var", "CS01 by name and tenor"),
        (
            "best-hedge",
            [
                "--candidates",
                "candidates.csv",
                "--objective",
                "es",
                "--days",
                80,
                "--confidence",
                0.9,
            ],
            "es_unseen",
            "CS01 with the best hedge",
        ),
        ("reverse-stress", ["--loss", 250_000], "loss", "Move of each spread"),
    ],
)
def test_a_command_writes_its_tables_and_its_report(files, name, flags, figure, shown):
    assert command(name, *flags, "--report") == 0
    assert {path.stem for path in (files / "out").iterdir()} == {*RESULT_NAMES[name], "report"}
    summary = {"var": whole, "best-hedge": of_shortfall}.get(name)
    expected = summary().summary[figure] if summary else 250_000
    assert_allclose(pd.read_csv("out/summary.csv")[figure], expected, rtol=1e-4)
    assert shown in (files / "out" / "report.html").read_text("utf-8")


def test_a_gap_is_printed_and_sets_the_exit_status(files, capsys):
    assert command("var", history="gapped.csv") == 1
    assert "gap: no move since 2026-06-18 of A 5Y" in capsys.readouterr().out
    assert command("var", "--gaps", "proxy", history="gapped.csv") == 0


def test_an_interrupted_run_resumes_without_revaluing_again(tmp_path, monkeypatch):
    def job():
        return fit().var(BOOK, HISTORY, days=200, confidence=0.975, backtest_days=0)

    def interrupted():
        with calibrate.running(checkpoints=tmp_path):
            job()
            raise KeyboardInterrupt

    expected = whole().pnl["pnl"]
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    monkeypatch.delattr(Kernel, "run")
    with calibrate.running(checkpoints=tmp_path):
        assert_allclose(job().pnl["pnl"], expected)


def test_the_plots_show_the_tables():
    result = whole()
    spread, _, names, _, grid, _ = plots.value_at_risk(result).axes
    marked = [line.get_xdata()[0] for line in spread.lines]
    assert_allclose(marked, -result.summary[["var", "es"]].iloc[0])
    assert sum(bar.get_width() for bar in names.patches) == pytest.approx(-sum(marked))
    rows, columns = (
        [x.get_text() for x in xs] for xs in (grid.get_yticklabels(), grid.get_xticklabels())
    )
    assert columns == ["1Y", "3Y", "5Y", "10Y"]
    drawn = grid.collections[0].get_array()[rows.index("C"), 2]
    assert drawn == pytest.approx(fit().price(BOOK)["cs01_5Y"][3])
