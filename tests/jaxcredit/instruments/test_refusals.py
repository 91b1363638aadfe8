"""On plain numbers `price` gives a value or says why not. Under `jit` it can only give NaN."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.numerics.checks import Condition, require

FIRM = {"assets": 100.0, "asset_vol": 0.3, "debt": 60.0}


@pytest.mark.parametrize("kind", [jc.Merton, jc.Tsallis])
def test_an_option_cannot_outlast_the_equity(kind):
    option, firm = jc.EuropeanOption(strike=30.0, expiry=2.0), kind(**FIRM)
    for call in (jc.price, jc.greeks):
        with pytest.raises(ValueError, match=r"horizon of 1 years, before .* expiry of 2"):
            call(option, firm, 0.03)


def test_perpetual_debt_needs_a_positive_rate():
    firm = jc.Leland(**FIRM, coupon_rate=0.05)
    for call in (jc.price, jc.greeks):
        with pytest.raises(ValueError, match=r"under Leland: .* needs a positive interest rate"):
            call(jc.Equity(), firm, -0.005)
    assert np.isnan(jax.jit(jc.price)(jc.Equity(), firm, -0.005))


def test_a_models_own_check_is_heard_through_the_compiled_legs():
    @jax.tree_util.register_dataclass
    @dataclass(frozen=True)
    class ShortLived(jc.CreditModel):
        reach: float
        is_silent: bool = field(default=False, metadata={"static": True})

        def default_probability(self, t, discount):
            if not self.is_silent:
                require([Condition(t <= self.reach, "the table ends before {} years", (t,))])
            return jnp.where(t <= self.reach, 0.01 * t, jnp.nan)

    bond = jc.CDS.standard("2026-06-15", "5Y")
    with pytest.raises(
        ValueError, match="CDS has no value under ShortLived: the table ends before"
    ):
        jc.price(bond, ShortLived(3.0), 0.03)
    with pytest.raises(ValueError, match="the method failed on these terms"):
        jc.price(jc.ZeroCouponBond(maturity=5.0), ShortLived(3.0, True), 0.03)


@pytest.mark.slow
def test_the_manuals_basket_put_at_three_months_is_told_to_simulate():
    names = jc.SubordinatedJDCEV(
        share_price=np.array([50.0, 20.0]),
        vol_scale=np.array([10.0, 6.0]),
        elasticity=-1.0,
        intensity_constant=0.01,
        intensity_variance_loading=0.5,
        diffusion_drift=-0.3,
        clock=jc.TemperedStableClock.inverse_gaussian(levy_scale=0.4, levy_decay=1.0),
    )
    factor = jc.TemperedStableClock.inverse_gaussian(levy_scale=0.1, levy_decay=0.1)
    model = jc.MultiNameJDCEV(names=names, factors=factor, loadings=np.array([0.5, 0.8]))
    put = jc.BasketOption(strike=90.0, expiry=0.25, weights=np.array([1.0, 2.0]), kind="put")
    with pytest.raises(ValueError, match=r'has not converged .* method="simulation"'):
        jc.price(put, model, 0.04)
