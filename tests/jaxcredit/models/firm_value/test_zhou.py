from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.stats import norm, poisson

from jaxcredit.models.firm_value.black_cox import BlackCox
from jaxcredit.models.firm_value.zhou import Zhou
from tests.jaxcredit.models.firm_value.oracles import (
    assert_within_sampling_error,
    bridge_survival,
    call,
    jump_passage_on_grid,
    readings,
    spread_bp,
)

RATE, TIMES = 0.04, np.array([1e-5, 0.25, 1.0, 4.0])
TERMS = {"assets": 100.0, "asset_vol": 0.2, "debt": 70.0, "horizon": 4.0, "barrier_fraction": 0.8}
TERMS |= {"payout_rate": 0.01, "barrier_recovery": 0.6, "horizon_recovery": 0.7}
FIRM = Zhou(**TERMS, jump_rate=0.5, jump_mean=-0.2, jump_vol=0.25)
MEAN_JUMP = np.expm1(-0.2 + 0.25**2 / 2)
read = readings(
    "equity_value", "debt_value", "credit_spread", "terminal_default_probability", times=TIMES
)


@pytest.mark.parametrize(
    "no_jumps", [{"jump_rate": 0.0}, {"jump_mean": 0.0, "jump_vol": 0.0}], ids=["rate", "size"]
)
def test_without_jumps_it_is_black_cox(no_jumps):
    got, expected = read(replace(FIRM, **no_jumps), RATE), read(BlackCox(**TERMS), RATE)
    for name in expected:
        np.testing.assert_allclose(got[name], expected[name], 1e-6, 1e-6, err_msg=name)


def test_the_shortest_hazard_is_that_of_a_jump_past_the_barrier():
    expected = 0.5 * norm.cdf(np.log(0.56), -0.2, 0.25)
    assert FIRM.default_intensity() == pytest.approx(expected, rel=1e-12)
    assert read(FIRM, RATE)["curve"][0] / TIMES[0] == pytest.approx(expected, rel=1e-2)


def test_a_remote_barrier_leaves_a_poisson_mixture_of_calls():
    jumps = np.arange(40)
    forwards = 100.0 * np.exp(-(0.01 + 0.5 * MEAN_JUMP) * 4.0) * (1 + MEAN_JUMP) ** jumps
    calls = call(forwards, 70.0 * np.exp(-RATE * 4.0), np.sqrt(0.16 + 0.25**2 * jumps))
    got = read(replace(FIRM, barrier_fraction=0.05), RATE)["equity_value"]
    assert got == pytest.approx(poisson.pmf(jumps, 2.0) @ calls, rel=1e-6)


def test_without_costs_the_claims_share_the_assets():
    got = read(replace(FIRM, payout_rate=0.0, barrier_recovery=1.0, horizon_recovery=1.0), RATE)
    assert got["equity_value"] + got["debt_value"] == pytest.approx(100.0, rel=1e-12)


def on_grid(firm, level=0.0):
    """The probabilities of a passage, or of a shortfall too, after one year and four."""
    jumps = firm.jump_rate, firm.jump_mean, firm.jump_vol
    drift = RATE - 0.01 - jumps[0] * np.expm1(jumps[1] + jumps[2] ** 2 / 2) - firm.asset_vol**2 / 2
    return jump_passage_on_grid(-np.log(0.56), drift, firm.asset_vol, jumps, 4, level, 300)[[0, 3]]


@pytest.mark.parametrize(
    ("vol", "mean", "deviation"), [(0.02, -0.2, 0.2), (0.02, -0.1, 0.05), (0.01, 0.05, 0.2)]
)
def test_a_quiet_firm_that_often_jumps_matches_a_grid(vol, mean, deviation):
    firm = replace(FIRM, asset_vol=vol, jump_rate=2.0, jump_mean=mean, jump_vol=deviation)
    got, expected = read(firm, RATE), spread_bp(on_grid(firm), TIMES[2:])
    np.testing.assert_allclose(spread_bp(got["curve"][2:], TIMES[2:]), expected, atol=0.3)
    unpaid = on_grid(firm, -np.log(0.8))[1]
    assert got["terminal_default_probability"] == pytest.approx(unpaid, abs=1e-4)


def test_its_vega_is_that_of_the_grid():
    def quiet(vol):
        return replace(FIRM, asset_vol=vol, jump_rate=2.0, jump_vol=0.2)

    vega = jax.jit(jax.jacfwd(lambda vol: quiet(vol).default_probability(TIMES[2:], RATE)))(0.02)
    expected = (on_grid(quiet(0.025)) - on_grid(quiet(0.015))) / 0.01
    np.testing.assert_allclose(vega, expected, rtol=0.02)


def test_claims_and_curve_match_a_simulation():
    rng, paths, step = np.random.default_rng(8), 200_000, 1 / 32
    drift = RATE - 0.01 - 0.5 * MEAN_JUMP - 0.02
    x, alive, recovered, defaulted = np.full(paths, -np.log(0.56)), np.ones(paths), 0.0, []
    for k in range(1, 129):
        # Jumps fall in the middle of the step, which leaves a bias of second order.
        discounted_recovery = 0.6 * 56.0 * np.exp(-RATE * (k - 0.5) * step)
        for half in range(2):
            new = x + drift * step / 2 + 0.2 * np.sqrt(step / 2) * rng.standard_normal(paths)
            survives = bridge_survival(x, new, 0.02 * step)
            recovered += alive * (1 - survives) * discounted_recovery
            x, alive = new, alive * survives
            if half == 0:
                jumps = rng.poisson(0.5 * step, paths)
                x = x - 0.2 * jumps + 0.25 * np.sqrt(jumps) * rng.standard_normal(paths)
                recovered += alive * (x <= 0) * np.exp(x) * discounted_recovery
                alive = alive * (x > 0)
        if k * step in TIMES:
            defaulted.append(1 - alive)
    assets, kept = 56.0 * np.exp(x), alive * np.exp(-RATE * 4.0)
    debt = recovered + kept * np.where(assets < 70.0, 0.7 * assets, 70.0)

    got = read(FIRM, RATE)
    assert_within_sampling_error(got["curve"][1:], np.transpose(defaulted))
    assert_within_sampling_error(got["debt_value"], debt)
    assert_within_sampling_error(got["equity_value"], kept * np.maximum(assets - 70.0, 0.0))
    assert_within_sampling_error(got["terminal_default_probability"], 1 - alive * (assets >= 70.0))
