from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from jaxcredit.models.firm_value.duffie_lando import DuffieLando
from tests.jaxcredit.models.firm_value.oracles import (
    assert_within_sampling_error,
    bridge_survival,
    readings,
    surviving_density,
    touch_probability,
)

RATE, TIMES = 0.05, np.array([1e-6, 0.25, 1.0, 5.0])
DRIFT = RATE - 0.01 - 0.02
FIRM = DuffieLando(
    assets=90.0, asset_vol=0.2, barrier=70.0, noise=0.15, known_assets=100.0, payout_rate=0.01
)
read = readings("default_intensity", "expected_assets", times=TIMES)


def test_the_curve_matches_paths_weighted_by_the_report():
    rng, paths, start = np.random.default_rng(4), 400_000, np.log(100.0 / 70.0)
    x = start + DRIFT + 0.2 * rng.standard_normal(paths)
    weights = bridge_survival(start, x, 0.04) * norm.pdf(np.log(90.0 / 70.0), x, 0.15)
    weights, got = weights / weights.mean(), read(FIRM, RATE)
    assert_within_sampling_error(0.0, weights * (70.0 * np.exp(x) - got["expected_assets"]))
    for t, probability in zip(TIMES[1:], got["curve"][1:], strict=True):
        end = x + DRIFT * t + 0.2 * np.sqrt(t) * rng.standard_normal(paths)
        defaulted = 1 - bridge_survival(x, end, 0.04 * t)
        assert_within_sampling_error(0.0, weights * (defaulted - probability))


@pytest.mark.parametrize(
    ("report", "noise"), [(90.0, 0.15), (50.0, 0.05), (150.0, 0.03), (90.0, 9.0)]
)
def test_the_curve_matches_adaptive_quadrature(report, noise):
    def density(x):
        prior = surviving_density(x, np.log(100.0 / 70.0), DRIFT, 0.2, 1.0)
        return prior * norm.pdf(np.log(report / 70.0), x, noise)

    def integral(f):
        return quad(lambda x: f(x) * density(x), 0, 3, points=[0.03, 0.3, 0.75], epsabs=0)[0]

    expected = [integral(lambda x, t=t: touch_probability(x, DRIFT, 0.2, t)) for t in TIMES[1:]]
    got = read(replace(FIRM, assets=report, noise=noise), RATE)["curve"][1:]
    np.testing.assert_allclose(got, np.array(expected) / integral(lambda x: 1.0), rtol=1e-7)


def test_the_intensity_is_the_limit_of_short_default_rates():
    got = read(FIRM, RATE)
    assert got["default_intensity"] == pytest.approx(got["curve"][0] / TIMES[0], rel=5e-3)


@pytest.mark.parametrize(
    ("certainty", "assets"), [({"noise": 0.0}, 90.0), ({"years_since_known": 0.0}, 100.0)]
)
def test_exact_knowledge_leaves_plain_first_passage(certainty, assets):
    got = read(replace(FIRM, **certainty), RATE)
    expected = touch_probability(np.log(assets / 70.0), DRIFT, 0.2, TIMES)
    np.testing.assert_allclose(got["curve"], expected, rtol=1e-10)
    assert (got["expected_assets"], got["default_intensity"]) == pytest.approx((assets, 0.0))
