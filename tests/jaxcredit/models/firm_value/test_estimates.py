"""KMV and Duan against the textbook procedures, written out in SciPy."""

import csv

import jax
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from jaxcredit.models.firm_value.share_history import estimate_duan, estimate_kmv
from tests.market_data import TIDY, needs_market_data

DAYS, PAYOUT = 252, 0.02
RANDOM = np.random.default_rng(11)
TIMES = np.cumsum(RANDOM.choice([1, 1, 1, 1, 3], DAYS)) / 365
ASSETS = 100 * np.exp(np.cumsum(0.2 * np.diff(TIMES, prepend=0) ** 0.5 * RANDOM.normal(size=DAYS)))
DEBT = np.repeat([85.0, 88.0, 84.0, 90.0], DAYS // 4)
RATE, HORIZON = np.linspace(0.04, -0.005, DAYS), 2.0 - TIMES
ALL = np.ones(DAYS, bool)

both = pytest.mark.parametrize("estimator", [estimate_kmv, estimate_duan])


def call_and_slope(assets, vol, debt=DEBT):
    net, strike = assets * np.exp(-PAYOUT * HORIZON), debt * np.exp(-RATE * HORIZON)
    deviation = vol * HORIZON**0.5
    d1 = np.log(net / strike) / deviation + deviation / 2
    slope = net * norm.cdf(d1)
    return slope - strike * norm.cdf(d1 - deviation), slope


EQUITY = call_and_slope(ASSETS, 0.2)[0]


def implied_assets(vol):
    assets = 2 * (EQUITY + DEBT)
    for _ in range(25):
        call, slope = call_and_slope(assets, vol)
        assets = assets * (1 - (call - EQUITY) / slope)
    return assets


def run(estimator, equity=EQUITY, debt=DEBT, observed=ALL, times=TIMES, **options):
    terms = {"horizon": HORIZON, "payout_rate": PAYOUT, "times": times, "observed": observed}
    return estimator(equity, debt, RATE, **terms, **options)


def with_gaps():
    observed = ALL.copy()
    observed[[0, 1, 40, 41, 42, 100, -2, -1]] = False
    return observed, np.where(observed, EQUITY, np.nan)


def test_kmv_is_the_limit_of_the_iteration():
    observed, equity = with_gaps()
    vol, steps = 0.5, np.diff(TIMES[observed])
    for _ in range(60):
        returns = np.diff(np.log(implied_assets(vol)[observed]))
        growth = returns.sum() / steps.sum()
        vol = np.sqrt(((returns - growth * steps) ** 2 / steps).sum() / (len(steps) - 1))
    estimate, converged = run(estimate_kmv, equity, observed=observed)
    assert converged
    assert estimate.firm.asset_vol == pytest.approx(vol, rel=1e-10)
    assert estimate.drift == pytest.approx(growth + vol**2 / 2 + PAYOUT, rel=1e-9)
    np.testing.assert_allclose(estimate.asset_path, observed * implied_assets(vol), rtol=1e-10)
    firm = estimate.firm
    assert (firm.assets, firm.debt, firm.horizon) == (estimate.asset_path[-3], 90, HORIZON[-3])


def test_duan_maximises_the_likelihood_and_inverts_its_hessian():
    observed, equity = with_gaps()
    steps = np.diff(TIMES[observed])

    def cost(parameters):
        drift, vol = parameters
        assets = implied_assets(vol)
        mean = (drift - PAYOUT - vol**2 / 2) * steps
        density = norm.logpdf(np.diff(np.log(assets[observed])), mean, vol * steps**0.5)
        return np.log(call_and_slope(assets, vol)[1][observed][1:]).sum() - density.sum()

    best = minimize(
        cost, [0.1, 0.25], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-11}
    )
    h = 1e-4 * np.eye(2)
    differences = [
        [sum(i * j * cost(best.x + i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in h]
        for b in h
    ]
    drift_std_error, vol_error = np.diag(np.linalg.inv(np.array(differences) / 4e-8)) ** 0.5
    slope = (implied_assets(best.x[1] + 1e-5) - implied_assets(best.x[1] - 1e-5))[-3] / 2e-5

    estimate, converged = run(estimate_duan, equity, observed=observed)
    assert converged
    np.testing.assert_allclose([estimate.drift, estimate.firm.asset_vol], best.x, atol=1e-6)
    assert estimate.log_likelihood == pytest.approx(-best.fun, rel=1e-10)
    errors = [estimate.drift_std_error, estimate.asset_vol_std_error, estimate.assets_std_error]
    np.testing.assert_allclose(errors, [drift_std_error, vol_error, -slope * vol_error], rtol=1e-4)


@pytest.mark.parametrize(("estimator", "ddof"), [(estimate_kmv, 1), (estimate_duan, 0)])
def test_without_debt_the_assets_are_the_equity(estimator, ddof):
    estimate, converged = run(estimator, debt=0 * DEBT, times=np.arange(DAYS) / 252)
    expected = np.diff(np.log(EQUITY) + PAYOUT * HORIZON).std(ddof=ddof) * 252**0.5
    assert converged
    assert estimate.firm.asset_vol == pytest.approx(expected, rel=1e-10)


@both
def test_the_money_unit_changes_nothing(estimator):
    small, large = run(estimator).value, run(estimator, 1e9 * EQUITY, 1e9 * DEBT).value
    np.testing.assert_allclose(large.asset_path, 1e9 * small.asset_path, rtol=1e-10)
    np.testing.assert_allclose(large.firm.asset_vol, small.firm.asset_vol, rtol=1e-10)


def test_skipping_debt_changes_keeps_new_borrowing_out_of_the_volatility():
    # The debt doubles overnight, and the cash raised doubles the assets.
    scale = np.repeat([1.0, 2.0], DAYS // 2)
    returns = np.delete(np.diff(np.log(ASSETS)), DAYS // 2 - 1)
    vol = returns.std(ddof=1) * 252**0.5
    equity, times = call_and_slope(scale * ASSETS, vol, 80 * scale)[0], np.arange(DAYS) / 252
    skipped = run(estimate_kmv, equity, 80 * scale, times=times, skip_debt_changes=True)
    assert skipped.value.firm.asset_vol == pytest.approx(vol, rel=1e-10)
    assert run(estimate_kmv, equity, 80 * scale, times=times).value.firm.asset_vol > 3 * vol


def spoiled(values, value):
    return np.where(np.arange(DAYS) == 7, value, values)


BAD_WINDOWS = [
    {"equity": spoiled(EQUITY, np.nan)},
    {"equity": spoiled(EQUITY, 0.0)},
    {"equity": np.full(DAYS, 5.0)},
    {"debt": spoiled(DEBT, -1.0)},
    {"times": spoiled(TIMES, TIMES[6])},
    {"observed": np.arange(DAYS) < 2},
    {"observed": ~ALL},
]


@both
def test_a_bad_window_does_not_converge_and_leaves_no_nan(estimator):
    for window in BAD_WINDOWS:
        estimate, converged = run(estimator, **window)
        assert not converged, window
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(estimate)), window


@pytest.mark.parametrize(
    "estimator", [estimate_kmv, pytest.param(estimate_duan, marks=pytest.mark.slow)]
)
def test_a_batch_has_exact_gradients_and_its_bad_windows_finite_ones(estimator):
    def outcome(inputs, observed, times):
        estimate = run(estimator, *inputs, observed, times).value
        return estimate.firm.asset_vol + estimate.drift + estimate.firm.assets / 100

    windows = [{"equity": EQUITY, "debt": DEBT, "observed": ALL, "times": TIMES}]
    windows += [windows[0] | change for change in BAD_WINDOWS]
    equity, debt, observed, times = (np.stack([w[name] for w in windows]) for name in windows[0])
    gradients = np.array(jax.jit(jax.vmap(jax.grad(outcome)))((equity, debt), observed, times))
    assert np.isfinite(gradients).all()

    point, step = np.stack([EQUITY, DEBT]), 1e-5 * np.random.default_rng(2).normal(size=(2, DAYS))
    difference = (outcome(point + step, ALL, TIMES) - outcome(point - step, ALL, TIMES)) / 2
    np.testing.assert_allclose((gradients[:, 0] * step).sum(), difference, rtol=1e-6)


def test_a_table_of_series_is_refused():
    with pytest.raises(ValueError, match="one series"):
        estimate_kmv(np.ones((3, 20)), 1.0, 0.03)


@needs_market_data
@both
def test_lehman_nears_default_through_2008(estimator):
    with (TIDY / "firms_us_financials_2003-2015.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["name"] == "LEH"]
    equity = np.array([float(row["price"]) * float(row["shares"]) for row in rows])
    debt, distances = np.array([float(row["debt"]) for row in rows]), []
    for day in ("2007-06-29", "2008-06-30", "2008-09-12"):
        end = [row["date"] for row in rows].index(day) + 1
        window = slice(end - DAYS, end)
        terms = {"horizon": np.ones(DAYS), "times": np.arange(DAYS) / 252, "observed": ALL}
        rate = np.full(DAYS, 0.03)
        estimate, converged = estimator(
            equity[window], debt[window], rate, payout_rate=0.0, **terms
        )
        assert converged
        distances.append(estimate.firm.distance_to_default(0.03))
    assert distances[0] > distances[1] > distances[2]
    assert distances[2] < 0
