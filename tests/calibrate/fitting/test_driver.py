"""What the driver promises of any recipe, on the smallest of them."""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import calibrate
import jaxcredit as jc
from calibrate.fitting import driver
from calibrate.fitting.least_squares import LeastSquares
from calibrate.fitting.parameters import RECOVERY, Choices, fitted_daily
from calibrate.fitting.recipe import Direct, Recipe
from calibrate.quotes.bonds import BondQuotes
from calibrate.quotes.cds import CdsQuotes
from calibrate.recipes import BY_NAME
from tests.calibrate.samples import TODAY, bonds, curve

MATURITIES = ["2028-06-20", "2031-06-20", "2036-06-20"]


def flat(params, discount):
    return jc.HazardCurve(times=jnp.ones(1), hazards=params["hazard"][None])


FLAT = Recipe(
    name="flat",
    parameters={"hazard": fitted_daily(0.01, (1e-6, 1.0)), "recovery": RECOVERY},
    build=Direct(flat),
    method=LeastSquares(),
    quotes=(CdsQuotes(), BondQuotes()),
    tables=("cds or bonds",),
)


def fit(rate=0.03, **tables):
    with mock.patch.dict(BY_NAME, flat=FLAT):
        return calibrate.fit("flat", rate=rate, **tables)


def test_one_recipe_fits_each_name_to_whichever_quotes_it_has():
    planted = jc.HazardCurve(times=np.ones(1), hazards=np.array([0.037]))
    prices = jc.Bond.fixed(TODAY, MATURITIES, coupon=0.05).clean_price(planted, 0.03)
    spreads = jc.CDS.standard(TODAY, ["1Y", "3Y", "5Y", "10Y"]).spread(planted, 0.03)
    fitted = fit(bonds=bonds(MATURITIES, prices), cds=curve("OTHER", 1e4 * np.asarray(spreads)))
    np.testing.assert_allclose(fitted.parameters["hazard"], [0.037, 0.037], rtol=1e-7)
    np.testing.assert_allclose(fitted.quotes["model"], fitted.quotes["market"], rtol=1e-7)


def test_quoted_spreads_are_converted_at_the_recovery_that_is_fitted():
    planted = jc.HazardCurve(times=np.ones(1), hazards=np.array([0.05]))
    swaps = jc.CDS.standard(TODAY, ["1Y", "3Y", "5Y", "10Y"], coupon=0.01, recovery=0.2)
    # On a flat hazard curve, a quoted spread is the par spread.
    valued, is_quoted = swaps.valuation(planted, 0.03), np.array([False, True, True, False])
    cds = curve(spreads=np.where(is_quoted, 1e4 * valued.par_spread, np.nan), coupon_bp=100)
    cds["upfront"] = np.where(is_quoted, np.nan, valued.clean_upfront)
    cds["quote_type"] = np.where(is_quoted, "quoted", "")
    found = fit(cds=cds, free="recovery").parameters
    np.testing.assert_allclose(found[["hazard", "recovery"]], [[0.05, 0.2]], rtol=1e-5)


def test_the_jacobian_names_its_directions_and_is_that_of_a_refit():
    def hazard(**moved):
        return fit(**{"cds": curve()} | moved).parameters["hazard"][0]

    jacobian = fit(cds=curve())._calibration.jacobian(np.array([0]))["hazard"]
    bump = np.array([0, 0.1, 0, 0])
    up, down = (hazard(cds=curve(spreads=curve()["spread_bp"] + x)) for x in (bump, -bump))
    assert jacobian.cds[0, 1] == pytest.approx((up - down) / 0.2, rel=1e-4)
    by_recovery = (hazard(recovery=0.401) - hazard(recovery=0.399)) / 0.002
    assert jacobian.recovery[0] == pytest.approx(by_recovery, rel=1e-4)
    assert jacobian.rates[0] == pytest.approx(
        (hazard(rate=0.031) - hazard(rate=0.029)) / 0.002, 1e-3
    )


def test_a_calibration_is_read_only_and_fitting_its_market_again_leaves_it_alone():
    first = fit(cds=curve())
    calibration, before = first._calibration, first.to_json()
    for array in (calibration.market.curves["hazard"], calibration.market.cds.status.ok):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    second = driver.calibrate(FLAT, calibration.market, Choices(fix={"recovery": 0.7}))
    hazards = [jax.device_get(x.params(np.array([0]))["hazard"]) for x in (calibration, second)]
    assert hazards[1] == pytest.approx(2 * hazards[0], rel=0.02)  # half the loss, twice as often
    assert first.to_json() == before
