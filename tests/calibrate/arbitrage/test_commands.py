"""`jaxcredit screen` and `jaxcredit backtest`."""

import pandas as pd
import pytest

from tests import command_line
from tests.calibrate.arbitrage.tables import DATES, one_name, rate_table


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tables = one_name([150.0] * 12 + [400.0] * 5 + [100.0] * 3) | {"rates": rate_table(DATES)}
    tables["faulty"] = pd.concat([tables["cds"], one_name([-1.0] * 20, name="BAD")["cds"]])
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)

    def run(line):
        code = command_line.run(*f"{line} --firms firms.csv --rates rates.csv --out out".split())
        return code, "".join(capsys.readouterr())

    return run


def test_a_backtest_writes_its_tables(run):
    code, text = run("backtest --cds cds.csv --notional 5e6 --sweep threshold=1,9")
    assert (code, "1 convergence" in text) == (0, True)
    ledger, daily, summary = (pd.read_csv(f"out/{x}.csv") for x in ("ledger", "daily", "summary"))
    assert ledger[["side", "entry_date", "notional"]].values.tolist() == [
        ["sell", str(DATES[13]), 5e6]
    ]
    assert daily["pnl"].sum() == pytest.approx(ledger["pnl"][0])
    assert summary["trades"].tolist() == [1, 1, 0]


def test_every_choice_of_method_has_a_flag(run):
    pd.DataFrame({"date": DATES[:20], "name": "ACME", "signal": 1}).to_csv("view.csv", index=False)
    methods = "--hedge empirical --min-history 2 --vol implied --set firms.implied_vol=0.5"
    code, text = run(f"backtest --cds cds.csv --signal view.csv --hold {methods}")
    assert (code, "of the variance of weekly CDS profits" in text) == (0, True)
    shown = pd.read_csv("out/summary.csv").loc[0, ["hedge", "vol", "signal", "hold", "trades"]]
    assert shown.tolist() == ["empirical", "implied", "own", True, 1]
    assert run(f"screen --cds cds.csv {methods}")[0] == 0
    assert pd.read_csv("out/screen.csv")["delta"].tolist() == [0]  # as the share never moves


def test_a_screen_writes_its_table(run):
    assert run(f"screen --cds cds.csv --date {DATES[12]} --set cds.tier=SNR --tier SNR")[0] == 0
    assert pd.read_csv("out/screen.csv")["trade"].tolist() == ["sell protection, short shares"]


@pytest.mark.parametrize("command", ["screen", "backtest"])
def test_they_exit_as_the_other_commands_do(run, command):
    code, text = run(f"{command} --cds faulty.csv")
    assert (code, "faulty.csv, row" in text) == (1, True)
    code, text = run(f"{command} --cds cds.csv --optimizer adam")
    assert (code, "No such option" in text) == (2, True)
