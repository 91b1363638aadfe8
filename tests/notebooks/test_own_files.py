"""One cell turns each notebook to the user's files."""

import pandas as pd
import pytest

import calibrate
from tests.calibrate.samples import TENORS
from tests.market_data import TIDY, needs_market_data
from tests.notebooks.running import run

RATES = {"rates": TIDY / "rates_usd_2003-2020.csv"}
CORPORATES = RATES | {"name": ["F", "IBM", "BA", "ABC"]}
CDS = CORPORATES | {"cds": TIDY / "cds_markit_2017-09-26.csv"}
TO_TEN_YEARS = ["6M", "1Y", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y"]  # as the synthetic universe has
FIRMS = CORPORATES | {"firms": TIDY / "firms_sp500_2017-09-26.csv"}
FORD_OPTIONS = TIDY / "options_ford_2026-08-21.csv"


def on_market_data(test):
    return needs_market_data(pytest.mark.slow(test))


def test_the_quick_start_reads_files(tmp_path):
    tables = calibrate.synthetic_universe(names=7, trades=30, seed=1)._asdict()
    paths = {kind: tmp_path / f"{kind}.csv" for kind in ("cds", "rates", "trades")}
    for kind, path in paths.items():
        tables[kind].replace("SYNTH", "MINE", regex=True).to_csv(path, index=False)
    trades = paths.pop("trades")
    values = run("quick_start", OWN_FILES=paths, TRADES=trades).values
    assert values["status"].tolist() == ["ok"] * 30
    assert values["name"].str.startswith("MINE").all()


@on_market_data
@pytest.mark.parametrize(
    ("notebook", "files", "tenors"),
    [
        ("quick_start", CDS, None),
        ("firm_value_models", CDS | FIRMS, TO_TEN_YEARS),
        ("tsallis", CDS | FIRMS | {"rates": None, "rate": 0.02}, TENORS),
        ("jdcev", {"options": FORD_OPTIONS, "rate": 0.04, "name": "F"}, None),
        ("batches_on_a_device", FIRMS, None),
        ("your_own_model", CDS, TO_TEN_YEARS),
    ],
)
def test_real_names_are_fitted(notebook, files, tenors):
    if tenors:  # of a shape that other tests compile
        files = files | {"cds": pd.read_csv(files["cds"]).query("tenor in @tenors")}
    found = run(notebook, OWN_FILES=files)
    for rows in (found.fit.parameters, getattr(found, "values", None)):
        if isinstance(rows, pd.DataFrame):
            assert "F" in set(rows["name"][rows["status"] == "ok"])


@on_market_data
def test_the_capital_structure_of_a_real_name():
    # The data has no CDS on the date of its options, so the last curve is moved there.
    cds = pd.read_csv(TIDY / "cds_ford_2024.csv").query("date == date.max()")
    files = {"cds": cds.assign(date="2026-08-21"), "options": FORD_OPTIONS, "rate": 0.04}
    rows = run("capital_structure", OWN_FILES=files).fit.parameters
    assert rows[["name", "status"]].to_numpy().tolist() == [["F", "ok"]]


@on_market_data
def test_the_time_to_default_of_a_real_bank():
    files = RATES | {"cds": TIDY / "cds_banks_2008-2015.csv", "name": "C", "end": "2009-03-10"}
    transitions = TIDY / "transitions_sp_1981-2016.csv"
    found = run("feller", OWN_FILES=files, BREAK="2008-09-15", TRANSITIONS=transitions)
    assert found.periods["dates"].tolist() == [311, 184, 127]


@on_market_data
def test_the_arbitrage_of_real_names():
    files = {kind: TIDY / f"{kind}_us_financials_2003-2015.csv" for kind in ("cds", "firms")}
    found = run("arbitrage", OWN_FILES=files | RATES | {"start": "2007-01-01", "end": "2007-12-31"})
    assert (found.values["status"] == "ok").all()
    assert found.best["name"] in set(found.result.signals["name"])
