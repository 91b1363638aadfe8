"""Fits of the loadings recover those that made their synthetic targets."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import calibrate
import jaxcredit as jc
from tests.jaxcredit.models.portfolio.multi_name.examples import LOADINGS, RATE, model

TODAY = "2026-03-20"
TRUTH = model(4, 1)
START = replace(TRUTH, loadings=np.full((4, 1), 0.25))
ONE_SCALE = replace(TRUTH, loadings=0.4 * LOADINGS[:, :1])


def test_matched_names_reprice_their_spreads():
    contract = jc.CDS.standard(TODAY, ["1Y", "3Y", "5Y"])
    spreads = np.array([[40, 70, 95], [300, np.nan, 380]]) / 1e4
    match = calibrate.match_curves(contract, spreads, RATE, np.array([0.3, 0.8]))
    assert match.converged.all()
    np.testing.assert_allclose(match.errors, 0 * spreads, atol=2e-4)
    with pytest.raises(ValueError, match="name 0 has a spread of -"):
        calibrate.match_curves(contract, -spreads, RATE)


def test_loadings_come_back_from_return_correlations():
    # The third name has no drift, and so no return correlation whatever its loading.
    targets = np.array(jax.jit(jc.MultiNameJDCEV.return_correlation)(TRUTH, 2.0, RATE))

    def fit(targets):
        return calibrate.fit_loadings_to_correlations(
            START, targets, 2.0, RATE, kind="return", groups="abcd"
        )

    found = fit(targets)
    assert found.converged
    assert not found.identified
    np.testing.assert_allclose(found.model.loadings[[0, 1, 3], 0], [0.7, 0.4, 1.0], rtol=1e-5)
    np.testing.assert_allclose(found.errors, 0, atol=1e-8)

    targets[0, 2] = targets[2, 0] = 0.3
    targets[1, 2] = targets[2, 1] = np.nan
    errors = fit(targets).errors
    assert errors[2, 0] == pytest.approx(-0.3)
    assert np.isnan(errors[1, 2])


@pytest.mark.slow
def test_one_default_correlation_is_met_without_moving_default_probabilities():
    found = calibrate.fit_loadings_to_correlations(
        model(2, 2), 0.08, 3.0, RATE, groups=[0, 0], hold_defaults_at=3.0
    )
    assert found.converged
    shares = np.asarray(found.model.simulate_shares(jax.random.key(1), 3.0, RATE, paths=200_000))
    assert np.corrcoef(shares.T == 0)[0, 1] == pytest.approx(0.08, abs=0.01)
    before, after = (m.default_probabilities(3.0, RATE) for m in (model(2, 2), found.model))
    np.testing.assert_allclose(after, before, atol=1e-7)


def test_a_loading_and_a_decay_come_back_from_tranche_quotes():
    edges = np.array([0.0, 0.15, 0.3, 0.6])
    ends = {"attachment": edges[:-1], "detachment": edges[1:]}
    tranches = jc.Tranche.standard(TODAY, "2Y", jc.Pool.of(4), samples=1, **ends)
    quotes = tranches.valuation(TRUTH, RATE).upfront
    start = replace(ONE_SCALE, factors=replace(TRUTH.factors, levy_decay=np.array([0.7])))
    found = calibrate.fit_loadings_to_quotes(start, [tranches], quotes, RATE, free=["levy_decay"])
    assert found.converged
    assert found.identified
    np.testing.assert_allclose(found.model.loadings, TRUTH.loadings, rtol=1e-5)
    np.testing.assert_allclose(found.model.factors.levy_decay, 0.4, rtol=1e-5)


@pytest.mark.slow
def test_the_fitted_loading_is_differentiable_in_the_quote():
    swap = jc.NthToDefault.standard(TODAY, "2Y", 2, samples=1)

    def upfront(scale):
        return swap.valuation(replace(TRUTH, loadings=scale * TRUTH.loadings), RATE).upfront

    def scale(quote):
        found = calibrate.fit_loadings_to_quotes(ONE_SCALE, [swap], quote, RATE)
        return found.model.loadings[3, 0]

    value, slope = jax.value_and_grad(scale)(upfront(1.0))
    assert value == pytest.approx(1, rel=1e-6)
    assert slope == pytest.approx(2e-4 / float(upfront(1 + 1e-4) - upfront(1 - 1e-4)), rel=1e-5)


@pytest.mark.slow
def test_an_option_on_a_pair_is_fitted_by_its_expansion_or_by_simulation():
    pair = model(2, 1)
    put = jc.BasketOption(strike=50.0, expiry=1.5, weights=np.array([0.6, 1.1]), kind="put")
    start, quote = replace(pair, loadings=pair.loadings / 2), jc.price(put, pair, RATE)
    for method, tolerance in (("auto", 1e-5), ("simulation", 0.15)):
        option = replace(put, method=method, paths=30_000)
        found = calibrate.fit_loadings_to_quotes(start, [option], quote, RATE)
        assert found.converged
        np.testing.assert_allclose(found.model.loadings, pair.loadings, rtol=tolerance)
    with pytest.raises(ValueError, match="no value for quote 0"):
        calibrate.fit_loadings_to_quotes(start, [replace(put, expiry=0.002)], quote, RATE)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"correlations": 30.0}, "names 0 and 1 have a correlation of 30"),
        ({"correlations": np.triu(np.full((4, 4), 0.2))}, "two correlations, 0.2 and 0"),
        ({"correlations": np.eye(3)}, "do not suit 4 names"),
        ({"kind": "asset"}, "neither 'default' nor 'return'"),
        ({"groups": ["a", "b"]}, "2 labels for 4 names"),
        ({"free": ["levy_index"]}, "not one of levy_scale, levy_decay"),
        ({"model": replace(TRUTH, loadings=np.zeros((4, 1)))}, "every loading is zero"),
    ],
)
def test_senseless_correlations_are_refused(change, complaint):
    given = {"model": START, "correlations": 0.2, "t": 2.0, "discount": RATE}
    with pytest.raises(ValueError, match=complaint):
        calibrate.fit_loadings_to_correlations(**given | change)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"instruments": []}, "no instruments"),
        ({"weights": [1.0, 2.0]}, "2 weights for 1 quotes"),
        ({"weights": -1.0}, "weights must be zero or more"),
        ({"quotes": np.inf}, "quote 0 is infinite"),
    ],
)
def test_senseless_quotes_are_refused(change, complaint):
    option = jc.BasketOption(strike=100.0, expiry=1.0)
    given = {"model": START, "instruments": [option], "quotes": 5.0, "discount": RATE}
    with pytest.raises(ValueError, match=complaint):
        calibrate.fit_loadings_to_quotes(**given | change)
