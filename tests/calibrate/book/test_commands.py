"""`hedge`, `scenarios` and `explain` at the command line, on a new fit and on a saved one."""

import numpy as np
import pandas as pd
import pytest

from tests.calibrate.book.books import LATER, RATE, trades
from tests.calibrate.samples import TODAY, firm, stack
from tests.command_line import run

NEW_FIT = ("--model", "creditgrades", "--firms", "firms.csv", "--rate", RATE)
SAVED_FIT = ("--fit", "out/fit.json")


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stack(firm(), firm(date=LATER, price=27.0)).to_csv("firms.csv", index=False)
    trades("bond", "share").to_csv("trades.csv", index=False)


def test_the_written_hedge_leaves_the_square_of_a_scenario(capsys):
    assert run("hedge", "trades.csv", *NEW_FIT, "--tenor", "4Y", "--out", "out") == 0
    hedged = stack(*map(pd.read_csv, ("trades.csv", "out/hedge_trades.csv")))
    assert hedged["maturity"][2] == "2030-06-20"
    hedged.to_csv("hedged.csv", index=False)
    moves = {"scenario": ["large", "small"], "share_move": ["-2%", "-0.2%"]}
    pd.DataFrame(moves).to_csv("moves.csv", index=False)

    assert run("scenarios", "hedged.csv", "--scenarios", "moves.csv", *SAVED_FIT, "--out", "s") == 0
    profit = pd.read_csv("s/scenario_values.csv").groupby("scenario")["pnl"].sum()
    assert profit["large"] / profit["small"] == pytest.approx(100, rel=0.05)
    assert f"{profit['large']:,.2f}" in capsys.readouterr().out


def test_a_profit_is_the_same_on_a_saved_fit_and_needs_two_dates(capsys):
    assert run("explain", "trades.csv", *NEW_FIT, "--out", "out") == 0
    dates = ("--start", TODAY, "--end", LATER)
    assert run("explain", "trades.csv", *SAVED_FIT, *dates, "--out", "again") == 0
    first, again = (pd.read_csv(f"{folder}/explain.csv") for folder in ("out", "again"))
    pd.testing.assert_frame_equal(first, again)
    np.testing.assert_allclose(first.loc[1, ["pnl", "share"]].astype(float), -3 * 20_000)

    assert run("explain", "trades.csv", *SAVED_FIT, "--date", LATER) == 2
    assert "use --start and --end" in "".join(capsys.readouterr())


def test_a_name_that_cannot_be_hedged_is_written_with_its_cause():
    trades("bond", name="OTHER").to_csv("trades.csv", index=False)
    assert run("hedge", "trades.csv", *NEW_FIT, "--out", "out") == 1
    assert "'OTHER' is not in the fit" in pd.read_csv("out/hedges.csv")["message"][0]
    assert pd.read_csv("out/hedge_trades.csv").empty


def test_a_trade_that_fails_in_every_scenario_is_told_of_once(capsys):
    trades("bond", name="OTHER").to_csv("trades.csv", index=False)
    moves = {"scenario": ["large", "small"], "share_move": [-0.02, -0.002]}
    pd.DataFrame(moves).to_csv("moves.csv", index=False)
    assert run("scenarios", "trades.csv", "--scenarios", "moves.csv", *NEW_FIT) == 1
    assert capsys.readouterr().out.count("is not in the fit") == 1


def test_a_folder_in_place_of_a_saved_fit_is_told_which_file_to_name(capsys):
    assert run("price", "trades.csv", "--fit", ".") == 2
    assert "a folder; name the file, such as fit.json" in "".join(capsys.readouterr())


def test_a_workbook_in_place_of_the_folder_of_results_is_told_the_flags(capsys):
    assert run("price", "trades.csv", *NEW_FIT, "--out", "results.xlsx") == 2
    assert "try --out results --format xlsx" in "".join(capsys.readouterr())
