from dataclasses import replace

import numpy as np
import pytest

from jaxcredit.models.firm_value.longstaff_schwartz import LongstaffSchwartz
from jaxcredit.models.firm_value.vasicek import vasicek_discount
from tests.jaxcredit.models.firm_value.oracles import (
    assert_within_sampling_error,
    bridge_survival,
    readings,
    touch_probability,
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
    for k in range(1, 401):
        first, second = np.sqrt(step) * rng.standard_normal((2, paths))
        new_rate = rate + (0.2 * (0.06 - rate) * step + 0.03 * first) / (1 + 0.1 * step)
        earned = (rate + new_rate) / 2 * step
        new_x = x + earned - 0.02 * step + 0.2 * (0.6 * first + 0.8 * second)
        alive *= bridge_survival(x, new_x, 0.04 * step)
        x, rate, summed_rate = new_x, new_rate, summed_rate + earned * (k <= 200)
        if np.isclose(k * step, TIMES).any():
            defaulted.append(1 - alive)
    weights = np.exp(-summed_rate) / np.exp(-summed_rate).mean()
    got = read(replace(FIRM, correlation=0.6), vasicek())["curve"]
    assert_within_sampling_error(0.0, weights[:, None] * (np.transpose(defaulted) - got))
