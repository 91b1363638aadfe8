"""The recipe of subordinated JDCEV."""

import jax
import numpy as np
import pytest

import calibrate
import jaxcredit as jc
from tests.calibrate.recipes.jump_to_default.synthetic import RATE, SPOT, quotes
from tests.calibrate.recipes.jump_to_default.test_other_models import DIFFUSION, assert_same_model
from tests.calibrate.samples import TENORS, TODAY, curve

slow = pytest.mark.slow


def subordinated(index=0.5, drift=0.5):
    """On a clock that averages one business year a year."""
    terms = {"levy_index": index, "levy_decay": 1.2}
    unit = float(jc.TemperedStableClock(levy_scale=1.0, **terms).mean())
    return jc.SubordinatedJDCEV(
        share_price=SPOT,
        vol_scale=12.0,
        diffusion_drift=-0.3,
        clock=jc.TemperedStableClock(drift=drift, levy_scale=(1 - drift) / unit, **terms),
        **DIFFUSION,
    )


@jax.jit
def spreads(model):
    return 1e4 * jc.CDS.standard(TODAY, TENORS).spread(model, RATE)


def test_cds_give_back_the_volatility_and_the_drift():
    cds = curve("ACME", np.asarray(spreads(subordinated())))
    fix = DIFFUSION | {"share_price": SPOT, "levy_decay": 1.2, "jump_share": 0.5}
    result = calibrate.fit("subordinated-jdcev", cds=cds, rate=RATE, fix=fix)
    assert_same_model(result, subordinated(), 1e-5)
    assert result.parameters["martingale_margin"][0] == pytest.approx(1.5, rel=1e-5)


@slow
def test_an_integral_that_has_not_converged_fails_its_fit():
    fix = DIFFUSION | {"spot_vol": 0.006, "diffusion_drift": -1, "levy_decay": 0.5, "jump_share": 1}
    options = quotes(jc.JDCEV(share_price=SPOT, vol_scale=15.0, **DIFFUSION))[0]
    result = calibrate.fit("subordinated-jdcev", options=options, rate=RATE, clock="gamma", fix=fix)
    day = result.parameters.iloc[0]
    assert day["status"] == "no_solution"
    assert "the integral over the clock has not converged" in day["message"]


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
    planted = subordinated(index, drift)
    tables = dict(zip(("options", "cds"), quotes(planted), strict=True))
    inputs = {kind: tables[kind] for kind in markets.split()}
    result = calibrate.fit("subordinated-jdcev", clock=family, rate=RATE, **inputs)
    assert_same_model(result, planted, 1e-4)
    assert result.parameters["martingale_margin"][0] == pytest.approx(1.5, rel=1e-4)
