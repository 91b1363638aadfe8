"""The errors that docs/convertibles.md states. Run with JAXCREDIT_SLOW=1 and -s to see them."""

import jax
import numpy as np
import pytest

import jaxcredit as jc
from tests.jaxcredit.instruments.convertible.shapes import price, random_case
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
