import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import levy

import calibrate
import jaxcredit as jc
from tests.calibrate.arbitrage.tables import DATES
from tests.calibrate.pooling.universe import five_years, level_bp, moved, some_firms, whole_curves
from tests.market_data import TIDY, needs_market_data
from tests.regression.markets import EARLIER, RATE

FIRMS = some_firms(24)
CDS = five_years(FIRMS, level_bp(FIRMS, 0.15) * (1 + FIRMS["debt"] / FIRMS["shares"] / 30))


def screened(cds=CDS, firms=FIRMS, model="fair-spread", **terms):
    rows = calibrate.screen(model, cds=cds, firms=firms, rate=RATE, **terms)
    return rows.set_index("name").sort_index()


@pytest.fixture(scope="module")
def rows():
    return screened()


@pytest.fixture(scope="module")
def fit():
    """Beside the quoted firms, one firm without quotes at ever more debt."""
    clones = FIRMS.iloc[[0] * 30].assign(name=[f"X{k:02d}" for k in range(30)], equity_vol=0.9)
    firms = pd.concat([FIRMS, clones.assign(debt=np.append(0, np.geomspace(10, 1e7, 29)))])
    cds = whole_curves(FIRMS, CDS["spread_bp"])
    return calibrate.fit("fair-spread", cds=cds, firms=firms, rate=RATE)


def test_default_is_a_first_passage_or_else_the_floor():
    firm = jc.FairSpread(
        share_price=20.0,
        debt_per_share=60.0,
        equity_vol=0.4,
        vol_scale=1.5,
        hazard=0.01,
        floor_price=80.0,
        floor_elasticity=0.5,
    )
    years = np.array([0.5, 5.0, 30.0])
    # A motion without drift takes a time to fall by a distance that has Levy's distribution.
    passage = levy(scale=(np.log(50 / 30) / (1.5 * 0.4 * 20 / 50)) ** 2)
    expected = passage.sf(years) * np.exp(-0.02 * years)
    survival = jax.jit(lambda model: model.survival(years, RATE))
    np.testing.assert_allclose(survival(firm), expected, rtol=1e-12)
    floored = jc.HazardFloor(model=firm, hazard=0.03)
    np.testing.assert_allclose(survival(floored), expected * np.exp(-0.03 * years), rtol=1e-12)


def test_the_spread_never_falls_as_debt_rises(fit):
    clones = fit.parameters[24:]
    assert (np.diff(clones["fair_spread_bp"]) > 0).all()
    assert clones["message"].str.contains("keeps its pooled value").all()


def test_the_signs_hold_where_the_quotes_say_otherwise():
    perverse = CDS.assign(spread_bp=1e4 / CDS["spread_bp"])
    result = calibrate.fit_pooled("fair-spread", cds=perverse, firms=FIRMS, rate=RATE)
    slopes = result.coefficients.query("label == ''").set_index("driver")["coefficient"]
    assert set(result.spreads["status"]) == {"ok"}
    assert (slopes["size"], slopes["leverage"]) == (0, 0)


def test_the_fit_and_the_screen_give_the_same_fair_spread(fit, rows):
    np.testing.assert_allclose(fit.parameters["fair_spread_bp"][:24], rows["model_bp"], rtol=1e-4)
    assert "out of sample, fair_spread_bp has a median error" in fit.notes[-1]


def test_a_fit_of_several_dates_says_that_it_looks_ahead(fit):
    cds = whole_curves(FIRMS, CDS["spread_bp"])
    cds, firms = (pd.concat([table, table.assign(date=EARLIER)]) for table in (cds, FIRMS))
    history = calibrate.fit("fair-spread", cds=cds, firms=firms, rate=RATE)
    assert [any("later ones too" in x for x in each.notes) for each in (history, fit)] == [1, 0]


def test_a_name_is_judged_without_its_own_quote_by_the_errors_of_the_others(rows):
    wide = screened(moved(CDS, "N03", 3)).loc["N03"]
    assert wide["model_bp"] == rows["model_bp"]["N03"]
    assert (wide["rank"], wide["side"], wide["poor_fit"]) == (1, "sell", False)
    gaps = np.log((rows["market_bp"] + 1) / (rows["model_bp"] + 1))
    others = gaps.drop("N03")
    assert rows["z_score"]["N03"] == pytest.approx((gaps["N03"] - others.mean()) / others.std())
    assert rows["sample_rmse"]["N03"] == pytest.approx((others**2).mean() ** 0.5)
    assert screened(name="N03")["z_score"].item() == rows["z_score"]["N03"]


def test_the_hedge_is_the_slope_of_the_fair_spread_in_the_share_price(rows):
    def upfront(factor):
        firms = FIRMS.assign(price=FIRMS["price"].mask(FIRMS["name"] == "N03", 30 * factor))
        quote = five_years(FIRMS[3:4], [screened(firms=firms)["model_bp"]["N03"]])
        return 1e7 * calibrate.convert_quotes(quote, rate=RATE)["upfront"].item()

    # The flat curve of the conversion has nearly the annuity of the model's own.
    assert rows["delta"]["N03"] == pytest.approx((upfront(1.01) - upfront(0.99)) / 0.6, rel=0.02)


def test_noise_is_a_poor_fit_and_a_few_names_are_too_few():
    noise = screened(CDS.assign(spread_bp=np.random.default_rng(2).lognormal(4.5, 0.3, 24)))
    assert noise["poor_fit"].mean() > 0.9
    assert noise["message"].str.contains("no better than one spread for all").mean() > 0.9
    few = screened(CDS[:7], FIRMS[:7])
    assert few["message"].str.startswith("too few names").all()
    with pytest.raises(calibrate.InputError, match="too few names"):
        calibrate.fit("fair-spread", cds=CDS[:7], firms=FIRMS, rate=RATE)


def test_the_default_gives_its_score_and_points_to_fair_spread():
    score, advice = screened(model="creditgrades").attrs["notes"]
    assert score.startswith("out of sample, creditgrades has a median error of")
    assert "--model fair-spread" in advice
    assert "sector is the same" in screened(firms=FIRMS.assign(sector="A")).attrs["notes"][0]


def test_the_backtest_learns_from_earlier_dates_alone():
    random = np.random.default_rng(3)
    firms = pd.concat(
        [FIRMS.assign(date=x, price=random.lognormal(3.4, 0.1, 24)) for x in DATES[:30]]
    )
    # A name with a rating of its own joins late.
    firms = pd.concat([firms, firms.query("name == 'N00'")[22:].assign(name="LATE", rating="B")])
    firms = firms.reset_index(drop=True)
    cds = five_years(firms, level_bp(firms.replace({"rating": {"B": "BB"}}), 0.1))

    def signals(cds):
        result = calibrate.backtest("fair-spread", cds=cds, firms=firms, rate=RATE, refit=5)
        return result.signals.set_index(["date", "name"]).sort_index()

    whole, is_late = signals(cds), cds["date"] >= DATES[20]
    assert whole["model_bp"].isna().sum() == 10 * 24
    assert np.log(whole["market_bp"] / whole["model_bp"]).abs().median() < 0.1
    pd.testing.assert_frame_equal(signals(cds[~is_late]), whole[: 20 * 24], check_exact=True)
    # The calibration of a date has not seen that date, and serves until the next.
    shocked = signals(cds.assign(spread_bp=cds["spread_bp"] * (1 + is_late)))
    is_same = (shocked["model_bp"] == whole["model_bp"]).groupby("date").all()
    assert is_same.tolist()[10:] == [True] * 15 + [False] * 5


@needs_market_data
def test_on_152_firms_each_left_out():
    firms = pd.read_csv(TIDY / "firms_sp500_2017-09-26.csv", keep_default_na=False)
    names = pd.read_csv(TIDY / "names_markit_2017-09-26.csv", keep_default_na=False)
    cds = pd.read_csv(TIDY / "cds_markit_2017-09-26.csv").query("tenor == '5Y'")
    for own in (firms, firms.merge(names[["name", "rating"]])):
        rows = screened(cds[cds["name"].isin(firms["name"])], own)
        market, model = np.log(rows["market_bp"]), np.log(rows["model_bp"])
        assert rows["status"].tolist() == ["ok"] * 152
        assert rows["gap_bp"].abs().median() <= 16
        assert 1 - ((market - model) ** 2).mean() / market.var(ddof=0) >= 0.42
