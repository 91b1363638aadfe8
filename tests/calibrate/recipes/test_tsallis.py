"""`fit tsallis` and its studies, on synthetic quotes. One padded shape keeps compilation short."""

import itertools
from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibrate
import jaxcredit as jc
from calibrate.studies.tsallis import tsallis_outliers, tsallis_sensitivity, tsallis_summary
from calibrate.studies.tsallis_maturity import debt_maturities, tsallis_horizons
from calibrate.studies.tsallis_stability import tsallis_stability
from jaxcredit.models.firm_value.tsallis.model import Tsallis
from tests.calibrate.samples import book, stack
from tests.market_data import TIDY, needs_market_data

RATE = 0.03
YEARS = np.array([1.0, 3.0, 5.0, 10.0])
DATES = pd.date_range("2023-09-30", periods=12, freq="QE")
PRICES, VOLS = np.random.default_rng(0).uniform([15, 0.35], [45, 0.7], (12, 2)).T


@jax.jit
def spreads_bp(q, alpha, horizon):
    def on_date(price, vol):
        firm, _ = Tsallis.from_equity(
            equity=100 * price,
            equity_vol=vol,
            debt=4000.0,
            horizon=horizon,
            q=q,
            alpha=alpha,
            discount=RATE,
            interpolated=True,
        )
        return 1e4 * jax.vmap(lambda t: replace(firm, horizon=t).credit_spread(RATE))(YEARS)

    return jax.vmap(on_date)(PRICES, VOLS).ravel()


def tables(*firms):
    """For each (name, spreads), the same firm with those quotes."""
    terms = {"price": PRICES, "shares": 100.0, "debt": 4000.0, "equity_vol": VOLS, "horizon": 5.0}
    quoted = {"date": DATES.repeat(4), "tenor": [f"{t:.0f}Y" for t in YEARS] * 12}
    return {
        "firms": stack(*(pd.DataFrame({"date": DATES, "name": n} | terms) for n, _ in firms)),
        "cds": stack(*(pd.DataFrame(quoted | {"name": n, "spread_bp": s}) for n, s in firms)),
        "rate": RATE,
    }


def noisy(q, alpha, seed=1):
    return np.array(spreads_bp(q, alpha, 5.0) + np.random.default_rng(seed).normal(0, 2, 48))


@cache
def noisy_fit():
    return calibrate.fit("tsallis", **tables(("ACME", noisy(1.23, 0.3))))


def test_known_parameters_come_back():
    truth = {
        "A": (1.23, 0.3),
        "B": (1.05, 0.85),
        "C": (1.55, 0.1),
        "D": (1.0, 1.0),
    }  # C has a second minimum at a lower q
    inputs = tables(*((name, spreads_bp(*pair, 5.0)) for name, pair in truth.items()))
    found = calibrate.fit("tsallis", **inputs).parameters
    assert (found["status"] == "ok").all()
    firms = found.groupby("name")[["q", "alpha"]].first()
    np.testing.assert_allclose(firms, list(truth.values()), atol=1e-6)
    merton, _ = jc.Merton.from_equity(
        equity=100 * PRICES, equity_vol=VOLS, debt=4000.0, horizon=5.0, discount=RATE
    )
    limit = found[found["name"] == "D"]
    # To the accuracy of the table, which is least on its corners.
    np.testing.assert_allclose(limit["assets"], merton.assets, rtol=2e-3)
    np.testing.assert_allclose(limit["asset_vol"], merton.asset_vol, rtol=3e-3)
    distance = merton.distance_to_default(RATE)
    np.testing.assert_allclose(limit["distance_to_default"], distance, atol=1e-2)


def test_no_point_of_a_fine_grid_beats_the_fit_of_quotes_that_the_model_cannot_match():
    quotes = {
        "FLAT": np.full(48, 300.0),
        "STEEP": np.tile([1.0, 20.0, 90.0, 400.0], 12),
        "WIDE": 3 * noisy(1.4, 0.01),
        "TIGHT": np.abs(noisy(1.0, 1.0)) / 3,
        "BACKWARDS": noisy(1.3, 0.5)[::-1],
    }
    days = calibrate.fit("tsallis", **tables(*quotes.items())).parameters
    assert (days["status"] == "ok").all()
    found = (days["rmse"] ** 2).groupby(days["name"]).mean()
    points = itertools.product(np.linspace(1, 1.66, 34), np.linspace(0.01, 1, 8))
    grid = np.array([spreads_bp(float(q), float(alpha), 5.0) for q, alpha in points])
    for name, spreads in quotes.items():
        assert found[name] <= ((grid - spreads) ** 2).mean(axis=1).min() * (1 + 1e-9), name


def test_the_covariance_is_that_of_least_squares():
    row, quotes = noisy_fit().parameters.iloc[0], noisy_fit().quotes
    point = np.array([row["q"], row["alpha"]])
    jacobian = np.array(
        [(spreads_bp(*(point + h), 5.0) - spreads_bp(*(point - h), 5.0)) for h in np.eye(2) * 1e-5]
    )
    noise = ((quotes["model"] - quotes["market"]) ** 2).sum() / 46
    expected = noise * np.linalg.inv(jacobian @ jacobian.T / 4e-10)
    found = row["q_std_error"] ** 2, row["alpha_std_error"] ** 2, row["q_alpha_covariance"]
    np.testing.assert_allclose(found, [*np.diag(expected), expected[0, 1]], rtol=1e-5)
    correlation = expected[0, 1] / np.sqrt(np.diag(expected).prod())
    assert row["q_alpha_correlation"] == pytest.approx(correlation, rel=1e-6)


def test_one_parameter_may_be_fixed_and_quotes_may_be_upfronts():
    inputs = tables(("ACME", spreads_bp(1.23, 0.3, 5.0)))
    cds = inputs["cds"]
    contract = jc.CDS.standard(cds["date"][2], "5Y", coupon=0.01)
    upfront = float(jc.upfront_from_quoted_spread(contract, cds["spread_bp"][2] / 1e4, RATE).value)
    cds.loc[2, ["spread_bp", "upfront", "coupon_bp"]] = np.nan, upfront, 100.0
    fit = calibrate.fit("tsallis", fix={"alpha": 0.3}, **inputs)
    np.testing.assert_allclose(fit.parameters["q"], 1.23, atol=1e-7)
    assert fit.quotes["model"][2] == pytest.approx(1e4 * upfront, abs=1e-3)


@pytest.mark.slow
def test_risk_of_a_saved_fit_matches_fitting_again(tmp_path):
    noisy_fit().save(tmp_path / "fit.json")
    risk = calibrate.load(tmp_path / "fit.json").price(book()).iloc[0]

    def value(bump):
        spreads = noisy(1.23, 0.3) + bump * (np.arange(48) == 46)
        return calibrate.fit("tsallis", **tables(("ACME", spreads))).price(book())["pv"][0]

    assert risk["cs01_5Y"] == pytest.approx(value(0.5) - value(-0.5), rel=1e-3)


@pytest.mark.slow
def test_a_book_values_options_up_to_the_horizon_and_says_why_a_cds_is_not_repriced():
    late = {"id": "late", "name": "ACME", "type": "put", "side": "buy", "maturity": "2032-06-30"}
    late |= {"quantity": 10.0, "strike": 30.0, "exercise": "european"}
    put = late | {"id": "put", "maturity": "2027-06-30"}
    options = pd.DataFrame([late, put, put | {"id": "call", "type": "call"}])
    values = noisy_fit().price(stack(book(), options))
    assert values["status"].tolist() == ["ok", "unsupported", "ok", "ok"]
    put, call = values["price"][2:]
    assert put > 0.1
    assert call - put == pytest.approx(PRICES[-1] - 30 * np.exp(-RATE), abs=0.05)
    assert "does not reprice the cds quotes" in values["message"][0]
    assert "the equity ends at the firm's horizon" in values["message"][1]


def test_a_firm_beyond_the_table_is_marked():
    inputs = tables(("ACME", noisy(1.23, 0.3)))
    inputs["firms"].loc[3, "debt"] = 0.5
    messages = calibrate.fit("tsallis", **inputs).parameters["message"]
    assert messages.str.contains("extrapolated").tolist() == [day == 3 for day in range(12)]


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"fix": {"q": 5 / 3}}, "infinite variance"),
        ({"bounds": {"q": (1.0, 1.7)}}, "infinite variance"),
        ({"fix": {"alpha": 0}}, r"alpha = 0 is outside \(0, 1\]"),
        ({"free": "recovery"}, "cannot fit recovery"),
        ({"cds": None, "fix": {"q": 1.2}}, "needs cds quotes"),
    ],
)
def test_choices_that_make_no_sense_are_refused(choices, cause):
    with pytest.raises(calibrate.InputError, match=cause):
        calibrate.fit("tsallis", **tables(("ACME", np.ones(48))) | choices)


def test_stability_finds_a_break_and_only_a_break():
    broken = np.concatenate([noisy(1.15, 0.3)[:24], noisy(1.35, 0.3)[24:]])
    found = tsallis_stability(**tables(("BROKEN", broken), ("STEADY", noisy(1.23, 0.3))))
    np.testing.assert_allclose(found["q"], [1.15, 1.35, 1.23, 1.23], atol=0.01)
    assert found["p_value"][0] < 1e-10
    earlier = spreads_bp(found["q"][0], found["alpha"][0], 5.0)
    forecast = np.sqrt(((earlier - broken)[24:] ** 2).mean())
    assert found["forecast_rmse"][1] == pytest.approx(forecast, rel=1e-8)

    pooled, apart = 4 * (noisy_fit().parameters["rmse"] ** 2).sum(), 24 * found["rmse"][2:] ** 2
    statistic = (pooled / apart.sum() - 1) * 44 / 2
    assert found["p_value"][2] == pytest.approx(stats.f.sf(statistic, 2, 44), rel=1e-6)
    assert found["p_value"][2] > 0.01
    with pytest.raises(calibrate.InputError, match="each needs a quoted date"):
        tsallis_stability(periods=["2030-01-01"], **tables(("ACME", broken)))


def bonds(years, amounts, date="2023-01-01", **columns):
    maturities = pd.Timestamp(date) + pd.to_timedelta(np.round(np.array(years) * 365), "D")
    return pd.DataFrame(
        {"date": date, "name": "ACME", "maturity": maturities, "amount_out": amounts, **columns}
    )


def test_debt_maturities():
    table = bonds([2, 10], [300, 100], seniority=[1, 2], coupon=[0.0, 0.06], frequency=1)
    found = debt_maturities(table).iloc[0]
    par_duration = 1.06 / 0.06 * (1 - 1.06**-10)
    expected = [4.0, 2.0, 1100 / 350, (600 + 100 * par_duration) / 400]
    np.testing.assert_allclose(found["amount_weighted":].astype(float), expected, rtol=1e-12)
    undiscounted = (600 + 6 * 55 + 1000) / 460
    assert debt_maturities(table, rate=0)["duration"][0] == pytest.approx(undiscounted)
    assert debt_maturities(bonds([1, 4], [0, 5]))["first"][0] == 4
    with pytest.raises(calibrate.InputError, match="has matured"):
        debt_maturities(bonds([-1], [5]))


@needs_market_data
def test_maturities_of_real_bonds_are_their_weighted_means():
    path = TIDY / "bonds_us_2024-05-03.csv"
    table = pd.read_csv(path, parse_dates=["date", "maturity"])
    table["years"] = (table["maturity"] - table["date"]).dt.days / 365
    found = debt_maturities(path).set_index("name")
    assert len(found) == 8
    for name, own in table.query("amount_out > 0").groupby("name"):
        mean, row = np.average(own["years"], weights=own["amount_out"]), found.loc[name]
        assert (row["amount_weighted"], row["first"]) == pytest.approx((mean, own["years"].min()))
        assert row["first"] < row["duration"] < mean


def test_the_true_horizon_fits_best():
    inputs = tables(("ACME", spreads_bp(1.23, 0.3, 2.0)))
    found = tsallis_horizons(bonds=bonds([2, 10], [300, 100]), **inputs).set_index("measure")
    assert found["rmse"]["first"] < 1e-6 < 0.1 < found["rmse"]["amount_weighted"]


def test_summaries_count_each_firm_once():
    columns = ["name", "status", "sector", "assets", "q", "alpha", "rmse"]
    rows = [
        ["A", "ok", "Energy", 4e3, 1.1, 0.2, 1.0],
        ["A", "ok", "Energy", 6e3, 1.1, 0.2, 7.0],
        ["B", "ok", "Energy", 7e4, 1.3, 0.6, 3.0],
        ["C", "ok", "", 9e3, 1.5, 0.1, 9.0],
        ["D", "stale", "Energy", *[np.nan] * 4],
    ]
    parameters = pd.DataFrame(rows, columns=columns)
    shown = ["firms", "q_mean", "median_rmse"]
    by_sector = tsallis_summary(parameters).set_index("sector")[shown]
    assert by_sector.index.tolist() == ["Energy", "unknown", "all"]
    np.testing.assert_allclose(by_sector, [[2, 1.2, 4], [1, 1.5, 9], [3, 1.3, 5]])
    by_size = tsallis_summary(parameters, "size").set_index("size")["alpha_mean"]
    assert by_size.to_dict() == pytest.approx({"small": 0.15, "large": 0.6, "all": 0.3})


def test_summaries_take_a_fit_as_well_as_its_tables():
    fit = noisy_fit()
    assert tsallis_summary(fit, "size")["q_mean"][0] == pytest.approx(1.23, abs=0.01)
    assert tsallis_outliers(fit)["rmse"][0] == pytest.approx(2.0, abs=0.5)  # the planted noise


def test_outliers_are_far_from_the_median_firm():
    errors = np.array([1.0, -2.0, 3.0, 4.0, -40.0])
    quotes = pd.DataFrame(
        {"name": list("ABCDE"), "status": "ok", "market": 99, "model": 99 + errors}
    )
    found = tsallis_outliers(quotes)
    assert found["name"][found["outlier"]].tolist() == ["E"]
    assert (found["mean_error"][0], found["score"][0]) == pytest.approx((-40, 37 / 1.4826))


def test_a_sensitivity_curve_in_the_lognormal_limit_is_mertons():
    terms, debts = {"assets": 100.0, "asset_vol": 0.25, "horizon": 5.0}, np.array([50.0, 90.0])
    firm = Tsallis(debt=1.0, interpolated=True, **terms)
    curve = tsallis_sensitivity(firm, RATE, "debt", debts)
    merton = jax.value_and_grad(
        lambda debt: 1e4 * jc.Merton(debt=debt, **terms).credit_spread(RATE)
    )
    expected = np.transpose(jax.jit(jax.vmap(merton))(debts))
    np.testing.assert_allclose(curve[["spread_bp", "slope_bp"]], expected, rtol=2e-3)
    with pytest.raises(calibrate.InputError, match="infinite variance"):
        tsallis_sensitivity(firm, RATE, "q", [1.5, 1.7])
