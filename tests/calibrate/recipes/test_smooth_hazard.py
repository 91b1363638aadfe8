"""One run of synthetic names, on bonds, on CDS and on both."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import calibrate
import jaxcredit as jc
from tests.calibrate.samples import TENORS, TODAY, bonds, book, curve, stack
from tests.market_data import TIDY, needs_market_data

RATE = 0.03
KNOTS = np.array([0.5, 1, 2, 3, 5, 7, 10, 20, 30])
HAZARDS = ["hazard_6M", *(f"hazard_{years:.0f}Y" for years in KNOTS[1:])]
MATURITIES = [f"{year}-03-15" for year in (2027, 2028, 2029, 2030, 2031, 2033, 2035, 2036)]
TERMS = jc.Bond.fixed(TODAY, MATURITIES, coupon=0.05)
YEARS = jc.year_fraction(TODAY, MATURITIES)
AMOUNTS = np.array([500.0, 2000, 1000, 500, 2000, 750, 1000, 1500])
NOISE = np.array([0.02, -0.08, 0.15, -0.2, 0.1, 0.3, -0.35, 0.2])

prices_of = jax.jit(lambda model: TERMS.clean_price(model, RATE))
at_spreads = jax.jit(TERMS.clean_price_at_spread)
TIMES = np.arange(1, 121) / 12
PLANTED = jc.HazardCurve(times=TIMES, hazards=0.01 * TIMES**0.4)


def quoted(name, noise=NOISE, **columns):
    prices = np.asarray(prices_of(PLANTED)) + noise
    return bonds(MATURITIES, prices).assign(name=name, **{"amount_out": AMOUNTS} | columns)


def fit(rate=RATE, **inputs):
    return calibrate.fit("smooth-hazard", rate=rate, **inputs)


def both():
    spreads = jax.jit(lambda model: jc.CDS.standard(TODAY, TENORS).spread(model, RATE))(PLANTED)
    return {"cds": curve("BOTH", 1e4 * np.asarray(spreads)), "bonds": quoted("BOTH")}


@pytest.fixture(scope="module")
def result():
    widths = quoted("WIDTHS")
    half = np.array([0.05, 0.01, 0.3, 0.3, np.nan, 0.1, 0.1, 0.1])
    tables = [
        quoted("NOISY"),
        quoted("TYPO", NOISE + 20 * (np.arange(8) == 3)),
        widths.assign(bid=widths["price"] - half, ask=widths["price"] + half),
        quoted("FAULTY").assign(price=-1.0),
        both()["bonds"],
    ]
    return fit(bonds=stack(*tables), cds=both()["cds"])


def rows_of(result, name):
    return result.quotes.query(f"name == '{name}' and instrument == 'bond'").reset_index()


def test_the_curve_is_the_optimum_of_the_documented_objective(result):
    ends, quotes = np.asarray(result.select("NOISY")[0].times), quoted("NOISY")
    middles, x = np.log(ends - np.diff(ends, prepend=0) / 2), np.log(KNOTS)
    one_bp = 0.01 * np.maximum((1 - np.exp(-0.05 * YEARS)) / 0.05, 1)
    # The penalty is that of slopes whose correlation fades with their distance.
    centres = (x[1:] + x[:-1]) / 2
    precision = np.linalg.inv(np.exp(-np.abs(centres - centres[:, None]) / 1.5))

    def objective(logs):
        model = jc.HazardCurve(times=ends, hazards=np.exp(np.interp(middles, x, logs)))
        errors = (prices_of(model) - quotes["price"].to_numpy()) / one_bp * (AMOUNTS / 2000) ** 0.5
        slopes = np.diff(logs) / np.diff(x)
        return (50 * (np.hypot(1, errors / 5) - 1)).sum() + 25 * slopes @ precision @ slopes

    best = optimize.minimize(objective, np.full(9, -4.0))
    found = result.parameters.set_index("name").loc["NOISY"]
    np.testing.assert_allclose(found[HAZARDS].astype(float), np.exp(best.x), rtol=1e-4)
    assert found["message"] == ""
    errors = rows_of(result, "NOISY").eval("model - market")
    assert found["rmse"] == found["bond_rmse"] == pytest.approx((errors**2).mean() ** 0.5)


def test_the_curve_sees_through_the_noise_and_marks_each_bond(result):
    for name in ("NOISY", "BOTH"):
        rows = rows_of(result, name)
        assert np.abs(rows["model"] - prices_of(PLANTED)).mean() < 0.4 * np.abs(NOISE).mean()
        assert list(rows["verdict"][1:]) == list(np.where(NOISE > 0, "rich", "cheap")[1:])
        repriced = at_spreads(rows["model_z_spread_bp"].to_numpy() / 1e4, RATE)
        np.testing.assert_allclose(repriced, rows["model"], rtol=1e-10)
        assert list(rows["excess_spread_bp"][1:] > 0) == list(NOISE[1:] < 0)


def test_a_stray_price_hardly_moves_the_curve_and_a_faulty_name_fails_alone(result):
    rows = rows_of(result, "TYPO")
    assert np.abs(rows["model"] - rows_of(result, "NOISY")["model"]).max() < 0.2
    assert (rows["status"][3], rows["verdict"][3]) == ("ok", "rich")
    assert "above the riskless price" in rows["message"][3]
    curves = result.parameters.set_index("name")
    assert "the fit is far from its quotes: it misses the bonds" in curves["message"]["TYPO"]
    assert curves["status"].loc[lambda s: s != "ok"].to_dict() == {"FAULTY": "bad_input"}


def test_a_narrow_quote_is_matched_closely_and_one_without_a_width_counts_least(result):
    rows = rows_of(result, "WIDTHS")
    assert abs(rows["model"][1] - rows["market"][1]) < 0.01
    assert rows["verdict"][1] == "fair"
    assert rows["weight"][4] == rows["weight"].drop(4).min()
    assert rows["message"][4].startswith("no bid-ask width: weighted as the least liquid bond")


def test_risk_to_cds_bonds_and_rates_is_that_of_fitting_again(result, tmp_path):
    trades, inputs = book({"name": "BOTH", "maturity": "7Y"}), both()
    spreads = rows_of(result, "BOTH")["z_spread_bp"].to_numpy() / 1e4
    result.save(tmp_path / "fit.json")
    risk = calibrate.load(tmp_path / "fit.json").price(trades).iloc[0]

    def change(cds=0.0, bond=0.0, rate=0.0):
        def value(x):
            quotes = inputs["cds"].assign(spread_bp=inputs["cds"]["spread_bp"] + x * cds)
            prices = np.asarray(at_spreads(spreads + x * bond / 1e4, RATE + x * rate / 1e4))
            moved = {"cds": quotes, "bonds": inputs["bonds"].assign(price=prices)}
            return fit(RATE + x * rate / 1e4, **moved).price(trades)["pv"][0]

        return (value(0.05) - value(-0.05)) * 10

    assert risk["cs01"] == pytest.approx(change(cds=1.0, bond=1.0), rel=1e-3)
    assert risk["cs01_7Y"] == pytest.approx(change(bond=np.arange(8) == 5), rel=1e-3)
    assert risk["ir01"] == pytest.approx(change(rate=1.0), rel=1e-3)


def test_smoothing_flattens_the_curve_and_cannot_be_fitted():
    flat = fit(**both(), fix={"smoothing": 5000}).parameters[HAZARDS].iloc[0]
    assert flat.max() < 1.001 * flat.min()
    with pytest.raises(calibrate.InputError, match="smoothing can be fixed but not fitted"):
        fit(**both(), free="smoothing")


@needs_market_data
@pytest.mark.slow
def test_every_large_bond_of_eight_issuers_is_used():
    large = pd.read_csv(TIDY / "bonds_us_2024-05-03.csv").query("amount_out >= 500")
    result = fit(None, bonds=large, rates=TIDY / "rates_usd_bootstrapped_2020-2026.csv")
    assert list(result.quotes["status"]) == ["ok"] * 219
    assert (result.quotes["model"] - result.quotes["market"]).abs().median() < 0.35
    hazards = result.select("VZ")[0].hazards
    assert 0.002 < hazards.min() < hazards.max() < 0.04
