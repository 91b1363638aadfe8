"""Every run here has six surviving names and like terms, so that they share what is compiled."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest

import calibrate
import jaxcredit as jc
from calibrate.api.portfolio import price_portfolio
from calibrate.plots.book_panels import exposures
from calibrate.runtime import kernels
from jaxcredit import CDSOption
from tests.command_line import run
from tests.market_data import TIDY, needs_market_data

TODAY, RATE, NOTIONAL = "2026-08-21", 0.04, 1e7


def table(text):
    return pd.read_csv(io.StringIO(text), skipinitialspace=True)


CDS = pd.DataFrame(
    {"date": TODAY, "name": name, "tenor": tenor, "spread_bp": level * slope, "recovery": recovery}
    for name, level, recovery in zip(
        "ABCDEF", [60, 110, 250, 400, 90, 150], [0.4, 0.4, 0.2, 0.4, 0.4, 0.4], strict=True
    )
    for tenor, slope in (("1Y", 0.6), ("3Y", 0.85), ("5Y", 1.0))
    if (name, tenor) != ("B", "3Y")
)
CONSTITUENTS = table(
    "name,weight,defaulted,recovery\n"
    "F,0.2,,\nA,0.2,no,\nB,0.1,,\nC,0.1,,0.2\nGONE,0.1,yes,0.7\nD,0.2,,\nE,0.1,,\n"
)
TRANCHES = table(
    """id,type,maturity,notional,side,coupon_bp,attachment,detachment
    equity,tranche,4Y,1.1e6,buy,100,0,0.11
    mezzanine,tranche,4Y,1.4e6,buy,100,0.11,0.25
    senior,tranche,4Y,7.5e6,buy,100,0.25,1
    index,index,4Y,1e7,sell,100,,"""
)
OTHERS = table(
    """id,type,name,maturity,notional,side,coupon_bp,n,expiry,option,strike_bp,implied_vol,covers_defaults
    basket,nth_to_default,,4Y,1e7,sell,300,3,,,,,
    payer,cds_option,C,4Y,1e7,buy,,,2027-02-17,payer,260,0.5,
    receiver,index_option,,4Y,1e7,sell,100,,2027-02-17,receiver,200,0.5,no"""
)
SKEW = table("maturity,detachment,correlation\n4Y,0.11,0.3\n4Y,0.25,0.45")


def priced(trades, cds=CDS, rate=RATE, constituents=CONSTITUENTS, **more):
    return price_portfolio(trades, cds=cds, rate=rate, constituents=constituents, **more)


@cache
def structure():
    return priced(TRANCHES, base_correlations=SKEW)


def assert_risk_matches_refits(trades, with_recoveries=True, **more):
    result = priced(trades, **more)
    assert (result.values["status"] == "ok").all(), result.values["message"].tolist()

    def upwards(moved):
        """One-sided, since the default of C ends exactly on a detachment, which is a kink."""
        near, far = (priced(trades, **(more | moved(s))).values["pv"] for s in (0.04, 0.08))
        return (4 * near - far - 3 * result.values["pv"]) / 0.08

    def of_name(name, column):
        own = result.cs01[result.cs01["name"] == name].set_index("id")
        return own[column].reindex(trades["id"], fill_value=0.0)

    def quotes(rows):
        return lambda s: {"cds": CDS.assign(spread_bp=CDS["spread_bp"] + s * rows)}

    def recoveries(s):
        known = CONSTITUENTS["recovery"].where(CONSTITUENTS["name"] == "GONE")
        cds = CDS.assign(recovery=CDS["recovery"] + s / 100)
        return {"cds": cds, "constituents": CONSTITUENTS.assign(recovery=known)}

    for found, moved in (
        (of_name("C", "cs01_3Y"), quotes((CDS["name"] == "C") & (CDS["tenor"] == "3Y"))),
        (of_name("B", "cs01"), quotes(CDS["name"] == "B")),
        (result.values["cs01"], quotes(1.0)),
        (result.values["ir01"], lambda s: {"rate": RATE + s / 1e4}),
        *[(result.values["recovery01"], recoveries)] * with_recoveries,
    ):
        np.testing.assert_allclose(found, upwards(moved), rtol=1e-5, atol=1e-4)
    return result


def test_risk_is_that_of_bumping_and_refitting_and_nothing_recompiles():
    structure()
    compiled = kernels.compiling.cache_info().misses
    # Other recoveries leave the losses without a common unit, which needs a finer lattice.
    values = assert_risk_matches_refits(TRANCHES, False, base_correlations=SKEW).values
    moved = priced(TRANCHES, base_correlations=SKEW.assign(correlation=SKEW["correlation"] + 1e-6))
    bumped = (moved.values["pv"] - values["pv"]) * 1e4
    np.testing.assert_allclose(values["correlation01"][:3], bumped[:3], rtol=1e-4)
    assert kernels.compiling.cache_info().misses == compiled


@pytest.mark.slow
def test_recoveries_baskets_and_options_likewise():
    assert_risk_matches_refits(TRANCHES, base_correlations=SKEW)
    values = assert_risk_matches_refits(OTHERS, correlation=0.4).values
    moved = priced(OTHERS.assign(implied_vol=OTHERS["implied_vol"] + 1e-6), correlation=0.4).values
    np.testing.assert_allclose(values["vega"][1:], (moved["pv"] - values["pv"])[1:] * 1e6, 1e-5)
    premium = (values["pv"].abs() / NOTIONAL).where(OTHERS["implied_vol"].notna())
    implied = priced(OTHERS.drop(columns="implied_vol").assign(premium=premium), correlation=0.4)
    np.testing.assert_allclose(implied.values["implied_vol"][1:], 0.5, rtol=1e-9)
    too_expensive = priced(OTHERS[1:].drop(columns="implied_vol").assign(premium=0.9))
    assert set(too_expensive.values["status"]) == {"no_solution"}

    curve, discount = calibrate.fit("hazard", cds=CDS, rate=RATE).select("C")
    terms = {"strike": 0.026, "vol": 0.5, "recovery": 0.2, "notional": NOTIONAL}
    option = CDSOption.standard(TODAY, "2027-02-17", jc.cds_maturity(TODAY, "4Y"), **terms)
    assert values["pv"][1] == pytest.approx(float(jc.price(option, curve, discount)), abs=1e-6)


def test_the_index_is_a_book_of_its_survivors_and_the_tranches_hedge_it():
    result, survivors = structure(), CONSTITUENTS[CONSTITUENTS["name"] != "GONE"]
    terms = {"maturity": "4Y", "side": "sell", "coupon_bp": 100}
    singles = survivors[["name"]].assign(id=range(6), notional=survivors["weight"] * 1e7, **terms)
    book, index = result.fit.price(singles), result.values.iloc[-1]
    for column in ("pv", "clean_upfront", "accrued", "cs01", "cs01_3Y", "ir01", "recovery01"):
        assert index[column] == pytest.approx(book[column].sum(), abs=1e-6)
    own = result.cs01[result.cs01["id"] == "index"]
    assert own["name"].tolist() == book["name"].tolist()
    np.testing.assert_allclose(own["cs01"], book["cs01"], rtol=1e-10)
    assert result.values["pv"].sum() == pytest.approx(0, abs=1)
    np.testing.assert_allclose(result.cs01.groupby("name")["cs01"].sum(), 0, atol=0.01)
    np.testing.assert_allclose(result.values["factor"], [8 / 11, 1, 68 / 75, 0.9])


def test_the_risk_by_name_is_in_the_currency_of_its_trade():
    index = TRANCHES[-1:]
    result = priced(pd.concat([index.assign(id=x, currency=x) for x in ("EUR", "USD")]))
    assert result.cs01["currency"].tolist() == result.cs01["id"].tolist()
    assert {"CS01, EUR", "CS01, USD"} <= {panel.title for panel in exposures(result.cs01)}


@pytest.mark.slow
def test_quotes_give_the_basis_and_the_base_correlations_that_reprice_them():
    levels = table("maturity,coupon_bp,spread_bp,price\n2Y,100,140,\n4Y,100,,97.2")
    marked = priced(TRANCHES, base_correlations=SKEW, index_quotes=levels)
    assert marked.values["upfront"].iloc[-1] == pytest.approx(0.028, abs=1e-12)
    short = priced(TRANCHES[3:].assign(maturity="2Y"), index_quotes=levels)
    assert short.values["quoted_spread_bp"].item() == pytest.approx(140, abs=1e-8)
    intrinsic = structure().values["quoted_spread_bp"].iloc[-1]
    assert marked.index_basis["intrinsic_spread_bp"][1] == pytest.approx(intrinsic)

    quotes = TRANCHES[:3].assign(upfront=marked.values["upfront"])[::-1]
    implied = priced(TRANCHES, tranche_quotes=quotes, index_quotes=levels)
    np.testing.assert_allclose(implied.base_correlations["correlation"], [np.nan, 0.45, 0.3])
    np.testing.assert_allclose(implied.values["pv"], marked.values["pv"], atol=0.01)
    again = priced(TRANCHES, base_correlations=implied.base_correlations, index_quotes=levels)
    np.testing.assert_allclose(again.values["pv"], implied.values["pv"], atol=1e-6)

    quotes.loc[1, "upfront"] = 0.9
    broken = priced(TRANCHES, tranche_quotes=quotes, index_quotes=levels).values
    assert broken["status"].tolist() == ["ok", "no_solution", "no_solution", "ok"]
    assert "tranche_quotes table, row 1: no base correlation" in broken["message"][1]
    unreachable = priced(TRANCHES, correlation=0.3, index_quotes=levels.assign(price=[np.nan, 120]))
    assert set(unreachable.values["status"]) == {"no_solution"}


@pytest.mark.slow
def test_the_multi_name_jdcev_in_place_of_the_copula():
    result = priced(TRANCHES, model="jdcev", loading=0.5)
    assert (result.values["status"] == "ok").all(), result.values["message"].tolist()
    assert "jdcev misses the quotes by up to" in result.values["message"][0]
    misfit = result.constituents["jdcev_error_bp"].max()
    assert misfit < 5
    assert abs(result.values["pv"].sum()) < misfit * abs(result.values["cs01"][3])

    up, down = (
        priced(TRANCHES, CDS.assign(spread_bp=spreads), model="jdcev", loading=0.5).values["pv"]
        for spreads in (CDS["spread_bp"] + s * (CDS["name"] == "C") for s in (0.1, -0.1))
    )
    found = result.cs01[result.cs01["name"] == "C"]["cs01"]
    np.testing.assert_allclose(found, (up - down) / 0.2, rtol=1e-3)
    closer = priced(TRANCHES, constituents=CONSTITUENTS.assign(loading=2.0), model="jdcev").values
    assert closer["pv"][0] < result.values["pv"][0], "dependence spares the first loss"


@pytest.mark.slow
def test_the_command_recovers_planted_loadings_from_tranche_quotes(tmp_path):
    def planted(**model):
        upfronts = priced(TRANCHES, **model).values["upfront"][:3]
        terms = TRANCHES[:3][["maturity", "attachment", "detachment", "coupon_bp"]]
        return terms.assign(upfront=upfronts)

    quotes = planted(model="jdcev", loading=1.5, levy_decay=0.2)
    faulty = quotes[:1].assign(maturity="3Y", upfront=40)
    inputs = {"cds": CDS, "constituents": CONSTITUENTS, "": TRANCHES}
    line = ["portfolio", "--model", "jdcev", "--fit-loadings", "--rate", str(RATE)]
    for flag, frame in (inputs | {"tranche-quotes": pd.concat([quotes, faulty])}).items():
        frame.to_csv(path := tmp_path / f"{flag or 'trades'}.csv", index=False)
        line += [f"--{flag}", str(path)] if flag else [str(path)]
    assert run(*line, "--out", str(tmp_path / "out")) == 1
    fitted, values = (pd.read_csv(tmp_path / "out" / f"{x}.csv") for x in ("loadings", "values"))
    assert fitted["status"].tolist() == ["ok", "ok", "ok", "bad_input"]
    assert fitted["error_bp"].abs().max() < 2
    assert fitted[["loading", "levy_decay"]].iloc[0].tolist() == pytest.approx([1.5, 0.2], rel=0.04)
    np.testing.assert_allclose(values["upfront"][:3], fitted["model_upfront"][:3], atol=1e-7)

    copula = priced(None, model="jdcev", tranche_quotes=planted(correlation=0.3)).loadings
    assert copula["copula_correlation"][0] == pytest.approx(0.3, abs=1e-3)
    assert copula["loading"][0] == 0.5


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"cds": CDS[CDS["name"] != "D"]}, "lacks D: constituents table, row 5, column name"),
        ({"cds": CDS.replace({"spread_bp": {400: 100}})}, "lacks D: cds table, row 10"),
        ({"cds": CDS.replace({"spread_bp": {400: -1}}), "constituents": None}, "lacks D: cds"),
        ({"constituents": CONSTITUENTS.replace({"recovery": {0.7: np.nan}})}, "lacks GONE"),
        ({"constituents": CONSTITUENTS.replace({"recovery": {0.2: 0.3}})}, "0.3 conflicts with"),
        ({"constituents": CONSTITUENTS.replace({"weight": {0.1: np.nan}})}, "lacks B, C, GONE, E"),
        ({"cds": CDS.assign(spread_bp=-1)}, "lacks F, A, B, C, D, E"),
    ],
)
def test_a_failed_constituent_is_named_and_never_dropped(change, cause):
    result = priced(TRANCHES, correlation=0.3, **change)
    assert set(result.values["status"]) == {"failed_constituent"}
    assert cause in result.values["message"][0]
    assert result.values["pv"].isna().all()
    assert result.cs01.empty
    assert (result.constituents["status"] != "ok").any()


def test_a_faulty_trade_or_pool_fails_alone():
    faults = [
        ({"attachment": 3, "detachment": 7}, "bad_input", "3% is 0.03"),
        ({"attachment": 0.3}, "bad_input", "is not above the attachment"),
        ({"type": "swaption"}, "bad_input", "is not one of index, tranche"),
        ({"correlation": 30}, "bad_input", "30% is 0.3"),
        ({"correlation": None}, "no_correlation", "column correlation: give one"),
        ({"pool": "HY"}, "no_match", "'HY' is not a pool (IG, XO)"),
        ({"pool": "XO"}, "failed_constituent", "the pool XO lacks Z"),
        ({"type": "nth_to_default", "n": 8}, "bad_input", "the pool has only 7 names"),
        ({"type": "nth_to_default", "n": 1.5}, "bad_input", "not a whole number"),
        ({"type": "cds_option", "name": "A"}, "bad_input", "column expiry"),
        (OTHERS.iloc[1].to_dict() | {"name": "Z"}, "no_match", "'Z' is not in the fit"),
        (OTHERS.iloc[1].to_dict() | {"premium": 0.01}, "conflict", "implied_vol or premium"),
        (OTHERS.iloc[2].to_dict() | {"covers_defaults": None}, "bad_input", "has had defaults"),
        ({"maturity": "2026-06-20"}, "ok", "has matured"),
        ({"attachment": 0.0, "detachment": 0.02}, "ok", "used up"),
        ({"strike_bp": 50}, "ok", "no use for strike_bp"),
    ]
    sound = TRANCHES.iloc[1].to_dict() | {"pool": "IG", "correlation": 0.3}
    trades = pd.DataFrame(sound | change | {"id": k} for k, (change, _, _) in enumerate(faults))
    pools = pd.concat([CONSTITUENTS.assign(pool="IG"), table("pool,name\nXO,A\nXO,Z")])
    values = priced(trades, constituents=pools).values
    for (_, status, cause), (_, row) in zip(faults, values.iterrows(), strict=True):
        assert (row["status"], cause in row["message"]) == (status, True), row["message"]
    assert values["pv"].tolist()[-3:-1] == [0, 0]


def test_a_curve_with_a_fault_values_only_the_tranches_below_it():
    values = priced(TRANCHES, base_correlations=SKEW.assign(correlation=[0.3, np.nan])).values
    assert values["status"].tolist() == ["ok", "bad_input", "bad_input", "ok"]
    gap = TRANCHES[1:3].assign(upfront=0.1)
    assert "does not follow on" in priced(TRANCHES[:1], tranche_quotes=gap).values["message"][0]
    two = pd.concat([SKEW.assign(maturity="3Y"), SKEW.assign(maturity="5Y", correlation=0.5)])
    between = priced(TRANCHES[1:2], base_correlations=two).values.iloc[0]
    assert "other maturities" in between["message"]
    assert between[["attachment_correlation", "correlation"]].tolist() == pytest.approx(
        [0.4, 0.475]
    )


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"model": "student"}, "not one of copula, jdcev"),
        ({"correlation": 30}, "30% is 0.3"),
        ({"loading": 0.5}, "copula has no use for loading"),
        ({"fit_loadings": True}, "copula has no use for fit_loadings"),
        ({"model": "jdcev", "fit_loadings": True}, "needs a table of tranche quotes"),
        ({"model": "jdcev", "levy_decay": 0}, "levy_decay: 0 is not positive"),
        ({"base_correlations": SKEW, "tranche_quotes": SKEW}, "either tranche quotes or"),
        ({"base_correlations": SKEW.assign(date="2026-08-20")}, "no row has the valuation date"),
        ({"constituents": table("pool,name\nIG,A\n,B")}, "any pool may lack it"),
    ],
)
def test_refusals(keywords, cause):
    with pytest.raises(calibrate.InputError, match=cause):
        priced(TRANCHES, **keywords)


def test_the_command_writes_what_the_call_returns(tmp_path, capsys):
    inputs = {"cds": CDS, "constituents": CONSTITUENTS, "base-correlations": SKEW, "": TRANCHES}
    line = ["portfolio", "--rate", str(RATE), "--out", str(tmp_path / "out")]
    for flag, frame in inputs.items():
        frame.to_csv(path := tmp_path / f"{flag or 'trades'}.csv", index=False)
        line += [f"--{flag}", str(path)] if flag else [str(path)]
    assert run(*line) == 0
    assert "4 of 4 trades ok" in capsys.readouterr().out
    for name in ("values", "cs01"):
        written = pd.read_csv(tmp_path / "out" / f"{name}.csv")
        np.testing.assert_allclose(written["cs01"], structure().tables[name]["cs01"], rtol=1e-12)
    CONSTITUENTS.replace("A", "Z").to_csv(tmp_path / "constituents.csv", index=False)
    assert run(*line) == 1
    assert "the pool lacks Z" in capsys.readouterr().out


@pytest.mark.slow
@needs_market_data
def test_the_names_of_cdx_ig():
    trades = TRANCHES.assign(maturity="5Y", attachment=[0, 0.03, 0.07, None])
    trades = trades.assign(detachment=[0.03, 0.07, 1, None], notional=[3e5, 4e5, 9.3e6, 1e7])
    cds = TIDY / "cds_cdx_ig_2024-04-25.csv"
    result = price_portfolio(trades, cds=cds, rate=0.046, correlation=0.5)
    assert len(result.cs01) == 4 * 125
    assert result.values["pv"].sum() == pytest.approx(0, abs=1)
    spreads = pd.read_csv(cds).query("tenor == '5Y'")["spread_bp"]
    # Wide names have short annuities, so they count for less than in a plain mean.
    assert spreads.mean() - 1 < result.values["par_spread_bp"].iloc[-1] < spreads.mean()
