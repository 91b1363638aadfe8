"""What all five recipes share, tried on JDCEV. Runs of one shape share their compiled code."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import calibrate
import jaxcredit as jc
from tests.calibrate.recipes.jump_to_default.synthetic import (
    RATE,
    SPOT,
    TENORS,
    YEARS,
    as_vols,
    four_tenors,
    quotes,
)
from tests.calibrate.samples import TODAY, curve, firm, stack
from tests.command_line import run
from tests.market_data import TIDY, needs_market_data

NAMES = ["spot_vol", "elasticity", "intensity_constant", "intensity_variance_loading"]
PLANTED = [(0.3, -0.8, 0.01, 0.25), (0.2, -1.0, 0.02, 1.0), (0.9, -0.3, 0.15, 0.4)]
IMPLIED = [f"implied_spread_{tenor}_bp" for tenor in ("1Y", "3Y", "5Y", "7Y", "10Y")]


def jdcev(vol=0.3, elasticity=-0.8, constant=0.01, loading=0.25, dividend_yield=0.0):
    return jc.JDCEV(
        share_price=SPOT,
        vol_scale=float(vol * SPOT**-elasticity),
        elasticity=float(elasticity),
        intensity_constant=float(constant),
        intensity_variance_loading=float(loading),
        dividend_yield=dividend_yield,
    )


def fit(**inputs):
    return calibrate.fit("jdcev", rate=RATE, **inputs)


@pytest.fixture(scope="module")
def markets():
    tables = [quotes(jdcev(*known), f"N{k}") for k, known in enumerate(PLANTED)]
    return tuple(stack(*kind) for kind in zip(*tables, strict=True))


@pytest.mark.parametrize("given", ["prices", "vols", "calls", "cds", "both"])
def test_planted_parameters_come_back(markets, given):
    options, cds = markets
    inputs = {
        "prices": {"options": options},
        "vols": {"options": as_vols(options)},
        "calls": {"options": options.query("type == 'call'")},
        "cds": {"cds": cds},
        "both": {"options": options, "cds": four_tenors(cds)},
    }[given]
    days = fit(**inputs).parameters
    np.testing.assert_allclose(days[NAMES], PLANTED, rtol=1e-4 if given == "cds" else 1e-6)
    spreads = cds["spread_bp"].to_numpy().reshape(3, -1)[:, [1, 3, 4, 5, 6]]
    np.testing.assert_allclose(days[IMPLIED], spreads, rtol=1e-6)
    assert days["rmse"].max() < 1e-5
    assert set(days["held"]) == {""}


def test_the_model_carries_the_share_and_the_borrow_cost_that_parity_implies(tmp_path):
    options, cds = quotes(jdcev(dividend_yield=0.06))
    result = fit(options=options.assign(dividend_yield=0.02), cds=four_tenors(cds))
    result.save(tmp_path / "fit.json")
    loaded = calibrate.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.parameters, result.parameters)
    pd.testing.assert_frame_equal(loaded.quotes, result.quotes)
    model, _ = loaded.select("ACME")
    assert vars(model) == pytest.approx(vars(jdcev(dividend_yield=0.06)), rel=1e-6)

    rows = loaded.quotes.query("instrument == 'option'")
    assert (len(rows), set(rows["status"]), set(rows["unit"])) == (64, {"ok"}, {"implied_vol"})
    np.testing.assert_allclose(rows["borrow_cost"], 0.04, atol=1e-7)
    np.testing.assert_allclose(rows["model"], rows["market"], atol=1e-6)
    inside = (rows["forward"] - rows["strike"]) * rows["sign"] > 0
    assert list(rows["message"].str.startswith("not fitted: in the money")) == list(inside)
    assert list(rows["weight"] == 0) == list(inside)


def test_a_noisy_fit_and_its_diagnostics_match_scipy():
    def vols(x):
        chain = as_vols(quotes(jdcev(*x))[0].query("type == 'put' and strike < 60"))
        return chain["implied_vol"].to_numpy()

    table = as_vols(quotes(jdcev())[0].query("type == 'put' and strike < 60"))
    table["implied_vol"] += np.random.default_rng(1).normal(0, 0.004, len(table))
    market = table["implied_vol"].to_numpy()
    best, covariance = optimize.curve_fit(lambda _, *x: vols(x), None, market, PLANTED[0])
    day = fit(options=table).parameters.iloc[0]
    np.testing.assert_allclose(day[NAMES].astype(float), best, rtol=1e-3)
    errors = day[[f"{name}_std_error" for name in NAMES]].astype(float)
    np.testing.assert_allclose(errors, np.sqrt(np.diag(covariance)), rtol=1e-2)
    # The sandwich estimator on SciPy's optimum, with the four expiries as clusters.
    slopes = np.transpose([(vols(best + h) - vols(best - h)) / 2e-6 for h in 1e-6 * np.eye(4)])
    pulls = pd.DataFrame((vols(best) - market)[:, None] * slopes).groupby(table["expiry"].values)
    moves = pulls.sum().to_numpy() @ np.linalg.inv(slopes.T @ slopes)
    variances = (moves**2).sum(axis=0) * 4 / 3 * (len(table) - 1) / (len(table) - 4)
    errors = day[[f"{name}_robust_error" for name in NAMES]].astype(float)
    np.testing.assert_allclose(errors, np.sqrt(variances), rtol=1e-2)
    assert day["option_rmse"] == pytest.approx(np.sqrt(np.mean((vols(best) - market) ** 2)), 1e-5)
    assert (day["flat_vol"], day["flat_vol_rmse"]) == pytest.approx((market.mean(), market.std()))


def test_what_the_quotes_cannot_identify_is_held_and_said():
    flat = jc.CDS.standard(TODAY, TENORS).spread(jc.HazardCurve(times=[1.0], hazards=[0.02]), RATE)
    noisy = 1e4 * np.asarray(flat) + 0.3 * (-1.0) ** np.arange(7)
    cds = stack(
        curve("ONE", [25.0], ["5Y"]),
        curve("TWO", [150.0, 210.0], ["1Y", "5Y"]),
        curve("FLAT", noisy, TENORS),
    )
    days = fit(cds=cds).parameters.set_index("name")
    assert set(days["status"]) == {"ok"}
    assert days["held"]["ONE"].split() == [NAMES[2], NAMES[1], NAMES[3]]
    assert "held, as there are too few quotes" in days["message"]["ONE"]
    assert list(days.loc["TWO", NAMES[1::2]]) == [-0.5, 0.1]
    assert days.loc["TWO", ["elasticity_std_error", "spot_vol_std_error"]].isna().all()
    assert (days["rmse"][:2] < 1e-5).all()
    assert "held, as the quotes do not pin that down" in days["message"]["FLAT"]
    assert days["rmse"]["FLAT"] < 0.5


def test_the_share_comes_from_options_or_else_the_firm_or_else_is_normalised(markets):
    options, cds = markets
    firms = firm("N1", price=SPOT, dividend_yield=0.0)
    days = fit(options=options[:64], cds=four_tenors(cds), firms=firms).parameters
    assert list(days["status"]) == ["ok", "ok", "no_match"]
    assert list(days["share_source"][:2]) == ["options", "firms"]
    scales = [jdcev(*known).vol_scale for known in PLANTED[:2]]
    np.testing.assert_allclose(days["vol_scale"][:2], scales, rtol=1e-3)
    alone = fit(cds=cds).parameters
    assert set(alone["share_price"]) == {1.0}
    assert alone["message"].str.contains("share price, so it is taken as 1").all()


def test_bad_quotes_and_bad_names_fail_alone(markets):
    options = markets[0][:128].copy()
    options.loc[5, "price"], options.loc[33, "strike"] = 80.0, -1.0
    options.loc[64:, "price"] = 500.0
    remote = as_vols(options[7:8]).assign(strike=5000.0, implied_vol=0.1)
    result = fit(options=stack(options, options[6:7], remote))
    days, rows = result.parameters, result.quotes
    assert list(days["status"]) == ["ok", "no_solution"]
    np.testing.assert_allclose(days[NAMES][:1], PLANTED[:1], rtol=1e-6)
    assert rows["status"][:64].loc[lambda s: s != "ok"].to_dict() == {
        5: "no_solution",
        33: "bad_input",
    }
    assert "row 5, column price" in rows["message"][5]
    assert "not fitted: an earlier row has this strike" in rows["message"][128]
    assert "not fitted: too far from the money" in rows["message"][129]


def test_cds_alone_follow_a_long_valley_to_its_end():
    known = (0.166, -0.626, 0.058, 0.229)  # one search runs out of steps
    days = fit(cds=quotes(jdcev(*known))[1]).parameters
    np.testing.assert_allclose(days[NAMES].iloc[0], known, rtol=1e-3)


def test_a_row_with_a_stray_spot_is_not_fitted(markets):
    options = as_vols(markets[0][:64])
    options.loc[37, "spot"] = 2 * SPOT
    result = fit(options=options.drop(5))
    assert "not fitted: its spot is over 20%" in result.quotes["message"][36]
    np.testing.assert_allclose(result.parameters[NAMES], PLANTED[:1], rtol=1e-6)


def test_a_fit_says_when_it_rests_on_less_than_was_given(markets):
    options, cds = markets[0][:64].copy(), markets[1].query("name == 'N1'")
    options.loc[16:, "price"] *= 1e4
    messages = fit(options=options, cds=cds).parameters.set_index("name")["message"]
    assert "the fit is to options alone" in messages["N0"]
    assert "most of its options failed" in messages["N0"]
    assert "the fit is to cds alone" in messages["N1"]


def test_american_quotes_give_the_model_s_own_curve():
    """The conversion's tree knows nothing of default, so some bias remains."""
    model = jdcev(0.42, -0.65, 0.025, 0.15, dividend_yield=0.015)
    options, cds = quotes(model)
    options["price"] = [
        float(jc.price(jc.AmericanOption(strike=strike, expiry=years, kind=kind), model, RATE))
        for strike, years, kind in zip(
            options["strike"], np.tile(YEARS.repeat(8), 2), options["type"], strict=True
        )
    ]
    day = fit(options=options.drop(columns="exercise")).parameters.iloc[0]
    assert day["option_rmse"] < 5e-4
    assert day["spot_vol"] == pytest.approx(0.42, abs=2e-4)
    assert day["implied_spread_5Y_bp"] == pytest.approx(cds["spread_bp"][4], rel=0.01)


def test_the_command_writes_its_tables_and_tells_faults_by_its_status(markets, tmp_path, capsys):
    options, path = markets[0][:64].copy(), tmp_path / "options.csv"
    options.loc[5, "price"] = 80.0
    options.to_csv(path, index=False)
    inputs = ("--options", path, "--rate", RATE)
    assert run("fit", "jdcev", *inputs, "--out", tmp_path) == 1
    written = pd.read_csv(tmp_path / "parameters.csv")
    np.testing.assert_allclose(written[NAMES], PLANTED[:1], rtol=1e-6)
    assert run("fit", "subordinated-jdcev", *inputs, "--fix", "drift_ratio=1.5") == 2
    assert "martingale condition: drift_ratio 1.5 must be below 1" in capsys.readouterr().err


def test_a_run_in_which_everything_fails_still_gives_its_tables(markets, tmp_path):
    result = fit(options=markets[0][:2].assign(price=-1.0), cds=curve(spreads=-1.0))
    result.save(tmp_path / "fit.json")
    loaded = calibrate.load(tmp_path / "fit.json")
    assert set(loaded.parameters["status"]) | set(loaded.quotes["status"]) == {"bad_input"}


@pytest.mark.parametrize(
    ("model", "choices", "cause"),
    [
        ("jdcev", {"options": None}, "needs a table of options or cds"),
        ("jdcev", {"fix": {"elasticity": 0.5}}, "elasticity must be"),
        ("jdcev", {"fix": {"spot_vol": 0.3, "vol_scale": 9}}, "only one of them"),
        ("jdcev", {"free": "share_price"}, "can be fixed, but not fitted"),
        ("jdcev", {"free": "recovery"}, "needs cds quotes"),
        ("jdcev", {"cds_weight": 0}, "is not positive"),
        ("jdcev", {"clock": "gamma"}, "no use for clock"),
        ("subordinated-jdcev", {"clock": "cuckoo"}, "is not one of inverse-gaussian, gamma"),
        ("subordinated-jdcev", {"clock": "gamma", "free": "levy_index"}, "its own levy_index"),
        ("subordinated-jdcev", {"fix": {"diffusion_drift": 2, "levy_decay": 1}}, "martingale"),
        ("subordinated-jdcev", {"fix": {"drift_ratio": 1}, "clock": "gamma"}, "martingale"),
    ],
)
def test_choices_outside_the_model_are_refused(markets, model, choices, cause):
    with pytest.raises(calibrate.InputError, match=cause):
        calibrate.fit(model, rate=RATE, **{"options": markets[0]} | choices)


@pytest.mark.slow
def test_fixed_values_are_only_compared(markets):
    fields = {name: value for name, value in vars(jdcev()).items() if name != "dividend_yield"}
    result = fit(options=markets[0], cds=markets[1], name=["N0", "N1"], fix=fields)
    assert list(result.parameters["option_rmse"] < 1e-8) == [True, False]
    assert list(result.parameters["cds_rmse_bp"] < 1e-6) == [True, False]


@pytest.mark.slow
def test_dates_share_an_elasticity_and_a_recovery():
    dates, vols = ["2026-06-11", "2026-06-12", TODAY], [0.25, 0.4, 0.3]
    pairs = zip(vols, dates, strict=True)
    options, cds = zip(*(quotes(jdcev(v), date=d, recovery=0.25) for v, d in pairs), strict=True)
    result = fit(options=stack(*options[1:]), cds=stack(*cds), shared="elasticity", free="recovery")
    expected = [(vol, *PLANTED[0][1:], 0.25) for vol in vols]
    np.testing.assert_allclose(result.parameters[[*NAMES, "recovery"]], expected, rtol=1e-5)


@needs_market_data
@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.0, 0.0065, 0.02])
def test_tesla_keeps_under_055_of_the_flat_error(rate):
    result = calibrate.fit("jdcev", options=TIDY / "options_tesla_2016-05-02.csv", rate=rate)
    rows = result.quotes.query("status == 'ok' and (strike - forward) * sign > 0")
    assert len(rows) > 390
    error = np.sqrt(((rows["model"] - rows["market"]) ** 2).mean(skipna=False))
    assert error < 0.55 * rows["market"].std(ddof=0)
