"""The instruments with solvers of their own lower for a GPU, in a batch and with gradients."""

import jax
import numpy as np
import pytest

import jaxcredit as jc
from tests.contract.cuda import assert_lowers_for_cuda
from tests.jaxcredit.models.portfolio.multi_name.examples import model as many_names

DAY = "2026-06-15"
SHARE = jc.JumpToDefaultBlackScholes(share_price=42.0, vol=0.35, hazard=0.02)
NAMES = jc.HazardCurve(times=np.full((5, 1), 5.0), hazards=np.full((5, 1), 0.02))
PAIRS = {
    "american": (jc.AmericanOption(strike=40.0, expiry=1.0, kind="put"), SHARE),
    "convertible": (jc.Convertible.from_years(5.0, coupon=0.02, conversion_price=50.0), SHARE),
    "tranche": (
        jc.Tranche.standard(DAY, "5Y", jc.Pool.of(5), attachment=0.03, detachment=0.07),
        jc.GaussianCopula(names=NAMES, correlation=0.3),
    ),
    "basket": (jc.BasketOption(strike=120.0, expiry=1.0, paths=1000), many_names(3, 2)),
}


@pytest.mark.parametrize("label", PAIRS)
def test_a_batch_of_prices_and_gradients_lowers_for_cuda(label):
    instrument, model = PAIRS[label]
    priced = jax.value_and_grad(lambda model, rate: jc.price(instrument, model, rate), (0, 1))
    batch = jax.tree.map(lambda x: np.stack([x, x]).astype(float), (model, 0.03))
    assert_lowers_for_cuda(jax.jit(jax.vmap(priced)), *batch)
