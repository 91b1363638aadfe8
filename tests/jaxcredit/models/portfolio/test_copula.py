import jax
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

import jaxcredit as jc
from jaxcredit import GaussianCopula
from jaxcredit.numerics.lattice import buckets_needed
from tests.jaxcredit.instruments.portfolio import oracles
from tests.jaxcredit.instruments.portfolio.oracles import STATES


@jax.jit
def distributions(correlation, losses):
    model = GaussianCopula(names=oracles.curves(), correlation=correlation)
    return (
        model.default_count_distribution(2.0, 0.0),
        model.joint_survival(2.0, 0.0),
        model.loss_distribution(2.0, losses, 0.0, buckets=64),
    )


@jax.jit
def counts_of_125(hazards, correlation):
    model = GaussianCopula(names=jc.HazardCurve.flat(hazards), correlation=correlation)
    return model.default_count_distribution(5.0, 0.0)


def enumerated(correlation):
    weights, probabilities = oracles.conditional(correlation, [730], nodes=4001)
    return weights @ oracles.of_states(probabilities[0])


@pytest.mark.parametrize(
    "correlation", [[0.0] * 6, [0.3] * 6, [0.9] * 6, [0.1, 0.2, 0.5, 0.3, 0.6, 0.0]]
)
def test_counts_and_losses_match_enumeration(correlation):
    units, states = np.array([3, 7, 0, 12, 5, 7]), enumerated(np.array(correlation))
    counts, survival, losses = distributions(np.array(correlation), 0.013 * units)
    np.testing.assert_allclose(counts, np.bincount(STATES.sum(axis=1), states), atol=1e-10)
    assert survival == pytest.approx(states[0], abs=1e-10)
    found = np.bincount(np.round(np.array(losses.losses) / 0.013).astype(int), losses.probabilities)
    np.testing.assert_allclose(found, np.bincount(STATES @ units, states), atol=1e-10)


@pytest.mark.parametrize("units", [[3, -7, 0, 12, -5, 7], [-3, -7, -1, -12, -5, -7]])
def test_long_and_short_positions_match_enumeration(units):
    states, totals = enumerated(0.3), STATES @ units
    losses, probabilities = map(
        np.array, distributions(np.full(6, 0.3), 0.013 * np.array(units))[2]
    )
    reached = probabilities > 0
    found = np.round(losses[reached] / 0.013).astype(int)
    np.testing.assert_array_equal(found, np.unique(totals))
    expected = np.bincount(totals - totals.min(), states)[found - totals.min()]
    np.testing.assert_allclose(probabilities[reached], expected, atol=1e-10)


@pytest.mark.parametrize("signs", [1, np.array([1, -1, -1, 1, -1, 1])])
def test_losses_without_a_common_unit_keep_their_mean(signs):
    amounts, states = signs * np.sqrt(np.arange(2.0, 8.0)), enumerated(0.3)
    losses, probabilities = map(np.array, distributions(np.full(6, 0.3), amounts)[2])
    assert probabilities.sum() == pytest.approx(1, abs=1e-13)
    assert probabilities @ losses == pytest.approx(states @ STATES @ amounts, rel=1e-10)
    assert probabilities @ losses**2 == pytest.approx(states @ (STATES @ amounts) ** 2, rel=1e-4)


@pytest.mark.parametrize("correlation", [0.05, 0.6, 0.95, 0.99, 0.9999])
def test_a_uniform_pool_is_a_mixture_of_binomials_at_any_correlation(correlation):
    threshold, own = ndtri(-np.expm1(-0.05)), np.sqrt(1 - correlation)
    counts = np.array(counts_of_125(np.full(125, 0.01), correlation))

    def more_than(count):
        """By parts: the count passes k once the probability passes a beta variable."""

        def integrand(x):
            density = stats.beta.pdf(ndtr(x), count + 1, 125 - count) * stats.norm.pdf(x)
            return density * ndtr((threshold - own * x) / np.sqrt(correlation))

        return integrate.quad(integrand, -8, 4, points=[-3, -2, -1, 0], epsabs=1e-12)[0]

    for count in (0, 6, 30):
        assert counts[count + 1 :].sum() == pytest.approx(more_than(count), abs=1e-7)


def test_the_ends_of_the_range_of_correlation():
    hazards, p = np.full(125, 0.01), -np.expm1(-0.05)
    binomial = stats.binom.pmf(np.arange(126), 125, p)
    np.testing.assert_allclose(counts_of_125(hazards, 0.0), binomial, atol=1e-10)
    np.testing.assert_allclose(np.array(counts_of_125(hazards, 1.0))[[0, -1]], [1 - p, p], 0, 1e-4)
    assert np.isnan(counts_of_125(hazards, 1.01)).all()
    assert np.isnan(counts_of_125(hazards, -0.01)).all()


def test_a_batch_equals_its_members():
    hazards, correlations = np.geomspace(1e-3, 0.1, 250).reshape(2, 125), np.array([0.2, 0.8])
    members = [counts_of_125(*inputs) for inputs in zip(hazards, correlations, strict=True)]
    np.testing.assert_allclose(jax.vmap(counts_of_125)(hazards, correlations), members, atol=1e-14)


def test_names_of_every_quality_keep_their_own_curves():
    hazards = np.append(np.geomspace(5e-4, 0.1, 122), [0.0, 1.0, 500.0])
    for correlation, tolerance in ((0.3, 1e-12), (0.9, 1e-9), (0.99, 1e-4)):
        mean = np.array(counts_of_125(hazards, correlation)) @ np.arange(126)
        assert mean == pytest.approx(-np.expm1(-5 * hazards).sum(), rel=tolerance)


def test_the_lattice_is_as_small_as_is_exact():
    assert buckets_needed(np.full(125, 0.0048), 0.07) == 16
    assert buckets_needed(np.full(125, 0.0048), 16 * 0.0048) == 32
    assert buckets_needed(np.tile([0.0048, 0.006], 60), 0.07) == 64  # units of 0.0012
    assert buckets_needed(np.sqrt(np.arange(100, 225)) / 2500, 0.07) == 1024
