"""The domain check, for users' own models and for pools. The contract test has the library's."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.numerics.checks import Condition

ZERO = jc.ZeroCouponBond(maturity=5.0, recovery=0.0)
EXPECTED = np.exp(-5 * (0.03 + 0.02))


class Flat(jc.CreditModel):
    def default_probability(self, t, discount):
        return -jnp.expm1(-self.hazard * t)


def own(cls):
    return jax.tree_util.register_dataclass(dataclass(frozen=True)(cls))


def test_a_users_fields_may_have_the_names_of_the_librarys_hooks():
    @own
    class Fields(Flat):
        conditions: float
        check: float
        kinks: np.ndarray
        hazard: float

    model = Fields(1.0, 2.0, np.array([1.0]), 0.02)
    for price in (jc.price, jax.jit(jc.price)):
        assert price(ZERO, model, 0.03) == pytest.approx(EXPECTED)
    with pytest.raises(TypeError, match="conditions"):
        Fields(check=2.0, kinks=np.array([1.0]), hazard=0.02)


def test_a_users_own_check_is_heard_only_when_it_raises():
    @own
    class Checked(Flat):
        hazard: float

        def check(self):
            if isinstance(self.hazard, float) and self.hazard > 1:
                raise ValueError("is that a percentage?")
            return self.hazard > 0.5

    for price in (jc.price, jax.jit(jc.price)):
        assert price(ZERO, Checked(0.02), 0.03) == pytest.approx(EXPECTED)
    with pytest.raises(ValueError, match="percentage"):
        jc.price(ZERO, Checked(2.0), 0.03)


def test_a_users_conditions_are_enforced():
    @own
    class Bounded(Flat):
        hazard: float

        def conditions(self):
            return [Condition(self.hazard < 1, "hazard must be below 1, not {}", (self.hazard,))]

    with pytest.raises(ValueError, match="below 1, not 2"):
        jc.greeks(ZERO, Bounded(2.0), 0.03)
    greeks = jax.vmap(jc.greeks, (None, 0, None))(ZERO, Bounded(np.array([0.02, 2.0])), 0.03)
    assert greeks.value[0] == pytest.approx(EXPECTED)
    assert np.isnan(np.array(greeks)[:, 1]).all()
    assert np.isnan(jax.grad(jc.price, 1)(ZERO, Bounded(2.0), 0.03).hazard)


def test_a_negative_hazard_is_priced_and_a_failed_fit_is_nan():
    assert jc.price(ZERO, jc.HazardCurve.flat(-0.01), 0.03) == pytest.approx(np.exp(-5 * 0.02))
    failed = jc.Merton(assets=np.nan, asset_vol=np.nan, debt=70.0)
    assert np.isnan(jc.price(jc.Equity(), failed, 0.03))


def test_the_check_leaves_a_value_its_shape():
    price = jax.jit(lambda model: jc.price(jc.Equity(), model, 0.03))
    firms = jc.CreditGrades(share_price=10.0, debt_per_share=np.array([5.0, 6.0]), equity_vol=0.4)
    assert price(firms).tolist() == 10.0
    shares = replace(firms, share_price=np.array([10.0, 20.0]), debt_per_share=np.array([5.0, -6]))
    np.testing.assert_array_equal(price(shares), [10.0, np.nan])


@pytest.mark.parametrize(
    ("kind", "terms"),
    [
        (jc.IndependentNames, {}),
        (jc.GaussianCopula, {"correlation": 0.3}),
        (jc.BaseCorrelation, {"detachments": np.array([0.1]), "correlations": np.array([0.3])}),
    ],
)
def test_a_pool_is_held_to_the_domain_of_each_name(kind, terms):
    index = jc.CDSIndex.standard("2026-06-15", "1Y", jc.Pool.of(2))
    firm = jc.Merton(assets=100.0, asset_vol=0.3, debt=60.0)
    names = jax.tree.map(lambda x: np.full(2, x), firm)
    assert kind(names=names, **terms).check()
    pool = kind(names=replace(names, debt=np.array([60.0, -1.0])), **terms)
    with pytest.raises(ValueError, match="name 1: debt must not be negative, but is -1"):
        index.valuation(pool, 0.03)
    assert np.isnan(jax.jit(lambda model: index.valuation(model, 0.03))(pool)).all()
