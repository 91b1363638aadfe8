"""The other four recipes give back their parameters, and risk goes through every fit."""

import jax
import numpy as np
import pytest

import calibrate
import jaxcredit as jc
from tests.calibration.tables import book, stack
from tests.joint.synthetic import RATE, SPOT, as_vols, quotes

slow = pytest.mark.slow

POWER = {"vol": 0.3, "hazard": 0.03, "power": 1.8}
HESTON = {"vol": 0.28, "long_run_vol": 0.4, "mean_reversion": 1.5, "vol_of_vol": 0.7}
HESTON |= {"correlation": -0.6, "hazard": 0.01, "variance_loading": 0.15}
DIFFUSION = {"elasticity": -1.0, "intensity_constant": 0.01, "intensity_variance_loading": 0.5}
KNOTS = np.log([0.5, 0.5**0.5, 1, 2**0.5, 2])

MODELS = {
    "jdcev": jc.JDCEV(share_price=SPOT, vol_scale=15.0, **DIFFUSION),
    "jump-to-default-heston": jc.JumpToDefaultHeston(share_price=SPOT, **HESTON),
    "jump-to-default-black-scholes": jc.JumpToDefaultBlackScholes(
        share_price=SPOT, reference_price=SPOT, **POWER
    ),
    "jump-to-default-local-vol": jc.JumpToDefaultLocalVol(
        share_price=SPOT,
        times=np.array([0.25, 1.0, 100.0]),
        prices=SPOT * np.exp(KNOTS),
        vols=np.array([[0.4], [0.33], [0.3]]) * np.exp([[-0.6], [-0.4], [-0.3]] * KNOTS),
        hazard=jc.HazardCurve(
            times=np.array([1.0, 3.0, 5.0, 100.0]), hazards=np.array([0.01, 0.02, 0.035, 0.03])
        ),
    ),
}


def assert_same_model(result, planted, rtol):
    found, expected = jax.tree.leaves(result.select("ACME")[0]), jax.tree.leaves(planted)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=rtol, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "markets"),
    [
        ("jump-to-default-heston", "options cds"),
        ("jump-to-default-local-vol", "options cds"),
        ("jump-to-default-black-scholes", "cds"),
        pytest.param("jump-to-default-heston", "options", marks=slow),
        pytest.param("jump-to-default-black-scholes", "options", marks=slow),
        pytest.param("jump-to-default-black-scholes", "options cds", marks=slow),
    ],
)
def test_planted_parameters_come_back(name, markets):
    options, cds = quotes(MODELS[name])
    tables = {"options": options, "cds": cds}
    inputs = {kind: tables[kind] for kind in markets.split()}
    if markets == "cds":
        inputs["fix"] = {"share_price": SPOT}
    assert_same_model(calibrate.fit(name, rate=RATE, **inputs), MODELS[name], 1e-4)


@slow
def test_local_vol_fits_each_market_with_its_own_parameters():
    name = "jump-to-default-local-vol"
    options, cds = quotes(MODELS[name])
    short = options[options["expiry"] < "2027-07-01"].assign(name="SHORT")
    days = calibrate.fit(name, options=short, cds=cds, rate=RATE).parameters.set_index("name")
    assert (days["rmse"] < 1e-6).all()
    assert days["hazard"].tolist() == pytest.approx([0.01, 0.01], rel=1e-5)
    assert days["message"]["ACME"].count("held, as there are no options") == 1
    assert "hazard_change_5Y held, as there are no cds quotes" in days["message"]["SHORT"]
    assert "smile_change_1Y held, as no quote is so long" in days["message"]["SHORT"]


@slow
@pytest.mark.parametrize(
    ("family", "index", "drift", "markets"),
    [
        (None, 0.5, 0.0, "options"),
        ("gamma", 0.0, 0.3, "options cds"),
        ("compound-poisson", -1.0, 0.6, "options"),
        ("tempered-stable", 0.25, 0.4, "options"),
    ],
)
def test_each_clock_comes_back(family, index, drift, markets):
    terms = {"levy_index": index, "levy_decay": 1.2}
    unit = float(jc.TemperedStableClock(levy_scale=1.0, **terms).mean())
    planted = jc.SubordinatedJDCEV(
        share_price=SPOT,
        vol_scale=12.0,
        diffusion_drift=-0.3,
        clock=jc.TemperedStableClock(drift=drift, levy_scale=(1 - drift) / unit, **terms),
        **DIFFUSION,
    )
    tables = dict(zip(("options", "cds"), quotes(planted), strict=True))
    inputs = {kind: tables[kind] for kind in markets.split()}
    result = calibrate.fit("subordinated-jdcev", clock=family, rate=RATE, **inputs)
    assert_same_model(result, planted, 1e-4)
    assert result.parameters["martingale_margin"][0] == pytest.approx(1.5, rel=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        "jump-to-default-heston",
        pytest.param("jdcev", marks=slow),
        pytest.param("jump-to-default-black-scholes", marks=slow),
    ],
)
def test_risk_of_a_saved_fit_equals_that_of_fitting_again(name, tmp_path):
    options, cds = quotes(MODELS[name])
    options = as_vols(options.query("32 <= strike <= 64"))
    cds["spread_bp"] += 2.0 * (-1) ** np.arange(7)  # so that the fit is not exact
    trades = book({"maturity": "4Y"})
    if name == "jdcev":
        trades = stack(trades, book({"id": "B", "type": "bond", "coupon": 0.05, "coupon_bp": None}))

    def fit(bump=0.0, rate=RATE, recovery=0.4):
        moved = cds.assign(spread_bp=cds["spread_bp"] + bump * (cds["tenor"] == "5Y"))
        return calibrate.fit(name, options=options, cds=moved, rate=rate, recovery=recovery)

    def change(keyword, middle, step):
        up, down = (fit(**{keyword: middle + s}).price(trades)["pv"] for s in (step, -step))
        return (up - down) / (2 * step)

    fit().save(tmp_path / "fit.json")
    risk = calibrate.load(tmp_path / "fit.json").price(trades)
    np.testing.assert_allclose(risk["cs01_5Y"], change("bump", 0.0, 0.1), rtol=1e-3)
    np.testing.assert_allclose(risk["ir01"], change("rate", RATE, 1e-4) * 1e-4, rtol=1e-3)
    np.testing.assert_allclose(risk["recovery01"], change("recovery", 0.4, 1e-3) / 100, rtol=1e-3)
