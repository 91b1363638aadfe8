import jax
import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcredit as jc
from jaxcredit.instruments.discrete_cds import DiscreteCDS
from jaxcredit.models.feller.credit import Feller

survival, density = jax.jit(Feller.survival), jax.jit(Feller.density)
turning = jax.jit(lambda m: (m.critical_time, m.transition_width, m.eventual_default_probability))


def firm(x, growth):
    return Feller(time_to_default=x, growth_rate=growth)


def paper_default(x, growth, t):
    return mp.exp(-x / t if growth == 0 else growth * x / mp.expm1(-growth * t))


@pytest.mark.parametrize(
    ("x", "growth", "t"), [(2.4, 0.05, 1.0), (8.0, -0.3, 6.0), (1.0, 0.0, 3.0)]
)
def test_density_and_atom_make_a_law_with_the_right_mean_and_martingale(x, growth, t):
    model = firm(x, growth)

    def expected(f):
        return integrate.quad(lambda y: f(y) * float(density(model, y, t)), 0, 200, limit=200)[0]

    assert expected(lambda y: 1) + float(paper_default(x, growth, t)) == pytest.approx(1, abs=1e-9)
    assert expected(lambda y: y) == pytest.approx(x * np.exp(growth * t), rel=1e-9)
    later = expected(lambda y: 1 - float(paper_default(y, growth, 2.0)))
    assert later == pytest.approx(float(survival(model, t + 2.0)), rel=1e-9)


@pytest.mark.parametrize("level", [0.0, 1e-9, 4e-4, 6e-4])
def test_density_is_smooth_down_to_zero(level):
    def exact(y):
        return 2 * mp.exp(-2 - y) * mp.hyp0f1(2, 2 * y)

    value, slope = jax.value_and_grad(density, 1)(firm(2.0, 0.0), level, 1.0)
    assert value == pytest.approx(float(exact(level)), rel=1e-12)
    assert slope == pytest.approx(float(mp.diff(exact, level)), abs=1e-11)


@pytest.mark.parametrize("growth", [-4.0, -0.1, 0.0, 1e-4, 0.3, 40.0])
def test_critical_time_and_width_follow_their_definitions(growth):
    time, width, ever = map(float, turning(firm(12.0, growth)))
    with mp.workdps(40):
        pace, bend = (mp.diff(lambda t: paper_default(12, growth, t), time, n) for n in (1, 2))
        lost = mp.exp(-12 * max(mp.mpf(growth), 0))
        assert abs(bend * width / pace) < 1e-11
        assert width == pytest.approx(float(lost / (2 * pace)), rel=1e-11)
    assert ever == pytest.approx(float(lost), rel=1e-12, abs=0)


def test_cumulant_is_infinite_from_its_pole():
    values = jax.jit(Feller.cumulant)(firm(3.0, 0.0), np.array([0.25, 0.5, 2.0]), 2.0)
    np.testing.assert_allclose(values, [3 * 0.25 / (1 - 0.5), np.inf, np.inf])


def test_bonds_cannot_tell_a_growth_rate_from_its_opposite():
    maturities, loss = np.array([1.0, 5.0, 30.0]), 0.2
    falling = jc.ZeroCouponBond(maturity=maturities, recovery=1 - loss)
    rising = jc.ZeroCouponBond(maturity=maturities, recovery=1 - loss * np.exp(0.1 * 8))
    twins = jc.price(falling, firm(8.0, -0.1), 0.03), jc.price(rising, firm(8.0, 0.1), 0.03)
    np.testing.assert_allclose(*twins, rtol=1e-13)


def test_omicron_of_the_reference_bond_is_minus_its_duration_times_its_value():
    bond = jc.ZeroCouponBond(maturity=5.0)
    value = np.exp(-0.15) * (1 - 0.6 * float(paper_default(8, 0.1, 5)))
    assert jc.omicron(bond, firm(8.0, 0.1), 0.03) == pytest.approx(-5 * value, rel=1e-12)


def test_simulation_has_the_exact_law_after_several_steps():
    x, growth, paths = 3.0, -0.15, 100_000
    simulate = jax.jit(Feller.simulate, static_argnames="paths")
    times = np.array([0.0, 0.004, 1.0, 2.5])
    levels = np.asarray(simulate(firm(x, growth), jax.random.key(1), times, paths=paths))
    assert (levels[:, 0] == x).all()
    assert (levels[levels[:, 2] == 0, 3] == 0).all()
    for t, drawn in zip(times[1:], levels.T[1:], strict=True):
        scale, mean_count = np.expm1(growth * t) / growth, -growth * x / np.expm1(-growth * t)
        points = np.array([0.0, *np.quantile(drawn, [0.6, 0.8, 0.95])])
        # A chi-square of no degrees of freedom, through its duality with one of two.
        exact = stats.ncx2.sf(2 * mean_count, 2, np.maximum(2 * points / scale, 1e-12))
        observed = (drawn[:, None] <= points).mean(axis=0)
        np.testing.assert_allclose(observed, exact, atol=4 * 0.5 / paths**0.5)


def test_simulation_refuses_a_biased_derivative():
    with pytest.raises(NotImplementedError, match="biased"):
        jax.make_jaxpr(
            jax.grad(lambda x: firm(x, 0.1).simulate(jax.random.key(0), 1.0, paths=4).sum())
        )(3.0)


@pytest.mark.parametrize(
    ("times", "paths", "cause"),
    [
        ([2.0, 1.0], 4, "increasing order"),
        (-1.0, 4, "years from today"),
        ([1.0, 2.0], 10**9, "paths must be a whole number from 1 to 500,000,000"),
        (1.0, 1e5, "whole number"),
    ],
)
def test_simulation_refuses_impossible_sizes_and_times(times, paths, cause):
    with pytest.raises(ValueError, match=cause):
        firm(3.0, 0.1).simulate(jax.random.key(0), times, paths=paths)


def test_the_papers_cds_on_a_flat_hazard_has_a_geometric_spread():
    cds, curve = DiscreteCDS.regular(5.0, recovery=0.25), jc.HazardCurve.flat(0.04)
    spread = jax.jit(DiscreteCDS.spread)
    assert spread(cds, curve, 0.03) == pytest.approx(0.75 * 4 * np.expm1(0.01), rel=1e-12)
    assert spread(cds.aged(6.0), curve, 0.03) == 0
    with pytest.raises(ValueError, match="whole number of periods"):
        DiscreteCDS.regular(1.1)
