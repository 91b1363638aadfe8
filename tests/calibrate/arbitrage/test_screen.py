import numpy as np
import pandas as pd
import pytest

import calibrate
import jaxcredit as jc
from tests.calibrate.arbitrage.tables import DATES, one_name, rate_table, together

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
    kept = ["model_bp", "mean_barrier_fraction", "sample_rmse", "delta"]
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


def test_a_firm_that_its_peers_barrier_puts_beyond_the_hump_is_a_poor_fit(universe):
    levered = one_name([150.0], name="LEVERED", debt=60_000.0, sector="Retail")
    rows = screened(together(universe, levered), name=["LEVERED", "Energy1"])
    barrier = rows["mean_barrier_fraction"]["LEVERED"]
    lighter = one_name([150.0], debt=30_000.0)
    assert model_spreads(lighter, mean_barrier_fraction=barrier)[0] > rows["model_bp"]["LEVERED"]
    assert rows["poor_fit"].to_dict() == {"LEVERED": True, "Energy1": False}
    assert "spread falls as debt weighs more" in rows["message"]["LEVERED"]
    assert rows.loc["LEVERED", ["z_score", "rank"]].isna().all()
    assert rows["market_bp"]["LEVERED"] > 1.5 * rows["model_bp"]["LEVERED"]
    assert (rows["trade"]["LEVERED"], rows["hedge_shares"]["LEVERED"]) == ("none", 0)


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


def test_a_put_costs_its_ask_whatever_its_last_price():
    bonds = {"date": [TODAY], "name": "ACME", "coupon": 0.06, "maturity": "2026-01-02", "price": 90}
    options = pd.DataFrame({"strike": [10, 20], "price": [0.3, 1.6], "ask": [0.9, 0.0]})
    options = options.assign(date=TODAY, name="ACME", type="put", spot=30.0, expiry="2026-01-16")
    row = calibrate.screen(bonds=pd.DataFrame(bonds), options=options, rates=RATES).iloc[0]
    assert (row["put_strike"], row["put_price"]) == (20, 1.6)


def test_a_curve_is_compared_with_those_of_its_own_tier(universe):
    senior = universe["cds"].assign(tier="SNR")
    junior = senior.assign(tier="SUB", spread_bp=2 * senior["spread_bp"])
    tables = universe | {"cds": pd.concat([senior, junior])}
    rows, alone = screened(tables), screened(tables, tier="snr")
    assert set(rows["trade"]) == {"none"}
    assert rows[rows["tier"] == "SNR"]["model_bp"].to_dict() == alone["model_bp"].to_dict()


def test_remarks_on_the_tables_reach_the_user(universe):
    rows = calibrate.screen(**universe | {"cds": universe["cds"].assign(recovry=0.3)}, rates=RATES)
    assert "recovry is not used" in rows.attrs["notes"][0]
