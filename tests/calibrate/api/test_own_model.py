"""A model that a user registers fits and prices as the library's own do."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import calibrate
import jaxcredit as jc
from calibrate import InputError, Parameter
from calibrate.recipes import BY_NAME
from calibrate.runtime.fingerprints import fingerprint

DAY, RATE = "2026-06-15", 0.03
LEVEL = {"hazard": Parameter(start=0.05, lower=1e-6, upper=3.0)}
QUOTES = pd.DataFrame({"date": DAY, "name": ["A", "B"], "tenor": "5Y", "spread_bp": [80.0, 900.0]})
TRADES = pd.DataFrame(
    {"id": [1, 2], "name": ["A", "B"], "maturity": ["3Y", "5Y"], "notional": 1e7}
    | {"side": ["buy", "sell"], "coupon_bp": 100.0}
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Flat(jc.CreditModel):
    hazard: float

    def default_probability(self, t, discount):
        return -jnp.expm1(-self.hazard * t)


@pytest.fixture(autouse=True)
def _forget():
    yield
    BY_NAME.pop("mine", None)


def test_a_flat_hazard_prices_as_the_bootstrap_of_one_quote(tmp_path):
    calibrate.register("mine", Flat, LEVEL)
    fit = calibrate.fit("mine", cds=QUOTES, rate=RATE)
    exact = calibrate.fit("hazard", cds=QUOTES, rate=RATE)
    np.testing.assert_allclose(fit.parameters["hazard"], exact.quotes["hazard"], rtol=1e-6)
    figures = ["pv", "cs01", "ir01", "recovery01"]
    values = fit.price(TRADES)
    np.testing.assert_allclose(values[figures], exact.price(TRADES)[figures], rtol=1e-5)
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(calibrate.load(tmp_path / "fit.json").price(TRADES), values)
    assert fingerprint(BY_NAME["mine"]) is None


def test_a_function_is_given_the_columns_of_the_firm_that_it_names():
    def from_leverage(scale, price, shares, debt, power=2):
        return Flat(hazard=scale * (debt / (price * shares)) ** power)

    calibrate.register("mine", from_leverage, {"scale": LEVEL["hazard"]})
    firms = pd.DataFrame({"date": DAY, "name": ["A", "B"], "price": 5.0, "shares": 2.0})
    firms["debt"] = [5.0, 20.0]
    fit = calibrate.fit("mine", cds=QUOTES, firms=firms, rate=RATE)
    hazards = calibrate.fit("hazard", cds=QUOTES, rate=RATE).quotes["hazard"]
    np.testing.assert_allclose(fit.parameters["scale"] * [0.25, 4.0], hazards, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("merton", LEVEL, "model of the library"),
        ("mine", {}, "missing a required.*hazard"),
        ("mine", LEVEL | {"slope": LEVEL["hazard"]}, "unexpected keyword argument 'slope'"),
        ("mine", {"hazard": Parameter(start=0.1)}, "hazard needs a lower and an upper bound"),
        ("mine", {"hazard": Parameter(start=2.0, lower=0.0, upper=1.0)}, "outside its bounds"),
        ("mine", {"hazard": 0.1}, "not a calibrate.Parameter"),
        ("mine", {"recovery": LEVEL["hazard"]}, "already use the name recovery"),
    ],
)
def test_a_faulty_registration_is_refused(name, parameters, message):
    with pytest.raises(InputError, match=message):
        calibrate.register(name, Flat, parameters)


def test_freeing_a_parameter_without_bounds_asks_for_them():
    calibrate.register("mine", Flat, {"hazard": Parameter(start=0.1, fixed=True)})
    with pytest.raises(InputError, match="hazard needs finite bounds"):
        calibrate.fit("mine", cds=QUOTES, rate=RATE, free="hazard")


def test_a_model_that_is_no_pytree_is_refused():
    class Plain(Flat):
        pass

    calibrate.register("mine", Plain, LEVEL)
    with pytest.raises(InputError, match="register_dataclass"):
        calibrate.fit("mine", cds=QUOTES, rate=RATE)


@pytest.mark.slow
def test_a_model_of_a_firm_needs_no_table_of_firms():
    def firm(assets):
        return jc.BlackCox(assets=assets, asset_vol=0.2, debt=1.0)

    calibrate.register("mine", firm, {"assets": Parameter(start=2.0, lower=1.01, upper=20.0)})
    values = calibrate.fit("mine", cds=QUOTES, rate=RATE).price(TRADES)
    assert values["par_spread_bp"][1] == pytest.approx(900.0, rel=1e-6)
