import sys

import numpy as np
import pandas as pd
import pytest

import calibrate
import jaxcredit as jc
from calibrate.arbitrage.inputs import firm_models
from calibrate.cli import main
from calibrate.engine import traces
from tests.arbitrage.tables import DATES, one_name, rate_table, together

RATES = rate_table(DATES, 0.03)
TODAY = DATES[0]


def model_spreads(tables, model="creditgrades", **fix):
    return calibrate.fit(model, **tables, rates=RATES, fix=fix).quotes["model"].to_numpy()


@pytest.fixture(scope="module")
def universe():
    """Two sectors, each with its own barrier, and 5% of noise in the quotes."""
    random, sectors = np.random.default_rng(0), []
    for sector, barrier in (("Energy", 0.3), ("Retail", 0.7)):
        names, debt = [f"{sector}{k}" for k in range(8)], random.uniform(1500, 3000, 8)
        tables = one_name([1.0] * 8, dates=TODAY, name=names, debt=debt, sector=sector)
        spreads = model_spreads(tables, mean_barrier_fraction=barrier)
        tables["cds"]["spread_bp"] = spreads * random.lognormal(0, 0.05, 8)
        sectors.append(tables)
    return together(*sectors)


def screened(tables, *model, **terms):
    return calibrate.screen(*model, **tables, rates=RATES, **terms).set_index("name")


def scaled(tables, **factors):
    cds = tables["cds"]
    spreads = cds["spread_bp"] * cds["name"].map(factors).fillna(1.0)
    return tables | {"cds": cds.assign(spread_bp=spreads)}


def test_planted_mispricings_are_ranked_at_the_ends_with_their_trades(universe):
    rows = screened(scaled(universe, Energy3=2.5, Retail5=0.4))
    assert rows.index[[0, -1]].tolist() == ["Energy3", "Retail5"]
    assert rows["rank"].tolist() == list(range(1, 17))
    assert rows["side"].tolist() == ["sell", *[""] * 14, "buy"]
    assert rows["hedge_shares"].iloc[0] < 0 < rows["hedge_shares"].iloc[-1]
    assert rows["z_score"].iloc[0] > 5 > -5 > rows["z_score"].iloc[-1]
    barriers = rows["mean_barrier_fraction"].iloc[[0, -1]].tolist()
    assert barriers == pytest.approx([0.3, 0.7], rel=0.06)
    assert set(rows["calibration"]) == {"sector"}
    assert not rows[["stale", "poor_fit"]].any(axis=None)


def test_a_name_is_never_calibrated_to_its_own_quote_nor_to_its_other_curves(universe):
    junior = universe["cds"][:1].assign(tier="SUB")
    tables = universe | {"cds": pd.concat([universe["cds"].assign(tier="SNR"), junior])}
    before, after = (screened(each, name="Energy0") for each in (tables, scaled(tables, Energy0=4)))
    kept = ["model_bp", "mean_barrier_fraction", "sample_rmse", "equity_delta"]
    assert before[kept].equals(after[kept])
    assert before["sample_size"].tolist() == [7, 7]


def test_spread_and_z_score_follow_from_the_reported_barrier(universe):
    row = screened(universe).loc["Retail2"]
    model = model_spreads(universe, mean_barrier_fraction=row["mean_barrier_fraction"])
    gaps = np.log((universe["cds"]["spread_bp"] + 1) / (model + 1))
    peers = gaps[8:].drop(10)
    assert row["model_bp"] == pytest.approx(model[10], abs=1e-3)
    assert row["z_score"] == pytest.approx((gaps[10] - peers.mean()) / peers.std(), abs=1e-3)
    for factor in (0.99, 1.01):
        other = model_spreads(universe, mean_barrier_fraction=factor * row["mean_barrier_fraction"])
        worse = np.log((universe["cds"]["spread_bp"] + 1) / (other + 1))[8:].drop(10)
        assert (worse**2).sum() > (peers**2).sum()


def test_a_bank_is_fitted_where_its_spread_rises_as_its_share_falls():
    prices = np.append(np.linspace(30, 33, 20), 25)
    row = screened(one_name([40.0] * 21, prices, debt=60_000.0, equity_vol=0.3)).iloc[0]
    assert row["calibration"] == "history"
    assert row["mean_barrier_fraction"] < 0.1
    assert row["model_bp"] > 50


def test_stale_quotes_poor_fits_and_missing_rows_are_flagged():
    wild = np.resize([20.0, 500.0], 30)
    moving = np.linspace(150, 170, 30)
    tables = together(
        one_name(moving, name="SOUND"),
        one_name([*moving[:24], *[170.0] * 6], name="FROZEN"),
        one_name(moving[:28], name="LATE"),
        one_name(moving[:15], name="GONE"),
        one_name(wild, name="WILD"),
        one_name(moving, name="PRIVATE"),
        one_name(moving, name="UNQUOTED"),
    )
    for kind, name in (("firms", "PRIVATE"), ("cds", "UNQUOTED")):
        tables[kind] = tables[kind][tables[kind]["name"] != name]
    rows = screened(tables)
    ok = rows[rows["status"] == "ok"]
    failed = {"GONE": "stale", "PRIVATE": "no_match", "UNQUOTED": "no_match"}
    assert rows["status"][len(ok) :].to_dict() == failed
    assert rows[["rank", "model_bp", "z_score"]][len(ok) :].isna().all(axis=None)
    assert set(ok.index[ok["stale"]]) == {"FROZEN", "LATE"}
    assert set(ok.index[ok["poor_fit"]]) == {"WILD"}
    assert "the same on 6 dates" in rows["message"]["FROZEN"]
    assert screened(tables, date=DATES[14])["status"]["GONE"] == "ok"


def test_a_name_alone_keeps_the_default_and_says_so():
    row = screened(one_name([400.0])).iloc[0]
    assert (row["status"], row["mean_barrier_fraction"], row["poor_fit"]) == ("ok", 0.5, True)
    assert "keeps its default" in row["message"]
    assert np.isnan(row["z_score"])
    assert screened(one_name([-1.0]))["status"].tolist() == ["bad_input"]


def test_several_models_and_one_that_sees_default_at_once(universe):
    bank = one_name([300.0], name="BANK", debt=400_000.0, sector="Banks")
    tables = together(scaled(universe, Energy3=5), bank)
    rows = screened(tables, ["creditgrades", "merton"], fix={"payout_rate": 0.0})
    merton = rows[rows["model"] == "merton"]
    assert merton["status"]["BANK"] == "no_solution"
    assert "default at once" in merton["message"]["BANK"]
    expected = model_spreads(universe, "merton")
    np.testing.assert_allclose(merton["model_bp"][universe["cds"]["name"]], expected, atol=1e-3)
    assert rows["models_agreeing"]["Energy3"].tolist() == [2, 2]
    assert rows["mean_z_score"]["Energy3"].tolist() == [rows["z_score"]["Energy3"].mean()] * 2


def test_a_bond_against_the_puts_that_cover_its_default():
    bonds = {"name": ["ACME", "ACME", "ACME", "OTHER"], "price": [90.0, 101.0, 30.0, 95.0]}
    bonds = pd.DataFrame(
        {"date": TODAY, "coupon": [0.06, 0.05, 0.04, 0.05], "maturity": "2026-01-02"} | bonds
    )
    chain = [("2025-01-17", 10, 0.01), ("2026-01-16", 10, 0.6), ("2026-01-16", 20, 1.6)]
    options = pd.DataFrame(chain, columns=["expiry", "strike", "price"])
    options = options.assign(date=TODAY, name="ACME", type="put", spot=30.0)
    options = options.assign(bid=options["price"] - 0.005, ask=options["price"] + 0.005)
    rows = calibrate.screen(bonds=bonds, options=options, rates=RATES)
    assert rows["status"].tolist() == ["ok", "ok", "no_hedge", "no_match"]
    assert rows["trade"].tolist() == ["buy the bond, buy puts", "none", "", ""]
    row = rows.iloc[0]
    assert (row["put_strike"], row["put_price"]) == (10, pytest.approx(0.605))
    # On default the recovery and the puts give back the price.
    assert 4e6 + 10 * row["hedge_puts"] == pytest.approx(9e6)
    times = jc.year_fraction(TODAY, ["2024-07-02", "2025-01-02", "2025-07-02", "2026-01-02"])
    flows = np.array([3, 3, 3, 103])
    assert flows @ np.exp(-(0.03 + row["market_bp"] / 1e4) * times) == pytest.approx(90)
    annuity = (1 - np.exp(-0.03 * times[-1])) / 0.03
    assert 9e6 * row["model_bp"] / 1e4 * annuity == pytest.approx(0.605 * row["hedge_puts"])


def test_the_commands_write_their_files_and_exit_as_the_others_do(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(traces, "_folder", None)
    monkeypatch.setattr("calibrate.cli.app.use_compilation_cache", lambda: None)
    tables = one_name([150.0] * 12 + [400.0] * 5 + [100.0] * 3) | {"rates": RATES}
    tables["faulty"] = pd.concat([tables["cds"], one_name([-1.0] * 20, name="BAD")["cds"]])
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)

    def run(line):
        line += " --firms firms.csv --rates rates.csv --out out"
        monkeypatch.setattr(sys, "argv", ["jaxcredit", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    code, text = run("backtest --cds cds.csv --notional 5e6 --sweep threshold=1,9")
    assert (code, "1 convergence" in text) == (0, True)
    ledger, daily, summary = (pd.read_csv(f"out/{x}.csv") for x in ("ledger", "daily", "summary"))
    assert ledger[["side", "entry_date", "notional"]].values.tolist() == [
        ["sell", str(DATES[13]), 5e6]
    ]
    assert daily["pnl"].sum() == pytest.approx(ledger["pnl"][0])
    assert summary["trades"].tolist() == [1, 1, 0]
    assert run(f"screen --cds cds.csv --date {DATES[12]}")[0] == 0
    assert pd.read_csv("out/screen.csv")["trade"].tolist() == ["sell protection, short shares"]
    for command in ("screen", "backtest"):
        code, text = run(f"{command} --cds faulty.csv")
        assert (code, "faulty.csv, row" in text) == (1, True)
        code, text = run(f"{command} --cds cds.csv --starts 3")
        assert (code, f"{command} has no use for --starts" in text) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize("model", sorted(set(firm_models()) - {"creditgrades"}))
def test_every_model_of_a_firm_trades_at_the_spread_of_its_own_fit(model):
    prices = 30 * np.exp(np.random.default_rng(0).normal(0, 0.03, 16).cumsum())
    tables = one_name([150.0] * 13 + [3000.0] * 3, prices, equity_vol=0.5) | {"rate": 0.03}
    terms = {"window": 10} if model in ("kmv", "duan") else {}
    result = calibrate.backtest(model, **tables, **terms)
    last = result.signals.iloc[-1]
    assert (result.signals["status"] == "ok").all()
    assert result.ledger["side"].iloc[-1] == "sell"
    assert result.ledger["entry_shares"].iloc[-1] < 0
    fitted = last["model_bp":].iloc[1:].to_dict()
    fit = calibrate.fit(model, **tables, **terms, date=DATES[15], fix=fitted)
    assert last["model_bp"] == pytest.approx(
        fit.quotes["model"][0], rel=0.01 if model == "geske" else 1e-3
    )
    if fitted:
        assert result.signals["model_bp"][10] == pytest.approx(150, rel=0.5)
