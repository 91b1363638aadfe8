"""The recipes of the other diffusions give back their parameters."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import calibrate
import jaxcredit as jc
from tests.calibrate.recipes.jump_to_default.synthetic import RATE, SPOT, four_tenors, quotes
from tests.calibrate.samples import TODAY

slow = pytest.mark.slow

POWER = {"vol": 0.3, "hazard": 0.03, "power": 1.8}
HESTON = {"vol": 0.28, "long_run_vol": 0.4, "mean_reversion": 1.5, "vol_of_vol": 0.7}
HESTON |= {"correlation": -0.6, "hazard": 0.01, "intensity_variance_loading": 0.15}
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
    tables = {"options": options, "cds": cds if markets == "cds" else four_tenors(cds)}
    inputs = {kind: tables[kind] for kind in markets.split()}
    if markets == "cds":
        inputs |= {"fix": {"share_price": SPOT}, "free": ["vol", "power"]}
    result, planted = calibrate.fit(name, rate=RATE, **inputs), MODELS[name]
    if name == "jump-to-default-black-scholes" and markets == "options cds":
        times = jc.CDS.standard(TODAY, list(tables["cds"]["tenor"])).maturity
        planted = replace(planted, hazard=jc.HazardCurve(times=times, hazards=np.full(4, 0.03)))
    assert_same_model(result, planted, 1e-4)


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
