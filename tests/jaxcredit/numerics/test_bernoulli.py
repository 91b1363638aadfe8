"""The derivatives that are written by hand, against mpmath's."""

import jax
import mpmath
import numpy as np
import pytest

from jaxcredit.numerics.bernoulli import bernoulli_ratio

POINTS = np.array([1e-9, 0.1, 0.2499, 0.2501, 1.0, 5.0, 40.0]) * [[1], [-1]]


@pytest.mark.parametrize("order", range(4))
def test_each_derivative_keeps_its_digits_on_both_sides_of_the_series(order):
    def function(x):
        return bernoulli_ratio(0, -np.inf, x)

    for _ in range(order):
        function = jax.grad(function)
    with mpmath.workdps(60):
        expected = [mpmath.diff(lambda x: -x / mpmath.expm1(-x), x, order) for x in POINTS.flat]
    found = jax.jit(jax.vmap(function))(POINTS.ravel())
    np.testing.assert_allclose(found, np.array(expected, float), rtol=10.0 ** (2 * order - 15))


def test_far_to_the_left_a_constant_factor_keeps_it_from_underflow():
    found = jax.value_and_grad(lambda x: bernoulli_ratio(0, -200.0, x))(-1000.0)
    np.testing.assert_allclose(found, np.exp(-200.0) * np.array([1000, 999]), rtol=1e-13)
