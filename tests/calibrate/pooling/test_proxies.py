import numpy as np
import pandas as pd
import pytest

import calibrate
from tests import command_line
from tests.calibrate.pooling.universe import (
    BY_RATING,
    level_bp,
    moved,
    some_firms,
    whole_curves,
)
from tests.market_data import TIDY, needs_market_data
from tests.regression.markets import EARLIER, RATE, TENORS

NAMES = some_firms(100).assign(region=["Asia", "Europe"] * 50).drop(columns="date")
LIQUID = some_firms(100)[:80]
CDS = whole_curves(LIQUID, level_bp(LIQUID, 0.2))
CDS["spread_bp"] *= np.random.default_rng(0).lognormal(0, 0.03, len(CDS))
CDS = CDS.drop(index=[3, 11, 16])  # so that the tenors have different names
TRADES = pd.DataFrame({"id": ["a", "b", "c"], "name": ["N80", "N91", "N00"], "notional": 1e7})
TRADES = TRADES.assign(side=["buy", "sell", "buy"], maturity=["7Y", "2Y", "5Y"], coupon_bp=100)


def proxies(cds=CDS, names=NAMES, **terms):
    return calibrate.proxy_curves(cds=cds, names=names, **{"rate": RATE} | terms)


def values(cds=CDS):
    return calibrate.fit("hazard", cds=proxies(cds, with_quotes=True), rate=RATE).price(TRADES)


def test_names_without_quotes_get_the_curves_of_the_rule_that_the_others_follow():
    found = proxies(whole_curves(LIQUID, level_bp(LIQUID)))
    expected = whole_curves(some_firms(100)[80:], level_bp(NAMES[80:]))
    assert (
        found[["name", "tenor"]].to_numpy().tolist()
        == expected[["name", "tenor"]].to_numpy().tolist()
    )
    np.testing.assert_allclose(found["spread_bp"], expected["spread_bp"], rtol=0.05)
    assert (found["error_bp"] < 0.03 * found["spread_bp"]).all()


def test_nine_hidden_spreads_in_ten_lie_within_their_bands():
    firms = some_firms(900, seed=5)
    cds = whole_curves(firms, level_bp(firms, 0.3))
    found, hidden = proxies(cds[:1200], firms), cds["spread_bp"][1200:].to_numpy()
    assert ((found["low_bp"] < hidden) & (hidden < found["high_bp"])).mean() == pytest.approx(
        0.9, abs=0.03
    )
    assert (found["error_bp"] / found["spread_bp"]).median() == pytest.approx(0.3, rel=0.1)


def test_a_shape_that_no_hazard_curve_has_is_flattened_until_one_does():
    inverted = whole_curves(LIQUID, level_bp(LIQUID), shape=np.array([4.0, 1.5, 1.0, 0.3]))
    found = proxies(inverted, rate=None)
    assert found["message"].str.contains("keeps [257][05]% of that shape").all()
    for rate in (0.0, 0.08):
        assert set(calibrate.fit("hazard", cds=found, rate=rate).parameters["status"]) == {"ok"}


def test_the_risk_that_is_passed_on_is_that_of_making_the_proxies_again():
    priced = values()
    risk = calibrate.proxy_risk(priced, cds=CDS, names=NAMES, rate=RATE).set_index("name")
    assert list(risk.index) == list(LIQUID["name"])
    assert risk["cs01_10Y"]["N00"] == 0  # which it does not quote
    for name, tenor in (("N02", "5Y"), ("N05", "10Y"), ("N07", "1Y")):
        up, down = (values(moved(CDS, name, shift_bp=x, tenor=tenor))["pv"] for x in (0.01, -0.01))
        expected = (up - down)[:2].sum() / 0.02
        assert risk[f"cs01_{tenor}"][name] == pytest.approx(expected, rel=1e-5)
    with pytest.raises(calibrate.InputError, match="no trade that is ok is on a name with a proxy"):
        calibrate.proxy_risk(priced[2:], cds=CDS, names=NAMES, rate=RATE)


def test_what_the_quoted_names_say_little_of_gets_a_message():
    names = NAMES.copy()
    names.loc[80:84, "rating"] = ["CCC", "XYZ", "D", "NR", "Baa2"]
    names.loc[85, "sector"], names.loc[86, "price"], names.loc[87, "debt"] = "Mining", np.nan, -1
    names.loc[84, "region"] = "ASIA"
    found = proxies(names=names).query("tenor == '5Y'").set_index("name")
    failed = {"N81": "no_match", "N82": "unsupported", "N87": "bad_input"}
    assert found["status"][found["status"] != "ok"].to_dict() == failed
    said = {"N80": "extrapolated", "N81": "row 81, column rating: 'XYZ'", "N82": "in default"}
    said |= {"N83": "no rating", "N85": "the sector 'Mining'", "N86": "no size"}
    assert {name: text in found["message"][name] for name, text in said.items()} == dict.fromkeys(
        said, True
    )
    assert found["message"]["N84"] == ""
    relative = found["error_bp"] / found["spread_bp"]
    assert relative["N85"] > 2 * relative["N88"]
    assert found["spread_bp"]["N80"] > 100 * np.exp(BY_RATING["BB"])


def test_a_row_of_totals_or_of_blanks_gets_no_curve_but_a_firm_called_total_does():
    added = pd.DataFrame({"name": ["Total", "EMPTY", "TOTAL"], "rating": [None, None, "A"]})
    added.loc[0, ["price", "shares", "debt"]] = NAMES[["price", "shares", "debt"]].sum()
    found = proxies(names=pd.concat([NAMES, added], ignore_index=True)).groupby("name").first()
    assert found["status"][added["name"]].tolist() == ["bad_input", "no_match", "ok"]
    assert "row 100, column name: 'Total' looks like a row of totals" in found["message"]["Total"]


@pytest.mark.parametrize("cds", [CDS, CDS.assign(tier="SNR")])
def test_a_tier_that_nobody_quotes_is_not_given_the_senior_spread(cds):
    found = proxies(cds, NAMES.assign(tier=["SNR"] * 99 + ["SUB"]))
    assert set(found["name"][found["status"] != "ok"]) == {"N99"}
    assert "no quoted name has the tier 'SUB'" in found["message"].iloc[-1]
    np.testing.assert_allclose(found["spread_bp"][:-4], proxies()["spread_bp"][:-4], rtol=0.01)


def test_two_tiers_of_a_name_conflict_where_the_quotes_have_none():
    names = pd.concat([NAMES.assign(tier="SNR"), NAMES[99:].assign(tier="SUB")])
    assert "column tier: SUB conflicts with SNR" in proxies(names=names)["message"].iloc[-1]


def test_too_few_names_and_missing_columns():
    few = proxies(CDS[CDS["name"] < "N07"])
    assert (len(few), set(few["status"])) == (93, {"no_match"})
    assert few["message"].str.startswith("too few names").all()
    assert any(
        "no column region" in x for x in proxies(names=NAMES.drop(columns="region")).attrs["notes"]
    )
    assert any(
        "sector is the same" in x for x in proxies(names=NAMES.assign(sector="A")).attrs["notes"]
    )
    assert "none needs a proxy" in proxies(names=NAMES[:80]).attrs["notes"][-1]
    with pytest.raises(calibrate.InputError, match="no column cover"):
        proxies(drivers=["rating", "cover"])
    with pytest.raises(calibrate.InputError, match="no column rating or sector or region"):
        proxies(names=NAMES[["name"]])


def test_each_date_and_tier_has_its_own_proxies():
    junior = CDS.assign(tier="SUB", spread_bp=2 * CDS["spread_bp"], recovery=0.2)
    today = pd.concat([CDS.assign(tier="SNR", recovery=0.4), junior[4:]])
    cds = pd.concat([today, today.assign(date=EARLIER, spread_bp=3 * today["spread_bp"])])
    names = pd.concat([NAMES.assign(tier="SNR"), NAMES.iloc[[0, 90]].assign(tier="SUB")])
    found = proxies(cds, names).query("tenor == '5Y'").set_index(["name", "tier", "date"])
    spreads = found["spread_bp"].sort_index()
    assert len(spreads) == 2 * (20 + 2)
    assert spreads["N90", "SUB"].iloc[0] == pytest.approx(3 * spreads["N90", "SUB"].iloc[1])
    np.testing.assert_allclose(spreads["N90", "SUB"], 2 * spreads["N90", "SNR"], rtol=0.05)
    assert found["recovery"].groupby("tier").max().to_dict() == {"SNR": 0.4, "SUB": 0.2}


def test_the_command_writes_a_table_that_prices_and_passes_its_risk_on(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in {"cds": CDS, "names": NAMES, "trades": TRADES}.items():
        table.to_csv(f"{name}.csv", index=False)
    proxy = "proxy --cds cds.csv --names names.csv"
    for line in (
        f"{proxy} --with-quotes --out a",
        "price trades.csv --cds a/proxies.csv --out b",
        f"{proxy} --values b/values.csv --out c",
    ):
        assert command_line.run(*line.split(), "--rate", RATE) == 0
    expected = calibrate.proxy_risk(values(), cds=CDS, names=NAMES, rate=RATE)["cs01"]
    np.testing.assert_allclose(pd.read_csv("c/proxy_risk.csv")["cs01"], expected, rtol=1e-6)


@needs_market_data
def test_markits_names_hidden_a_fifth_at_a_time_against_the_usual_regression():
    names = pd.read_csv(TIDY / "names_markit_2017-09-26.csv", keep_default_na=False)
    names = names[["name", "rating", "sector", "region"]]
    cds = pd.read_csv(TIDY / "cds_markit_2017-09-26.csv", keep_default_na=False)
    cds = cds[cds["tenor"].isin(TENORS)]
    five = cds.query("tenor == '5Y'").merge(names).set_index("name")
    logs, x = np.log(five["spread_bp"]), pd.get_dummies(five[["rating", "sector", "region"]]) * 1.0
    found, usual = [], []
    for fifth in range(5):
        is_known = ~five.index.isin(hidden := names["name"][fifth::5])
        found.append(proxies(cds[~cds["name"].isin(hidden)], names).query("status == 'ok'"))
        found[-1] = found[-1][found[-1]["name"].isin(hidden)]  # one name has none of these tenors
        usual.append(x[~is_known] @ np.linalg.lstsq(x[is_known], logs[is_known], rcond=None)[0])
    found = pd.concat(found)
    assert set(calibrate.fit("hazard", cds=found, rate=RATE).parameters["status"]) == {"ok"}
    own = np.log(found.query("tenor == '5Y'").set_index("name")["spread_bp"])
    assert len(own) == len(names) - 2  # which are in default
    errors = pd.DataFrame({"own": own - logs, "usual": pd.concat(usual) - logs}).dropna()
    assert (errors["own"] ** 2).mean() <= (errors["usual"] ** 2).mean()
