from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import jaxcredit as jc
from jaxcredit.models.firm_value.longstaff_schwartz import LongstaffSchwartz
from jaxcredit.models.firm_value.vasicek import vasicek_discount
from tests.jaxcredit.models.firm_value.oracles import (
    INVERTED,
    STEEP,
    assert_within_sampling_error,
    bridge_survival,
    mean_growth,
    readings,
    spread_bp,
    survivors_on_curve,
    touch_probability,
    two_factor_claims,
)

TIMES = np.array([1.0, 3.0, 5.0, 10.0, 20.0])
DYNAMICS = {"mean_reversion": 0.2, "rate_vol": 0.03}
FIRM = LongstaffSchwartz(assets=150.0, asset_vol=0.2, barrier=100.0, horizon=10.0, **DYNAMICS)
read = readings(times=TIMES)


def vasicek(long_run_rate=0.06, **changes):
    levels = {"short_rate": 0.04, "long_run_rate": long_run_rate}
    return vasicek_discount(np.arange(1, 401) / 20, **levels, **DYNAMICS | changes)


@pytest.mark.parametrize(("correlation", "expected"), [(-0.25, 0.3855728), (0.3, 0.46599)])
def test_the_answer_is_that_of_the_two_factor_equation(correlation, expected):
    """The paper's recursion is off by 0.004 and 0.06 here."""
    curve = read(replace(FIRM, correlation=correlation), vasicek())["curve"]
    assert curve[3] == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(
    ("assets", "vol", "payout"),
    [(150.0, 0.2, 0.0), (100.01, 0.3, 0.0), (150.0, 0.02, 0.13), (150.0, 1e-5, 0.15)],
)
def test_a_constant_rate_gives_the_closed_form(assets, vol, payout):
    firm = replace(FIRM, assets=assets, asset_vol=vol, payout_rate=payout, rate_vol=0.0)
    expected = touch_probability(np.log(assets / 100.0), 0.04 - payout - vol**2 / 2, vol, TIMES)
    got = read(firm, vasicek(0.04, rate_vol=0.0))["curve"]
    np.testing.assert_allclose(got, expected, atol=2e-4 if vol < 0.05 else 1e-5)


def test_the_whole_curve_matches_a_simulation_weighted_by_the_numeraire():
    rng, paths, step = np.random.default_rng(2), 60_000, 0.05
    x, rate = np.full(paths, np.log(1.5)), np.full(paths, 0.04)
    alive, summed_rate, defaulted = np.ones(paths), np.zeros(paths), []
    weights = []
    for k in range(1, 401):
        first, second = np.sqrt(step) * rng.standard_normal((2, paths))
        new_rate = rate + (0.2 * (0.06 - rate) * step + 0.03 * first) / (1 + 0.1 * step)
        earned = (rate + new_rate) / 2 * step
        new_x = x + earned - 0.02 * step + 0.2 * (0.6 * first + 0.8 * second)
        alive *= bridge_survival(x, new_x, 0.04 * step)
        x, rate, summed_rate = new_x, new_rate, summed_rate + earned
        if np.isclose(k * step, TIMES).any():
            defaulted.append(1 - alive)
            weights.append(np.exp(-summed_rate) / np.exp(-summed_rate).mean())
    got = read(replace(FIRM, correlation=0.6), vasicek())["curve"]
    assert_within_sampling_error(0.0, np.transpose(weights) * (np.transpose(defaulted) - got))


SWAPS = jc.CDS.standard("2026-06-15", ["1Y", "5Y", "10Y"])
on_curve = jax.jit(lambda firm, curve: (SWAPS.spread(firm, curve), read_curve(firm, curve)))


def read_curve(firm, curve):
    return firm.default_probability(TIMES[:4], curve)


def par_spread(maturity, times, alive, paid):
    """From the values of a unit on survival and at default, by the standard's conventions."""
    alive, paid, day = CubicSpline(times, alive), CubicSpline(times, paid), 1 / 365
    dates = SWAPS.strip.dates[SWAPS.strip.dates < maturity - 0.1]
    annuity = 0.0
    for start, end in zip(dates, [*dates[1:], maturity + day], strict=True):
        edges = np.linspace(max(start - day, 0), end - day, 20)
        accrued = (edges[1:] + edges[:-1]) / 2 - start + 1.5 * day
        annuity += (end - start) * alive(end - day / 2) + accrued @ np.diff(paid(edges))
    return 0.6 * paid(maturity) / (annuity + dates[0] - day) * 360 / 365


@pytest.mark.parametrize(
    ("changes", "curve"),
    [
        ({"correlation": 0.5, "rate_vol": 0.012}, STEEP),
        ({"correlation": -0.6, "rate_vol": 0.02, "mean_reversion": 0.1}, INVERTED),
        ({"correlation": 0.5, "rate_vol": 0.012, "assets": 112.0, "asset_vol": 0.05}, STEEP),
    ],
)
def test_a_cds_is_that_of_the_pricing_equation_whatever_the_horizon(changes, curve):
    firm = replace(FIRM, **changes)
    times, alive, paid = two_factor_claims(firm, curve, 11)
    expected = [par_spread(maturity, times, alive, paid) for maturity in SWAPS.maturity]
    forward = 1 - np.interp(TIMES[:4], times, alive * np.exp(mean_growth(curve, times)))
    for horizon in (1.0, 10.0):
        spreads, probabilities = on_curve(replace(firm, horizon=horizon), curve)
        np.testing.assert_allclose(spreads, expected, atol=0.5e-4)
        np.testing.assert_allclose(probabilities, forward, atol=2e-4)


def test_without_rate_risk_a_bank_follows_the_forward_rates():
    bank = replace(FIRM, assets=100.0, barrier=92.0, asset_vol=0.03, rate_vol=0.0)
    paths = survivors_on_curve(-np.log(0.92), 1.0, -(0.03**2) / 2, 0.03, STEEP, TIMES[:4])
    expected = spread_bp(np.array([1 - masses.sum() for _, masses in paths]), TIMES[:4])
    np.testing.assert_allclose(spread_bp(on_curve(bank, STEEP)[1], TIMES[:4]), expected, atol=0.5)
