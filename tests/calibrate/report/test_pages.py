"""The page, the flag that writes it, and a fit's summary in a notebook."""

import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
import typer

import calibrate
from calibrate.api.display import html_table, remarks
from calibrate.cli.app import app
from tests.calibrate.report import results
from tests.calibrate.report.results import CDS, ODD_NAMES, RATE, TRADES, Page, ok_table
from tests.calibrate.samples import TODAY, curve
from tests.command_line import run


@pytest.fixture
def report(tmp_path):
    def written(**given):
        calibrate.write_report(tmp_path / "page.html", **given)
        return Page(tmp_path / "page.html")

    return written


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CDS.to_csv("cds.csv", index=False)
    TRADES.to_csv("trades.csv", index=False)
    return tmp_path


def test_the_flag_writes_one_page_that_is_escaped_and_needs_no_network(folder, capsys):
    line = f"price trades.csv --cds cds.csv --rate {RATE} --out a".split()
    assert run(*line, "--report") == 1
    assert capsys.readouterr().out.rstrip().endswith(str(folder / "a" / "report.html"))
    page = Page(folder / "a" / "report.html")
    assert not {"script", "b", "i", "link", "iframe", "img"}.intersection(page.tags)
    assert all(link.startswith(("#", "data:")) for link in page.links)
    for name in ODD_NAMES[:4]:
        assert name in page.words
        assert name in page.plotted
    assert {"{{ 7*7 }}\ufffd", "<b>BAD", "<i>NOBODY", "From trades.csv, cds.csv"} < set(page.words)

    summary = page.text[: page.text.index("Risk ladder")]
    values = pd.read_csv("a/values.csv")
    assert f"CS01 | {values['cs01'].sum():,.0f} |" in summary
    assert f"default of FLAT: {-values['jump_to_default'][0]:,.0f}." in summary
    assert "Trades ok | 6 | 1 of 7 failed" in summary
    assert "trades | no_match | 1 |" in summary

    run(*line)
    assert "report.html is from an earlier run" in capsys.readouterr().out


def test_the_flag_is_refused_without_a_folder_before_any_work(folder, capsys):
    assert run("fit", "hazard", "--cds", "missing.csv", "--report") == 2
    assert "--report needs --out DIR" in capsys.readouterr().err


def test_every_command_that_writes_takes_the_flag():
    commands = typer.main.get_command(app).commands
    flags = {name: {each.name for each in command.params} for name, command in commands.items()}
    assert [name for name in flags if ("out" in flags[name]) != ("report" in flags[name])] == []


def test_only_a_report_imports_matplotlib_and_nothing_imports_pyplot(folder):
    program = f"""
import sys, calibrate.cli, calibrate.plots, pandas
from calibrate.cli.app import app
app("fit hazard --cds cds.csv --rate {RATE} --out a --name <b>BAD".split(), standalone_mode=False)
assert not {{"matplotlib", "jinja2"}} & set(sys.modules)
table = pandas.DataFrame(dict(id=["a"], status="ok", message="", pv=1.0, cs01_5Y=2.0))
calibrate.write_report("page.html", values=table)
calibrate.plots.risk_ladder(table).savefig("ladder.png")
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True, stdout=subprocess.DEVNULL)


def test_a_fit_of_many_dates_leads_with_its_worst_day(report):
    page = report(fit=results.merton(), title="<u>Monday")
    assert page.words[:3] == ["<u>Monday · jaxcredit", "jaxcredit", "<u>Monday"]
    assert page.text.index("merton fits WIDE, 2026-06-12 worst") < page.text.index("residuals")
    median = results.merton().parameters["default_probability"].median()
    assert f"Default probability | {100 * median:.3g}%" in page.text
    assert {"CDS: residuals by date", "WIDE: 5Y CDS", "Hazard rate"} < set(page.words)


def test_options_show_their_smile_and_their_worst_strike(report):
    page = report(fit=results.smile())
    assert "FLAT: expiry 2027-06-15" in page.words
    assert "a strike of 30, with an error of -12.00 vol points." in page.text


@pytest.mark.slow
def test_a_fit_to_options_reports_its_own_error(report):
    chain = {"date": TODAY, "name": "ACME", "expiry": "2027-06-15", "spot": 50.0}
    chain |= {"strike": results.STRIKES, "implied_vol": results.VOLS}
    options = pd.DataFrame(chain | {"type": ["put"] * 3 + ["call"] * 2})
    fit = calibrate.fit("jump-to-default-black-scholes", options=options, rate=RATE)
    page = report(fit=fit)
    assert "ACME: expiry 2027-06-15" in page.words
    shown = float(page.words[page.words.index("Options error") + 1])
    assert shown == pytest.approx(100 * fit.parameters["option_rmse"][0], rel=1e-3)


def test_a_screen_and_a_backtest_share_a_page(report):
    rows, backtest = results.screen(), results.backtest()
    page = report(screen=rows, backtest=backtest)
    assert f"ranks {rows['name'][0]} first" in page.text
    assert f"lost {-backtest.ledger['pnl'].min():,.0f}." in page.text
    assert {"Equity curve", "Drawdown", "merton: market against model"} < set(page.words)


def test_hedges_scenarios_and_profits_name_their_worst_cases(report):
    names = {"id": ["a", "b"], "name": ["A", "B"]}
    risks = {"jump_to_default": [-9e3, 4e3], "jump_to_default_remaining": [1e3, -2e3]}
    moves = pd.concat(
        ok_table(**names, scenario=k, pnl=x) for k, x in (("up", 1e3), ("down", -3e3))
    )
    causes = dict.fromkeys(("carry", "share", "volatility", "rates", "unexplained"), 0.0)
    page = report(
        hedges=ok_table(**names, cds_notional=[3e6, -1e6], **risks),
        scenario_values=moves,
        explain=ok_table(**names, pnl=[-7e3, 2e3], credit=[-7e3, 2e3], **causes),
    )
    assert "Net protection | 2.000m | notional to buy | Gross protection | 4.000m" in page.text
    assert "The hedged book loses most on the default of B: 2,000." in page.words
    assert "The worst scenario is down, with a profit of -6,000." in page.words
    assert "The largest loss is on A: 7,000." in page.words


def test_a_portfolio_and_baskets_keep_their_own_values(report):
    skew = {"maturity": pd.Timestamp("2031-06-20"), "detachment": [0.03, 0.07]}
    portfolio = calibrate.PortfolioResult(
        fit=calibrate.fit("hazard", cds=curve(spreads=-1.0), rate=RATE),
        values=ok_table(id=["index"], pv=[1111.0]),
        cs01=pd.DataFrame({"id": "index", "name": ["A", "B"], "cs01": [1.0, 2.0]}),
        constituents=None,
        index_basis=None,
        base_correlations=ok_table(**skew, correlation=[0.3, 0.45]),
    )
    greeks = ok_table(id="call", name=["C", "D"], delta=[5.0, 6.0])
    baskets = calibrate.BasketResult(
        values=ok_table(id=["call"], pv=[2222.0]), greeks=greeks, notes=("a remark",)
    )
    page = report(portfolio=portfolio, baskets=baskets)
    assert {"1,111", "2,222", "Note: a remark", "Base correlation", "Fit of hazard"} < set(
        page.words
    )
    assert set("ABCD") < set(page.plotted)


def test_a_page_of_failures_or_of_empty_tables_has_no_plots(report):
    fit = calibrate.fit("hazard", cds=curve(spreads=-1.0), rate=RATE)
    page = report(fit=fit, values=fit.price(TRADES))
    assert "Fits ok | 0 | 1 of 1 failed" in page.text
    assert fit.parameters["message"][0] in page.words
    empty = report(values=results.values()[:0], screen=results.screen()[:0])
    assert "Trades ok | 0" in empty.text
    for each in (page, empty):
        assert "svg" not in each.tags
        assert "nan" not in each.text.lower().split()


def test_a_page_does_not_grow_with_the_book_nor_heed_the_users_style(tmp_path):
    def written(size):
        risk = np.sin(np.arange(size))
        table = ok_table(id=range(size), name=[f"N{k}" for k in range(size)], pv=risk, cs01=risk)
        table.loc[::2, ["status", "message"]] = "no_match", "no such curve"
        calibrate.write_report(tmp_path / "page.html", values=table)
        return (tmp_path / "page.html").read_bytes()

    small = written(100)
    assert len(written(20_000)) < 1.1 * len(small)
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        settings = dict(matplotlib.rcParams.copy().find_all("^(text|axes|svg)"))
        assert written(100) == small
        assert dict(matplotlib.rcParams.find_all("^(text|axes|svg)")) == settings


def test_a_wrong_result_is_refused_and_writes_nothing(tmp_path):
    for given, cause in (
        ({}, "a report needs a result"),
        ({"fit": CDS}, "fit: a DataFrame is not a Fit"),
        ({"values": TRADES}, "values: the table has no column status"),
    ):
        with pytest.raises(calibrate.InputError, match=cause):
            calibrate.write_report(tmp_path / "page.html", **given)
    assert list(tmp_path.iterdir()) == []


def test_a_notebook_shows_a_fits_counts_worst_rows_and_faults():
    page = Page(results.hazard()._repr_html_())
    assert "6 of 7 fits ok, 1 bad_input" in page.text
    assert "script" not in page.tags
    assert ODD_NAMES[0] in page.words
    assert results.hazard().parameters.query("status != 'ok'")["message"].item() in page.words
    assert "rmse | 2026-06-12 | WIDE" in Page(results.merton()._repr_html_()).text


def test_warnings_that_differ_only_in_numbers_are_counted_together():
    table = ok_table(message=["", "row 3 is 1.5e-3 off", "row 12 is 40 off", "other", "a", "b"])
    table.loc[4:, "status"] = "stale"
    assert remarks(table).to_numpy().tolist() == [
        ["stale", 2, "a"],
        ["warning", 2, "row 3 is 1.5e-3 off"],
        ["warning", 1, "other"],
    ]


def test_no_number_in_a_table_is_rounded_to_nothing():
    table = pd.DataFrame({"p": [0.02, 0.03, 4e-9, np.nan], "pv": [1234567.8, -2e6, 0.0, np.inf]})
    cells = ["p", "pv", "0.02000", "1,234,568", "0.03000", "-2,000,000", "4e-09", "0", "inf"]
    assert Page(html_table(table)).words == cells


@pytest.mark.slow
def test_the_demo_ends_by_pointing_at_its_report(folder, capsys, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    assert run("demo") == 0
    (path,) = folder.glob("jaxcredit-demo-*/*")
    assert capsys.readouterr().out.rstrip().endswith(str(path))
    assert "Demo on synthetic data" in Page(path).words
