import json
from dataclasses import replace
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import stats
from scipy.special import ndtr, ndtri

import jaxcredit as jc
from jaxcredit import (
    BaseCorrelation,
    CDSIndex,
    GaussianCopula,
    NthToDefault,
    Pool,
    Tranche,
    bootstrap_base_correlation,
)
from tests.jaxcredit.instruments.portfolio import oracles
from tests.jaxcredit.instruments.portfolio.oracles import HAZARDS, MATURITY, RATES, TODAY, curves
from tests.market_data import DATA, needs_market_data

WEIGHTS, RECOVERIES = np.array([2.0, 1, 1, 1, 3, 2]), np.array([0.4, 0.2, 0.5, 0.3, 0.4, 0.6])
NONE, ONE = np.zeros(6), np.array([0.0, 0, 0, 1, 0, 0])
POINTS = np.array([0.0, 0.055, 0.155, 0.335, 0.855, 1.0])
SKEW = np.array([0.2, 0.3, 0.45, 0.45, 0.45])

daily_states = cache(oracles.daily_states)


def structure(weights=WEIGHTS, recoveries=RECOVERIES, defaulted=NONE, maturity=MATURITY):
    pool = Pool.of(6, weights=weights, recoveries=recoveries, defaulted=defaulted)
    ends = {"attachment": POINTS[:-1], "detachment": POINTS[1:]}
    return Tranche.standard(TODAY, maturity, pool, coupon=0.05, buckets=128, **ends)


def model(correlations, hazards=HAZARDS):
    return BaseCorrelation(names=curves(hazards), detachments=POINTS[1:], correlations=correlations)


def by_enumeration(correlation, weights, recoveries, defaulted, ends):
    states = daily_states(correlation)
    return oracles.tranche_value(states, weights, recoveries, defaulted, *ends, coupon=0.05)


@pytest.mark.parametrize("defaulted", [NONE, ONE, np.array([1.0, 0, 0, 1, 1, 0])])
@pytest.mark.parametrize("correlation", [0.3, 0.9])
@pytest.mark.parametrize("weights", [WEIGHTS, np.sqrt(WEIGHTS + np.arange(6) / 7)])
def test_tranches_match_enumeration_day_by_day(weights, correlation, defaulted):
    tranches = structure(weights, defaulted=defaulted)
    found = tranches.valuation(model(np.full(5, correlation)), RATES).pv
    expected = [
        by_enumeration(correlation, weights, RECOVERIES, defaulted, POINTS[k : k + 2])
        for k in range(5)
    ]
    np.testing.assert_allclose(found, expected, rtol=0, atol=3e-6)


def test_base_correlation_values_each_base_tranche_on_its_own_copula():
    values = np.array(structure().valuation(model(SKEW), RATES).pv)
    for k in range(3):
        base = by_enumeration(SKEW[k], WEIGHTS, RECOVERIES, NONE, (0.0, POINTS[k + 1]))
        summed = values[: k + 1] @ np.diff(POINTS)[: k + 1] / POINTS[k + 1]
        assert summed == pytest.approx(base, abs=3e-6)


@pytest.mark.parametrize("defaulted", [NONE, ONE])
def test_tranches_add_up_to_the_index_whatever_the_skew(defaulted):
    tranches = structure(defaulted=defaulted)
    parts = tranches.valuation(model(SKEW), RATES)
    whole = CDSIndex.standard(TODAY, MATURITY, tranches.pool, coupon=0.05)
    whole = whole.valuation(model(SKEW), RATES)
    for name in ("pv", "clean_upfront", "accrued", "protection", "factor"):
        summed = np.array(getattr(parts, name)) @ np.diff(POINTS)
        assert summed == pytest.approx(float(getattr(whole, name)), abs=1e-7)


def test_what_has_matured_or_been_wiped_out_is_worth_nothing():
    matured = structure(maturity="2026-06-20").valuation(model(SKEW), RATES)
    assert not np.any([matured.pv, matured.accrued, matured.par_spread])
    after = structure(defaulted=ONE).valuation(model(SKEW), RATES)
    assert not np.any([figure[0] for figure in after])
    # 7% of the pool is lost and 3% recovered.
    np.testing.assert_allclose(after.factor, [0, 0.85, 1, 1, 0.115 / 0.145])


@pytest.mark.slow
def test_large_pools_tend_to_vasiceks_limit():
    rho, p = 0.3, -np.expm1(-0.05)
    names = jc.HazardCurve.flat(np.full(1000, 0.01))
    copula = GaussianCopula(names=names, correlation=rho, nodes=128)

    def loss_of(count, detachment=0.07):
        pool = Pool.of(1000, weights=np.arange(1000) < count)
        ends = {"attachment": 0.03, "detachment": detachment}
        return Tranche.standard(TODAY, "5Y", pool, buckets=128, **ends).expected_loss(5, copula, 0)

    def payoff(defaulted):
        return np.clip((0.6 * defaulted - 0.03) / 0.04, 0, 1)

    z, counts = np.linspace(-8, 8, 2001), np.arange(1001)
    given = ndtr((ndtri(p) - np.sqrt(rho) * z) / np.sqrt(1 - rho))
    weights = stats.norm.pdf(z) * (z[1] - z[0])
    binomial = weights @ stats.binom.pmf(counts, 1000, given[:, None]) @ payoff(counts / 1000)
    assert loss_of(1000) == pytest.approx(binomial, abs=1e-9)
    # The gap, 7e-4 here, is nearly in proportion to one over the count, so two counts remove it.
    assert 2 * loss_of(1000) - loss_of(500) == pytest.approx(weights @ payoff(given), abs=5e-5)
    assert np.isnan(loss_of(1000, detachment=0.5)), "too few buckets must not pass for an answer"


def test_base_correlations_come_back_from_their_quotes():
    for tranches in (structure(), structure(defaulted=ONE)):
        quotes = np.array(tranches.valuation(model(SKEW), RATES).upfront)
        curve, converged = bootstrap_base_correlation(tranches, curves(), RATES, quotes)
        assert converged.all()
        live = np.array(tranches.factor) > 0
        np.testing.assert_allclose(np.array(curve.correlations)[live], SKEW[live], atol=1e-9)
    quotes[2] += 0.5
    converged = bootstrap_base_correlation(tranches, curves(), RATES, quotes).converged
    assert converged.tolist() == [True, True, False, False, False]


@pytest.mark.slow
def test_the_bootstrap_is_differentiated_implicitly():
    tranches = structure()
    quotes = np.array(tranches.valuation(model(SKEW), RATES).upfront)

    def third(quotes, hazards):
        curve = bootstrap_base_correlation(tranches, curves(hazards), RATES, quotes).value
        return curve.correlations[2]

    moves = np.array([1.0, -2, 3, 0, 0]) * 1e-7, HAZARDS * 1e-6
    slopes = jax.jit(jax.grad(third, (0, 1)))(quotes, HAZARDS)
    up, down = (third(quotes + s * moves[0], HAZARDS + s * moves[1]) for s in (1, -1))
    predicted = sum((slope * move).sum() for slope, move in zip(slopes, moves, strict=True))
    assert predicted == pytest.approx(float(up - down) / 2, rel=1e-6)


def inputs_of(weights=WEIGHTS, recoveries=RECOVERIES, hazards=HAZARDS, correlation=0.35):
    return ravel_pytree((weights, recoveries, hazards, correlation, 0.04, np.array([0.115, 0.655])))


def outputs(vector):
    weights, recoveries, hazards, correlation, rate, ends = inputs_of()[1](vector)
    pool = Pool.of(6, weights=weights, recoveries=recoveries)
    tranche = Tranche.standard(
        TODAY, MATURITY, pool, attachment=ends[0], detachment=ends[1], buckets=128
    )
    return jc.price(tranche, GaussianCopula(names=curves(hazards), correlation=correlation), rate)


@pytest.mark.slow
def test_the_gradient_in_every_input_is_exact_and_finite_without_recompiling():
    traces = []

    @jax.jit
    def both(vector):
        traces.append(vector)
        return jax.value_and_grad(outputs)(vector)

    vector = np.array(inputs_of()[0])
    value = jax.jit(outputs)
    central = [(value(vector + h) - value(vector - h)) / 2e-7 for h in 1e-7 * np.eye(28)]
    np.testing.assert_allclose(both(vector)[1], central, rtol=1e-5, atol=1e-7)
    edges = [{"correlation": 0.0}, {"correlation": 1.0}, {"recoveries": np.zeros(6)}]
    edges += [{"hazards": HAZARDS * 0}, {"hazards": HAZARDS * 1e4}, {"weights": ONE}]
    for edge in edges:
        assert np.isfinite(np.append(*both(np.array(inputs_of(**edge)[0])))).all(), edge
    at_zero, above = (both(np.array(inputs_of(correlation=x)[0])) for x in (0.0, 1e-6))
    assert at_zero[1][24] == pytest.approx(float(above[0] - at_zero[0]) / 1e-6, rel=1e-4)
    assert len(traces) == 1


@pytest.mark.slow
def test_batches_and_second_derivatives():
    vector = np.array(inputs_of()[0])
    move = 1e-6 * vector * np.random.default_rng(0).uniform(-1, 1, len(vector))
    batched = jax.jit(jax.vmap(jax.value_and_grad(outputs)))
    values, slopes = batched(jnp.stack([vector + move, vector - move]))
    (value, _), (_, curvature) = jax.jit(
        lambda: jax.jvp(jax.value_and_grad(outputs), (vector,), (move,))
    )()
    assert values.mean() == pytest.approx(float(value), abs=1e-12)
    np.testing.assert_allclose((slopes[0] - slopes[1]) / 2, curvature, rtol=1e-4, atol=1e-13)


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_nth_to_default_pays_the_loss_of_the_name_that_triggers_it(correlation):
    swaps = NthToDefault.standard(TODAY, MATURITY, np.arange(8), recoveries=RECOVERIES, coupon=0.05)
    found = np.array(
        jc.price(swaps, GaussianCopula(names=curves(), correlation=correlation), RATES)
    )
    expected = oracles.nth_to_default_values(correlation, RECOVERIES, 0.05)
    np.testing.assert_allclose(found[1:7], expected, rtol=0, atol=3e-6)
    riskless = oracles.daily_legs(np.zeros(oracles.DAYS + 1), np.ones(oracles.DAYS + 1))[1]
    np.testing.assert_allclose(found[[0, 7]], [0, -0.05 * riskless], atol=1e-12)


def test_nth_to_default_spreads_of_hull_and_white():
    """Their table for ten names, as QuantLib's test suite gives it: whole bp, on actual years."""
    published = {
        0.0: [603, 98, 12, 1, 0, 0, 0, 0, 0, 0],
        0.3: [440, 139, 53, 21, 8, 3, 1, 0, 0, 0],
        0.6: [293, 137, 79, 49, 31, 19, 12, 7, 3, 1],
    }
    swaps = NthToDefault.standard("2026-06-20", "2031-06-20", np.arange(1, 11))
    names = jc.HazardCurve.flat(np.full(10, 0.01))
    for correlation, spreads in published.items():
        found = swaps.spread(GaussianCopula(names=names, correlation=correlation), 0.05)
        np.testing.assert_allclose(np.array(found) * 1e4 * 365 / 360, spreads, rtol=0.001, atol=1)


@needs_market_data
def test_tranche_spreads_of_hull_and_white():
    """Their table 7, as QuantLib's test suite gives it: whole bp, on actual years."""
    case = json.loads((DATA / "published.json").read_text())["cases"]["hull_white_tranches"]
    points, pool = np.array(case["points"]), Pool.of(case["names"], recoveries=case["recovery"])
    ends = {"attachment": points[:-1], "detachment": points[1:]}
    tranches = Tranche.standard("2026-06-20", "2031-06-20", pool, **ends)
    names = jc.HazardCurve.flat(np.full(case["names"], case["hazard"]))
    for correlation, spreads in case["expected_par_spread_bp"].items():
        copula = GaussianCopula(names=names, correlation=float(correlation))
        found = np.array(tranches.spread(copula, case["rate"])) * 1e4 * 365 / 360
        assert found == pytest.approx(spreads, rel=0.025, abs=0.5)


def test_wrong_pairs_and_terms_are_refused():
    basket = NthToDefault.standard(TODAY, "5Y", 1)
    with pytest.raises(TypeError, match=r"BaseCorrelation cannot price NthToDefault.*GaussianCop"):
        jc.price(basket, model(SKEW), RATES)
    with pytest.raises(TypeError, match=r"HazardCurve cannot price Tranche.*BaseCorrelation"):
        jc.price(structure(), curves(), RATES)
    with pytest.raises(TypeError, match=r"BaseCorrelation cannot price CDS.*HazardCurve"):
        jc.price(basket.contract, model(SKEW), RATES)
    with pytest.raises(ValueError, match="pool has 6 names and the model has 5"):
        jc.price(structure(), model(SKEW, HAZARDS[:5]), RATES)
    for wrong, complaint in (
        (GaussianCopula(names=curves(), correlation=30), "30% is 0.3"),
        (GaussianCopula(names=curves(), correlation=np.ones(2) / 2), "for 6 names"),
        (
            GaussianCopula(names=jc.HazardCurve(times=POINTS[1:], hazards=HAZARDS), correlation=0),
            "first axis",
        ),
        (BaseCorrelation(names=curves(), detachments=[3, 7], correlations=[0, 0]), "3% is 0.03"),
        (model(SKEW[1:]), "of one length"),
    ):
        with pytest.raises(ValueError, match=complaint):
            jc.price(structure(), wrong, RATES)
    with pytest.raises(ValueError, match="n must be a whole number"):
        jc.price(replace(basket, n=1.5), GaussianCopula(names=curves(), correlation=0.3), RATES)
    for terms in ({"recoveries": 40}, {"weights": -1}, {"weights": 0}, {"defaulted": 3}):
        with pytest.raises(ValueError, match=next(iter(terms))[:7]):
            Pool.of(6, **terms)
    with pytest.raises(ValueError, match="attachment < detachment <= 1"):
        Tranche.standard(TODAY, "5Y", structure().pool, attachment=3, detachment=7)
