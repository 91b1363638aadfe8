"""The errors that docs/convertibles.md states. Run with JAXCREDIT_SLOW=1 and -s to see them."""

import jax
import numpy as np
import pytest

import jaxcredit as jc
from tests.jaxcredit.instruments.convertible import oracles
from tests.jaxcredit.instruments.convertible.shapes import price, random_case, share
from tests.jaxcredit.kernels import optimised_jit

pytestmark = pytest.mark.slow


def test_the_default_grid_against_a_fine_one():
    kernel = optimised_jit(jc.price)

    def values(pricer, **grid):
        cases = (random_case(seed, **grid) for seed in range(60))
        return np.array([pricer(bond, *market) for bond, _, *market in cases])

    def fine(*inputs):
        return kernel(*jax.tree.map(np.asarray, inputs))

    errors = np.abs(values(price) - values(fine, cells=1024, steps=600))
    print("median, 90th percentile, worst:", np.percentile(errors, [50, 90, 100]).round(4))
    assert np.percentile(errors, 90) < 0.005
    assert errors.max() < 0.015


@pytest.mark.parametrize(
    ("closes", "out_of", "market"),
    [
        (20, 30, {"vol": 0.3, "coupon": 0.0, "hazard": 0.0}),
        (20, 30, {"vol": 0.6, "coupon": 0.04, "hazard": 0.05}),
        (30, 30, {"vol": 0.3, "coupon": 0.04, "hazard": 0.02}),
        (5, 10, {"vol": 0.3, "coupon": 0.04, "hazard": 0.02}),
    ],
)
def test_counted_closes_against_a_simulation(closes, out_of, market):
    call = jc.IssuerCall(end=2, trigger=1.3, closes=closes, out_of=out_of)
    bond = jc.Convertible.from_years(5, coupon=market["coupon"], conversion_ratio=1, calls=[call])
    for spot, limit in {80: 0.1, 110: 0.1, 125: 0.1, 130: 0.2, 140: 0.7, 160: 0.2}.items():
        expected, error = oracles.simulated_soft_call(
            spot, closes, out_of, until=2, paths=100_000, years=5, rate=0.04, **market
        )
        gap = price(bond, share(spot, market["vol"], market["hazard"])) - expected
        print(f"{closes} of {out_of}, {market}, share {spot}: {gap:+.3f} +- {error:.3f}")
        assert abs(gap) < limit
