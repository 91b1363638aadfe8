"""Quadrature, expansion and simulation of defaults against each other, on 1 to 5 factors."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import erfc, gamma, roots_genlaguerre

import jaxcredit as jc
from jaxcredit.instruments.nth_to_default_rate import nth_to_default_rate
from jaxcredit.instruments.portfolio.nth_to_default import NthToDefault
from jaxcredit.instruments.portfolio.pool import Pool
from jaxcredit.instruments.portfolio.tranche import Tranche
from jaxcredit.models.jump_to_default.clocks import TemperedStableClock
from jaxcredit.models.jump_to_default.series import survival_series
from jaxcredit.models.portfolio.multi_name.model import MultiNameJDCEV
from tests.jaxcredit.kernels import optimised_jit
from tests.jaxcredit.models.portfolio.multi_name.examples import (
    FIRMS,
    KEY,
    RATE,
    assert_within_noise,
    clocks,
    model,
)

counts = jax.jit(lambda m, t: m.default_count_distribution(t, RATE))
alone = jax.jit(jax.vmap(lambda name, t: name.default_probability(t, RATE), (0, None)))
correlation = jax.jit(lambda m: m.default_correlation(2.0, RATE))


def without_own_jumps(names, **changes):
    steady = clocks(*[(1.0, 0.0, 0.5, 1.0)] * 4)
    return replace(names, clock=steady, **changes)


@jax.jit
def expanded_joint_survival(pair, t):
    series = survival_series(pair.names.diffusion, 300)
    terms = series.terms * erfc(11 * (np.sqrt(np.arange(300) / 300) - 0.55)) / 2
    rates = jnp.stack(jnp.meshgrid(*series.rates, indexing="ij"), axis=-1)
    decays = jnp.exp(-t * pair.laplace_exponent(rates))
    return terms[0] @ decays @ terms[1], pair.default_probabilities(t, RATE)


def test_names_without_loadings_are_independent_single_names():
    apart = replace(model(4, 2), loadings=np.zeros((4, 2)))
    expected = np.ones(1)
    for defaulted in alone(FIRMS, 3.0):
        expected = np.convolve(expected, [1 - defaulted, defaulted])
    np.testing.assert_allclose(counts(apart, 3.0), expected, atol=1e-8)


def test_two_halves_of_a_gamma_factor_integrate_as_scipy_does_the_whole():
    loadings = np.array([0.7, 0.4, 0.5, 1.0])
    halves = replace(
        model(4, 2),
        names=without_own_jumps(FIRMS),
        factors=clocks((0, 0.3, 0, 0.5), (0, 0.3, 0, 0.5)),
        loadings=np.stack([loadings] * 2, axis=1),
    )
    law, defaulted = stats.gamma(1.8, scale=2), jax.jit(FIRMS.diffusion.default_probability)

    def ends(y):
        given = np.asarray(defaulted(3 + loadings * y))
        return law.pdf(y) * np.array([(1 - given).prod(), given.prod()])

    expected = integrate.quad_vec(ends, 0, 120, epsabs=1e-11)[0]
    np.testing.assert_allclose(counts(halves, 3.0)[::4], expected, atol=1e-8)


@pytest.mark.parametrize("factors", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_quadrature_expansion_and_double_sum_agree_on_a_pair(factors):
    pair = model(2, factors)
    both, (first, second) = jax.device_get(expanded_joint_survival(pair, 2.0))
    assert jax.jit(MultiNameJDCEV.joint_survival)(pair, 2.0, RATE) == pytest.approx(both, abs=1e-7)
    spread = np.sqrt(first * (1 - first) * second * (1 - second))
    expected = (both - (1 - first) * (1 - second)) / spread
    assert correlation(pair)[0, 1] == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
def test_sampled_default_times_have_the_law_of_the_quadrature():
    names, times, paths = model(4, 2), np.array([0.5, 2.0, 7.0]), 20_000
    defaults = np.asarray(
        jax.jit(lambda m: m.simulate_default_times(KEY, times, paths=paths))(names)
    )
    assert set(np.unique(defaults)) == {*times, np.inf}
    for t in times.tolist():
        seen, exact = np.bincount((defaults <= t).sum(axis=1), minlength=5), counts(names, t)
        assert (np.abs(seen - paths * exact) < 4 * np.sqrt(paths * exact * (1 - exact)) + 1).all()


@pytest.mark.slow
def test_five_factors_are_simulated_and_agree_with_the_expansion_in_value_and_slope():
    pair = model(2, 5)
    with pytest.raises(ValueError, match="5 factors are too many"):
        jax.eval_shape(MultiNameJDCEV.joint_survival, pair, 2.0, RATE)

    def with_scales(scales):
        return replace(pair, factors=replace(pair.factors, levy_scale=scales))

    def simulated(scales, key):
        law = with_scales(scales)
        return law.simulate(key, lambda given: given.joint_survival(2.0, RATE), paths=2000).value

    run, scales = optimised_jit(jax.value_and_grad(simulated)), pair.factors.levy_scale
    runs = np.array([np.append(*run(scales, key)) for key in jax.random.split(KEY, 25)])
    exact = jax.jit(jax.value_and_grad(lambda x: expanded_joint_survival(with_scales(x), 2.0)[0]))
    found = runs.mean(axis=0), runs.std(axis=0, ddof=1) / 5
    assert_within_noise(found, np.append(*exact(scales)), most_noise=0.008)


def weakest_correlation():
    """That of the second and third names' defaults within two years, from the clocks' densities.

    They share only the first factor, which is inverse Gaussian, and are independent given it.
    """

    def gamma_law(shape, rate):
        nodes, weights = roots_genlaguerre(16, shape - 1)
        return nodes / rate, weights / weights.sum()

    def defaulted(place, times):
        name = jax.tree.map(lambda x: x[place], FIRMS)
        return np.asarray(jax.jit(name.diffusion.default_probability)(times))

    factor = np.geomspace(0.01, 100, 40)
    weights = factor**-0.5 * np.exp(-0.4 * factor - np.pi * (0.2 * 2) ** 2 / factor)
    weights /= weights.sum()

    # The second name adds two gamma clocks, its own and the second factor.
    (own, own_weights), (other, other_weights) = gamma_law(1.0 * 2, 2.5), gamma_law(0.6 * 2, 0.9)
    times = 0.4 * factor[:, None, None] + (0.6 * 2 + own[:, None]) + 0.8 * (0.1 * 2 + other)
    second = defaulted(1, times) @ other_weights @ own_weights

    # The third name's own clock makes a Poisson number of gamma jumps.
    jumps = stats.poisson(2 * 3.0 * gamma(1.5) / 2.0**1.5).pmf(np.arange(16))
    laws = [(np.zeros(16), np.eye(16)[0]), *(gamma_law(1.5 * n, 2.0) for n in range(1, 16))]
    own, own_weights = np.swapaxes(laws, 0, 1)
    times = 0.5 * factor[:, None, None] + 0.2 * 2 + own
    third = (defaulted(2, times) * own_weights).sum(axis=-1) @ jumps

    p, q = weights @ second, weights @ third
    return (weights @ (second * third) - p * q) / np.sqrt(p * (1 - p) * q * (1 - q))


@pytest.mark.slow
def test_sampled_shares_have_their_forwards_and_both_correlations():
    names, paths = model(4, 2), 40_000
    simulated = optimised_jit(lambda m: m.simulate_shares(KEY, 2.0, RATE, paths=paths))
    return_correlation = jax.jit(lambda m: m.return_correlation(2.0, RATE))
    shares, of_returns = np.asarray(simulated(names)), np.asarray(return_correlation(names))
    forwards = FIRMS.share_price * np.exp(2 * (RATE - FIRMS.dividend_yield))
    noise = shares.std(axis=0) / np.sqrt(paths)
    assert_within_noise((shares.mean(axis=0), noise), forwards, most_noise=0.01)
    np.testing.assert_allclose(np.corrcoef(shares.T), of_returns, atol=0.025)
    np.testing.assert_allclose(np.corrcoef(shares.T == 0), correlation(names), atol=0.025)
    # The third name has no drift, and so moves with no other, yet it defaults with them.
    np.testing.assert_allclose(of_returns[2], [0, 0, 1, 0], atol=1e-14)
    assert correlation(names)[2].min() == pytest.approx(weakest_correlation(), rel=1e-4)
    wild = replace(names, names=replace(FIRMS, diffusion_drift=np.array([-0.25, 0.6, 0.0, -0.1])))
    assert np.isnan(return_correlation(wild)[1]).all()


def test_the_continuous_rate_on_a_curve_is_that_of_its_integrals():
    hazards = np.array([0.02, 0.05, 0.01, 0.03])
    flat = without_own_jumps(
        FIRMS, vol_scale=1e-3, intensity_variance_loading=0.0, diffusion_drift=0.0
    )
    names = replace(
        model(4, 1), names=replace(flat, intensity_constant=hazards), loadings=0 * hazards
    )
    curve = jc.DiscountCurve(
        times=np.array([1.0, 3.0, 9.0]), forward_rates=np.array([0.1, 0, 0.05])
    )
    found = jax.jit(nth_to_default_rate)(np.array([1, 2, 5]), 5.0, names, curve)

    def factor(t):
        return np.exp(-0.1 * min(t, 1) - 0.05 * max(t - 3, 0))

    others = hazards.sum() - hazards
    sizes, rates = np.append(np.ones(4), -3), np.append(others, hazards.sum())
    legs = integrate.quad_vec(
        lambda t: factor(t) * np.stack([sizes * rates, sizes]) @ np.exp(-rates * t),
        0,
        5,
        points=[1, 3],
    )[0]
    np.testing.assert_allclose(found[:2], [0.6 * hazards.sum(), 0.6 * legs[0] / legs[1]], rtol=1e-8)
    assert np.isnan(found[2])


@pytest.mark.slow
def test_tranches_and_baskets_price_on_it():
    names, pool = model(4, 1), Pool.of(4)
    today, edges = "2026-03-20", np.array([0.0, 0.15, 0.3, 0.45, 0.6])
    tranches = Tranche.standard(today, "5Y", pool, attachment=edges[:-1], detachment=edges[1:])
    baskets = NthToDefault.standard(today, "5Y", np.arange(1, 5))
    # Each tranche is as wide as one name's loss, so it is a swap on the nth default.
    swaps = baskets.valuation(names, RATE)
    np.testing.assert_allclose(
        0.6 * tranches.valuation(names, RATE).protection, swaps.protection, rtol=1e-5
    )
    rates = nth_to_default_rate(np.arange(1, 5), baskets.contract.maturity, names, RATE)
    np.testing.assert_allclose(swaps.par_spread * 365 / 360, rates, rtol=0.008)


@pytest.mark.slow
def test_many_names_on_too_few_nodes_are_refused():
    many = MultiNameJDCEV(
        names=jax.tree.map(lambda x: x[0], FIRMS),
        factors=TemperedStableClock.inverse_gaussian(levy_scale=0.15, levy_decay=0.1),
        loadings=np.linspace(0.5, 1.5, 125),
    )
    fine = counts(replace(many, nodes=1024), 5.0)
    np.testing.assert_allclose(counts(many, 5.0), fine, atol=1e-7)
    assert np.abs(counts(replace(many, nodes=24, tolerance=1.0), 5.0) - fine).max() > 1e-6
    with pytest.raises(ValueError, match="has not converged"):
        replace(many, nodes=24).default_count_distribution(np.array([5.0]), RATE)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (
            {"loadings": np.array([[0.7, 0.3], [3.0, 0.8]])},
            "name 1 breaks the martingale.*factor 0",
        ),
        ({"loadings": np.array([[0.7, -0.3], [0.4, 0.8]])}, "name 0 has -0.3 on factor 1"),
        ({"loadings": np.ones((3, 2))}, r"shape \(2,\), but the loadings have 3 names"),
        ({"loadings": np.ones((2, 3))}, "the loadings have 3 factors"),
        ({"loadings": 0.5}, "loadings must be"),
        ({"factors": clocks((0, 1, 1.0, 1), (0, 1, 0, 1))}, "levy_index must be below 1"),
    ],
)
def test_a_model_outside_its_domain_is_refused(change, complaint):
    with pytest.raises(ValueError, match=complaint):
        replace(model(2, 2), **change).joint_survival(1.0, RATE)


def test_under_tracing_a_broken_martingale_condition_gives_nan():
    broken = replace(model(4, 2), loadings=np.full((4, 2), 3.0))
    assert np.isnan(counts(broken, 3.0)).all()
    assert np.isnan(correlation(broken)).all()


def test_a_model_is_built_from_lists():
    pair = model(2, 2)
    names, factors = (
        [jax.tree.map(lambda x, k=k: x[k], tree) for k in range(2)]
        for tree in (pair.names, pair.factors)
    )
    built = MultiNameJDCEV.of(names, factors, pair.loadings.tolist())
    jax.tree.map(np.testing.assert_array_equal, built, pair)
