from dataclasses import dataclass
from unittest import mock

import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest

import calibrate
import jaxcredit as jc
from calibrate import InputError
from calibrate.pooling.scores import medians_of_others
from calibrate.recipes import BY_NAME
from calibrate.tables.ratings import grade_and_notch
from jaxcredit.numerics.pytrees import register_dataclass
from tests import command_line
from tests.calibrate.pooling.universe import (
    five_years,
    level_bp,
    moved,
    size_of,
    some_firms,
    whole_curves,
)
from tests.regression.markets import RATE

FIRMS = some_firms()
EXACT, NOISY = (five_years(FIRMS, level_bp(FIRMS, noise)) for noise in (0.0, 0.2))
MANY = some_firms(501)
DRIVERS = {"hazard": ["size", "rating"]}


def pooled(model="hazard", cds=NOISY, firms=FIRMS, drivers=DRIVERS, **terms):
    return calibrate.fit_pooled(model, cds=cds, firms=firms, drivers=drivers, rate=RATE, **terms)


def slope(result, parameter, driver):
    table = result.coefficients.set_index(["parameter", "driver", "label"]).sort_index()
    return table.loc[(parameter, driver, "")]


@pytest.fixture(scope="module")
def noisy():
    return pooled()


def test_a_planted_rule_is_found_and_gives_the_hazards_of_the_bootstrap():
    result = pooled(cds=EXACT)
    assert slope(result, "hazard", "size")["coefficient"] == pytest.approx(-0.3, abs=1e-3)
    hazards = calibrate.fit("hazard", cds=EXACT, rate=RATE).quotes["hazard"]
    np.testing.assert_allclose(result.parameters["hazard"], hazards, rtol=2e-3)
    np.testing.assert_allclose(result.spreads["out_of_sample_bp"], EXACT["spread_bp"], rtol=3e-3)


def test_coefficients_and_their_errors_are_those_of_a_regression_of_the_log_spread():
    cds = five_years(FIRMS, 5 * level_bp(FIRMS.assign(rating="BBB"), 0.2))
    found = slope(pooled(cds=cds, drivers="hazard=size"), "hazard", "size")
    (expected, _), covariance = np.polyfit(size_of(FIRMS), np.log(cds["spread_bp"]), 1, cov=True)
    assert found["coefficient"] == pytest.approx(expected, rel=0.01)
    assert found["std_error"] == pytest.approx(covariance[0, 0] ** 0.5, rel=0.05)
    assert found["centre"] == pytest.approx(size_of(FIRMS).mean())


def test_no_name_is_judged_by_its_own_quote(noisy):
    before, after = noisy.spreads, pooled(cds=moved(NOISY, "N07", 3)).spreads
    in_fold = before["fold"] == before["fold"][7]
    assert before["fold"].value_counts().tolist() == [12] * 5
    assert before["out_of_sample_bp"][in_fold].equals(after["out_of_sample_bp"][in_fold])
    assert (before["out_of_sample_bp"] != after["out_of_sample_bp"])[~in_fold].all()
    assert after["fitted_bp"][7] > before["fitted_bp"][7]


def test_the_scores_and_the_baselines_are_as_worked_out_by_hand(noisy):
    spreads, logs = noisy.spreads, np.log(NOISY["spread_bp"].to_numpy() + 1)
    labels = pd.get_dummies(FIRMS[["rating", "sector"]]).to_numpy(float)
    leverage = FIRMS["debt"] / (FIRMS["debt"] + np.exp(size_of(FIRMS)))
    equity = np.column_stack([size_of(FIRMS), leverage, np.log(FIRMS["equity_vol"])])
    designs = {"rating_sector_bp": labels, "regression_bp": np.hstack([labels[:, :3], equity])}
    judged = (spreads["fold"] == 2).to_numpy(bool)
    assert set(spreads["median_bp"][judged]) == {NOISY["spread_bp"][~judged].median()}
    for column, x in designs.items():
        expected = np.exp(x[judged] @ np.linalg.lstsq(x[~judged], logs[~judged], rcond=None)[0]) - 1
        np.testing.assert_allclose(spreads[column][judged], expected, rtol=1e-6)

    scores, predicted = noisy.scores.set_index("predictor"), spreads["out_of_sample_bp"]
    assert list(scores.index) == ["hazard", "median", "rating and sector", "regression"]
    errors = (predicted - NOISY["spread_bp"]).abs()
    assert scores["median_error_bp"]["hazard"] == pytest.approx(errors.median())
    r_squared = 1 - np.mean((logs - np.log(predicted + 1)) ** 2) / logs.var()
    assert scores["r_squared"]["hazard"] == pytest.approx(r_squared)
    assert "rating and sector" in repr(noisy)


@pytest.mark.parametrize("count", [2, 5, 6])
def test_the_median_of_the_others(count):
    values = np.random.default_rng(count).normal(size=count)
    expected = [np.median(np.delete(values, k)) for k in range(count)]
    np.testing.assert_allclose(medians_of_others(values), expected)


def test_folds_in_time_learn_only_from_earlier_dates():
    dates = ["2026-06-22", "2026-06-23", "2026-06-24"]
    cds = pd.concat(
        [EXACT.assign(date=x, spread_bp=EXACT["spread_bp"] * 4**k) for k, x in enumerate(dates)]
    )
    spreads = pooled(cds=cds, firms=FIRMS.drop(columns="date"), split="time", folds=2).spreads
    ratios = spreads["out_of_sample_bp"].to_numpy().reshape(3, -1) / EXACT["spread_bp"].to_numpy()
    assert np.isnan(ratios[0]).all()
    np.testing.assert_allclose(np.median(ratios[1:], axis=1), [1, 2], rtol=0.02)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Rising(jc.CreditModel):
    level: float
    growth: float

    def default_probability(self, t, discount):
        return -jnp.expm1(-self.level * t * jnp.exp(self.growth * t))


def test_a_users_model_is_driven_by_the_users_own_columns():
    parameters = {
        "level": calibrate.Parameter(start=0.01, lower=1e-4, upper=1.0),
        "growth": calibrate.Parameter(start=0.0, lower=-0.05, upper=0.5),
    }
    names = FIRMS[["name"]].assign(
        **{"Interest cover": np.linspace(1, 9, 60), "desk": ["x", "y"] * 30}
    )
    levels = 0.03 * np.exp(-0.2 * names["Interest cover"].to_numpy())
    growths = np.where(names["desk"] == "x", 0.02, 0.1)
    # The par spread with a continuous premium, by quadrature.
    years, spreads = np.linspace(0, 1, 2001)[:, None] * [0.986, 2.989, 4.989, 9.995], []
    for level, growth in zip(levels, growths, strict=True):
        survival, factors = np.exp(-level * years * np.exp(growth * years)), np.exp(-RATE * years)
        protection = -np.trapezoid(factors, survival, axis=0)
        spreads.append(
            6e3 * 360 / 365 * protection / np.trapezoid(factors * survival, years, axis=0)
        )
    cds = whole_curves(FIRMS, np.ones(60), np.array(spreads))
    with mock.patch.dict(BY_NAME):
        calibrate.register("rising", Rising, parameters)
        result = pooled("rising", cds, names, {"level": "Interest cover", "growth": ["desk"]})
    assert slope(result, "level", "Interest cover")["coefficient"] == pytest.approx(-0.2, abs=2e-3)
    np.testing.assert_allclose(result.parameters["level"], levels, rtol=0.01)
    np.testing.assert_allclose(result.parameters["growth"], growths, atol=1e-3)


def test_a_fit_that_stops_where_its_model_ends_says_so():
    def build(level):
        return Rising(level=jnp.where(level < 0.01, level, jnp.nan), growth=0.0)

    with mock.patch.dict(BY_NAME):
        level = calibrate.Parameter(start=0.005, lower=1e-4, upper=1.0)
        calibrate.register("capped", build, {"level": level})
        result = pooled("capped", drivers=None)
    np.testing.assert_allclose(result.parameters["level"], 0.01, rtol=1e-4)
    assert result.spreads["message"].str.contains("stopped at an edge").all()


def test_a_floor_is_added_to_a_model_of_the_firm():
    """With next to no debt the barrier is out of reach, and the floor is the whole hazard."""
    safe = FIRMS.assign(debt=FIRMS["shares"] / 10, equity_vol=0.1)
    result = pooled("creditgrades", EXACT, safe, fix={"mean_barrier_fraction": 0.5})
    flat = pooled(cds=EXACT).parameters["hazard"]
    np.testing.assert_allclose(result.parameters["hazard"], flat, rtol=1e-6)
    risky = pooled("creditgrades", EXACT, fix={"mean_barrier_fraction": 0.5})
    assert (risky.parameters["hazard"] / flat).median() < 0.95


@pytest.mark.slow
def test_another_optimiser_finds_the_same_spreads(noisy):
    other = pooled(optimizer=optax.adam(optax.exponential_decay(0.1, 500, 0.3), b2=0.99), folds=2)
    np.testing.assert_allclose(other.spreads["fitted_bp"], noisy.spreads["fitted_bp"], rtol=1e-3)


def test_upfronts_count_as_their_par_spreads(noisy):
    upfronts = calibrate.convert_quotes(NOISY, rate=RATE)[["upfront", "coupon_bp"]]
    result = pooled(cds=NOISY.drop(columns="spread_bp").join(upfronts))
    np.testing.assert_allclose(result.spreads["market_bp"], NOISY["spread_bp"], rtol=1e-8)
    np.testing.assert_allclose(result.spreads["fitted_bp"], noisy.spreads["fitted_bp"], rtol=1e-5)


@pytest.mark.parametrize(
    ("terms", "complaint"),
    [
        ({"cds": NOISY[:7]}, "too few names: .* at least 8 .* there are 7"),
        ({"firms": FIRMS.assign(rating="A")}, "rating is the same for every name"),
        ({"firms": FIRMS.assign(size=2.5)}, "size is the same for every name"),
        ({"drivers": {"hazard": ["cover"]}}, "no column cover"),
        ({"firms": FIRMS[["name", "rating"]]}, "no column size, nor price and shares"),
        ({"drivers": {"hazzard": ["size"]}}, "no parameter hazzard"),
        ({"drivers": {"hazard": ["name"]}}, "a name says nothing"),
        ({"model": "merton", "drivers": None}, "no parameter to pool"),
        ({"model": "capital-structure"}, "no parameter to share"),
        ({"split": "time"}, "5 folds in time need 6 dates, but there are 1"),
        ({"split": "sector"}, "neither name nor time"),
        (
            {"firms": MANY.assign(rating=MANY["name"]), "cds": five_years(MANY, [90] * 501)},
            "501 labels",
        ),
        ({"folds": 1}, "folds"),
        ({"tenor": "7Y"}, "no usable quote has the tenor 7Y"),
    ],
)
def test_what_cannot_be_pooled_is_refused(terms, complaint):
    with pytest.raises(InputError, match=complaint):
        pooled(**terms)


def test_a_faulty_name_fails_alone_and_a_rare_rating_is_told_of():
    firms = FIRMS.assign(cover=np.linspace(1, 9, 60).astype(object))[:-1]
    firms.loc[0, "cover"], firms.loc[1, "cover"] = None, "high"
    firms.loc[2:4, "rating"] = ["CCC", "XYZ", ""]
    cds = pd.concat([moved(NOISY, "N05", -1), NOISY[6:7]])
    rows = pooled(cds=cds, firms=firms, drivers={"hazard": ["cover", "rating"]}).spreads
    failed = rows["status"][rows["status"] != "ok"].to_dict()
    assert failed == {0: "bad_input", 1: "bad_input", 5: "bad_input", 59: "no_match"}
    said = ["has no number for this driver", "column cover: 'high' is not a number"]
    said += [
        "'CCC', so the other ratings are extrapolated",
        "'XYZ', so that is not used",
        "no rating",
    ]
    assert [text in rows["message"][k] for k, text in enumerate(said)] == [True] * 5
    far = pooled(firms=FIRMS.assign(price=[3e4] + [30.0] * 59)).spreads["message"]
    assert far.str.contains("its size is far beyond any").tolist() == [True] + [False] * 59
    assert rows["fitted_bp"][60] == rows["fitted_bp"][6]


def test_a_driver_may_be_spelt_as_its_header_is(noisy):
    result = pooled(firms=FIRMS.rename(columns=str.title), drivers={"hazard": ["Size", "Rating"]})
    pd.testing.assert_frame_equal(result.scores, noisy.scores)
    assert "R2 is that of log(spread + 1 bp)" in str(result)


def test_a_flat_hazard_that_loses_to_the_median_of_steep_curves_says_so(noisy):
    steep = whole_curves(FIRMS, NOISY["spread_bp"], shape=np.array([0.1, 0.5, 1.0, 2.0]))
    assert any("worse than the median; it may miss the slope" in x for x in pooled(cds=steep).notes)
    assert not any("worse" in note for note in noisy.notes)


def test_the_agencies_share_one_scale():
    ratings = ["BBB+", "Baa1", "bbb+ *-", "Aaa", "Caa3", "SD"]
    expected = [("BBB", 8)] * 3 + [("AAA", 1), ("CCC", 19), ("D", 22)]
    assert list(map(grade_and_notch, ratings)) == expected
    assert [grade_and_notch(x)[0] for x in ("NR", "", "Grade 4")] == ["", "", "Grade 4"]


def test_the_command_prints_and_writes_the_scores(noisy, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    NOISY.to_csv("cds.csv", index=False)
    FIRMS.to_csv("firms.csv", index=False)
    line = f"pool hazard --cds cds.csv --firms firms.csv --rate {RATE} --driver hazard=size,rating"
    assert command_line.run(*line.split(), "--out", "out") == 0
    assert "rating and sector" in capsys.readouterr().out
    pd.testing.assert_frame_equal(pd.read_csv("out/scores.csv"), noisy.scores, check_dtype=False)
